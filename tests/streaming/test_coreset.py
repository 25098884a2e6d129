"""The covering guarantee, against brute force."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from toral.geometry.coreset import CoresetPlan, gather_coreset
from toral.geometry.k_center import k_centers
from toral.geometry.landmarks import maxmin
from toral.geometry.metrics import fit_metric
from toral.streaming.arrays import StoredRows
from toral.streaming.passes import merged, on_threads


def islands(rng, count, n, width):
    """Points within 1 of `count` distant centres. Half of the islands have a single point."""
    homes = rng.integers(count // 2, size=n)
    homes[rng.choice(n, count // 2, replace=False)] = np.arange(count // 2, count)
    offsets = rng.normal(size=(n, width))
    return 1e3 * rng.normal(size=(count, width))[homes] + offsets / abs(offsets).sum(1)[:, None]


@pytest.mark.parametrize(
    ("metric", "width", "unit", "origin"),
    [
        ("euclidean", 2, 1, 0),
        ("euclidean", 20, 1e-30, 0),
        ("euclidean", 5, 1, 1e9),
        ("euclidean", 300, 1, 0),
        ("cityblock", 4, 1, 0),
    ],
)
def test_a_summary_is_within_twice_the_best_radius(metric, width, unit, origin):
    X = islands(np.random.default_rng(width), 20, 5000, width) * unit + origin
    rows = k_centers(X, 20, fit_metric(metric, X))
    assert rows[0] == 0
    assert len(rows) <= 41
    assert cdist(X, X[rows], metric).min(axis=1).max() <= 2 * unit


@pytest.mark.parametrize("seed", range(5))
def test_a_summary_of_a_cloud_has_the_radius_of_a_packing(seed):
    X = np.random.default_rng(seed).standard_t(3, (4000, 3))
    rows = k_centers(X, 16, fit_metric("euclidean", X))
    radius = cdist(X, X[rows]).min(axis=1).max()
    assert radius <= 2 * pdist(X[maxmin(X, 17)]).min()


def test_copies_and_a_wild_row():
    X = np.zeros((3000, 2))
    X[1001], X[2002] = 1, 1e100
    assert k_centers(X, 8, fit_metric("euclidean", X)).tolist() == [0, 1001, 2002]


def test_merging_loses_no_island_and_the_sample_is_uniform(small_blocks):
    X = islands(np.random.default_rng(0), 200, 150_000, 6)
    coreset = gather_coreset(StoredRows(X), CoresetPlan("euclidean", 3000, 256), on_threads(2))
    np.testing.assert_array_equal(coreset.points, X[coreset.rows])
    assert (coreset.n_samples, coreset.rows[0], len(coreset.uniform)) == (150_000, 0, 3000)
    assert cdist(X, coreset.points[coreset.centers]).min(axis=1).max() <= 2
    assert np.bincount(coreset.rows[coreset.uniform[:1000]] // 30_000).min() > 150


@pytest.mark.parametrize("count", [0, 1, 3, 9, 10, 50])
def test_merging_keeps_the_order(count):
    items = ([i] for i in range(count))
    assert merged(items, lambda parts: [i for p in parts for i in p], 3) == list(range(count))
