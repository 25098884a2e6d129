"""The regular grid of time on which a series is sampled, and each row's place on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.errors import InputError
from toral.geometry.circle import to_radians
from toral.geometry.euclidean import dense
from toral.recording.column_names import words
from toral.recording.errors import means_by_step
from toral.recording.groups import Groups
from toral.streaming.rows import Rows, aligned_blocks

SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
SECONDS |= {"min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec msecs millis millisec millisecond milliseconds",
    "us": "us usec microsecond microseconds",
    "min": "min minute minutes",
    "h": "h hr hour hours",
    "d": "d day days jd mjd hjd bjd rjd",
    "years": "year years yr",
    "frames": "frame",
    **{unit: unit for unit in ("µs", "ns", "ps", "fs")},
}
_UNITS = {word: unit for unit, spellings in _SPELLINGS.items() for word in spellings.split()}

RATE_TOLERANCE = 0.02  # rates this close are the same: rounded times give no better
MAX_SEGMENTS_PER_ROW = 0.5  # groups that change more often are interleaved, and are no trials


@dataclass(frozen=True, eq=False)
class Clock:
    """A segment is a run of steps through which time runs on: a trial, an epoch or a subject."""

    segment_starts: NDArray[np.bool_]  # for each step of the grid
    steps: NDArray[np.intp] | None = None  # each row's step; None if they are 0, 1, 2, ...
    rate: float | None = None  # steps in one `unit`; None if the rows have no times
    unit: str | None = None
    column: str | None = None  # whose times gave the rate; None if they did not
    # If the times are uneven: each row's time since its step's, in steps. Rows may share a step.
    offsets: NDArray[np.float64] | None = None

    @property
    def is_even(self) -> bool:
        """Whether the rows lie on the grid, though they may skip steps or repeat them."""
        return self.offsets is None

    @property
    def longest_segment(self) -> int:
        """In steps."""
        starts = self.segment_starts
        return int(np.diff(np.flatnonzero(starts), append=len(starts)).max())

    @property
    def shares_steps(self) -> bool:
        return self.steps is not None and bool(np.bincount(self.steps).max() > 1)

    def at_rows(self, by_step: NDArray) -> NDArray:
        return by_step if self.steps is None else by_step[self.steps]

    def angles_at_rows(self, angles: NDArray[np.float64]) -> NDArray[np.float64]:
        """From radians at each step, interpolated at each row's own time."""
        if self.offsets is None:
            return self.at_rows(angles)
        steps = self.at_rows(np.arange(len(angles)))
        has_next = np.r_[~self.segment_starts[1:], False]
        advances = np.angle(np.exp(1j * np.diff(angles, axis=0, append=angles[-1:])))
        is_later = has_next[steps] & ((self.offsets > 0) | self.segment_starts[steps])
        earlier = np.where(is_later | self.segment_starts[steps], steps, steps - 1)
        moved = angles[steps] + (self.offsets * has_next[earlier])[:, None] * advances[earlier]
        return to_radians(moved / (2 * np.pi))

    def dates_of_steps(self, dates: NDArray[np.float64]) -> NDArray[np.float64]:
        """From each row's, in seconds."""
        assert self.rate is not None
        if self.offsets is not None:
            dates = dates - self.offsets * SECONDS[self.unit or "s"] / self.rate
        if self.steps is None:
            return dates
        steps, rows = np.unique(self.steps, return_index=True)
        return np.interp(np.arange(len(self.segment_starts)), steps, dates[rows])

    def has_rate(self, rate: float, unit: str | None) -> bool:
        assert self.rate is not None
        if self.unit in SECONDS and unit in SECONDS:
            rate *= SECONDS[self.unit] / SECONDS[unit]
        return abs(self.rate / rate - 1) < RATE_TOLERANCE

    def previous_rows(self) -> NDArray[np.intp]:
        """For each step, its row; or for a skipped step, the last row before it."""
        assert self.steps is not None
        order, all_steps = (
            np.argsort(self.steps, kind="stable"),
            np.arange(len(self.segment_starts)),
        )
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
    starts = segment_starts_of(np.arange(n_samples), groups, epochs)
    if groups is not None and len(groups.levels) > 1 and starts.mean() > MAX_SEGMENTS_PER_ROW:
        raise InputError(
            "The group changes at most rows, but each must be a run of rows in time order. "
            "Sort the rows by group, and then by time."
        )
    return Clock(starts)


def segment_starts_of(
    order: NDArray[np.intp], groups: Groups | None, epochs: NDArray[np.intp] | None
) -> NDArray[np.bool_]:
    """Which of the rows, taken in that order, start a run of one group and one epoch."""
    starts = np.zeros(len(order), bool)
    starts[0] = True
    for labels in (None if groups is None else groups.codes, epochs):
        if labels is not None:
            starts[1:] |= np.diff(labels[order]) != 0
    return starts


class GriddedRows(Rows):
    """A row for each step: the mean of the rows there, or NaN."""

    dtype = np.dtype(float)

    def __init__(self, values: Rows, clock: Clock, errors: NDArray[np.float64] | None) -> None:
        self._values, self._errors = values, errors
        self.shape = len(clock.segment_starts), values.shape[1]
        self._steps = clock.at_rows(np.arange(self.shape[0]))

    def blocks(self) -> list[slice]:
        return aligned_blocks(len(self), self.shape[1], 1)

    def read(self, rows: slice) -> NDArray[np.float64]:
        count = rows.stop - rows.start
        own = np.flatnonzero((self._steps >= rows.start) & (self._steps < rows.stop))
        if not len(own):
            return np.full((count, self.shape[1]), np.nan)
        values = dense(self._values[slice(None) if len(own) == len(self._steps) else own])
        errors = None if self._errors is None else self._errors[own]
        return means_by_step(values, errors, self._steps[own] - rows.start, count)
