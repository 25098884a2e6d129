"""Sparse features give what dense ones do, and sparse distances mean that the rest are far."""

import tracemalloc

import numpy as np
import pytest
from facts import facts
from known_angles import torus, worst_mean_error
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph

import toral
from toral import SparseToroidalCoordinates
from toral.geometry.paths import geodesics

RING, TRUE = torus(600, noise=0.05)
D = cdist(RING, RING)


def bumps(n, width, active=20):
    """Each row has a few neighbouring columns on, round a ring of columns."""
    places = np.random.default_rng(0).uniform(0, 200, n)
    columns = places.astype(int)[:, None] + np.arange(-active, active)
    values = np.exp(-(((columns - places[:, None]) / (active / 2)) ** 2))
    starts = np.arange(n + 1) * 2 * active
    X = sparse.csr_array(
        (values.ravel(), columns.ravel() % 200 * (width // 200), starts), (n, width)
    )
    return X


def graph_model(k=1, **options):
    return SparseToroidalCoordinates(k, metric="precomputed", **options)


@pytest.mark.parametrize(
    ("width", "options"),
    [
        (200, {}),
        (200, {"inner_product": "dirichlet"}),
        (2400, {}),
        (400, {"inner_product": "dirichlet"}),
        (400, {"metric": "cosine"}),
        (400, {"metric": "cityblock"}),
        (200, {"metric": "correlation"}),
    ],
)
def test_sparse_features_give_the_angles_of_dense_ones(width, options):
    X = bumps(500, width).tolil()
    X[:, 1] = 3  # so that the origin is not at zero
    model = SparseToroidalCoordinates(landmarks=40, **options)
    expected = model.fit_transform(X.toarray())
    np.testing.assert_allclose(np.exp(1j * model.transform(X)), np.exp(1j * expected), atol=1e-6)
    assert worst_mean_error(model.fit_transform(X), expected) < 1e-4


def test_sparse_features_are_not_made_dense():
    X, model = bumps(5000, 40_000), SparseToroidalCoordinates(landmarks=30, n_jobs=1)
    expected = model.fit_transform(bumps(5000, 200).toarray())
    tracemalloc.start()
    angles = model.fit_transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.shape[0] * X.shape[1] * 8 / 4
    assert worst_mean_error(angles, expected) < 1e-4


def test_every_spelling_of_far_gives_the_same_angles():
    near = sparse.csr_matrix(np.where(D < 0.6, D, 0))
    expected = graph_model().fit_transform(np.where(D < 0.6, D, np.inf))
    assert worst_mean_error(expected, TRUE) < 8
    for given in (near, sparse.triu(near), sparse.tril(near).tocsc()):
        np.testing.assert_allclose(graph_model().fit_transform(given), expected, atol=1e-9)


def test_a_lower_triangle_is_the_whole_matrix():
    expected = graph_model().fit_transform(D)
    for given in (np.tril(D), [row[:i] for i, row in enumerate(D.tolist())]):
        np.testing.assert_array_equal(graph_model().fit_transform(given), expected)


@pytest.mark.parametrize("spell", [np.asarray, lambda d: sparse.csr_array(np.where(d < 9, d, 0))])
def test_new_points_as_many_as_the_old_one_of_them_far_from_all(spell, tmp_path):
    new, true = torus(600, noise=0.05, seed=1)
    distances = cdist(new, RING)
    distances[distances > 0.6] = distances[5] = np.inf
    toral.save(graph_model().fit(kneighbors_graph(RING, 40, mode="distance")), tmp_path / "m.toral")
    with pytest.warns(toral.ToralWarning, match="of 600 points"):
        angles = toral.load(tmp_path / "m.toral").transform(spell(distances))
    assert np.flatnonzero(np.isnan(angles)).tolist() == [5]
    assert worst_mean_error(np.delete(angles, 5, 0), np.delete(true, 5, 0)) < 10


def test_holes_in_a_graph_of_neighbours_and_stray_points_do_not_hide_its_ring():
    X, true = torus(8000, noise=0.1)
    graph = sparse.block_diag(
        [sparse.csr_array((400, 400)), kneighbors_graph(X, 8, mode="distance")]
    )
    with pytest.warns(toral.ToralWarning):
        angles = graph_model(landmarks=300).fit_transform(graph)
    assert np.isnan(angles[:400]).all()
    assert worst_mean_error(angles[400:], true) < 12


def test_given_landmarks_and_a_rectangle_of_near_distances():
    near, rows = np.where(D < 0.6, D, np.inf), np.arange(0, 600, 3)
    for columns, landmarks in [(slice(None), rows), (rows, rows), (slice(200), 100)]:
        found, expected = (
            graph_model(landmarks=landmarks).fit_transform(given[:, columns]) for given in (near, D)
        )
        assert worst_mean_error(found, expected) < 5


def test_geodesics_by_hand():
    path = sparse.coo_array(([1.0, 0, 2, 4, 1], ([0, 1, 2, 3, 5], [1, 2, 3, 4, 6])), (8, 8)).tocsr()
    far = np.inf
    expected = [[0, 1, 7, far], [1, 0, 6, far], [7, 6, 0, far], [far, far, far, 0]]
    assert geodesics(path, np.array([0, 2, 4, 7])).tolist() == expected


def test_what_needs_all_distances_or_dense_rows_says_so():
    with pytest.raises(ValueError, match=facts("far pairs")):
        graph_model(inner_product="dirichlet").fit(np.where(D < 0.6, D, np.inf))
    with pytest.raises(ValueError, match="StandardScaler"):
        SparseToroidalCoordinates(metric="seuclidean").fit(sparse.csr_array(RING))
