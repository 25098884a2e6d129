import numpy as np
import pytest
from known_angles import torus
from scipy.spatial.distance import cdist

from toral.geometry.cover import BUMP_FUNCTIONS, partition_of_unity
from toral.geometry.metrics import ReferencePoints, fit_metric
from toral.geometry.neighbors import nearest_neighbors


def dense_partition(distances, radius, bump):
    weights, inside = np.zeros(distances.shape), distances < radius
    weights[inside] = bump(distances[inside] / radius)
    alone = weights.sum(axis=1) == 0
    weights[alone, distances[alone].argmin(axis=1)] = 1
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("bump", BUMP_FUNCTIONS)
@pytest.mark.parametrize(
    ("metric", "width"), [("euclidean", 4), ("euclidean", 50), ("euclidean", 300), ("cityblock", 4)]
)
def test_the_partition_equals_the_dense_formula(bump, metric, width):
    X = torus(700, 2, noise=0.1, width=width)[0]
    X[-50:] *= np.geomspace(1.2, 1e6, 50)[:, None]
    reference = ReferencePoints(fit_metric(metric, X), X[:130])
    found = partition_of_unity(X, reference, 0.7, BUMP_FUNCTIONS[bump]).toarray()
    expected = dense_partition(cdist(X, X[:130], metric), 0.7, BUMP_FUNCTIONS[bump])
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize(("width", "rank"), [(7, 1), (8, 2), (13, 2), (50, 2), (100, 7), (60, 30)])
def test_screening_many_rows_along_few_axes_misses_no_ball(width, rank):
    X = torus(4500, rank, noise=0.03, width=width)[0] * 1e5 + 1e7
    X[-50:] *= np.geomspace(1.001, 1e40, 50)[:, None]
    distances = cdist(X, X[:64])
    radius = np.quantile(distances, 0.03)
    reference = ReferencePoints(fit_metric("euclidean", X), X[:64])
    found = partition_of_unity(X, reference, radius, BUMP_FUNCTIONS["linear"]).toarray()
    expected = dense_partition(distances, radius, BUMP_FUNCTIONS["linear"])
    # The last rows are so far that all landmarks are as near as each other.
    np.testing.assert_allclose(found[:-40], expected[:-40], atol=1e-7)
    np.testing.assert_allclose(found.sum(axis=1), 1)


def test_float32_screening_misses_no_ball_in_far_apart_clusters():
    X = torus(600, noise=0.05)[0] + 1e5 * (np.arange(600) % 3)[:, None]
    reference = ReferencePoints(fit_metric("euclidean", X), X[:100])
    found = partition_of_unity(X, reference, 0.2, BUMP_FUNCTIONS["linear"]).toarray()
    expected = dense_partition(cdist(X, X[:100]), 0.2, BUMP_FUNCTIONS["linear"])
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("width", [3, 300])
def test_nearest_neighbours_equal_a_full_sort(width):
    X = np.random.default_rng(0).normal(size=(900, width))
    columns, values = nearest_neighbors(X, ReferencePoints(fit_metric("euclidean", X), X[:400]), 7)
    distances = cdist(X, X[:400])
    np.testing.assert_array_equal(columns, distances.argsort(axis=1)[:, :7])
    np.testing.assert_allclose(values, np.sort(distances, axis=1)[:, :7], atol=1e-10)
