"""The regular grid of time on which a series is sampled, and each row's place on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.errors import warn
from toral.recording.column_roles import words
from toral.recording.groups import Groups
from toral.recording.times import Times
from toral.runtime.wording import quoted

SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
SECONDS |= {"min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "s": "s sec secs second seconds",
    "ms": "ms millisecond milliseconds",
    "min": "min minute minutes",
    "h": "h hr hour hours",
    "d": "d day days jd mjd",
    "years": "year years yr",
    "frames": "frame",
    **{unit: unit for unit in ("us", "µs", "ns", "ps", "fs")},
}
_UNITS = {word: unit for unit, spellings in _SPELLINGS.items() for word in spellings.split()}

MAX_JITTER = 0.25  # of a step: months differ by less, and a skipped row by far more
MAX_STEPS_PER_ROW = 20  # a series that is nearly all gaps is several recordings
RATE_TOLERANCE = 0.02  # rates this close are the same: rounded times give no better
MAX_SEGMENTS_PER_ROW = 0.5  # groups that change more often are interleaved, and are no trials

_NAME_GROUPS = "If the rows are of several trials or recordings, name their column with groups=NAME"


class UnevenTimesError(ValueError):
    """The times lie on no regular grid."""

    def __init__(self, name: str, fault: str, row: int, remedy: str) -> None:
        super().__init__(name, fault, row, remedy)
        self.finding, self.remedy = f"{quoted(name)} {fault} after row {row + 1:,}", remedy

    def raise_or_warn(self, strict: bool) -> None:
        if strict:
            raise self
        warn(f"{self.finding}. The rows are taken as even.")

    def __str__(self) -> str:
        return (
            f"{self.finding} of the data. {self.remedy}, or give rate=HZ to take the rows as "
            "evenly spaced."
        )


@dataclass(frozen=True, eq=False)
class Clock:
    """A segment is a run of steps through which time runs on: a trial, an epoch or a subject."""

    segment_starts: NDArray[np.bool_]  # for each step of the grid
    steps: NDArray[np.intp] | None = None  # each row's step; None if they are 0, 1, 2, ...
    rate: float | None = None  # steps in one `unit`; None if the rows have no times
    unit: str | None = None
    column: str | None = None  # whose times gave the rate; None if they did not

    def has_rate(self, rate: float, unit: str | None) -> bool:
        assert self.rate is not None
        if self.unit in SECONDS and unit in SECONDS:
            rate *= SECONDS[self.unit] / SECONDS[unit]
        return abs(self.rate / rate - 1) < RATE_TOLERANCE

    def previous_rows(self) -> NDArray[np.intp]:
        """For each step, its row; or for a skipped step, the last row before it."""
        assert self.steps is not None
        order, all_steps = np.argsort(self.steps), np.arange(len(self.segment_starts))
        return order[np.searchsorted(self.steps[order], all_steps, "right") - 1]


def describe_step(rate: float, unit: str | None) -> str:
    step = f"{1 / rate:.6g}" + (f" {unit}" if unit else "")
    return "steps of " + ("1 frame" if step == "1 frames" else step)


def unit_named_in(text: str) -> str | None:
    """The unit of time in a name such as "Time (ms)"."""
    return next((_UNITS[word] for word in words(text)[::-1] if word in _UNITS), None)


def unit_for_step(seconds: float) -> str:
    """The unit in which people give the periods of a series with that step."""
    if seconds < SECONDS["min"]:
        return "s"
    return "h" if seconds < 0.99 * SECONDS["d"] else "d"


def clock_from_order(
    n_samples: int, groups: Groups | None, epochs: NDArray[np.intp] | None
) -> Clock:
    """For rows that are one step apart, in the order given."""
    starts = _segment_starts(np.arange(n_samples), groups, epochs)
    if groups is not None and len(groups.levels) > 1 and starts.mean() > MAX_SEGMENTS_PER_ROW:
        raise ValueError(
            "The group changes at most rows, but each must be a run of rows in time order. "
            "Sort the rows by group, and then by time."
        )
    return Clock(starts)


def clock_from_times(
    times: Times,
    groups: Groups | None,
    epochs: NDArray[np.intp] | None,
    unit: str | None,
    first_row: int = 0,
) -> Clock:
    """Segments follow each other on the grid. Without a `unit`, the times suggest one."""
    order = _time_order(times.values, groups, epochs)
    starts = _segment_starts(order, groups, epochs)
    within = ~starts[1:]
    if not within.any():
        return clock_from_order(len(order), groups, epochs)
    intervals = _intervals(times, order)
    step, n_steps = _fit_grid(times.name, intervals, within, first_row + order)
    if times.from_dates:
        unit = unit or unit_for_step(step)
        step /= SECONDS[unit]
    steps = np.empty(len(order), np.intp)
    steps[order] = np.r_[0, n_steps.cumsum()]
    segment_starts = np.zeros(steps[order[-1]] + 1, bool)
    segment_starts[steps[order[starts]]] = True
    return Clock(
        segment_starts,
        steps=None if np.array_equal(steps, np.arange(len(steps))) else steps,
        rate=float(f"{1 / step:.12g}"),
        unit=unit or unit_named_in(times.name),
        column=times.name,
    )


def _segment_starts(
    order: NDArray[np.intp], groups: Groups | None, epochs: NDArray[np.intp] | None
) -> NDArray[np.bool_]:
    """Which of the rows, taken in that order, start a run of one group and one epoch."""
    starts = np.zeros(len(order), bool)
    starts[0] = True
    for labels in (None if groups is None else groups.codes, epochs):
        if labels is not None:
            starts[1:] |= np.diff(labels[order]) != 0
    return starts


def _time_order(
    times: NDArray[np.float64], groups: Groups | None, epochs: NDArray[np.intp] | None
) -> NDArray[np.intp]:
    """The rows, segment by segment, from the earliest to the latest."""

    def intervals_within_segments(order: NDArray[np.intp]) -> NDArray[np.float64]:
        return np.diff(times[order])[~_segment_starts(order, groups, epochs)[1:]]

    order = np.arange(len(times))
    if groups is not None:
        by_group = np.argsort(groups.codes, kind="stable")
        alternate = _segment_starts(order, groups, epochs).mean() > MAX_SEGMENTS_PER_ROW
        concurrent = not _is_monotonic(np.diff(times))
        if alternate or (concurrent and _is_monotonic(intervals_within_segments(by_group))):
            order = by_group
    newest_first = not (intervals_within_segments(order) >= 0).any()
    return order[::-1] if newest_first else order


def _is_monotonic(differences: NDArray[np.float64]) -> bool:
    return not ((differences <= 0).any() and (differences >= 0).any())


def _intervals(times: Times, order: NDArray[np.intp]) -> NDArray[np.float64]:
    """The time from each row to the next. A missing time is interpolated."""
    values = times.values[order]
    if not (known := np.isfinite(values)).all():
        values = np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
    intervals = np.diff(values)
    if times.from_dates and np.ptp(values) < SECONDS["d"]:  # Times of day restart at midnight.
        intervals[intervals < -0.75 * SECONDS["d"]] += SECONDS["d"]
    return intervals


def _fit_grid(
    name: str, intervals: NDArray[np.float64], within: NDArray[np.bool_], rows: NDArray[np.intp]
) -> tuple[float, NDArray[np.intp]]:
    """The grid's step, and how many steps each interval spans. Between segments, that is one."""
    if (backwards := within & (intervals <= 0)).any():
        raise UnevenTimesError(name, "repeats or goes back", rows[backwards.argmax()], _NAME_GROUPS)
    median = np.quantile(intervals[within], 0.5, method="lower")
    # Rounded times are a little off each step, and right on average.
    single = within & (abs(intervals - median) <= 0.5001 * median)
    n_steps = np.where(within & ~single, np.rint(intervals / intervals[single].mean()), 1)
    if n_steps.sum() > MAX_STEPS_PER_ROW * len(rows):
        fault = f"skips {n_steps.max() - 1:,.0f} steps"
        raise UnevenTimesError(name, fault, rows[n_steps.argmax()], _NAME_GROUPS)
    step = intervals[within].sum() / max(n_steps[within].sum(), 1)
    jitter = np.where(within, intervals / step - n_steps, 0)
    drifts = np.ptp(jitter.cumsum()) > 1 and abs(jitter).max() > MAX_JITTER
    if drifts or not n_steps.all():
        worst = abs(jitter).argmax() if n_steps.all() else n_steps.argmin()
        fault = f"is uneven, with a step of {intervals[worst] / step:.3g} times the usual"
        raise UnevenTimesError(name, fault, rows[worst], "Resample the series")
    return float(step), n_steps.astype(np.intp)
