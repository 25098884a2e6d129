"""Thick, small, batched, regular and clean rings; uncertainty; and honesty about the evidence."""

import numpy as np
import pandas as pd
import pytest
from facts import facts, says
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import cdist

import toral
from toral import NoCircleWarning, SlidingWindow, ToralWarning, ToroidalCoordinates, datasets

TURN = 2 * np.pi
pytestmark = pytest.mark.filterwarnings("error")


def circles(angles):
    return np.c_[np.cos(angles), np.sin(angles)]


def error(found, true):
    return datasets.error_in_degrees(found, true.reshape(len(true), -1)).max()


def batches(rng, n=600, count=6):
    true, groups = rng.uniform(0, TURN, n), rng.integers(count, size=n)
    X = np.c_[circles(true), np.zeros((n, 6))] + rng.normal(0, 0.12, (n, 8))
    return X + rng.normal(0, 3, (count, 8))[groups], true, np.array(list("abcdef"))[groups]


def test_two_dozen_samples_of_many_features():
    rng = np.random.default_rng(0)
    true = TURN * np.arange(24) / 12
    X = np.cos(true[:, None] - rng.uniform(0, TURN, 400)) + rng.normal(size=(24, 400))
    model = ToroidalCoordinates().fit(X)
    assert model.found_by_.tolist() == ["plane"]
    assert error(model.transform(X), true) < 5


def test_a_thick_ring_beside_a_louder_nuisance():
    rng = np.random.default_rng(1)
    true = rng.uniform(0, TURN, 500)
    X = np.c_[circles(true), np.zeros((500, 8))] + rng.normal(0, 0.25, (500, 10))
    X += rng.normal(0, 2, (500, 1)) * rng.normal(0, 0.5, 10)
    assert error(ToroidalCoordinates().fit_transform(X), true) < 14


def test_groups_share_an_angle_and_a_new_one_gets_its_offset_from_its_rows(tmp_path):
    X, true, groups = batches(np.random.default_rng(2))
    fitted = groups != "f"
    toral.save(ToroidalCoordinates().fit(X[fitted], groups=groups[fitted]), tmp_path / "m")
    model = toral.load(tmp_path / "m")
    kept = fitted | (true < 0.75 * TURN)  # the new group's mean is off the centre
    angles = model.transform(X[kept], groups=groups[kept])
    assert error(angles, true[kept]) < 6.5
    row = np.flatnonzero(fitted)[:1]  # a fitted group needs no company
    np.testing.assert_allclose(model.transform(X[row], groups=groups[row]), angles[row], atol=1e-9)
    assert np.median(model.score_samples(X, groups=groups)) == pytest.approx(-1, abs=0.1)
    with pytest.raises(ValueError, match=facts("'f'", "fitted")):
        model.transform(X[:1], groups=["f"])
    with pytest.warns(ToralWarning, match="fitted with groups"):
        model.transform(X[~fitted])


def test_groups_of_a_stored_array(tmp_path):
    X, _, groups = batches(np.random.default_rng(3))
    np.save(tmp_path / "x.npy", X)
    stored = np.load(tmp_path / "x.npy", mmap_mode="r")
    np.testing.assert_allclose(
        ToroidalCoordinates().fit_transform(stored, groups=groups),
        ToroidalCoordinates().fit_transform(X, groups=pd.Categorical(groups)),
        atol=1e-6,
    )


@pytest.mark.parametrize(
    ("groups", "message"), [([1, 2], facts(600, "rows")), ([None] + [1] * 599, "row 0")]
)
def test_bad_groups_are_named(groups, message):
    with pytest.raises(ValueError, match=message):
        ToroidalCoordinates().fit(batches(np.random.default_rng(4))[0], groups=groups)


@pytest.mark.parametrize(("k", "noise"), [(1, 0.02), (1, 0.25), (2, 0.1)])
def test_the_interval_holds_the_truth_nine_times_in_ten(k, noise):
    X, true = datasets.torus(1500, n_components=k, n_features=7, noise=noise, random_state=5)
    model = ToroidalCoordinates().fit(X)
    misses = np.angle(np.exp(1j * (datasets.align(model.transform(X), true) - true)))
    assert 0.86 < np.mean(np.abs(misses) < 1.645 * model.uncertainty(X)) < 0.94
    assert model.uncertainty(np.zeros((1, 7))).min() > 1


@pytest.mark.parametrize("seed", range(2))
def test_a_guess_gets_no_bar_made_to_order(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(1500, 5)) if seed % 2 else rng.random((1500, 2))
    with pytest.warns(ToralWarning, match="Doubtful"):
        model = ToroidalCoordinates(1).fit(X)
    with pytest.warns(NoCircleWarning):
        plain = ToroidalCoordinates().fit(X)
    np.testing.assert_array_equal(model.diagram_, plain.diagram_)
    assert model.diagram_view_ == "raw"
    assert "n_components=1" in plain.summary()


@pytest.mark.parametrize("shape", [(9, 14), (25, 32)])
@pytest.mark.parametrize("flat", [True, False])
def test_a_torus_on_a_grid_without_noise(shape, flat):
    shape = shape if flat else (2 * shape[1], 2 * shape[0])
    true = TURN * np.indices(shape).reshape(2, -1).T / shape
    tube = np.c_[(2.5 + np.cos(true[:, 1:])) * circles(true[:, 0]), np.sin(true[:, 1])]
    angles = ToroidalCoordinates().fit_transform(circles(true) if flat else tube)
    assert angles.shape[1] == 2
    assert error(angles, true) < (3 if flat else 4.5)


@pytest.mark.parametrize("ordered", [True, False])
def test_a_clean_figure_of_eight_has_two_loops(ordered):
    t = np.random.default_rng(6).uniform(0, TURN, 1200)
    t = np.sort(t) if ordered else t
    model = ToroidalCoordinates().fit(np.c_[np.sin(t), 0.6 * np.sin(2 * t)])
    assert model.found_by_.tolist() == ["persistence"] * 2


def test_a_small_sparse_ring_next_to_a_large_dense_one():
    rng = np.random.default_rng(7)
    true = rng.uniform(0, TURN, 860)
    X = np.r_[circles(true[:60]), 3 * circles(true[60:]) + [4.5, 0]] + rng.normal(0, 0.05, (860, 2))
    angles = ToroidalCoordinates().fit_transform(X)
    assert angles.shape[1] == 2
    assert error(angles[:60, :1], true[:60]) < 6


def test_two_rhythms_one_after_the_other_each_turn_on_their_own_part():
    t = np.arange(1200)
    series = np.r_[np.cos(t / 7.1), np.cos(t / 2.9)] + np.random.default_rng(8).normal(
        0, 0.04, 2400
    )
    angles = ToroidalCoordinates().fit_transform(SlidingWindow(7, 3).fit_transform(series[:, None]))
    turns = [
        np.ptp(np.unwrap(angles[rows], axis=0), axis=0) for rows in (t[:1170], 1200 + t[:1170])
    ]
    np.testing.assert_allclose(np.sort(turns, axis=1), [[0, 1170 / 7.1], [0, 1170 / 2.9]], atol=3)
    assert np.argmax(turns[0]) != np.argmax(turns[1])


def test_wells_with_rare_crossings_are_a_ring_and_without_them_are_not():
    rng = np.random.default_rng(0)
    wells = TURN / 3 * rng.integers(3, size=3000) + rng.normal(0, 0.15, 3000)
    true = np.r_[wells, rng.uniform(0, TURN, 90)]
    X = np.c_[circles(true), np.zeros((3090, 3))] + rng.normal(0, 0.04, (3090, 5))
    assert error(ToroidalCoordinates().fit_transform(X), true) < 3
    with pytest.warns(NoCircleWarning):
        ToroidalCoordinates().fit(X[:3000])


def test_columns_that_are_angles_are_pointed_out():
    torsions = np.degrees(np.random.default_rng(9).vonmises(np.pi, 1, (800, 2)))
    with pytest.warns(ToralWarning) as caught:
        ToroidalCoordinates().fit(pd.DataFrame(torsions, columns=["phi", "psi"]))
    assert says(str(caught[0].message), "angles", "'phi'", "'psi'")


@pytest.mark.parametrize("state", [None, np.random.default_rng(0), np.random.RandomState(0)])
def test_any_kind_of_random_state(state):
    X, true = datasets.circle(300)
    assert error(ToroidalCoordinates(random_state=state).fit_transform(X), true) < 5


def test_sparse_features_are_never_made_dense(monkeypatch):
    rng = np.random.default_rng(10)
    true = rng.uniform(0, TURN, 800)
    rates = 6 * np.exp(3 * np.cos(true[:, None] - TURN * np.arange(400) / 400) - 3)
    X = sparse.csr_array(rng.poisson(rates))
    monkeypatch.setattr("toral.search.ensembles.scores._MAX_VALUES", 200 * 400)
    monkeypatch.setattr(sparse.csr_array, "toarray", _only_small(sparse.csr_array.toarray, X.shape))
    model = ToroidalCoordinates().fit(X)
    assert error(model.transform(X), true) < 3.5
    assert np.abs(model.inverse_transform(model.transform(X)) - rates).mean() < 0.15


def _only_small(toarray, shape):
    def checked(matrix, *arguments, **options):
        assert matrix.shape[1] != shape[1] or matrix.shape[0] <= shape[0] // 4
        return toarray(matrix, *arguments, **options)

    return checked


@pytest.mark.parametrize("far", ["left out", "infinite"])
def test_distances_between_near_points_only(far):
    X, true = datasets.circle(500, random_state=11)
    D = cdist(X, X)
    D = sparse.csr_array(D * (D < 0.5)) if far == "left out" else np.where(D < 0.5, D, np.inf)
    assert error(ToroidalCoordinates(metric="precomputed").fit_transform(D), true) < 4


def test_a_gap_that_a_smooth_path_happens_to_leave_is_no_loop():
    for seed in range(8):
        noise = gaussian_filter1d(np.random.default_rng(seed).normal(size=4000), 30)
        with pytest.warns(toral.NoCircleWarning, match="No circle"):
            ToroidalCoordinates().fit(sliding_window_view(noise, 40))


def test_a_new_group_on_a_short_arc_has_no_known_angle():
    rng, batch = np.random.default_rng(3), np.repeat([0, 1, 2, 3], 200)
    true = rng.uniform(0, np.where(batch == 3, 0.4, TURN))
    X = np.cos(true[:, None] - np.arange(30)) + rng.normal(0, 2, (4, 30))[batch]
    X += rng.normal(0, 0.4, X.shape)
    model = ToroidalCoordinates().fit(X[:400], groups=batch[:400])
    with pytest.warns(toral.ToralWarning, match=facts("group", "'3'")):
        deviations = model.uncertainty(X, groups=batch)[:, 0]
    assert deviations[:600].max() < 0.5
    assert (deviations[600:] == np.pi).all()


@pytest.mark.parametrize("shuffled", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_angles_of_loops_on_a_sphere_stand_still_on_the_sphere(seed, shuffled):
    rng = np.random.default_rng(seed)
    sphere, t = rng.normal(size=(1200, 3)), rng.uniform(0, 2 * np.pi, 400)
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    loops = np.c_[2 + np.cos(t), np.sin(t), 0 * t], np.c_[np.cos(t) - 2, 0 * t, np.sin(t)]
    X = np.vstack([sphere, *loops]) + rng.normal(0, 0.02, (2000, 3))
    model = ToroidalCoordinates().fit(rng.permutation(X) if shuffled else X)
    assert model.n_components_ == 2
    assert (abs(np.exp(1j * model.transform(sphere)).mean(axis=0)) > 0.9).all()
    assert model.topology(X).name == "wedge"
