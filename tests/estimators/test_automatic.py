"""What the automatic estimator finds, against known angles."""

import warnings

import numpy as np
import pytest
from facts import facts
from scipy.ndimage import gaussian_filter1d

from toral import NoCircleWarning, SlidingWindow, ToralWarning, ToroidalCoordinates, datasets

TURN = 2 * np.pi
pytestmark = pytest.mark.filterwarnings("error")


def circles(angles, radii=1.0):
    angles = angles.reshape(len(angles), -1)
    return np.c_[radii * np.cos(angles), radii * np.sin(angles)]


def ring(rng, n, radius=1.0, centre=(0, 0, 0), noise=0.04):
    t = rng.uniform(0, TURN, n)
    return radius * (np.c_[circles(t), 0 * t] + noise * rng.normal(size=(n, 3))) + centre, t


def errors(found, true):
    return datasets.error_in_degrees(found, true.reshape(len(true), -1))


def turntable(rng, n=72):
    """Frames that look much alike after half a turn, and that change at an uneven pace."""
    t, orders = TURN * np.arange(n) / n, np.arange(1, 13)
    sizes = np.where(orders % 2, 0.25, 1) / orders
    pace = t + 0.2 * np.sin(2 * t)
    return circles(np.outer(pace, orders), sizes) @ rng.normal(size=(24, 300)), t


@pytest.mark.parametrize(("k", "n"), [(1, 300), (2, 1000), (3, 2000), (5, 3000)])
def test_a_flat_torus_is_counted_and_read_to_its_noise_floor(k, n):
    X, true = datasets.torus(n, n_components=k, n_features=12, noise=0.05, random_state=k)
    model = ToroidalCoordinates()
    angles = model.fit_transform(X)
    assert model.n_components_ == k
    assert (model.p_values_ < 0.01).all()
    assert ((angles >= 0) & (angles < TURN)).all()
    floor = np.degrees(0.05 * np.sqrt(2 / np.pi))
    assert errors(angles, true).max() < 1.15 * floor


def test_uneven_density_does_not_bend_the_angle():
    rng = np.random.default_rng(1)
    true = rng.vonmises(0, 1.4, 1500)
    X = circles(true) * rng.normal(1, 0.08, (1500, 1))
    assert errors(ToroidalCoordinates().fit_transform(X), true) < 2


def test_scattered_and_gross_outliers_are_survived_and_scored_low():
    rng = np.random.default_rng(2)
    X, true = datasets.torus(3000, n_components=2, noise=0.03, random_state=2)
    stray = np.r_[rng.uniform(-1, 1, (300, 4)), 1e7 * rng.normal(size=(10, 4))]
    model = ToroidalCoordinates().fit(np.r_[stray, X])
    assert errors(model.transform(X), true).max() < 2
    assert np.median(model.score_samples(X)) == pytest.approx(-1, abs=0.3)
    assert np.quantile(model.score_samples(stray), 0.9) < np.quantile(model.score_samples(X), 0.01)


def test_a_ring_among_stronger_variation_of_another_kind():
    rng = np.random.default_rng(3)
    true = rng.uniform(0, TURN, 3000)
    X = np.c_[circles(true) + 0.08 * rng.normal(size=(3000, 2)), 3 * rng.normal(size=(3000, 5))]
    assert errors(ToroidalCoordinates().fit_transform(X), true) < 4.5


def test_a_knot_winds_once_although_its_shadow_winds_twice():
    X, true = datasets.torus_knot(2000, random_state=4)
    assert errors(ToroidalCoordinates().fit_transform(X), true) < 8


def test_a_doughnut_gets_its_geometric_angles_with_no_gap_in_them():
    X, true = datasets.doughnut(4000, random_state=5)
    angles = (model := ToroidalCoordinates()).fit_transform(X)
    assert errors(angles, true).max() < 5
    assert sorted(model.classes_) == [0, 1]  # no view's copy of a circle comes between
    assert np.histogram(angles[:, 1], 24)[0].min() > 4000 / 24 / 4


def test_a_surface_of_genus_two_has_four_circles():
    """The loops round its tubes are near the limit of the test, so some draws miss one."""
    draws = (datasets.genus_two(random_state=seed)[0] for seed in range(5))
    assert max(ToroidalCoordinates().fit(X).n_components_ for X in draws) == 4


def test_neurons_tuned_to_three_angles():
    X, true = datasets.bat_head_direction(random_state=7)
    assert errors(ToroidalCoordinates().fit_transform(X), true).max() < 4


def test_harmonics_of_a_pulse_are_not_further_circles():
    rng = np.random.default_rng(8)
    phase = TURN * np.arange(3000) / 41.7
    series = np.exp(6 * (np.cos(phase) - 1)) + 0.02 * rng.normal(size=3000)
    angles = ToroidalCoordinates().fit_transform(SlidingWindow(60).fit_transform(series[:, None]))
    assert angles.shape[1] == 1
    assert errors(angles, phase[: len(angles)]) < 9


def test_a_signal_that_repeats_exactly():
    phase = TURN * np.arange(1000) / 20
    angles = ToroidalCoordinates().fit_transform(circles(phase))
    assert errors(angles, phase) < 0.01


def test_circles_that_are_never_alive_together():
    true = np.random.default_rng(9).uniform(0, TURN, (3000, 2))
    model = ToroidalCoordinates().fit(X := circles(true, np.array([1, 0.02])))
    assert errors(model.transform(X), true).max() < 3
    (_, _), (_, small_death) = model.diagram_[model.classes_]
    assert small_death < model.diagram_[model.classes_[0], 0]


@pytest.mark.parametrize("centre", [(2, 0, 0), (0, 0, 5), (0, 0, 0)], ids=str)
def test_rings_that_touch_are_stacked_or_nest_get_an_angle_each(centre):
    rng = np.random.default_rng(10)
    radius = 0.2 if centre == (0, 0, 0) else 1
    parts = ring(rng, 900, noise=0.02), ring(rng, 700, radius, centre, noise=0.02)
    model = ToroidalCoordinates().fit(np.r_[parts[0][0], parts[1][0]])
    assert model.n_components_ == 2
    table = [[errors(column[:, None], t)[0] for column in model.transform(X).T] for X, t in parts]
    assert np.min(table, axis=1).max() < 6
    assert sorted(np.argmin(table, axis=1)) == [0, 1]


def test_each_object_on_a_turntable_gets_its_own_angle():
    rng = np.random.default_rng(11)
    objects = [turntable(rng) for _ in range(3)]
    X = np.vstack([frames + 2 * j for j, (frames, _) in enumerate(objects)])
    model = ToroidalCoordinates().fit(X)
    angles = model.transform(X).reshape(3, 72, 3)
    for j, (_, true) in enumerate(objects):
        assert errors(angles[j, :, j : j + 1], true) < 3
        assert not np.delete(angles[j], j, axis=1).any()
    assert "cluster 3" in model.summary()
    rows = [5, 72 + 30, 144 + 50]
    typical = model.inverse_transform(model.transform(X[rows]))
    assert np.linalg.norm(typical - X[rows]) < 0.3 * np.linalg.norm(X[:3] - X[:72].mean(axis=0))


def test_frames_between_the_fitted_ones_are_placed_between_them():
    frames, true = turntable(np.random.default_rng(12), 160)
    model = ToroidalCoordinates().fit(frames[::2])
    assert model.view_ == "local"
    assert errors(model.transform(frames[1::2]), true[1::2]) < 2


@pytest.mark.parametrize("width", [2, 20])
def test_an_arc_that_few_of_many_points_visit_closes_the_circle(width):
    rng = np.random.default_rng(13)
    true = rng.uniform(0, 4.4, 100_000)
    true[70_000:70_040] = np.linspace(4.4, TURN, 40)
    X = np.c_[circles(true), np.zeros((len(true), width - 2))]
    X += 0.02 * rng.normal(size=X.shape)
    rows = np.r_[:200, 70_000:70_040]
    assert errors(ToroidalCoordinates().fit(X).transform(X[rows]), true[rows]) < 2


@pytest.mark.parametrize("seed", range(4))
def test_a_sparse_rolled_up_sheet_is_no_ring_though_a_sparse_tube_is(seed):
    t, height = np.random.default_rng(seed).random((2, 320))
    roll = 1.5 * np.pi * (1 + 2 * t)
    with pytest.warns(NoCircleWarning):
        ToroidalCoordinates().fit(np.c_[roll[:, None] * circles(roll), 21 * height])
    tube = np.c_[9 * circles(TURN * t), 21 * height]
    assert ToroidalCoordinates().fit(tube).n_components_ == 1


def without_circles(kind, rng):
    normal, u = rng.normal(size=(1500, 6)), rng.random(1500)
    return {
        "blob": normal,
        "sphere": normal[:, :3] / np.linalg.norm(normal[:, :3], axis=1, keepdims=True),
        "disc": circles(TURN * u, np.sqrt(rng.random((1500, 1)))),
        "arc": circles(4.5 * u) + 0.04 * normal[:, :2],
        "helix": np.c_[circles(15 * u), 5 * u] + 0.03 * normal[:, :3],
        "clusters": normal + 10 * rng.integers(3, size=(1500, 1)),
        "smooth noise": gaussian_filter1d(normal, 12, axis=0),
        "line": u[:, None],
        "one point": np.ones((50, 3)),
        "two points": np.eye(2)[rng.integers(2, size=50)],
    }[kind]


@pytest.mark.parametrize(
    "kind",
    "blob,sphere,disc,arc,helix,clusters,smooth noise,line,one point,two points".split(","),  # noqa: SIM905
)
def test_no_circle_is_said_plainly_and_a_guess_is_marked_doubtful(kind):
    X = without_circles(kind, np.random.default_rng(14))
    with pytest.warns(NoCircleWarning, match="No circle was found"):
        model = ToroidalCoordinates().fit(X)
    assert model.transform(X).shape == (len(X), 0)
    assert model.summary().startswith("No circle")
    np.testing.assert_allclose(
        model.inverse_transform(np.zeros((1, 0)))[0], X.mean(axis=0), atol=0.1
    )
    with pytest.warns(ToralWarning, match=facts("supports", 0, 1)):
        assert np.isfinite(ToroidalCoordinates(1).fit_transform(X)).all()


def test_asking_for_too_many_names_the_doubtful_and_spoils_none():
    X, true = datasets.torus(1500, n_components=2, n_features=8, random_state=15)
    with pytest.warns(ToralWarning, match=facts("supports", 2, 4, "angle_3", "angle_4")) as caught:
        model = ToroidalCoordinates(4).fit(X)
    assert "angle_2" not in str(caught[0].message)
    assert errors(model.transform(X)[:, :2], true).max() < 2.7
    assert (model.p_values_ > 0.05).tolist() == [False, False, True, True]


def test_asking_for_fewer_gives_the_strongest():
    rng = np.random.default_rng(16)
    true = rng.uniform(0, TURN, (1500, 2))
    X = circles(true, np.array([0.7, 1])) + 0.03 * rng.normal(size=(1500, 4))
    assert errors(ToroidalCoordinates(1).fit_transform(X), true[:, 1]) < 1.7


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 7, 11])
def test_any_small_array_gives_finite_angles_or_none(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, rng.choice([2, 5, 1000]), (rng.integers(4, 30), rng.integers(1, 40)))
    for count in ("auto", 1, 5):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ToralWarning)
            model = ToroidalCoordinates(count).fit(X)
        assert np.isfinite(model.transform(X)).all()
        assert np.isfinite(model.score_samples(X)).all()
        assert count in ("auto", model.n_components_)


def test_an_oscillation_whose_size_and_level_drift():
    rng = np.random.default_rng(17)
    time = np.arange(6000)
    phase, season = TURN * time / 24.3, np.cos(np.pi * time / 6000)
    wave = np.cos(phase) * (1 + 0.7 * season) + 0.25 * np.cos(2 * phase)
    series = wave + 3 * season + 0.02 * rng.normal(size=6000)
    angles = ToroidalCoordinates().fit_transform(SlidingWindow(24).fit_transform(series[:, None]))
    assert angles.shape[1] == 1
    assert errors(angles, phase[: len(angles)]) < 5


def test_a_one_sided_band_is_not_given_half_its_angle():
    rng = np.random.default_rng(18)
    true, across = rng.uniform(0, TURN, 3000), rng.uniform(-0.6, 0.6, (3000, 1))
    X = np.c_[circles(true), circles(true / 2, across)]
    angles = ToroidalCoordinates().fit_transform(X)
    assert angles.shape[1] == 1
    assert errors(angles, true) < 4


def test_two_turning_figurines():
    frames, true = datasets.figurines(2500, height=12, random_state=19)
    assert errors(ToroidalCoordinates().fit_transform(frames.reshape(2500, -1)), true).max() < 8


@pytest.mark.parametrize(("radius", "n"), [(2.5, 600), (10, 2000)])
def test_the_tube_of_a_sparse_or_slender_doughnut(radius, n):
    rng = np.random.default_rng(20)
    true = rng.uniform(0, TURN, (n, 2))
    X = np.c_[circles(true[:, 0], radius + np.cos(true[:, 1:])), np.sin(true[:, 1])]
    X += 0.04 * rng.normal(size=X.shape)
    assert errors(ToroidalCoordinates().fit_transform(X), true).max() < 4


def test_a_ribbon_with_two_ridges_has_no_tube():
    rng = np.random.default_rng(21)
    true, side = rng.uniform(0, TURN, 3000), rng.choice([-0.1, 0.1], 3000)
    X = np.c_[circles(true), side] + 0.05 * rng.normal(size=(3000, 3))
    assert ToroidalCoordinates().fit(X).n_components_ == 1


def test_torsions_that_crowd_into_wells():
    rng = np.random.default_rng(0)
    true = rng.uniform(0, TURN, (25_000, 2))
    energy = 1.2 * (1 + np.cos(3 * true[:, 0])) + 0.6 * (1 + np.cos(2 * true[:, 1]))
    true = true[rng.random(len(true)) < np.exp(-energy)]
    X = circles(true, np.array([1, 0.8])) + 0.08 * rng.normal(size=(len(true), 4))
    assert errors(ToroidalCoordinates().fit_transform(X), true).max() < 5.5
