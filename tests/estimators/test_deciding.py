"""Circles that are plainly there are found, and none is invented."""

import numpy as np
import pytest
from facts import facts, says
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter, savgol_filter

import toral
from toral import NoCircleWarning, TemporalCoordinates, ToralWarning, ToroidalCoordinates, datasets

TURN = 2 * np.pi
pytestmark = pytest.mark.filterwarnings("error")


def error(found, true):
    return datasets.error_in_degrees(found, true.reshape(len(true), -1)).max()


def circles(angles, radii=1.0):
    return np.c_[radii * np.cos(angles), radii * np.sin(angles)]


def pulse(phase, sharpness=40):
    return np.exp(sharpness * (np.cos(phase) - 1))


def drifting(rng, n, period, drift=0.04):
    slow = gaussian_filter1d(rng.normal(size=n), 4 * period)
    return TURN * np.cumsum(np.exp(drift * slow / slow.std())) / period


def heading_cells(rng, n, cells=24):
    angle = np.cumsum(rng.normal(0, 0.18, n))
    return pulse(angle[:, None] - TURN * (np.arange(cells) + rng.random(cells)) / cells, 2.5), angle


@pytest.mark.parametrize(("directions", "trials"), [(6, 30), (8, 10), (16, 20)])
def test_clusters_round_a_ring_are_one_circle(directions, trials):
    rng, true = (
        np.random.default_rng(directions),
        TURN * np.arange(directions * trials) / directions,
    )
    X = np.sqrt(rng.poisson(25 * pulse(true[:, None] - rng.uniform(0, TURN, 80), 1)))
    model = ToroidalCoordinates().fit(X)
    assert model.n_components_ == 1
    assert error(model.transform(X), true) < 6


@pytest.mark.parametrize("seed", range(4))
def test_features_that_are_on_or_off_independently_have_no_circle(seed):
    rng = np.random.default_rng(seed)
    detected = rng.random((1200, 30)) < rng.uniform(0.4, 0.95, 30)
    with pytest.warns(NoCircleWarning):
        ToroidalCoordinates().fit(
            detected * rng.normal(5, 0.7, (1200, 30)) + rng.normal(0, 0.4, (1200, 30))
        )


def test_two_faint_rotors_count_beside_a_loud_one_and_an_endless_tail_is_minor():
    rng = np.random.default_rng(0)
    true = rng.uniform(0, TURN, (3000, 12))
    rotors = circles(true[:, :3], np.array([1, 0.3, 0.28])) + rng.normal(0, 0.02, (3000, 6))
    angles = ToroidalCoordinates().fit_transform(rotors)
    assert angles.shape[1] == 3
    assert error(angles, true[:, :3]) < 4
    tail = circles(true, np.r_[1, 0.4 * 0.85 ** np.arange(11)]) + rng.normal(0, 0.05, (3000, 24))
    model = ToroidalCoordinates().fit(tail)
    assert model.n_components_ == 1
    assert (model.evidence_.verdict == "minor").sum() >= 3
    assert (ToroidalCoordinates(3).fit(tail).p_values_ < 0.001).all()


@pytest.mark.parametrize("estimator", [ToroidalCoordinates, TemporalCoordinates])
def test_a_bump_that_waxes_and_wanes_shows_in_the_features(estimator):
    rng = np.random.default_rng(1)
    bump, true = heading_cells(rng, 1500, 16)
    height = np.abs(lfilter([0.3], [1, -0.95], rng.normal(size=(1500, 1)), axis=0))
    X = height * bump + rng.normal(0, 0.03, bump.shape)
    model = estimator().fit(X)
    assert model.n_components_ == 1
    assert model.evidence_.query("test == 'ring of features'").p.min() < 0.05
    assert error(model.transform(X)[height[:, 0] > 0.5], true[height[:, 0] > 0.5]) < 20


@pytest.mark.parametrize("turns", [3, 7])
@pytest.mark.parametrize("channels", [1, 6])
def test_a_few_turns_are_enough(turns, channels):
    rng, true = np.random.default_rng(turns), TURN * np.arange(70 * turns) / 70 + 2
    shifted = true[:, None] + rng.uniform(0, TURN, channels)
    X = pulse(shifted, 8) + 0.4 * np.sin(shifted) + rng.normal(0, 0.1, shifted.shape)
    model = TemporalCoordinates().fit(X)
    assert model.periods_ == pytest.approx([70], rel=0.03)
    assert error(model.transform(X), true) < 5


def test_a_loud_third_harmonic_over_three_turns_is_not_the_rhythm():
    rng, true = np.random.default_rng(2), TURN * np.arange(160)[:, None] / 54
    waves = np.hstack([circles(m * true, size) for m, size in ((1, 0.6), (2, 0.4), (3, 1))])
    X = waves @ rng.normal(size=(6, 200)) + rng.normal(0, 0.3, (160, 200))
    assert TemporalCoordinates().fit(X).periods_ == pytest.approx([54], rel=0.02)


def test_short_trials_pool_their_evidence():
    rng, rows = np.random.default_rng(3), np.arange(66)
    true = TURN * (rows / 22 + rng.random((30, 1)))
    y = np.cos(true) + 0.3 * np.cos(2 * true + 1) + rng.normal(0, 0.5, true.shape)
    angles = TemporalCoordinates().fit_transform(y.ravel(), groups=np.arange(30).repeat(66))
    assert angles.shape[1] == 1
    assert error(angles, true.ravel()) < 12


@pytest.mark.parametrize("channels", [1, 4])
def test_the_same_drift_in_every_trial_is_no_rhythm(channels):
    rng, (trial, row) = np.random.default_rng(4), np.divmod(np.arange(3600), 120)
    X = 2 * np.exp(-row[:, None] / rng.uniform(15, 60, channels)) + rng.normal(
        0, 0.1, (3600, channels)
    )
    with pytest.warns(NoCircleWarning):
        TemporalCoordinates().fit(X, groups=trial)


@pytest.mark.parametrize("kind", ["rolling mean", "Savitzky-Golay", "linear", "cubic"])
def test_noise_that_was_smoothed_or_interpolated_is_no_rhythm(kind):
    white, knots = np.random.default_rng(5).normal(size=8000), np.arange(0, 8000, 12)
    series = {
        "rolling mean": np.convolve(white, np.ones(12), "valid"),
        "Savitzky-Golay": savgol_filter(white, 21, 3),
        "linear": make_interp_spline(knots, white[knots], 1)(np.arange(knots[-1])),
        "cubic": make_interp_spline(knots, white[knots], 3)(np.arange(knots[-1])),
    }[kind]
    with pytest.warns(NoCircleWarning):
        TemporalCoordinates().fit(series)


def test_laps_of_uneven_length_circulate():
    rng = np.random.default_rng(6)
    times = np.r_[0, np.c_[rng.uniform(20, 60, 70), rng.exponential(30, 70)].cumsum()]
    true = np.interp(np.arange(times[-1]), times, np.pi * (np.arange(1, len(times) + 1) // 2))
    X = rng.poisson(0.05 + 0.4 * pulse(true[:, None] - rng.uniform(0, TURN, 30), 15))
    model = TemporalCoordinates().fit(X)
    assert model.n_components_ == 1
    assert model.evidence_.query("test == 'circulation'").p.min() < 0.01
    assert error(model.transform(X), true) < 20


@pytest.mark.parametrize("hum", [1, 100])
def test_a_heart_is_found_however_loud_the_hum(hum):
    rng = np.random.default_rng(7)
    heart, mains = drifting(rng, 9000, 150), TURN * np.arange(9000) / 6.003
    X = pulse(heart, 100) + hum * np.sin(mains) + rng.normal(0, 0.03, 9000)
    angles = TemporalCoordinates().fit_transform(X)
    assert angles.shape[1] == 2
    assert error(angles, np.c_[mains, heart]) < 3


def test_a_pulse_is_found_near_a_harmonic_of_louder_breathing():
    rng = np.random.default_rng(14)
    true = np.c_[drifting(rng, 15_000, 240), drifting(rng, 15_000, 40)]
    angles = TemporalCoordinates().fit_transform(
        np.cos(true) @ [1, 0.1] + rng.normal(0, 0.05, 15_000)
    )
    assert angles.shape[1] == 2
    assert error(angles, true) < 6


def test_a_fetus_is_found_beside_its_mother():
    rng = np.random.default_rng(8)
    true = np.c_[drifting(rng, 5000, 170, 0.02), drifting(rng, 5000, 97, 0.02)]
    hearts = pulse(true, 60) * [1, 0.08] @ rng.normal(size=(2, 5))
    angles = TemporalCoordinates().fit_transform(hearts + rng.normal(0, 0.005, hearts.shape))
    assert error(angles, true) < 4


def test_a_tide_gives_its_main_constituents_and_lists_the_rest_as_minor():
    periods = np.array([12.421, 23.934, 25.513, 12.731, 27.317, 11.683, 22.431])
    sizes, rng = np.array([1, 0.8, 0.45, 0.17, 0.12, 0.1, 0.08]), np.random.default_rng(9)
    level = np.cos(TURN * np.arange(9000)[:, None] / periods + rng.uniform(0, TURN, 7)) @ sizes
    level += lfilter([0.08], [1, -0.98], rng.normal(size=9000))
    model = TemporalCoordinates().fit(level)
    assert 3 <= model.n_components_ <= 4
    assert model.periods_[:3] == pytest.approx(periods[:3], rel=1e-3)
    assert np.isclose(model.evidence_.query("verdict == 'minor'").period, 27.317, rtol=0.005).any()
    assert says(model.summary(), "faint", "n_components")
    assert (TemporalCoordinates(5).fit(level).p_values_ < 0.001).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_beat_of_a_mixed_tides_daily_lines_is_no_wandering_pace(seed):
    periods, rng = np.array([12.421, 12, 23.934, 24.066, 25.819]), np.random.default_rng(seed)
    phases = TURN * (np.arange(7000)[:, None] / periods + rng.random(5))
    level = np.cos(phases) @ [1, 0.3, 0.9, 0.3, 0.6] + lfilter(
        [0.04], [1, -0.99], rng.normal(size=7000)
    )
    model = TemporalCoordinates().fit(level + rng.normal(0, 0.08, 7000))
    assert np.sort(model.periods_[:2]) == pytest.approx([12.421, 23.934], rel=2e-3)


def test_two_dips_of_unequal_depth_are_one_orbit():
    orbit = TURN * np.arange(5000) / 91.3
    light = 1 - 0.5 * pulse(orbit) - 0.43 * pulse(orbit + np.pi)
    light += np.random.default_rng(10).normal(0, 0.006, 5000)
    assert TemporalCoordinates().fit(light).periods_ == pytest.approx([91.3], rel=1e-3)


def test_an_echo_after_each_irregular_beat_is_not_the_rhythm():
    rng = np.random.default_rng(11)
    since = np.arange(7000)[:, None] - np.cumsum(70 * rng.lognormal(0, 0.1, 110))
    y = (np.exp(-np.square(since / 2)) + 0.3 * np.exp(-np.square((since - 19) / 5))).sum(axis=1)
    model = TemporalCoordinates().fit(y + rng.normal(0, 0.02, 7000))
    assert model.periods_ == pytest.approx([70], rel=0.04)


@pytest.mark.parametrize("times", [2, 3, 5])
def test_a_pinned_period_does_not_borrow_the_evidence_of_a_harmonic(times):
    rng, phase = np.random.default_rng(times), TURN * np.arange(2500) / 17
    series = np.cos(phase) + rng.normal(0, 0.3, 2500)
    with pytest.warns(ToralWarning, match=facts("supports", 0, 1)):
        model = TemporalCoordinates(period=17 * times).fit(series)
    assert model.evidence_.verdict[0] == "guess"
    with_it = TemporalCoordinates(period=17 * times).fit(series + 0.2 * np.cos(phase / times))
    assert with_it.p_values_[0] < 0.001


@pytest.mark.parametrize("counts", [False, True])
def test_sessions_differ_by_an_offset(counts, tmp_path):
    rng, session = np.random.default_rng(12), np.arange(4).repeat(1500)
    rates, true = heading_cells(rng, 6000)
    offsets = rng.normal(0, 0.6, (4, 24))[session]
    X = (
        rng.poisson((0.1 + rates) * np.exp(offsets))
        if counts
        else rates + offsets + rng.normal(0, 0.2, rates.shape)
    )
    toral.save(TemporalCoordinates().fit(X[:4500], groups=session[:4500]), tmp_path / "m")
    angles = toral.load(tmp_path / "m").transform(X, groups=session)
    assert angles.shape[1] == 1
    assert error(angles, true) < 12


def test_a_baseline_that_bleaches_does_not_hide_a_heading():
    rng = np.random.default_rng(13)
    rates, true = heading_cells(rng, 5000)
    X = (
        rates
        + rng.normal(0, 0.2, rates.shape)
        + np.outer(np.geomspace(10, 1, 5000), rng.uniform(0.3, 2, 24))
    )
    angles = TemporalCoordinates().fit_transform(X)
    assert angles.shape[1] == 1
    assert error(angles, true) < 9


@pytest.mark.parametrize("seed", range(4))
def test_the_cube_of_several_mixed_switches_has_no_circle(seed):
    rng = np.random.default_rng(seed)
    between = rng.random((4000, 4)) < 0.1
    levels = np.where(between, rng.random((4000, 4)), rng.random((4000, 4)) < 0.5)
    X = levels @ rng.normal(size=(4, 9)) + rng.normal(0, 0.03, (4000, 9))
    with pytest.warns(toral.NoCircleWarning):
        ToroidalCoordinates(alpha=0.01).fit(X)
