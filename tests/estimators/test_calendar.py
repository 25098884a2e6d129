"""Rows with dates get the calendar's own day, week and year."""

import re

import numpy as np
import pandas as pd
import pytest
from facts import says
from numpy.testing import assert_allclose, assert_array_equal

import toral
from toral import TemporalCoordinates
from toral.search import excerpt

TURN = 2 * np.pi
BY_WEEKDAY = np.array([11.0, 13.0, 12.5, 12.4, 12.0, 9.0, 7.5])


def noise(n, sd, seed=0):
    return np.random.default_rng(seed).normal(0, sd, n)


def degrees_off(angles, turns):
    """The largest error, after the best origin."""
    phasors = np.exp(1j * (np.ravel(angles) - TURN * np.asarray(turns)))
    return np.degrees(np.abs(np.angle(phasors / phasors.mean()))).max()


def weekly(periods=400, start="2019-12-01", seed=0):
    dates = pd.date_range(start, periods=periods, name="date")
    return pd.DataFrame({"births": BY_WEEKDAY[dates.dayofweek] + noise(periods, 0.4, seed)}, dates)


def daily(dates, seed=0):
    values = np.cos(TURN * (dates.hour + dates.minute / 60 - 15.2) / 24)
    return pd.DataFrame({"load": values + noise(len(dates), 0.2, seed)}, dates.rename("time"))


@pytest.fixture(scope="module")
def week():
    return TemporalCoordinates().fit(weekly())


def test_a_week_is_exact_and_is_worded_by_its_weekdays(week):
    X = weekly()
    assert week.periods_ == pytest.approx([7 * 86400], rel=1e-12)
    assert list(week.found_by_) == ["calendar"]
    assert degrees_off(week.transform(X), X.index.dayofweek / 7) < 1e-6
    assert says(week.summary(), "Weekly", "highest on Tuesday", "lowest on Sunday", "'births'")
    assert_allclose(week.inverse_transform(week.transform(X))[1:8, 0], BY_WEEKDAY, atol=0.2)
    assert_allclose(week.cycles(X)["duration"], 7 * 86400)


def test_later_dates_keep_the_same_angles_whatever_their_values(week):
    later = weekly(20, "2031-03-03").assign(births=noise(20, 1))
    assert_allclose(week.transform(later)[:7], week.transform(weekly())[1:8], atol=1e-6)


def test_rows_without_dates_are_still_followed(week):
    X = weekly(200, "2022-05-04", seed=1)
    exact, tracker = week.transform(X), week.live()
    for angles in (week.transform(X.to_numpy()), tracker.update(X.to_numpy())):
        assert np.degrees(np.abs(np.angle(np.exp(1j * (angles - exact))))[30:]).mean() < 8


def test_live_rows_with_dates_get_the_calendar_at_once(week):
    X = weekly(30, "2022-05-04").iloc[[0, 1, 2, 6, 7, 20, 21]]
    tracker = week.live()
    angles = [
        tracker.update(row, times=date) for date, row in zip(X.index, X.to_numpy(), strict=True)
    ]
    assert_allclose(np.vstack(angles), week.transform(X), atol=1e-6)
    assert_allclose(
        toral.transform(week, X, live=True).table[["angle_1"]], week.transform(X), atol=1e-6
    )


def test_a_model_is_saved_whole(week, tmp_path):
    toral.save(week, tmp_path / "week.toral")
    loaded = toral.load(tmp_path / "week.toral")
    assert_array_equal(loaded.transform(weekly()), week.transform(weekly()))
    assert loaded.summary() == week.summary()


def test_holidays_move_neither_the_period_nor_the_wording():
    X = weekly(2000)
    X.iloc[2::35] *= 0.3  # every fifth Tuesday, so that its mean is no longer the highest
    model = TemporalCoordinates(1).fit(X)
    assert model.periods_ == pytest.approx([7 * 86400], rel=1e-12)
    assert "highest on Tuesday" in model.summary()


@pytest.mark.parametrize(("step", "slot"), [("MS", "in July"), ("ME", "in July"), ("QS", "third")])
def test_months_and_quarters_lie_evenly_round_the_year(step, slot):
    dates = pd.date_range("1995", periods=80, freq=step)
    X = pd.Series(np.cos(TURN * (dates.month - 7) / 12) + noise(80, 0.05), dates)
    model = TemporalCoordinates().fit(X)
    assert model.periods_ == pytest.approx([365.2425 * 86400])
    assert degrees_off(model.transform(X), dates.month / 12) < 0.1
    assert slot in model.summary().partition("lowest")[0]


def test_two_years_are_enough_and_a_leap_year_is_one_turn():
    dates = pd.date_range("2019", "2020-12-31")
    turns = (dates.dayofyear - 1) / (365 + dates.is_leap_year)
    X = pd.Series(np.cos(TURN * turns) + noise(len(dates), 0.2), dates)
    assert degrees_off(TemporalCoordinates().fit_transform(X), turns) < 1e-6


@pytest.mark.parametrize("stream", [None, False, True])
def test_the_day_is_the_local_one(stream, tmp_path):
    X = daily(pd.date_range("2021-03-01", periods=700, freq="h", tz="America/New_York"))
    X.to_csv(path := tmp_path / "load.csv")
    result = toral.fit(X) if stream is None else toral.fit(path, stream=stream)
    assert degrees_off(result.table["angle_1"], X.index.hour / 24) < 1e-4
    assert re.search("Daily; highest at 1[456]:00 and lowest at 0[234]:00", str(result))
    in_utc = toral.transform(result, X.tz_convert("UTC")).table["angle_1"]
    assert degrees_off(in_utc, result.table["angle_1"] / TURN) < 15.01
    assert np.median(np.abs(in_utc.to_numpy() - result.table["angle_1"])) < 1e-6


@pytest.mark.parametrize(
    ("hours", "step"),
    [(23.5, "h"), (24.8, "h"), (28, "h"), (12, "h"), (7.3 * 24, "D"), (14 * 24, "D")],
)
def test_another_period_keeps_its_own(hours, step):
    dates = pd.date_range("2021", periods=400, freq=step)
    angle = TURN * ((dates - dates[0]) / pd.Timedelta(hours=hours)).to_numpy()
    X = pd.Series(np.cos(angle) + 0.5 * np.cos(2 * angle) + noise(400, 0.3), dates)
    assert TemporalCoordinates().fit(X).periods_ / 3600 == pytest.approx([hours], rel=3e-3)


def test_a_free_rhythm_is_found_beside_the_day():
    X = daily(pd.date_range("2021", periods=1500, freq="h"))
    X["load"] += 0.7 * np.cos(TURN * np.arange(1500) / 17.3)
    model = TemporalCoordinates().fit(X)
    assert list(model.found_by_) == ["calendar", "windows"]
    assert model.periods_ / 3600 == pytest.approx([24, 17.3], rel=1e-3)


def test_a_given_period_beside_a_louder_day_is_not_the_day():
    X = daily(pd.date_range("2021", periods=3000, freq="h"))
    X["load"] += 0.5 * np.cos(TURN * np.arange(3000) / 25.8)
    assert toral.fit(X, period=25.8).model.periods_ == pytest.approx([25.8], rel=2e-3)


@pytest.mark.parametrize("with_year", [False, True])
def test_a_day_and_its_week_are_one_loop(with_year):
    dates = pd.date_range("2021", periods=9000 if with_year else 900, freq="3h")
    X = daily(dates)
    X["load"] += 1.0 * (dates.dayofweek > 4) + with_year * np.cos(TURN * dates.dayofyear / 365)
    result = toral.fit(X)
    assert sorted(result.model.periods_) == pytest.approx([24, 168, *[8765.82] * with_year])
    assert "one loop" in str(result)
    assert "minor" not in str(result)
    assert ("torus of rank 3" if with_year else "torus") not in str(result)


@pytest.mark.parametrize(("step", "n_rows", "period"), [("h", 8760, 24), ("MS", 900, 365.2425)])
def test_a_waveform_that_changes_slowly_is_one_cycle(step, n_rows, period):
    dates, slow = pd.date_range("1940", periods=n_rows, freq=step), np.arange(n_rows) / n_rows
    angle = TURN * (dates.hour / 24 if step == "h" else dates.month / 12)
    shift = 0.3 * np.sin(TURN * slow) if step == "h" else 0.9 * slow
    values = np.cos(angle + shift) + 0.3 * np.cos(2 * angle + 3 * shift) + noise(n_rows, 0.02)
    result = toral.fit(pd.DataFrame({"x": values.to_numpy()}, dates))
    assert result.model.periods_ == pytest.approx([period], rel=1e-12)
    assert "minor" not in str(result)


def test_a_weekend_of_the_same_total_and_another_shape():
    dates = pd.date_range("2021", periods=1500, freq="h")
    rush = np.cos(2 * TURN * (dates.hour - 8) / 24) * np.where(dates.dayofweek > 4, -0.5, 1)
    X = daily(dates)
    X["load"] += rush + noise(63, 0.3)[np.arange(1500) // 24]
    assert toral.fit(X).model.periods_ == pytest.approx([24, 168], rel=1e-12)


@pytest.mark.parametrize("n_rows", [150, 3000])
def test_the_day_at_random_times(n_rows, tmp_path):
    seconds = np.sort(np.random.default_rng(2).integers(0, 200 * 86400, n_rows))
    dates = (pd.Timestamp("2022-01-05", tz="UTC") + pd.to_timedelta(seconds, "s")).tz_convert("CET")
    X = daily(dates)
    toral.save(TemporalCoordinates().fit(X), tmp_path / "day.toral")
    model = toral.load(tmp_path / "day.toral")
    assert model.periods_ == pytest.approx([86400], rel=1e-12)
    errors = np.exp(
        1j * (model.transform(X)[:, 0] - TURN * (dates.hour / 24 + dates.minute / 1440))
    )
    assert np.degrees(np.quantile(np.abs(np.angle(errors / np.mean(errors))), 0.99)) < 0.3
    assert "Daily" in model.summary()


def test_weekdays_alone_and_empty_rows():
    X = weekly()
    weekdays = X[X.index.dayofweek < 5]
    assert says(str(toral.fit(weekdays)), "highest on Tuesday", "lowest on Monday")
    padded = daily(pd.date_range("2021", periods=600, freq="h")).asfreq("15min")
    turns = padded.index.hour / 24 + padded.index.minute / 1440
    assert degrees_off(TemporalCoordinates().fit_transform(padded), turns) < 0.01


def test_a_long_recording_gets_its_year_from_the_overview(monkeypatch):
    monkeypatch.setattr(excerpt, "_MAX_ROWS", 2**12)
    X = daily(dates := pd.date_range("2015", periods=16_000, freq="2h"))
    X["load"] += 2 * np.cos(TURN * (dates.dayofyear - 196) / 365)
    model = TemporalCoordinates().fit(X)
    assert model.periods_ / 86400 == pytest.approx([365.2425, 1], rel=1e-9)
    assert says(model.summary(), "highest in July", "lowest in January")


def test_a_rough_period_near_the_week_is_the_week():
    assert TemporalCoordinates(period=7.2 * 86400).fit(weekly()).periods_ == pytest.approx(
        [7 * 86400]
    )
    assert toral.fit(weekly(), period_range=(2, 5)).model.periods_.max(initial=0) < 5


@pytest.mark.parametrize("is_even", [True, False])
def test_a_given_period_can_be_held_exactly(is_even):
    times = np.arange(500.0) if is_even else np.sort(np.random.default_rng(3).uniform(0, 500, 300))
    X = np.cos(TURN * times / 20.05) + np.cos(TURN * times / 7.7) / 2 + noise(len(times), 0.3)
    given = {} if is_even else {"times": times}
    model = TemporalCoordinates(2, period=20, exact=True).fit(X, **given)
    assert model.periods_ == pytest.approx([20, 7.7], rel=2e-3)
    assert model.periods_[0] == pytest.approx(20, rel=1e-12)
    assert model.p_values_.max() < 0.001
    assert degrees_off(model.transform(X, **given)[:, 0], times / 20) < 1e-6


def test_a_held_period_is_still_tested():
    with pytest.warns(UserWarning, match="Doubtful"):
        assert toral.fit(noise(400, 1), period=20, exact=True).model.p_values_[0] > 0.05
    with pytest.raises(ValueError, match="period"):
        TemporalCoordinates(exact=True).fit(noise(400, 1))


@pytest.mark.filterwarnings("ignore::toral.errors.NoCircleWarning")
def test_stations_that_share_their_noise_are_no_evidence():
    def table(seed):
        shared = pd.DataFrame(
            {"date": pd.date_range("2020", periods=300), "x": noise(300, 1, seed)}
        )
        return pd.concat(
            shared.assign(station=s, x=shared["x"] + noise(300, 0.1, [seed, ord(s)]))
            for s in "abcd"
        )

    assert sum(toral.fit(table(seed)).model.n_components_ for seed in range(10)) <= 1
