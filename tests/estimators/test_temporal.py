"""What the estimator for recordings finds, against known angles."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from facts import facts, says
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

import toral
from toral import NoCircleWarning, TemporalCoordinates, ToralWarning, datasets
from toral.inference import long_series
from toral.model.observations import Observations
from toral.search.proposers.periods import best_lag

TURN = 2 * np.pi
pytestmark = pytest.mark.filterwarnings("error")


def error(found, true):
    return datasets.error_in_degrees(found, true.reshape(len(true), -1)).max()


def drifting(rng, n, period, drift=0.06):
    slow = gaussian_filter1d(rng.normal(size=n), 4 * period)
    return TURN * np.cumsum(np.exp(drift * slow / slow.std())) / period


def beats(rng, n=6000, period=53):
    phase = drifting(rng, n, period)
    wave = np.exp(30 * np.cos(phase) - 30) + 0.3 * np.exp(4 * np.cos(phase - 2) - 4)
    return wave + rng.normal(0, 0.05, n), phase


def heading(rng, n=8000, cells=20):
    angle = np.cumsum(rng.normal(0, 0.15, n))
    rates = 0.03 + np.exp(3 * np.cos(angle[:, None] - TURN * np.arange(cells) / cells) - 3)
    return rng.poisson(rates), angle, rates


def test_a_heartbeat_turns_once_evenly_and_a_new_recording_gets_the_same_zero():
    rng = np.random.default_rng(0)
    (X, phase), (new, new_phase) = beats(rng), beats(rng, 2000, 58)
    model = TemporalCoordinates(rate=50).fit(X + np.linspace(0, 5, len(X)))
    assert model.periods_ == pytest.approx([TURN * len(X) / np.ptp(phase) / 50], rel=0.002)
    for series, true in ((X, phase), (new, new_phase)):
        angles = model.transform(series)[:, 0]
        assert np.degrees(np.abs(np.angle(np.exp(1j * (angles - true)))).mean()) < 2
        assert (np.diff(np.unwrap(angles)) > 0).all()
    waveform = model.inverse_transform([[0], [2], [4]])[:, 0]
    np.testing.assert_allclose(waveform[:2] - waveform[2], [1, 0.3], atol=0.25)


@pytest.mark.parametrize("loudest", [2, 3])
def test_a_loud_harmonic_does_not_shorten_the_cycle(loudest):
    rng = np.random.default_rng(1)
    phase = drifting(rng, 5000, 61, 0.03)
    X = 0.25 * np.cos(phase) + np.cos(loudest * phase + 1) + rng.normal(0, 0.2, 5000)
    angles = TemporalCoordinates().fit_transform(X)
    assert angles.shape[1] == 1
    assert error(angles, phase) < 2


@pytest.mark.parametrize("period", [3.3, 4, 7, 12.42])
def test_a_clock_is_held_still(period):
    t = np.arange(2000)
    X = np.cos(TURN * t / period) * (1.3 + np.sin(t / 90)) + np.random.default_rng(2).normal(
        0, 0.4, 2000
    )
    model = TemporalCoordinates().fit(X)
    assert model.periods_ == pytest.approx([period], rel=1e-4)
    assert error(model.transform(X), TURN * t / period) < 1
    assert "steadily" in model.summary()


@pytest.mark.parametrize("seed", [6, 11, 14, 20])
def test_a_few_turns_that_show_only_a_harmonic_keep_their_period(seed):
    rng, true = np.random.default_rng(seed), TURN * np.arange(150)[:, None] / 33
    X = np.cos(2 * true + rng.uniform(0, 7, 8)) + 0.15 * np.cos(true + rng.uniform(0, 7, 8))
    with pytest.warns(ToralWarning, match="Doubtful"):
        model = TemporalCoordinates(period=33).fit(X := X + rng.normal(0, 0.7, X.shape))
    assert model.periods_ == pytest.approx([33], rel=0.02)
    assert error(model.transform(X), true) < 5


def test_a_period_is_read_between_whole_lags():
    stretch = Observations.of(np.cos(TURN * np.arange(2000)[:, None] / 33.5))
    assert best_lag(stretch, 33, 0.1)[0] == pytest.approx(33.5, abs=0.1)


def test_a_rhythm_with_pauses():
    rng = np.random.default_rng(3)
    phase, on = drifting(rng, 9000, 40), np.arange(9000) % 3000 < 2000
    phase += np.arange(9000) // 3000 * 2.0
    X = on * (np.cos(phase) + 0.5 * np.sin(2 * phase)) + rng.normal(0, 0.1, 9000)
    model = TemporalCoordinates().fit(X)
    assert error(model.transform(X)[on], phase[on]) < 3
    assert np.median(model.uncertainty(X)[~on]) > 3 * np.median(model.uncertainty(X)[on])


def test_day_and_week_are_two_and_locked():
    hours = np.arange(24 * 7 * 20)
    true = TURN * hours[:, None] / [24, 168]
    X = (
        np.cos(true[:, 0])
        - 0.8 * (hours % 168 > 120)
        + np.random.default_rng(4).normal(0, 0.2, len(hours))
    )
    model = TemporalCoordinates().fit(X)
    assert error(model.transform(X), true) < 2
    assert model.periods_ == pytest.approx([24, 168], rel=2e-3)
    assert says(model.summary(), "angle_1", "locked", "angle_2", 7)


def test_two_close_periods_are_parted():
    true = TURN * np.arange(6000)[:, None] / [12.42, 12]
    X = np.cos(true) @ [1, 0.6] + np.random.default_rng(5).normal(0, 0.3, 6000)
    model = TemporalCoordinates().fit(X)
    assert model.periods_ == pytest.approx([12.42, 12], rel=1e-4)
    assert error(model.transform(X), true) < 1
    assert TemporalCoordinates(period=11.9).fit(X).periods_ == pytest.approx([12], rel=1e-3)
    assert model.topology(X).name == "torus"


def test_pulse_and_breath_in_different_units():
    rng = np.random.default_rng(6)
    true = np.c_[drifting(rng, 12000, 31), drifting(rng, 12000, 170)]
    X = (np.cos(true) @ [[1, 0.3], [0.5, -0.4]] + rng.normal(0, 0.1, (12000, 2))) * [1e-8, 1e6]
    assert error(TemporalCoordinates().fit_transform(X), true) < 3


def test_pinned_periods_come_in_their_order():
    t = np.arange(3000)
    X = np.cos(t / 3) + 0.4 * np.cos(t / 20) + np.random.default_rng(7).normal(0, 0.2, 3000)
    model = TemporalCoordinates(period=[60, 10], rate=2).fit(X)
    assert model.periods_ == pytest.approx([TURN * 10, TURN * 1.5], rel=1e-3)
    assert model.found_by_.tolist() == ["period"] * 2


def test_blows_on_something_that_rings():
    rng = np.random.default_rng(8)
    phase = drifting(rng, 30000, 400, 0.005)
    X = lfilter([1], [1, -1.4, 0.9], rng.normal(size=30000) * (0.5 + np.exp(4 * np.cos(phase) - 3)))
    assert error(TemporalCoordinates().fit_transform(X)[:, :1], phase) < 8


@pytest.mark.parametrize("delay", [19, 27])
def test_the_echo_in_the_envelope_of_a_delayed_channel_is_no_rhythm(delay):
    noise = gaussian_filter1d(np.random.default_rng(delay).normal(size=12_000), 0.7)
    with pytest.warns(NoCircleWarning):
        model = TemporalCoordinates().fit(np.c_[noise[delay:], noise[:-delay]])
    assert model.n_components_ == 0


def test_spike_counts_give_a_heading_its_tuning_curves_and_a_true_interval():
    X, true, rates = heading(np.random.default_rng(9))
    model = TemporalCoordinates().fit(X)
    angles = model.transform(X)
    assert (model.noise_, np.isnan(model.periods_).tolist()) == ("poisson", [True])
    assert error(angles, true) < 9
    assert np.abs(model.inverse_transform(angles) - rates).mean() < 0.06
    misses = np.angle(np.exp(1j * (datasets.align(angles, true[:, None]) - true[:, None])))
    assert 0.84 < np.mean(np.abs(misses) < 1.645 * model.uncertainty(X)) < 0.95


def test_grid_cells_wander_on_a_torus():
    rng = np.random.default_rng(10)
    true = np.cumsum(rng.normal(0, 0.13, (9000, 2)), axis=0)
    a, b = (true[:, j, None] - rng.uniform(0, TURN, 60) for j in range(2))
    X = rng.poisson(0.01 + np.exp(np.cos(a) + np.cos(b) + np.cos(a + b) - 3))
    model = TemporalCoordinates().fit(X)
    angles, axes = model.transform(X), np.c_[true, true.sum(axis=1)]
    assert min(error(angles, axes[:, pair]) for pair in ([0, 1], [0, 2], [1, 2])) < 11
    assert model.topology(X).name == "torus"


def test_a_rhythm_that_reverses_wanders():
    rng = np.random.default_rng(11)
    true = np.cumsum(0.25 * np.tanh(30 * gaussian_filter1d(rng.normal(size=4000), 80)))
    X = np.c_[np.cos(true), np.sin(true), np.cos(true + 1)] + rng.normal(0, 0.1, (4000, 3))
    model = TemporalCoordinates().fit(X)
    assert np.isnan(model.periods_).tolist() == [True]
    assert error(model.transform(X), true) < 5


def test_time_does_not_run_across_groups():
    rng = np.random.default_rng(12)
    groups = np.repeat(np.arange(12), 250)
    true = np.arange(3000) / 4 + rng.uniform(0, TURN, 12)[groups]
    X = np.cos(true) + rng.normal(0, 5, 12)[groups] + rng.normal(0, 0.2, 3000)
    assert error(TemporalCoordinates().fit_transform(X, groups=groups.astype(str)), true) < 2.5
    with pytest.raises(ValueError, match=facts("sort", "group")):
        TemporalCoordinates().fit(X, groups=np.arange(3000) % 2)


@pytest.mark.parametrize("kind", ["turns", "wanders"])
def test_a_gap_is_bridged_with_a_wider_uncertainty(kind):
    rng = np.random.default_rng(13)
    X, true = beats(rng) if kind == "turns" else heading(rng)[:2]
    X, gap = X.astype(float), slice(3000, 3150 if kind == "turns" else 3025)
    X[gap] = X.reshape(-1)[::97] = np.nan
    model = TemporalCoordinates().fit(X)
    deviations = model.uncertainty(X)
    assert error(model.transform(X), true) < 9
    assert deviations[gap].max() > 1.8 * np.median(deviations)


def without_cycles(kind, rng):
    white, t = rng.normal(size=(3000, 3)), np.linspace(0, 1, 3000)[:, None]
    return {
        "white": white[:, 1],
        "walk": white.cumsum(axis=0),
        "smooth": gaussian_filter1d(white, 25, axis=0),
        "steps": (white * (rng.random((3000, 1)) < 0.003)).cumsum(axis=0)[:, 0] + white[:, 1] / 9,
        "burst": white[:, 0] * np.exp(-((t[:, 0] - 0.3) ** 2) * 3000),
        "one lap": np.c_[np.cos(TURN * t), np.sin(TURN * t)] + white[:, :2] / 20,
        "constant": np.ones((100, 2)),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["white", "walk", "smooth", "steps", "burst", "one lap", "constant"]
)
def test_no_cycle_is_said_plainly_and_a_guess_is_marked_doubtful(kind):
    X = without_cycles(kind, np.random.default_rng(14))
    with pytest.warns(NoCircleWarning):
        model = TemporalCoordinates().fit(X)
    assert model.transform(X).shape == model.uncertainty(X).shape == (len(X), 0)
    assert says(model.summary(), "n_components=1")
    with pytest.warns(ToralWarning, match=facts("supports", 0, 1)):
        assert np.isfinite(TemporalCoordinates(1).fit_transform(X)).all()


@pytest.mark.parametrize("seed", [0, 2, 6, 8, 14])
def test_any_small_array_gives_finite_angles_or_none(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, rng.choice([2, 5, 1000]), (rng.integers(4, 90), rng.integers(1, 12))) * 1.0
    X[rng.random(X.shape) < rng.choice([0, 0.3])] = np.nan
    for count in ("auto", 1, 5):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ToralWarning)
            model = TemporalCoordinates(count).fit(X)
        assert count in ("auto", model.n_components_)
        for rows in (X, X[:1], np.nan * X):
            assert np.isfinite(np.c_[model.transform(rows), model.uncertainty(rows)]).all()


@pytest.mark.parametrize("kind", ["turns", "wanders"])
def test_blocks_threads_files_and_dask_give_the_same_angles(kind, tmp_path, monkeypatch):
    rng = np.random.default_rng(15)
    X = beats(rng, 9000)[0] if kind == "turns" else heading(rng, 9000)[0]
    model = TemporalCoordinates(n_jobs=2).fit(X)
    whole = model.transform(X)
    monkeypatch.setattr(long_series, "_MAX_ROWS", 4096)
    in_blocks = model.transform(X)
    differences = np.abs(np.exp(1j * in_blocks) - np.exp(1j * whole))
    assert differences[:-100].max() < 0.01
    assert differences.max() < 0.05  # after the last beat, the steps' alignment shows
    np.save(tmp_path / "x.npy", X)
    toral.save(model.set_params(n_jobs=1), tmp_path / "m.toral")
    loaded = toral.load(tmp_path / "m.toral")
    assert loaded.summary() == model.summary()
    for same in (np.load(tmp_path / "x.npy", mmap_mode="r"), da.from_array(X, chunks=1700)):
        np.testing.assert_array_equal(np.asarray(loaded.transform(same)), in_blocks)


def test_a_long_recording_keeps_both_its_fast_and_its_slow_rhythm(monkeypatch):
    monkeypatch.setattr(long_series, "_MAX_ROWS", 4096)
    monkeypatch.setattr("toral.search.excerpt._MAX_ROWS", 4096)
    true = TURN * np.arange(100_000)[:, None] / [17.3, 2900]
    X = np.cos(true).sum(axis=1) + np.random.default_rng(16).normal(0, 0.3, len(true))
    assert error(TemporalCoordinates().fit_transform(X), true) < 2


def test_the_rate_comes_from_a_time_index():
    index = pd.date_range("2020", periods=2000, freq="30min")
    X = pd.Series(np.cos(TURN * np.arange(2000) / 48), index) + np.random.default_rng(17).normal(
        0, 0.1, 2000
    )
    model = TemporalCoordinates().set_output(transform="pandas").fit(X)
    assert model.periods_ == pytest.approx([86400], rel=1e-4)
    assert "Daily" in model.summary()
    assert model.transform(X).index.equals(index)
    assert clone(model).fit(X.drop(index[5:30])).periods_ == pytest.approx([86400], rel=1e-4)
    with pytest.raises(ValueError, match="fitted on"):
        model.transform(X[::2])


def test_pynapple_and_anndata_go_straight_in():
    anndata, pynapple = pytest.importorskip("anndata"), pytest.importorskip("pynapple")
    X, true, _ = heading(np.random.default_rng(18), 5000)
    times = np.arange(5000) / 25 + 60 * (np.arange(5000) >= 2000)
    epochs = pynapple.IntervalSet([0, 139], [80, 300])
    model = TemporalCoordinates().fit(frame := pynapple.TsdFrame(times, X, time_support=epochs))
    assert model.rate_ == pytest.approx(25)
    assert error(model.transform(frame), true) < 10
    points, angles = datasets.circle(300)
    assert error(toral.ToroidalCoordinates().fit_transform(anndata.AnnData(points)), angles) < 5


def test_scikit_learns_checks():
    warnings.simplefilter("ignore")
    # A row's angle depends on its neighbours, and a flat array is a series.
    in_time = {
        "check_methods_subset_invariance",
        "check_methods_sample_order_invariance",
        "check_fit1d",
        "check_fit2d_predict1d",
    }
    results = check_estimator(TemporalCoordinates(), on_skip=None, on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert len(results) > 30
    assert failed.keys() <= in_time, failed


@pytest.mark.parametrize(
    ("options", "last", "message"),
    [
        ({"rate": 0}, 0, "rate is 0"),
        ({"period": 1.5}, 0, "over two rows"),
        ({"period": [10, 20], "n_components": 1}, 0, "period lists 2"),
        ({"noise": "binomial"}, 0, "noise is 'binomial'"),
        ({"noise": "poisson"}, -1, "a value is -1"),
        ({}, np.inf, "Row 99 holds infinity"),
    ],
)
def test_bad_input_is_named(options, last, message):
    with pytest.raises(ValueError, match=message):
        TemporalCoordinates(**options).fit(np.r_[np.arange(99) % 7, last])


def test_a_faint_fundamental_shows_in_four_turns_under_fast_noise():
    found = []
    for seed in range(6):
        rng, phase = np.random.default_rng(seed), TURN * np.arange(400) / 100
        wave = 0.35 * np.cos(phase) + np.cos(2 * phase + 1) + rng.normal(0, 0.35, 400)
        found.append(TemporalCoordinates().fit(wave).periods_[0])
    np.testing.assert_allclose(found, 100, rtol=0.03)
