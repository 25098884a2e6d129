import numpy as np
import pytest
from scipy.spatial.distance import cdist

from toral.geometry.metrics import fit_metric


@pytest.mark.parametrize("width", [1, 5, 257, 5000])
@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1, 2**40), (2.0**-800, 0), (2.0**800, 0)])
def test_euclidean_distances_survive_any_units_and_origin(width, unit, origin):
    X = np.random.default_rng(0).integers(0, 256, (60, width)).astype(float)
    X[1] = X[0]
    moved = X * unit + origin
    metric = fit_metric("euclidean", moved)
    np.testing.assert_allclose(metric(moved) / unit, cdist(X, X), rtol=1e-12)
    np.testing.assert_allclose(metric(moved[:9], moved) / unit, cdist(X[:9], X), rtol=1e-12)


@pytest.mark.parametrize("name", ["seuclidean", "mahalanobis"])
def test_a_metric_keeps_the_statistics_of_the_fitted_data(name):
    X = np.random.default_rng(0).normal(size=(50, 3)) * [1, 10, 100]
    metric = fit_metric(name, X)
    np.testing.assert_allclose(metric(X[:2], X[2:6]), metric(X)[:2, 2:6])
    np.testing.assert_allclose(metric(X), cdist(X, X, name), rtol=0.01)


@pytest.mark.parametrize("name", ["seuclidean", "mahalanobis"])
def test_standardising_metrics_ignore_constant_columns_and_the_units_of_each(name):
    X = np.random.default_rng(0).normal(size=(50, 3))
    other = np.column_stack([X * [1e-200, 1, 1e200], np.full(50, 0.1)])
    np.testing.assert_allclose(fit_metric(name, other)(other), fit_metric(name, X)(X))
