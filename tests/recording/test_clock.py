import numpy as np
import pandas as pd
import pytest
from facts import facts

import toral
from toral import ToralWarning
from toral.recording.convert import as_recording
from toral.recording.recording import Recording
from toral.recording.time.clock import SECONDS

STEPS = np.arange(60)


def series(times, name="time", **carried):
    times = np.asarray(times)
    points = np.arange(len(times), dtype=float)[:, None]
    group = next(iter(carried), None)
    carried = {name: times, **carried}
    recording = Recording.of(points, carried=carried, time_columns=(name,))
    return recording if group is None else recording.grouped_by(group)


def clock_of(data):
    return as_recording(data).with_clock().clock


def dates(step, form="%Y-%m-%d %H:%M"):
    return pd.date_range("2020-01-01", periods=60, freq=step).strftime(form).to_numpy(object)


@pytest.mark.parametrize(
    ("data", "rate", "unit"),
    [
        (series(STEPS / 4), 4, None),
        (series(STEPS * 5, "Time (ms)"), 0.2, "ms"),
        (series((STEPS / 360).round(3), "t_sec"), 360, "s"),
        (series(dates("30min")), 2, "h"),
        (series(dates("h", "%H:%M:%S")), 1, "h"),
        (series(dates("MS")), 1 / 30.44, "d"),
    ],
)
def test_the_rate_and_its_unit(data, rate, unit):
    clock = clock_of(data)
    assert (clock.rate, clock.unit, clock.steps) == (pytest.approx(rate, rel=5e-3), unit, None)


def test_missing_steps_become_gaps():
    kept = np.delete(STEPS, [10, 11, 40])
    data = series(dates("h")[kept])
    steps = clock_of(data).steps
    assert steps.tolist() == kept.tolist()
    regular = as_recording(data).with_clock().on_grid()
    assert np.flatnonzero(np.isnan(regular.read())).tolist() == [10, 11, 40]


@pytest.mark.parametrize(
    ("times", "groups", "steps", "starts"),
    [
        ([0, 1, 2, 3, 4, 5, 6, 7], "aaabbaaa", None, [0, 3, 5]),  # one clock, and three trials
        ([0, 1, 2, 0, 1, 0, 1, 2], "aaabbaaa", None, [0, 3, 5]),  # each trial has its own
        ([0, 1, 2, 0, 1, 4, 5, 6], "aaabbaaa", [0, 1, 2, 7, 8, 4, 5, 6], [0, 7]),  # two subjects
    ],
)
def test_a_group_that_returns_is_a_new_trial_unless_it_ran_meanwhile(times, groups, steps, starts):
    clock = clock_of(series(times, who=np.array(list(groups))))
    assert (None if clock.steps is None else clock.steps.tolist()) == steps
    assert np.flatnonzero(clock.segment_starts).tolist() == starts


def test_groups_are_parted_and_the_newest_may_come_first():
    assert clock_of(series(STEPS[:6] // 2, who=np.array(list("ba") * 3))).steps.tolist() == [
        0,
        3,
        1,
        4,
        2,
        5,
    ]
    assert clock_of(series(-STEPS)).steps.tolist() == STEPS[::-1].tolist()


def test_times_that_start_again_make_trials():
    with pytest.warns(match=facts("1 time", "groups=")):
        clock = clock_of(series(STEPS % 30))
    assert np.flatnonzero(clock.segment_starts).tolist() == [0, 30]


def test_a_very_long_gap_starts_a_segment():
    clock = clock_of(series(np.r_[STEPS, 10**6 + STEPS]))
    assert (clock.rate, clock.steps) == (1, None)
    assert np.flatnonzero(clock.segment_starts).tolist() == [0, 60]


@pytest.mark.parametrize("seed", range(5))
def test_any_times_keep_their_place_on_the_grid(seed):
    rng = np.random.default_rng(seed)
    times = rng.permutation(rng.gamma(1 + seed, 1, 300).cumsum())
    clock = clock_of(series(times))
    np.testing.assert_allclose(
        (clock.steps + clock.offsets) / clock.rate, times - times.min(), atol=1e-6
    )
    turning = 0.3 * np.arange(len(clock.segment_starts))[:, None]
    found = clock.angles_at_rows(turning % (2 * np.pi))[:, 0]
    expected = 0.3 * clock.rate * (times - times.min())
    np.testing.assert_allclose(np.exp(1j * found), np.exp(1j * expected), atol=1e-6)


def test_the_step_survives_the_loss_of_most_rows():
    kept = np.flatnonzero(np.random.default_rng(0).random(1000) < 0.2)
    clock = clock_of(series(kept / 50))
    assert clock.rate == pytest.approx(50)
    assert clock.is_even
    assert clock.steps.tolist() == (kept - kept[0]).tolist()


def test_many_thinned_rows_get_a_grid_that_they_mostly_fill():
    kept = np.flatnonzero(np.random.default_rng(0).random(5000) < 0.3)
    clock = clock_of(series(kept))
    assert clock.rate == 1 / 4
    assert len(np.unique(clock.steps)) > 0.7 * len(clock.segment_starts)


@pytest.mark.parametrize(("rate", "digits"), [(60, 2), (80, 2), (256, 2), (12.5, 0), (1000 / 3, 3)])
def test_times_that_are_only_rounded_are_even(rate, digits):
    clock = clock_of(series(np.round(np.arange(3000) / rate, digits)))
    assert (clock.rate, clock.steps, clock.is_even) == (pytest.approx(rate, rel=5e-3), None, True)


def test_replicates_share_a_step_and_are_averaged():
    times = STEPS.repeat(3)
    values = (np.sin(times) + np.tile([-0.1, 0, 0.1], 60))[:, None]
    recording = as_recording(values, times=times).with_clock()
    assert recording.clock.rate == 1
    np.testing.assert_allclose(recording.on_grid().read()[:, 0], np.sin(STEPS), atol=1e-12)


def test_groups_of_different_rates_keep_their_own():
    times, who = np.r_[np.arange(300) / 100, np.arange(300) / 90], np.repeat(["a", "b"], 300)
    clock = clock_of(series(times, who=who))
    places = (clock.steps + clock.offsets) / clock.rate
    np.testing.assert_allclose(places - np.repeat(places[[0, 300]], 300), times, atol=1e-9)


def written(start, step, form, count=400):
    return pd.date_range(start, periods=count, freq=step).strftime(form).to_numpy(object)


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (written("1950", "MS", "%Y%m").astype(int), 30.44 * 86400),
        (written("1950", "MS", "%Y%m").astype(float), 30.44 * 86400),
        (written("2021-12-20", "h", "%Y%m%d%H").astype(int), 3600),
        (written("2021-12-31 20:00", "min", "%Y%m%d%H%M").astype(int), 60),
        (written("2021-12-31 23:58", "s", "%Y%m%d%H%M%S"), 1),
        (written("2021-01-01 09:58", "s", "%H%M%S").astype(int), 1),
        (written("2021-01-01 22:00", "min", "%H%M").astype(int), 60),
        (written("2019-06-01", "D", "%Y%j").astype(int), 86400),
        (written("2019-06-01", "D", "%y%m%d").astype(int), 86400),
        (written("2021-01-01 09:00", "5min", "%I:%M %p"), 300),
        (written("2021-01-01 09:00", "min", "%Y-%m-%d %I:%M:%S %p"), 60),
        (written("2021-01-01 09:00", "h", "%d/%m/%Y %I:%M %p"), 3600),
        (written("2021-01-01 09:00", "h", "%H:%M"), 3600),
        (written("2021-01-01 00:10", "10s", "%M:%S.0"), 10),
        (np.array([f"{k // 60}:{k % 60:02}" for k in range(2000)], object), 1),
        (written("2021-06-01 13:00", "h", "%m/%d/%y %H:%M:%S"), 3600),
        (written("2021-06-01 13:00", "h", "%d.%m.%y %H:%M"), 3600),
        (written("2021-06-01 13:00", "h", "%y/%m/%d %I:%M %p"), 3600),
        (written("2021-06-01", "D", "%d-%b-%y"), 86400),
        (written("1968-06-01", "D", "%m/%d/%y"), 86400),
        (written("2021-06-01", "D", "%A %d %B %Y"), 86400),
        (written("2021-06-01", "100ms", "%d.%m.%Y %H:%M:%S,%f"), 0.1),
        (written("2021-06-01", "min", "%Y-%m-%d_%H-%M-%S"), 60),
        (written("2015", "W", "%G-W%V"), 7 * 86400),
        (written("1950", "MS", "%b-%y"), 30.44 * 86400),
        (written("1999-06-01", "D", "%y%m%d").astype(int), 86400),
        (written("2000", "MS", "%b %Y"), 30.44 * 86400),
        (written("2000", "MS", "%B %Y"), 30.44 * 86400),
        (pd.period_range("1990", periods=90, freq="Q").astype(str).to_numpy(object), 91.3 * 86400),
    ],
)
def test_clocks_as_people_write_them(cells, seconds):
    clock = clock_of(series(cells))
    assert clock.steps is None
    assert SECONDS[clock.unit] / clock.rate == pytest.approx(seconds, rel=2e-3)


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Sydney"])
@pytest.mark.parametrize("step", ["h", "15min"])
def test_daylight_saving_is_undone(zone, step):
    local = pd.date_range("2022-01-01", "2023-06-01", freq=step, tz=zone).tz_localize(None)
    recording = as_recording(series(local.to_numpy())).with_clock()
    assert recording.clock.steps is None
    rows = np.array([0, len(local) // 3, len(local) - 1])
    assert recording.times.dates_after(rows, np.zeros(3)).tolist() == local[rows].tolist()


@pytest.mark.parametrize(
    ("start", "form", "name"),
    [
        ("2021-06-01", "%Y-%m-%d %H:%M", "time"),  # No zone repeated that hour.
        ("2021-11-07", "%Y-%m-%dT%H:%MZ", "time"),  # New York did, but these are not its times.
        ("2021-11-07", "%Y-%m-%d %H:%M", "time_utc"),
    ],
)
def test_a_repeated_row_is_no_change_of_daylight_saving(start, form, name):
    rows = np.r_[0, 1, 1:400]
    clock = clock_of(series(written(start, "h", form)[rows], name))
    assert np.array_equal(clock.steps, rows)


@pytest.mark.parametrize("back", [12.347, 12.0, 0.5])
def test_a_clock_that_is_set_back_starts_a_new_run_and_the_row_is_named(back):
    rows = np.arange(4000)
    with pytest.warns(ToralWarning, match=facts("row", 2501)):
        clock = clock_of(series(1000 + rows / 100 - back * (rows >= 2500)))
    assert (clock.rate, clock.steps) == (pytest.approx(100), None)
    assert np.flatnonzero(clock.segment_starts).tolist() == [0, 2500]


def in_bursts(size, rng):
    rows = np.arange(4000)
    delays = rng.exponential(size / 4000, 4000 // size).repeat(size)
    return 1000 + rows // size * size / 100 + delays + rows % size * 2e-5


def wave_at(times, stamps, rng):
    wave = np.cos(2 * np.pi * 3.3 * times) + rng.normal(0, 0.3, len(times))
    return Recording.of(wave[:, None], carried={"time": stamps}, time_columns=("time",))


@pytest.mark.parametrize("size", [5, 20, 100])
def test_packets_that_are_stamped_on_arrival_are_spread_out(size):
    stamps = in_bursts(size, rng := np.random.default_rng(size))
    with pytest.warns(ToralWarning, match=facts("bursts")):
        clock = clock_of(wave_at(np.arange(4000) / 100, stamps, rng))
    assert (clock.rate, clock.steps, clock.is_even) == (pytest.approx(100, rel=0.01), None, True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [5, 20, 100])
def test_rows_that_were_measured_in_bursts_keep_their_times(size):
    stamps = in_bursts(size, rng := np.random.default_rng(size))
    assert not clock_of(wave_at(stamps, stamps, rng)).is_even


def test_dates_that_cannot_be_read_are_refused_and_words_are_no_times():
    with pytest.raises(ValueError, match="row 1 has '45/45/2021'"):
        clock_of(series(np.array(["45/45/2021"] * 60, object)))
    with pytest.warns(ToralWarning, match=facts("even")):
        assert clock_of(series(np.array(["before", "after"] * 30, object))).rate is None


STAMPS = pd.date_range("2021-03-04", periods=200, freq="h")


@pytest.mark.parametrize(
    "columns",
    [
        {"date": STAMPS.strftime("%Y-%m-%d"), "timestamp": STAMPS.strftime("%Y-%m-%d %H:%M")},
        {"date": STAMPS.strftime("%d.%m.%Y"), "time": STAMPS.strftime("%I:%M %p")},
        {"date": STAMPS.strftime("%Y%m%d").astype(int), "hour": STAMPS.hour},
        {"date": STAMPS.strftime("%d/%m/%Y"), "time": STAMPS.strftime("%H.%M.%S")},
        {"date": STAMPS.strftime("%Y%m%d").astype(int), "time": STAMPS.strftime("%H%M")},
        {"day": np.arange(200) // 24 + 1, "hour": STAMPS.hour},
        {"frame": np.arange(200), "time_h": np.arange(200.0)},
    ],
)
def test_of_several_time_columns_the_finest_counts(columns):
    carried = {name: np.delete(np.asarray(cells), 50) for name, cells in columns.items()}
    if "frame" in carried:
        carried["frame"] = np.arange(199)
    data = Recording.of(np.zeros((199, 1)), carried=carried, time_columns=tuple(carried))
    clock = clock_of(data)
    assert (clock.rate, clock.unit) == (1, "h")
    assert clock.steps.tolist() == np.delete(np.arange(200), 50).tolist()


@pytest.mark.parametrize("heading", ["", "X", "index"])
def test_row_numbers_never_beat_dates(heading, tmp_path):
    stamps = pd.date_range("2021", periods=300, freq="h").delete(range(100, 130))
    table = pd.DataFrame({"when": stamps, "y": np.sin(np.arange(270))}, range(1, 271))
    table.to_csv(tmp_path / "a.csv", index_label=heading)
    clock = clock_of(toral.read(tmp_path / "a.csv"))
    assert (clock.column, clock.unit, len(clock.segment_starts)) == ("when", "h", 300)
