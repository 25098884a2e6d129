import numpy as np
import pytest
from scipy.special import i0e, i1e

from toral.model.fourier import FourierSeries, fourier_modes
from toral.model.torus.quadrature import quadrature


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("kappa", [0.3, 4, 60, 1e5])
def test_the_posterior_on_a_circle_is_von_mises(kappa, quick):
    circle = FourierSeries(fourier_modes(1, 1), np.array([[0.0, 0], [1, 0], [0, 1]]))
    found = quadrature(circle, np.array([[0.0, 1]]), np.array([[0.25]]), np.array([kappa]), quick)
    assert found.log_volume[0] == pytest.approx(np.log(i0e(kappa)), abs=0.01)
    right = np.sqrt(-2 * np.log(i1e(kappa) / i0e(kappa)))
    assert found.sd[0, 0] == pytest.approx(right, rel=0.02)
    assert found.quantiles(np.full((1, 1, 1), 0.5)).item() == pytest.approx(0.25)


def test_the_quadrature_agrees_with_a_fine_grid_on_a_bent_torus():
    rng, modes = np.random.default_rng(0), fourier_modes(2, 3)
    sizes = np.r_[1, np.repeat(np.abs(modes).sum(axis=1), 2)][:, None] ** 2.0
    series = FourierSeries(modes, 3 * rng.normal(size=(len(sizes), 9)) / sizes)
    turns = rng.random((20, 2))
    points = series(turns) + rng.normal(size=(20, 9))
    turns = series.project(points, turns, 20)
    found = quadrature(series, points, turns, np.ones(20))
    offsets = np.arange(2000) / 2000
    for i, j in np.ndindex(20, 2):
        moved = turns[i] + offsets[:, None] * np.eye(2)[j]
        weights = np.exp(-np.square(points[i] - series(moved)).sum(axis=1) / 2)
        right = np.sqrt(-2 * np.log(weights @ np.cos(2 * np.pi * offsets) / weights.sum()))
        assert found.sd[i, j] == pytest.approx(right, rel=0.05)
