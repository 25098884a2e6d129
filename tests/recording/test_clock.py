import numpy as np
import pandas as pd
import pytest

from toral.files.data import Data
from toral.recording.clock import UnevenTimesError
from toral.recording.convert import as_recording

STEPS = np.arange(60)


def series(times, name="time", **carried):
    times = np.asarray(times)
    points = np.arange(len(times), dtype=float)[:, None]
    group = next(iter(carried), None)
    carried = {name: times, **carried}
    return Data(points, np.zeros(len(times), bool), None, carried, (name,), group_column=group)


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
    assert np.flatnonzero(np.isnan(regular.values)).tolist() == [10, 11, 40]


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


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (STEPS % 30, "'time' repeats or goes back after row 30.*groups="),
        (np.random.default_rng(0).uniform(0.5, 1.5, 200).cumsum(), "is uneven.*rate="),
        (np.r_[STEPS, 10**6 + STEPS], "skips 999,940 steps after row 60"),
    ],
)
def test_uneven_times_are_refused_by_name(times, message):
    with pytest.raises(UnevenTimesError, match=message):
        clock_of(series(times))
