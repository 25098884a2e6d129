"""Projective and lens coordinates of spaces whose distances are known."""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pytest
from known_spaces import lines, moore_space, quotient_distances
from scipy import sparse
from sklearn.neighbors import kneighbors_graph
from sklearn.utils.estimator_checks import check_estimator

import toral
from toral import LensCoordinates, plot
from toral.cohomology import lens

PLANE, DIRECTIONS = lines(1500)
MOORE, DISC = moore_space(700)


def error(found, true, prime=2):
    return np.degrees(
        np.abs(quotient_distances(found, prime) - quotient_distances(true, prime))
    ).mean()


@pytest.fixture(scope="module")
def model():
    return LensCoordinates(landmarks=200, n_jobs=2).fit(PLANE)


def test_new_lines_keep_their_angles_to_each_other(model):
    new, true = lines(300, seed=1)
    found = model.transform(new)
    assert found.shape == (300, 3)
    np.testing.assert_allclose(np.linalg.norm(found, axis=1), 1)
    assert (found[:, 0] >= 0).all()
    assert error(found, true) < 8


def test_the_plane_has_a_long_bar_only_modulo_two(model):
    others = LensCoordinates(prime=3, landmarks=200).fit(PLANE)
    assert np.diff(model.diagram_[0]) > 3 * np.diff(others.diagram_[0])


@pytest.mark.parametrize("prime", [3, 5])
def test_a_moore_space_is_neither_torn_nor_collapsed(prime):
    distances = MOORE if prime == 3 else moore_space(700, 5)[0]
    found = LensCoordinates(1, prime=prime, metric="precomputed").fit_transform(distances)
    assert (found.shape, found.dtype) == ((700, 2), np.complex128)
    assert np.abs(np.angle(found[:, 0])).max() <= np.pi / prime + 1e-9
    apart, true = quotient_distances(found, prime), distances[:300, :300]
    assert np.quantile(apart[true < 0.05], 0.9) < np.median(apart) / 2


def test_units_threads_and_storage_change_nothing(model, tmp_path):
    expected = model.transform(PLANE)
    serial = LensCoordinates(landmarks=200, n_jobs=1)
    np.testing.assert_array_equal(serial.fit_transform(PLANE), expected)
    assert error(serial.fit_transform(PLANE * 1e9 + 1e10), expected) < 0.01
    assert error(serial.fit_transform(sparse.csr_array(PLANE)), expected) < 0.01
    np.testing.assert_allclose(model.transform(da.from_array(PLANE, (400, 9))).compute(), expected)
    assert error(serial.fit(da.from_array(PLANE, (400, 9))).transform(PLANE), DIRECTIONS) < 8


@pytest.mark.parametrize(
    ("X", "options"), [(PLANE, {}), (MOORE, {"prime": 3, "metric": "precomputed"})]
)
def test_a_saved_model_repeats_its_vectors(X, options, tmp_path):
    fitted = LensCoordinates(landmarks=80, **options).fit(X)
    toral.save(fitted, tmp_path / "lens.toral")
    np.testing.assert_array_equal(
        toral.load(tmp_path / "lens.toral").transform(X), fitted.transform(X)
    )


def test_a_graph_of_neighbours():
    graph = kneighbors_graph(PLANE, 15, mode="distance")
    assert error(LensCoordinates(metric="precomputed").fit_transform(graph), DIRECTIONS) < 8


def test_a_point_in_no_ball_goes_with_its_nearest_landmark(model):
    far = 5 * PLANE[:300]
    assert model.covered(PLANE).all()
    assert not model.covered(far).any()
    with pytest.warns(toral.ToralWarning, match="300 of 300 points"):
        assert error(model.transform(far), DIRECTIONS) < 10


def test_taking_the_first_steps_as_one_changes_next_to_nothing(monkeypatch):
    quick = LensCoordinates().fit_transform(PLANE)
    monkeypatch.setattr(lens, "_NEGLIGIBLE", 0)
    assert 0 < error(LensCoordinates().fit_transform(PLANE), quick) < 0.05


@pytest.mark.filterwarnings("ignore::toral.ToralWarning")
def test_scikit_learns_checks():
    results = check_estimator(LensCoordinates(), on_skip=None, on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] != "passed"}
    assert len(results) > 40
    assert failed.keys() <= {"check_array_api_input"}, failed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prime": 4}, "prime is 4"),
        ({"prime": 131}, "under 128"),
        ({"n_components": 0}, "n_components is 0"),
        ({"n_components": 40}, "only 40 landmarks"),
        ({"bar": 999}, r"\[999\]"),
        ({"scale": 99}, "Choose a scale"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(ValueError, match=message):
        LensCoordinates(landmarks=40, **options).fit(PLANE)


def test_the_figure_draws_each_point_once_whichever_vector_stands_for_it():
    def places(vectors, prime):
        drawn = (
            plot.lens(vectors, np.arange(len(vectors)), prime=prime).collections[0].get_offsets()
        )
        plt.close()
        return np.asarray(drawn)

    np.testing.assert_allclose(
        places([[1, 0, 0], [0, 0, 1], [-0.6, 0.8, 0]], 2), [[0, 0], [0, 1], [-0.5, 0]], atol=1e-12
    )
    np.testing.assert_allclose(
        places(DISC * np.exp(2j * np.pi / 3), 3), places(DISC, 3), atol=1e-12
    )
    with pytest.raises(ValueError, match="its prime"):
        plot.lens(DISC)
