"""Shapes whose topology is known, with their true angles and with fitted ones."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.exceptions import NotFittedError
from sklearn.neighbors import kneighbors_graph

from toral import SparseToroidalCoordinates, datasets
from toral.inference.topology import infer_topology

pytestmark = pytest.mark.filterwarnings("ignore::toral.ToralWarning")
TURN = 2 * np.pi


def embedded(angles, noise=0.04):
    points = np.hstack([np.cos(angles), np.sin(angles)])
    return points + np.random.default_rng(1).normal(0, noise, points.shape)


def rings(*centres):
    t = np.random.default_rng(2).uniform(0, TURN, (len(centres), 400))
    return np.vstack([np.c_[c + np.cos(a), np.sin(a)] for c, a in zip(centres, t, strict=True)])


def sphere_with_loops():
    sphere = np.random.default_rng(3).normal(size=(1200, 3))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    return np.vstack([sphere, np.pad(rings(-2, 2), [(0, 0), (0, 1)])])


def torus_with_loop():
    angles = np.random.default_rng(4).uniform(0, TURN, (2000, 3))
    angles[:1600, 2] = angles[1600:, :2] = 0
    return embedded(angles)


def windings(angles, loop):
    steps = np.angle(np.exp(1j * (np.roll(angles[loop], -1, axis=0) - angles[loop])))
    return np.rint(steps.sum(axis=0) / TURN)


@pytest.mark.parametrize(
    ("X", "k", "name", "n_products"),
    [
        (datasets.circle(300)[0], 1, "circle", 0),
        (datasets.torus(1500, n_features=9)[0] * 1e-7, 2, "torus", 1),
        (datasets.torus(3000, n_components=3)[0], 3, "torus", 3),
        (datasets.doughnut()[0], 2, "torus", 1),
        (rings(0, 2), 2, "wedge", 0),
        (sphere_with_loops(), 2, "wedge", 0),
        (rings(0, 3), 2, "separate", 0),
        (rings(0, 2, 9), 3, "mixed", 0),
        (torus_with_loop(), 3, "mixed", 1),
        (datasets.genus_two(5000)[0], 4, "surface", None),
    ],
)
def test_names_products_and_loops(X, k, name, n_products):
    model = SparseToroidalCoordinates(k).fit(X)
    found, angles = model.topology(X), model.transform(X)
    assert found.name == name
    assert name in str(found)
    assert found.scales[0] < found.scales[1]
    assert np.array_equal(found.products, found.products.T)
    assert (
        found.products.sum() == 2 * n_products if n_products is not None else found.products.any()
    )
    np.testing.assert_array_equal([windings(angles, loop) for loop in found.loops], np.eye(k))
    for loop in found.loops:
        assert len(set(loop)) == len(loop)
        assert np.linalg.norm(X[loop] - X[np.roll(loop, 1)], axis=1).max() <= found.scales[1]


@pytest.mark.parametrize("speeds", [(1, 1), (2, 3), (1, 7), (1, -20), (7, 11)])
def test_angles_on_a_curve_are_no_torus(speeds):
    angles = np.outer(np.random.default_rng(0).uniform(0, TURN, 2000), speeds) % TURN
    found = infer_topology(embedded(angles), angles, "euclidean")
    assert found.name == "circle"
    assert not found.products.any()
    assert [len(loop) for loop in found.loops] == [0, 0]


def test_a_regular_grid_is_not_taken_for_a_curve():
    angles = np.indices((16, 16)).reshape(2, -1).T * TURN / 16
    assert infer_topology(embedded(angles, 0), angles, "euclidean").name == "torus"


@pytest.mark.parametrize("seed", range(3))
def test_polar_angles_of_noise_fill_their_square_but_are_no_torus(seed):
    X = np.random.default_rng(seed).normal(size=(400 * (seed + 1), 4))
    found = infer_topology(X, np.arctan2(X[:, :2], X[:, 2:]) % TURN, "euclidean")
    assert found.name == "unknown"
    assert not found.products.any()


@pytest.mark.parametrize("n", [5, 30, 60, 120])
def test_a_thin_sample_of_a_torus_gets_no_wrong_name(n):
    for seed in range(5):
        found = infer_topology(*datasets.torus(n, random_state=seed), "euclidean")
        assert found.name in ("torus", "unknown")


def test_noise_and_outliers_are_seen_through():
    X, angles = datasets.torus(1500, n_features=20, noise=0.18)
    X[:40] = np.random.default_rng(0).normal(0, 0.5, (40, 20))
    assert infer_topology(X, angles, "euclidean").name == "torus"


def test_rows_with_gaps_are_left_out_and_loops_keep_their_row_numbers():
    X, angles = datasets.torus(1200)
    X[::3], angles[1::3, 0] = np.nan, np.nan
    found = infer_topology(X, angles, "euclidean")
    assert found.name == "torus"
    assert (np.concatenate(found.loops) % 3 == 2).all()


@pytest.mark.parametrize("angles", [np.empty((50, 0)), np.zeros((50, 2)), np.full((50, 1), np.nan)])
@pytest.mark.parametrize("spread", [0, 1])
def test_no_winding_is_unknown(angles, spread):
    found = infer_topology(spread * datasets.circle(50)[0], angles, "euclidean")
    assert found.name == "unknown"
    assert found.products.shape == (angles.shape[1],) * 2


def test_other_kinds_of_input(tmp_path):
    X = datasets.torus(900)[0]
    np.save(tmp_path / "points.npy", X)
    for data, metric in [
        (pd.DataFrame(X).add_prefix("x"), "cosine"),
        (np.load(tmp_path / "points.npy", mmap_mode="r"), "euclidean"),
        (cdist(X, X[:600]), "precomputed"),
        (kneighbors_graph(X, 30, mode="distance"), "precomputed"),
    ]:
        assert SparseToroidalCoordinates(2, metric=metric).fit(data).topology(data).name == "torus"


def test_an_unfitted_model_says_so():
    with pytest.raises(NotFittedError):
        SparseToroidalCoordinates().topology(rings(0))
