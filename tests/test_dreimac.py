"""Scripts written for DREiMac get its answers, up to rotation and reflection."""

import inspect
import sys

import dreimac
import numpy as np
import pytest
from known_angles import errors, torus, worst_mean_error
from scipy.spatial.distance import cdist

from toral import ToralWarning
from toral import dreimac as ours

RING, RING_TRUE = torus(400, noise=0.08)
TORUS = torus(1500, 2)[0]


def assert_agree(name, *arguments, call=None, **options):
    """Run one script under both imports."""
    (mine, found), (theirs, expected) = (
        (
            model := getattr(package, name)(*arguments, **options),
            model.get_coordinates(**call or {}),
        )
        for package in (ours, dreimac)
    )
    assert found.shape == np.shape(expected)
    # DREiMac's iterative solver leaves errors of a small fraction of a degree.
    assert errors(np.atleast_2d(found).T, np.atleast_2d(expected).T).max() < 0.05
    assert mine._rips_threshold == pytest.approx(theirs._rips_threshold)
    np.testing.assert_array_equal(mine._idx_land, theirs._idx_land)
    assert mine.dgms_ is mine._dgms
    for a, b in zip(mine.dgms_, theirs.dgms_, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-5)
    return mine, theirs


@pytest.mark.parametrize("name", ["CircularCoords", "ToroidalCoords"])
@pytest.mark.parametrize("method", ["__init__", "get_coordinates"])
def test_arguments_have_the_same_names_order_and_defaults(name, method):
    def parameters(package):
        signature = inspect.signature(getattr(getattr(package, name), method))
        return [
            (p.name, np.ravel(getattr(p.default, "__name__", p.default)).tolist())
            for p in signature.parameters.values()
        ]

    assert parameters(ours) == parameters(dreimac)


@pytest.mark.parametrize("name", ["linear", "quadratic", "exp"])
def test_bump_functions(name):
    ds = np.linspace(0, 2.9, 20)
    found, expected = (getattr(p.PartUnity, name)(ds, 3.0) for p in (ours, dreimac))
    np.testing.assert_allclose(found, expected)


def test_defaults_on_a_circle():
    assert_agree("CircularCoords", RING, 80)


def test_perc_without_the_standard_range_and_with_a_bump_of_ones_own():
    call = {"perc": 0.3, "standard_range": False, "partunity_fn": lambda d, r: np.cos(d / r)}
    assert_agree("ToroidalCoords", RING, 80, call=call)


def test_a_torus_is_decorrelated_alike():
    call = {"perc": 0.8, "cocycle_idxs": [0, 1], "partunity_fn": dreimac.PartUnity.quadratic}
    mine, theirs = assert_agree("ToroidalCoords", TORUS, 250, call=call)
    np.testing.assert_allclose(
        np.abs(mine._original_gram_matrix), np.abs(theirs._original_gram_matrix), rtol=1e-3
    )
    assert np.trace(mine._gram_matrix) == pytest.approx(np.trace(theirs._gram_matrix), rel=1e-3)


def test_the_second_bar_of_a_torus_is_the_same_class():
    assert_agree("CircularCoords", TORUS, 150, call={"cocycle_idx": 1, "standard_range": False})


@pytest.mark.parametrize(("rows", "landmarks"), [(400, 60), (100, 60), (100, 100)])
def test_square_and_rectangular_distance_matrices(rows, landmarks):
    assert_agree("CircularCoords", cdist(RING[:rows], RING, "cityblock"), landmarks, True)


def test_edges_as_long_as_the_threshold_are_left_out():
    place = np.array([0, 1, 2, 4, 5, 6, 7, 9, 11, 12, 14, 16, 17, 19, 20, 21, 22, 23])
    gaps = np.abs(place[:, None] - place)
    assert_agree("CircularCoords", np.minimum(gaps, 24.0 - gaps), 18, distance_matrix=True)


def test_degree_two_comes_from_ripser():
    mine, _ = assert_agree("CircularCoords", TORUS, 70, maxdim=2, call={"standard_range": False})
    assert len(mine.dgms_[2])


def test_degree_two_without_ripser_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ripser", None)
    assert len(ours.CircularCoords(RING, 50).dgms_) == 2
    with pytest.raises(ImportError, match=r"maxdim=2.*\[ripser\]"):
        ours.CircularCoords(RING, 50, maxdim=2)


@pytest.mark.parametrize("perc", [0, 1])
def test_the_ends_of_the_range_and_more_landmarks_than_points(perc):
    angles = ours.CircularCoords(RING, 1000).get_coordinates(perc, standard_range=False)
    assert worst_mean_error(angles[:, None], RING_TRUE) < 60


def test_uncovered_points_are_counted_and_get_sound_angles():
    distances = cdist(RING[:200], np.vstack([RING, 3 * RING[:7]]))
    with pytest.warns(ToralWarning, match="7 of 407 points are not covered"):
        angles = ours.CircularCoords(distances, 200, True).get_coordinates()
    assert errors(angles[:, None], np.vstack([RING_TRUE, RING_TRUE[:7]]))[400:].max() < 30


@pytest.mark.parametrize(
    ("options", "call", "message"),
    [
        ({"n_landmarks": 4}, {}, "standard_range=False"),
        ({}, {"perc": 50}, "perc is 50"),
        ({}, {"cocycle_idx": 99}, r"\[99\]"),
        ({}, {"partunity_fn": lambda d, r: d - r}, "partunity_fn gave -"),
        ({"n_landmarks": 0}, {}, "n_landmarks is 0"),
        ({"maxdim": 2, "prime": 4}, {}, "prime is 4"),
        ({"distance_matrix": True}, {}, r"\(400, 2\).*transpose"),
        ({"X": np.abs(RING.T), "distance_matrix": True}, {}, "distance 0 from itself"),
        ({"X": RING * [1, np.nan]}, {}, "NaN at row 0, column 1"),
    ],
)
def test_bad_input(options, call, message):
    with pytest.raises(ValueError, match=message):
        ours.CircularCoords(**{"X": RING, "n_landmarks": 50} | options).get_coordinates(**call)
