import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import toral
from toral.model.tuning_curves import explained_share

RNG = np.random.default_rng(0)
ANGLES = RNG.uniform(0, 2 * np.pi, (3000, 2))
A, B = ANGLES.T
X = np.c_[1e9 + 2 * np.cos(A - 1), np.cos(B - 4) + RNG.normal(0, 0.5**0.5, 3000), np.ones(3000)]


def test_known_curves_strongest_first():
    table = toral.tuning(pd.DataFrame(X, columns=["clean", "noisy", "flat"]), ANGLES)
    assert list(table) == ["feature", "angle", "explained", "peak", "amplitude"]
    assert table.iloc[:2, :2].to_numpy().tolist() == [["clean", "angle_1"], ["noisy", "angle_2"]]
    assert table.iloc[0, 2:].tolist() == pytest.approx([1, 1, 2], abs=0.005)
    assert table.iloc[1, 2:].tolist() == pytest.approx([0.5, 4, 1], rel=0.07)
    assert (table.explained[2:] < 0.02).all()
    assert table[table.feature == "flat"].peak.isna().all()


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_matrix])
def test_a_gap_leaves_out_only_its_own_value(layout):
    counts, angle = RNG.poisson(np.exp(np.c_[np.cos(A), np.sin(A)] - 1)).astype(float), A.copy()
    counts[100:200, 0], angle[:50] = np.nan, np.nan
    table = toral.tuning(layout(counts), angle).set_index("feature")
    for j, kept in enumerate([np.r_[50:100, 200:3000], np.r_[50:3000]]):
        alone = toral.tuning(counts[kept, j], A[kept])
        assert table.loc[j].iloc[1:].tolist() == pytest.approx(alone.iloc[0, 2:].tolist())


def test_the_curve_is_not_judged_where_no_angle_falls():
    arc = A / 6
    table = toral.tuning(np.cos(6 * arc - np.pi) + RNG.normal(0, 0.3, 3000), arc)
    assert table.iloc[0, 3:].tolist() == pytest.approx([np.pi / 6, 1], abs=0.15)


def test_no_angles_and_angles_of_other_rows():
    assert toral.tuning(X, np.empty((3000, 0))).shape == (0, 5)
    with pytest.raises(ValueError, match="3,000 rows"):
        toral.tuning(X, A[1:])


def test_the_share_of_a_steady_angle_whose_harmonics_are_nearly_orthonormal():
    """LAPACK's divide-and-conquer SVD fails on these normal equations, on some processors."""
    turns = np.arange(1423) / 156.3980288496457
    wave = np.cos(2 * np.pi * turns)[:, None]
    assert explained_share(wave, turns, np.inf) == pytest.approx(1)
