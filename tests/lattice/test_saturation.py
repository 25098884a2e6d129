from itertools import combinations
from math import gcd

import numpy as np
import pytest
from flint import fmpz_mat

from toral.lattice.saturation import saturate


def index(rows):
    """A lattice's index in its saturation is the gcd of its maximal minors."""
    choices = combinations(range(rows.shape[1]), len(rows))
    return gcd(*(int(fmpz_mat(rows[:, c].tolist()).det()) for c in choices))


def test_by_hand():
    assert saturate([[40, 0, -60]]).tolist() == [[2, 0, -3]]
    # Each row is primitive, but half their sum is an integer vector.
    assert sorted(saturate([[1, 1, 0], [1, -1, 0]]).tolist()) == [[0, 1, 0], [1, 0, 0]]


def test_random_sublattices():
    rng = np.random.default_rng(0)
    for _ in range(100):
        k = rng.integers(1, 5)
        small = rng.integers(-3, 4, (k, 7))
        rows = rng.integers(-50, 50, (k, k)) @ small
        if index(rows) == 0:
            continue
        result = saturate(rows)
        assert index(result) == 1
        assert fmpz_mat(np.vstack([rows, result]).tolist()).rank() == k
        assert np.abs(result).max() <= 3 * np.abs(small).max()


def test_saturated_rows_are_unchanged():
    rows = np.array([[-1, 0, 5], [700, 1, 3]])
    assert np.array_equal(saturate(rows), rows)


def test_many_columns():
    rng = np.random.default_rng(1)
    small = rng.integers(-4, 5, (3, 30000)) * (rng.random(30000) < 0.1)
    result = saturate(np.array([[2, 1, 0], [0, 3, 1], [5, 0, 7]]) @ small)
    assert sorted(np.abs(result).tolist()) == sorted(np.abs(small).tolist())


@pytest.mark.parametrize("rows", [[[1, 2], [2, 4]], [[0, 0]], [[1], [2]], np.zeros((1, 0), int)])
def test_dependent_rows(rows):
    with pytest.raises(ValueError, match="dependent"):
        saturate(rows)
