"""Place rows on a regular grid by their times, whether those are even, rounded or uneven."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from toral.errors import InputError, warn
from toral.recording.groups import Groups
from toral.recording.time.clock import (
    MAX_SEGMENTS_PER_ROW,
    SECONDS,
    Clock,
    clock_from_order,
    segment_starts_of,
    unit_for_step,
    unit_named_in,
)
from toral.recording.time.continuity import are_replicates, runs_on_across
from toral.recording.time.times import Times
from toral.runtime.wording import counted, option, quoted
from toral.streaming.rows import Rows

MAX_JITTER = 0.25  # of a step: months differ by less, and a skipped row by far more
MAX_DRIFT = 1.0  # in steps, by which even times may stray from their grid
SHORT_INTERVAL_QUANTILE = 0.02  # of the intervals: the step, if most rows were dropped
FILLING_QUANTILE = 0.75  # of the intervals: steps so long are three quarters filled by random times
MAX_FILLING_RATIO = 1.7  # of that to a grid's step; times that only jitter have less
MIN_COARSENED_ROWS = 300  # fewer have no resolution to spare
MIN_ROUNDED_INTERVALS = 5  # that differ from the usual one; fewer are skipped or repeated rows
# A grid with more steps than this for each row is cut at its longest gaps, down to the second.
MAX_STEPS_PER_ROW, CUT_STEPS_PER_ROW = 20, 5
MIN_RESTARTED_ROWS = 8  # in the mean, from one restart of the times to the next
MIN_RESTART_OVERLAP = 3  # rows that come before as many earlier ones; fewer are out of order
MIN_BURSTS = 20
MAX_BURST_INTERVAL = 0.25  # within a burst of stamps, over the mean interval
MAX_BURST_SPREAD = 0.3  # between the quartiles of the bursts' rates, over their median
CATCHING_UP_BURSTS = 5  # within which rows that were only late have all arrived


class _Sequence(NamedTuple):
    """The rows, segment by segment, from the earliest to the latest."""

    order: NDArray[np.intp]
    intervals: NDArray[np.float64]  # from each to the next
    within: NDArray[np.bool_]  # which of those lie within a segment
    restarts: tuple[int, ...] = ()  # the rows at which time starts again

    def since_start(self, increments: NDArray) -> NDArray[np.float64]:
        """For each row, their sum since its segment's first row."""
        sums = np.r_[0, np.cumsum(increments * self.within)]
        starts = np.flatnonzero(np.r_[True, ~self.within])
        return np.asarray(sums - sums[starts].repeat(np.diff(starts, append=len(sums))))


class _Grid(NamedTuple):
    step: float
    n_steps: NDArray  # in each interval
    offsets: NDArray[np.float64] | None = None


def clock_from_times(
    times: Times,
    groups: Groups | None,
    epochs: NDArray[np.intp] | None,
    unit: str | None,
    *,
    step: float | None = None,
    values: Rows | None = None,
) -> Clock:
    """Segments follow each other on the grid. Without a `unit`, the times suggest one.

    A given `step` is in the unit of `times.values`. The rows' `values` show whether stamps that
    crowd together are those of replicates, or of rows that were only stamped together.
    """
    if groups is None and epochs is None and step is None and (own := _plain_step(times.values)):
        return _timed(clock_from_order(len(times.values), None, None), own, own, times, unit)
    rows = _in_sequence(times, groups, epochs)
    if not (rows.intervals[rows.within] > 0).any():
        if step is None and not np.ptp(times.values) > 0:
            return clock_from_order(len(rows.order), groups, epochs)
        step = step or float(np.median(np.diff(np.unique(times.values))))
    if rows.restarts:
        warn(
            f"{quoted(times.name)} goes back and starts again "
            f"{counted(len(rows.restarts), 'time')}, "
            f"first in row {min(rows.restarts) + 1:,} of the data, so each run is taken as a "
            f"trial. If the runs have a column, name it with {option('groups=NAME')}."
        )
    if step is not None:
        grid = _nearest_steps(rows, step)
    elif (rounded := _rounded(rows, times.from_dates, values)) is not None:
        grid = rounded
    elif values is not None and (spread := _bursts_spread_out(rows, values)) is not None:
        grid = spread
        warn(
            f"{quoted(times.name)} comes in bursts, but the values run on across them, as when "
            "packets are stamped on arrival. So the rows are taken as evenly spaced."
        )
    else:
        grid = _mostly_filled(rows, _even(rows) or _nearest_steps(rows, _usual_step(rows)))
    if grid.offsets is not None and not (known := np.isfinite(times.values)).all():
        raise InputError(
            f"Row {known.argmin() + 1:,} of the data has no time in {quoted(times.name)}, and the "
            "others are uneven, so it cannot be placed. Give its time, or leave the row out."
        )
    return _clock(rows, grid, times, unit)


def _clock(rows: _Sequence, grid: _Grid, times: Times, unit: str | None) -> Clock:
    within = rows.within & (grid.n_steps <= _longest_gap(grid.n_steps[rows.within]))
    steps, step = np.empty(len(rows.order), np.intp), grid.step
    steps[rows.order] = np.r_[0, np.where(within, grid.n_steps, 1).astype(np.intp).cumsum()]
    segment_starts = np.zeros(steps.max() + 1, bool)
    segment_starts[steps[rows.order[np.r_[True, ~within]]]] = True
    clock = Clock(
        segment_starts,
        steps=None if np.array_equal(steps, np.arange(len(steps))) else steps,
        offsets=None if grid.offsets is None else grid.offsets[np.argsort(rows.order)],
    )
    # Bursts of uneven times say little of the periods, so their mean step sets the unit.
    usual = step if grid.offsets is None else max(step, np.ptp(times.values) / len(steps))
    return _timed(clock, step, usual, times, unit)


def _timed(clock: Clock, step: float, usual: float, times: Times, unit: str | None) -> Clock:
    """With the rate of that step. For dates, the `usual` step suggests the unit."""
    if times.from_dates:
        unit = unit or unit_for_step(usual)
        step /= SECONDS[unit]
    rate, unit = float(f"{1 / step:.12g}"), unit or unit_named_in(times.name)
    return replace(clock, rate=rate, unit=unit, column=times.name)


def _plain_step(times: NDArray[np.float64]) -> float | None:
    """If each row is one step after the last. A long series is spared the arrays of the rest."""
    intervals = np.diff(times)
    intervals -= (step := float(intervals.mean()))
    if not np.ptp(intervals) < MAX_JITTER * step:
        return None
    return step if np.ptp(intervals.cumsum(out=intervals)) <= MAX_DRIFT * step else None


def _longest_gap(n_steps: NDArray) -> float:
    """That is bridged. After a longer one, time starts afresh."""
    if n_steps.sum() <= MAX_STEPS_PER_ROW * (len(n_steps) + 1):
        return np.inf
    ordered = np.sort(n_steps)
    return float(ordered[ordered.cumsum() <= CUT_STEPS_PER_ROW * len(ordered)].max(initial=1))


def _in_sequence(times: Times, groups: Groups | None, epochs: NDArray[np.intp] | None) -> _Sequence:
    order = _given_order(times.values, groups, epochs)
    values, starts = completed(times.values[order]), segment_starts_of(order, groups, epochs)
    rows = _Sequence(order, np.diff(values), ~starts[1:])
    if not (goes_back := rows.within & (rows.intervals < 0)).any():
        return rows
    if len(order) >= MIN_RESTARTED_ROWS * (goes_back.sum() + 1):
        is_restart = goes_back & _stays_behind(values)
        runs = (starts | np.r_[False, is_restart]).cumsum()
        # Runs that do not overlap, as in files that were joined in the wrong order, are sorted.
        if np.count_nonzero(np.diff(runs[np.lexsort((values, starts.cumsum()))])) > 2 * runs[-1]:
            rows = rows._replace(
                within=rows.within & ~is_restart, restarts=tuple(order[1:][is_restart].tolist())
            )
            starts = np.r_[True, ~rows.within]
    by_time = np.lexsort((values, starts.cumsum()))
    return rows._replace(order=order[by_time], intervals=np.diff(values[by_time]))


def _stays_behind(times: NDArray[np.float64]) -> NDArray[np.bool_]:
    """For each interval, whether the few rows after it are all earlier than the few before it."""
    count = MIN_RESTART_OVERLAP
    runs = sliding_window_view(np.pad(times, count - 1, "edge"), count)
    return np.asarray(runs[count:].max(axis=1) < runs[:-count].min(axis=1))


def _given_order(
    times: NDArray[np.float64], groups: Groups | None, epochs: NDArray[np.intp] | None
) -> NDArray[np.intp]:
    """That of the rows, unless groups are interleaved or the newest come first."""

    def intervals_within_segments(order: NDArray[np.intp]) -> NDArray[np.float64]:
        return np.diff(times[order])[~segment_starts_of(order, groups, epochs)[1:]]

    order = np.arange(len(times))
    if groups is not None:
        by_group = np.argsort(groups.codes, kind="stable")
        n_runs = segment_starts_of(order, groups, epochs).sum()
        concurrent = not _is_monotonic(np.diff(times))
        is_shuffled = concurrent and n_runs > max(
            len(times) / MIN_RESTARTED_ROWS, 2 * len(groups.levels)
        )
        in_order = concurrent and _is_monotonic(intervals_within_segments(by_group))
        if n_runs > MAX_SEGMENTS_PER_ROW * len(times) or is_shuffled or in_order:
            order = by_group
    newest_first = not (intervals_within_segments(order) > 0).any()
    return order[::-1] if newest_first else order


def _is_monotonic(differences: NDArray[np.float64]) -> bool:
    return not ((differences <= 0).any() and (differences >= 0).any())


def completed(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """A missing time lies between its neighbours'; or at either end, goes on at the usual step."""
    rows, known = np.arange(len(values)), np.flatnonzero(np.isfinite(values))
    if len(known) == len(values) or len(known) < 2:
        return values
    step = np.median(np.diff(values[known]) / np.diff(known))
    return np.asarray(
        np.interp(rows, known, values[known]) + step * (rows - rows.clip(known[0], known[-1]))
    )


def _rounded(rows: _Sequence, in_seconds: bool, values: Rows | None) -> _Grid | None:
    """One step for each row, if the times are those of an even rate, rounded to a few digits."""
    intervals = rows.intervals[rows.within]
    shortest, longest, step = intervals.min(), intervals.max(), intervals.mean()
    resolution = longest - shortest
    n_long = np.count_nonzero(intervals > shortest + resolution / 2)
    if (
        min(n_long, len(intervals) - n_long) < MIN_ROUNDED_INTERVALS
        or resolution < MAX_JITTER * step
    ):
        return None
    if shortest > 0:  # Whole numbers count frames or days, and so skip them.
        digits = np.log10(resolution)
        if abs(digits - round(digits)) > 1e-3 or round(digits) >= in_seconds:
            return None
    if np.ptp(rows.since_start(rows.intervals - step)) > 2 * resolution:
        return None
    is_tied = rows.intervals == 0
    if not shortest and values is not None and are_replicates(values, rows.order, is_tied):
        return None
    return _Grid(float(step), np.ones(len(rows.intervals)))


def _bursts_spread_out(rows: _Sequence, values: Rows) -> _Grid | None:
    """One step for each row, if they were sampled evenly and only stamped a few at a time.

    Each burst then holds the rows that were sampled since the last, unless some were lost.
    """
    mean = rows.intervals[rows.within].mean()
    is_long = rows.within & (rows.intervals > mean)
    short = rows.intervals[rows.within & ~is_long]
    if is_long.sum() < MIN_BURSTS or np.quantile(short, 0.9) > MAX_BURST_INTERVAL * mean:
        return None
    ends = np.flatnonzero(np.r_[is_long | ~rows.within, True])
    follows = is_long[ends[:-1]]
    sizes = np.diff(ends)[follows]
    waits = np.diff(np.r_[0, rows.intervals.cumsum()][ends])[follows]
    low, step, high = np.quantile(waits / sizes, [0.25, 0.5, 0.75])
    if high - low > MAX_BURST_SPREAD * step or not runs_on_across(values, rows.order, is_long):
        return None
    delays = np.r_[0, np.cumsum(waits - step * sizes)]
    least = minimum_filter1d(delays, CATCHING_UP_BURSTS, origin=-(CATCHING_UP_BURSTS // 2))
    is_loss = np.diff(least) > np.median(waits) / 2
    step, n_steps = waits[~is_loss].sum() / sizes[~is_loss].sum(), np.ones(len(rows.intervals))
    n_steps[ends[:-1][follows][is_loss]] += np.rint(np.diff(least)[is_loss] / step)
    return _Grid(float(step), n_steps)


def _even(rows: _Sequence) -> _Grid | None:
    """If each interval is a whole number of some step."""
    for quantile in (0.5, SHORT_INTERVAL_QUANTILE):
        n_steps = np.rint(rows.intervals / _usual_step(rows, quantile)) * rows.within
        if (rows.intervals[rows.within & (n_steps == 0)] > 0).any():
            continue
        step = float(rows.intervals[rows.within].sum() / n_steps.sum())
        jitter = (rows.intervals / step - n_steps) * rows.within
        is_regular, offsets = np.abs(jitter).max() <= MAX_JITTER, rows.since_start(jitter)
        if np.ptp(offsets) <= MAX_DRIFT:
            return _Grid(step, n_steps, None if is_regular else offsets)
    return None


def _usual_step(rows: _Sequence, quantile: float = 0.5) -> float:
    """Rounded times are a little off each step, and right on average."""
    intervals = rows.intervals[rows.within & (rows.intervals > 0)]
    typical = np.quantile(intervals, quantile, method="lower")
    return float(intervals[abs(intervals - typical) < 0.499 * typical].mean())


def _nearest_steps(rows: _Sequence, step: float) -> _Grid:
    places = rows.since_start(rows.intervals / step)
    nearest = np.floor(places + 1 / 2 + 1e-6)  # so that rows of a finer grid are shared out evenly
    return _Grid(step, np.diff(nearest), places - nearest)


def _mostly_filled(rows: _Sequence, grid: _Grid) -> _Grid:
    """A coarser grid, if short gaps would leave most of its steps empty and so hide a waveform."""
    intervals = rows.intervals[rows.within & (rows.intervals > 0)]
    longer = float(np.quantile(intervals, FILLING_QUANTILE, method="lower"))
    if longer < MAX_FILLING_RATIO * grid.step or len(intervals) < MIN_COARSENED_ROWS:
        return grid
    return _nearest_steps(rows, longer)
