"""Scripts written for DREiMac get its answers, up to rotation and reflection."""

import importlib
import inspect
import sys

import dreimac
import numba
import numpy as np
import pytest
from facts import facts
from known_angles import errors, torus, worst_mean_error
from known_spaces import moore_space, quotient_distances
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from toral import ToralWarning
from toral import dreimac as ours
from toral.cohomology import SimplicialComplex, circular_coordinates, lift_to_integers

RING, RING_TRUE = torus(400, noise=0.08)
TORUS = torus(1500, 2)[0]


@pytest.fixture(scope="module", autouse=True)
def _dreimac_compiles_each_function_once():
    """It defines kernels inside its functions, and so would compile them again at every call."""
    compiled = {}

    def jit(**options):
        def decorate(function):
            if function.__closure__ or function.__code__ not in compiled:
                compiled[function.__code__] = numba.jit(**options)(function)
            return compiled[function.__code__]

        return decorate

    with pytest.MonkeyPatch.context() as patch:
        for module in (dreimac.utils, dreimac.toroidalcoords):
            patch.setattr(module, "jit", jit)
        yield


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
        # Ripser works in float32, so bars of one length to within its rounding come in any order.
        rounding = 4 * np.finfo(np.float32).eps * b[np.isfinite(b)].max(initial=0)
        np.testing.assert_allclose(np.diff(a), np.diff(b), atol=rounding)
        same = np.isclose(a[:, None], b, rtol=0, atol=rounding).all(axis=2)
        assert same[linear_sum_assignment(same, maximize=True)].all()
    return mine, theirs


@pytest.mark.parametrize("name", [name for name in dir(dreimac) if name.endswith("Coords")])
@pytest.mark.parametrize(
    "method", ["__init__", *(m for m in dir(dreimac.LensCoords) if "get_" in m)]
)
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
    with pytest.warns(ToralWarning, match=facts(7, 407, "covered")):
        angles = ours.CircularCoords(distances, 200, True).get_coordinates()
    assert errors(angles[:, None], np.vstack([RING_TRUE, RING_TRUE[:7]]))[400:].max() < 30


@pytest.fixture(scope="module")
def spaces():
    examples = dreimac.GeometryExamples
    return {
        "plane": examples.rp2_metric(900, seed=1)[1],
        "bottle": examples.klein_bottle_4d(1500, 4, 2, seed=2),
        "Moore": moore_space(900)[0],
        # DREiMac loses the phases on much fewer points than these.
        "Moore, not symmetric": examples.moore_space_distance_matrix(500)[0],
        "sphere": examples.sphere(3500),
    }


LOOSE = {"standard_range": False}


@pytest.mark.filterwarnings("ignore:.*not (covered|symmetric)")
@pytest.mark.parametrize(
    ("name", "space", "landmarks", "prime", "call"),
    [
        ("ProjectiveCoords", "plane", 300, 2, {}),
        ("ProjectiveCoords", "plane", 300, 2, {"perc": 0.3, **LOOSE}),
        ("ProjectiveCoords", "plane", 60, 2, {"projective_dim_red_mode": "one-by-one", **LOOSE}),
        ("ProjectiveCoords", "plane", 100, 2, {"projective_dim_red_mode": "direct", **LOOSE}),
        ("ProjectiveCoords", "bottle", 300, 2, {"proj_dim": 3, **LOOSE}),
        ("ProjectiveCoords", "bottle", 300, 2, {"cocycle_idx": 1, "proj_dim": 3, **LOOSE}),
        ("LensCoords", "Moore", 300, 3, {}),
        ("LensCoords", "Moore, not symmetric", 100, 3, LOOSE),
        ("LensCoords", "Moore", 100, 3, {"complex_dim": 3, **LOOSE}),
        ("ComplexProjectiveCoords", "sphere", 40, None, LOOSE),
    ],
)
def test_projective_and_lens_distances_agree(
    name, space, landmarks, prime, call, spaces, monkeypatch
):
    monkeypatch.setattr(np, "complex_", np.complex128, raising=False)  # DREiMac predates NumPy 2
    X = spaces[space]
    mine, theirs = (getattr(p, name)(X, landmarks, len(X) == X.shape[1]) for p in (ours, dreimac))
    for a, b in zip(mine.dgms_, theirs.dgms_, strict=True):
        np.testing.assert_allclose(np.sort(a, axis=0), np.sort(b, axis=0), atol=1e-6)
    found, expected = mine.get_coordinates(**call), theirs.get_coordinates(**call)
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    apart = np.abs(quotient_distances(found, prime) - quotient_distances(expected, prime))
    assert np.degrees(apart.max()) < 1


def test_a_small_sphere_goes_onto_the_complex_projective_line():
    X = dreimac.GeometryExamples.sphere(400)
    found = ours.ComplexProjectiveCoords(X, 40).get_coordinates(standard_range=False)
    halved = np.arccos(np.clip(X[:300] @ X[:300].T, -1, 1)) / 2
    assert np.degrees(np.abs(quotient_distances(found, None) - halved)).mean() < 10


def test_distances_that_are_not_symmetric_are_read_as_dreimac_reads_them():
    distances = cdist(RING, RING) * np.random.default_rng(0).uniform(1, 1.02, (400, 400))
    with pytest.warns(ToralWarning, match="not symmetric"):
        assert_agree(
            "CircularCoords", distances, 60, True, call={"partunity_fn": lambda d, r: (r - d) ** 4}
        )


def test_the_steps_and_attributes_that_scripts_use():
    mine, theirs = (p.CircularCoords(RING, 50, prime=7) for p in (ours, dreimac))
    for name in ("_dist_land_data", "_dist_land_land", "_prime", "_X"):
        np.testing.assert_allclose(getattr(mine, name), getattr(theirs, name), atol=1e-7)
    assert list(map(len, mine._cocycles)) == list(map(len, theirs._cocycles))
    steps = []
    for model in (mine, theirs):
        birth, death, cocycle = model.get_representative_cocycle(0, 1)
        np.testing.assert_array_equal(cocycle, model._cocycles[1][0])
        radius, scale = model.get_cover_radius(0.4, birth, death, True)
        K = SimplicialComplex.rips(mine._dist_land_land, scale)
        lifted = lift_to_integers(K, K.cochain(cocycle, restrict=True), 7)
        angles = np.cos(circular_coordinates(K, lifted))
        steps.append([radius, angles, *model.get_covering_partition(radius, ours.PartUnity.linear)])
    for a, b in zip(*steps, strict=True):
        np.testing.assert_allclose(a, b, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("center", ()),
        ("offset", (0.3,)),
        ("to_sinebow", ()),
        ("levelset_coloring", ()),
        ("levelset_coloring", (3, 0)),
        ("linear_combination", ([1, -2],)),
        ("linear_combination", ([[1, -2], [0, 3], [1, 1]],)),
    ],
)
def test_circle_maps(name, arguments):
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 200))
    angles = angles if name == "linear_combination" else angles[0]
    found, expected = (getattr(p.CircleMapUtils, name)(angles, *arguments) for p in (ours, dreimac))
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_every_public_name_is_there():
    everything = {}
    exec("from toral.dreimac import *", everything)
    for name, value in vars(dreimac).items():
        if inspect.ismodule(value) and not name.startswith("_"):
            module = importlib.import_module(f"toral.dreimac.{name}")
            assert all(hasattr(module, inner) for inner in vars(value) if inner[0] != "_")
        elif inspect.isclass(value):
            own = name.endswith("Coords") or name in ("PartUnity", "CircleMapUtils")
            assert (everything[name] is value) != own


def test_without_dreimac_its_helpers_say_where_they_are(monkeypatch):
    monkeypatch.setitem(sys.modules, "dreimac", None)
    with pytest.raises(ImportError, match=r"PlotUtils.*pip install dreimac"):
        from toral.dreimac import PlotUtils  # noqa: F401
    assert "PlotUtils" not in ours.__all__
    assert not hasattr(ours, "Nothing")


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
