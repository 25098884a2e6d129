import numpy as np
import pytest
from numpy.testing import assert_allclose

from toral.datasets import align, error_in_degrees

KNOWN = np.random.default_rng(0).uniform(0, 2 * np.pi, (4000, 3))


def test_order_sign_and_origin_are_undone():
    found = KNOWN[:, [2, 0, 1]] * [1, -1, -1] + [0.3, 3.1, 5.0]
    assert_allclose(align(found, KNOWN), KNOWN, atol=1e-9)
    assert_allclose(align(found, KNOWN[:, 1]), KNOWN[:, [1]], atol=1e-9)


def test_a_hand_sized_error():
    known = np.radians([0, 90, 180, 270])
    assert_allclose(error_in_degrees(known + np.radians([50, 30, 50, 30]), known), [10])


def test_a_mixture_scores_as_chance_and_no_angle_is_used_twice():
    mixed = KNOWN @ [[1, 0, 0], [0, 1, 1], [0, 0, 1]]
    assert_allclose(error_in_degrees(mixed, KNOWN), [0, 0, 90], atol=3)
    assert_allclose(sorted(error_in_degrees(KNOWN, KNOWN[:, [0, 0]])), [0, 90], atol=3)


def test_rows_with_nan_do_not_count():
    found, known = -KNOWN, KNOWN.copy()
    found[:10], known[5:30] = np.nan, np.nan
    assert_allclose(error_in_degrees(found, known), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("found", "message"),
    [
        (KNOWN[1:], "same rows"),
        (KNOWN[:, :2], "for each known"),
        (KNOWN[:, :0], "at least one column"),
        (KNOWN * np.nan, "No row"),
    ],
)
def test_bad_input(found, message):
    with pytest.raises(ValueError, match=message):
        align(found, KNOWN)
