"""Rhythms that halt, change pace, skip or are spoilt; their turns; and following them live."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from facts import facts

import toral
from toral import TemporalCoordinates
from toral.model.artefacts import artefacts_in
from toral.model.cycles import cycles_of
from toral.search.evidence import regular_waits

TURN = 2 * np.pi
ONE_SEGMENT = np.arange(3000) == 0


def errors(angles, true):
    """In degrees, for each row, after the best origin."""
    gaps = np.exp(1j * (np.ravel(angles) - true))
    return np.abs(np.angle(gaps / gaps.mean(), deg=True))


def wave(seed, pace=1.0, n=3000, period=50):
    rng = np.random.default_rng(seed)
    true = TURN * np.cumsum(pace * (1 + 0.06 * np.sin(np.arange(n) / 90 + seed)) / period)
    return np.cos(true) + 0.3 * np.sin(2 * true) + rng.normal(0, 0.1, n), true


def heartbeats(seed, waits, ectopic):
    times = 60 + 120 * np.r_[0, np.cumsum(waits)]
    since = np.arange(times[-1] + 60)[:, None] - times
    spikes = np.exp(-((since / np.where(ectopic, 6, 2.5)) ** 2)) * np.where(ectopic, 1.4, 1)
    slow = np.exp(-(((since - 32) / 9) ** 2)) * np.where(ectopic, -0.5, 0.25)
    noise = np.random.default_rng(seed).normal(0, 0.03, len(since))
    return (spikes + slow).sum(axis=1) + noise, times


@pytest.fixture(scope="module")
def model():
    return TemporalCoordinates(rate=50).fit(wave(0)[0])


def test_the_angle_stands_still_in_a_halt_and_makes_no_turn_there():
    halted = np.abs(np.arange(3000) - 1500) < 230
    X, true = wave(1, ~halted)
    fitted = TemporalCoordinates().fit(X)
    angles, cycles = fitted.transform(X), fitted.cycles(X)
    assert np.ptp(np.unwrap(angles[:, 0])) == pytest.approx(np.ptp(true), abs=TURN + 0.3)
    assert errors(angles[~halted], true[~halted]).mean() < 4
    assert not (np.abs(cycles.start + cycles.duration / 2 - 1500) < 200).any()
    assert fitted.periods_[0] == pytest.approx(cycles.duration.mean())
    assert fitted.converged_


@pytest.mark.parametrize("paces", [(1, 3), (3, 1)])
def test_a_pace_that_changes_threefold(paces):
    X, true = wave(2, np.interp(np.arange(4000), [1200, 2600], paces), 4000, 75)
    angles = TemporalCoordinates().fit_transform(X)
    assert angles.shape[1] == 1
    assert errors(angles, true).mean() < 4


@pytest.mark.parametrize(
    ("pace", "gain", "offset"), [(3, 1, 0), (1 / 3, 1, 0), (1, 100, 7e3), (1, 0.01, 0)]
)
def test_a_new_recording_may_have_another_pace_gain_or_offset(model, pace, gain, offset):
    X, true = wave(3, pace)
    assert errors(model.transform(gain * X + offset), true).mean() < 5


@pytest.mark.parametrize("kind", ["irregular", "ectopic"])
def test_each_beat_starts_a_turn(kind):
    rng = np.random.default_rng(4)
    ectopic = (np.arange(71) % 2 * rng.random(71) > 0.6) & (kind == "ectopic")
    waits = rng.normal(1, 0.02, 70) + 0.35 * (ectopic[:-1] * 1 - ectopic[1:])
    X, times = heartbeats(5, rng.uniform(0.6, 1.8, 70) if kind == "irregular" else waits, ectopic)
    fitted = TemporalCoordinates().fit(X)
    cycles = fitted.cycles(X)
    assert cycles.component.unique().tolist() == ["angle_1"]
    np.testing.assert_allclose(cycles.start, times[:-1], atol=4)
    between = np.arange(int(times[0]), int(times[-1]))
    even = TURN * np.interp(between, times, np.arange(len(times)))
    assert errors(fitted.transform(X)[between], even).mean() < 3


def test_waits_at_random_are_seldom_regular():
    waits = np.random.default_rng(0).exponential(size=(2000, 25))
    assert 0.03 < np.mean([regular_waits.p_value(w) < 0.05 for w in waits]) < 0.07
    assert regular_waits.p_value(np.random.default_rng(0).uniform(0.6, 1.8, 25)) < 1e-4


@pytest.mark.parametrize("spoilt", [[100, 900, 1130, 2800], np.r_[700:900, 2100:2180]])
def test_invalid_codes_and_dropouts_are_gaps(spoilt):
    X, true = wave(6)
    X += 500
    X[spoilt] = 0
    assert np.flatnonzero(artefacts_in(X[:, None], ONE_SEGMENT)).tolist() == list(spoilt)
    with pytest.warns(toral.ToralWarning, match=facts("feature 1", "gaps")):
        fitted = TemporalCoordinates().fit(X)
    with pytest.warns(toral.ToralWarning, match=facts("gaps")):
        angles = fitted.transform(X)
    assert errors(np.delete(angles, spoilt, axis=0), np.delete(true, spoilt)).mean() < 3


@pytest.mark.parametrize(
    "signal",
    [np.arange(3000) % 400 == 7, np.arange(3000) > 2500, np.exp(np.arange(3000) / 200.0)],
    ids=["clicks", "step", "growth"],
)
def test_a_signal_is_no_artefact(signal):
    noisy = signal + np.random.default_rng(0).normal(0, 0.01, 3000)
    assert artefacts_in(noisy[:, None], ONE_SEGMENT) is None


def test_the_beats_of_a_louder_group_are_no_artefacts():
    rng = np.random.default_rng(0)
    X = rng.normal(0, 0.01, (3000, 1))
    X[np.cumsum(rng.integers(8, 25, 200)) % 3000] = 1
    X[2200:] *= 8
    assert artefacts_in(X, ONE_SEGMENT) is not None
    assert artefacts_in(X, np.isin(np.arange(3000), [0, 2200])) is None


@pytest.mark.parametrize(("gain", "at"), [(1 / 12, 0.4), (10, 0.35)])
def test_a_gain_that_changes_within_the_recording(gain, at):
    X, true = wave(7, n=5000, period=65)
    X[int(at * 5000) :] *= gain
    fitted = TemporalCoordinates(1).fit(X)
    assert fitted.periods_[0] == pytest.approx(65, rel=0.02)
    assert np.quantile(errors(fitted.transform(X), true), 0.85) < 5


def test_the_summary_says_where_a_rhythm_is_often_absent(model):
    X = wave(8)[0]
    X[1000:2200] = np.random.default_rng(8).normal(0, 0.1, 1200)
    share = re.search(r"absent or in doubt in (\d+)%", TemporalCoordinates().fit(X).summary())[1]
    assert int(share) == pytest.approx(40, abs=4)
    assert "doubt" not in model.summary()


def test_noise_alone_has_no_angle_and_no_turns(model):
    noise = np.random.default_rng(7).normal(0, 0.7, 2000)
    assert np.median(model.uncertainty(noise)) > 2
    assert model.cycles(noise).empty


def test_a_short_piece_is_doubtful(model):
    X, true = wave(8)
    origin = np.angle(np.exp(1j * (model.transform(X)[:, 0] - true)).mean())
    covered = []
    for rows in (slice(s, s + n) for n in (1, 4, 15, 30) for s in range(0, 2900, 290)):
        miss = np.angle(np.exp(1j * (model.transform(X[rows])[:, 0] - true[rows] - origin)))
        covered.append(np.mean(np.abs(miss) < 1.645 * model.uncertainty(X[rows])[:, 0]))
    assert np.mean(covered) > 0.8


def test_whole_turns_by_hand():
    phase = np.array([0.8, 1.1, 0.9, 1.3, 1.7, 2.1, 2.5, 2.9, 3.3, 0.1, 0.5, 0.9, 1.3])
    seen, starts = np.ones(13, bool), np.isin(np.arange(13), [0, 9])
    found = cycles_of(phase % 1, seen, starts)
    np.testing.assert_allclose(found.starts, [2 / 3, 4.75])
    np.testing.assert_allclose(found.durations, [4.75 - 2 / 3, 2.5])
    seen[5:7] = False
    assert len(cycles_of(phase % 1, seen, starts).starts) == 1


def test_cycles_have_the_recordings_times_units_and_groups():
    hours = np.arange(480)
    size = np.where(hours < 240, 3.0, 6.0)
    level = (
        20 + size * np.cos(TURN * (hours - 15) / 24) + np.random.default_rng(9).normal(0, 0.1, 480)
    )
    table = pd.DataFrame({"level": level}, pd.date_range("2021-03-01", periods=480, freq="h"))
    fitted = toral.fit(table, standardize=True).model
    cycles = fitted.cycles(table)
    assert list(cycles) == ["component", "start", "duration", "amplitude"]
    peaks = pd.date_range("2021-03-01 15:00", periods=19, freq="D")
    assert (cycles.start - peaks).abs().max() < pd.Timedelta("20min")
    np.testing.assert_allclose(cycles.duration, 24, rtol=0.02)
    np.testing.assert_allclose(cycles.amplitude[[2, 15]], [3, 6], rtol=0.05)
    sites = fitted.cycles(table, groups=np.where(hours < 240, "a", "b"))
    assert sites.group.tolist() == ["a"] * 9 + ["b"] * 9


def heading(n=3000):
    rng = np.random.default_rng(10)
    true = np.cumsum(rng.normal(0, 0.15, n))
    return rng.poisson(np.exp(3 * np.cos(true[:, None] - np.arange(20)) - 2)), true


@pytest.mark.parametrize("kind", ["turns", "wanders", "two rhythms"])
def test_live_angles_use_only_the_past_however_the_rows_are_cut(kind):
    X, true = heading() if kind == "wanders" else wave(11, period=130, n=6000)
    X = X + 2 * np.cos(np.arange(len(X)) / 1.3) if kind == "two rhythms" else X.astype(float)
    fitted, X = TemporalCoordinates().fit(X), X.reshape(len(X), -1)
    X[200:210] = np.nan
    tracker = fitted.live()
    whole, deviations = tracker.update(X), tracker.uncertainty
    cuts, tracker = np.r_[0:300, 300, 700, 1900], fitted.live()
    size = len(pickle.dumps(tracker))
    pieces = [tracker.update(rows) for rows in np.split(X[:1901], cuts)]
    np.testing.assert_allclose(np.exp(1j * np.vstack(pieces)), np.exp(1j * whole[:1901]), atol=1e-3)
    assert len(pickle.dumps(tracker)) < size + 1000
    signed = min((errors(s * whole[500:, -1], true[500:]) for s in (1, -1)), key=np.mean)
    assert signed.mean() < 12
    assert np.mean(signed < 1.645 * np.degrees(deviations[500:, -1])) > 0.7
    offline = fitted.transform(X)
    assert abs(np.angle(np.exp(1j * (whole - offline))[500:].mean(axis=0))).max() < 0.1


def test_live_input_is_checked(model):
    tracker = model.live()
    assert tracker.update(0.5).shape == tracker.uncertainty.shape == (1, 1)
    assert tracker.uncertainty[0, 0] > 2
    assert tracker.update([]).shape == (0, 1)
    for rows, message in [([[1, 2]], "2 values"), (["a"], "real numbers")]:
        with pytest.raises(ValueError, match=message):
            tracker.update(rows)


def test_live_data_frames_are_matched_by_name():
    X, true = wave(12)
    table = pd.DataFrame({"a": X, "b": 5 * np.sin(true) + X})
    fitted = toral.fit(table, series=True, standardize=True).model
    tracker, wanted = fitted.live(), fitted.live().update(table.to_numpy())
    found = [tracker.update(table[["b", "a"]][:500]), tracker.update(table[["b", "a"]].iloc[500])]
    np.testing.assert_allclose(np.vstack(found), wanted[:501], atol=1e-4)
    assert errors(wanted[200:], true[200:]).mean() < 5
