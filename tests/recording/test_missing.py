"""Numbers that stand for a missing value."""

import numpy as np
import pytest

import toral

WAVE = np.cos(np.arange(1000) / 4)


def read(values, tmp_path, **options):
    np.save(tmp_path / "a.npy", values)
    return toral.read(tmp_path / "a.npy", **options).points[:, 0]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("code", [-999, -99.9, 9999])
@pytest.mark.parametrize("share", [0.005, 0.03, 0.6])
def test_a_usual_code_is_a_gap_however_often_it_comes(tmp_path, dtype, code, share):
    is_gap = np.random.default_rng(0).random(1000) < share
    values = np.where(is_gap, code, WAVE).astype(dtype)
    assert np.array_equal(np.isnan(read(values, tmp_path)), is_gap)
    assert np.array_equal(read(values, tmp_path, missing_value=np.nan), values)


@pytest.mark.parametrize(
    "values", [np.rint(999 * WAVE), np.r_[999, 999, 700 + 200 * WAVE], np.r_[999, WAVE]]
)
def test_a_measurement_that_equals_a_code_is_kept(tmp_path, values):
    assert np.array_equal(read(values, tmp_path), values)
