"""The rate of a series, and the place of each row among its even steps."""

from dataclasses import dataclass, replace

import numpy as np

from toral.estimators.incomplete import missing_rows
from toral.files.data import Data
from toral.files.gaps import best_reading
from toral.files.limits import check_array
from toral.files.tables.roles import words
from toral.runtime.wording import counted, quoted

SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "s": "s sec secs second seconds",
    "min": "min minute minutes",
    "h": "h hr hour hours",
    "d": "d day days jd mjd",
    "years": "year years yr",
    "frames": "frame",
    **{unit: unit for unit in ("ms", "us", "µs", "ns", "ps", "fs")},
}
_UNITS = {word: unit for unit, spellings in _SPELLINGS.items() for word in spellings.split()}
_JITTER = 0.15  # of a step; months differ by less
_MOST_GROWTH = 20  # A series that is nearly all gaps is several recordings.


class UnevenError(ValueError):
    """The times do not lie on even steps."""


@dataclass(frozen=True)
class Clock:
    name: str
    rate: float
    unit: str | None
    steps: np.ndarray | None  # each row's, or None if they are 0, 1, 2, ...


def clock_of(data: Data, first_row: int = 0) -> Clock | None:
    """None if no column tells the time. Groups follow each other, each with a start of its own."""
    if data.rate:
        return Clock("time", data.rate, data.time_unit, None)
    if len(data) < 3 or not data.time_columns or (reading := best_reading(data)) is None:
        return None
    name, times, dated = reading
    groups = np.zeros(len(data), np.intp)
    if data.group_column:
        _, starts, groups = np.unique(
            data.carried[data.group_column].astype(str), return_index=True, return_inverse=True
        )
        groups = starts[groups]
    order = np.argsort(groups, kind="stable")
    times, known, within = times[order], np.isfinite(times[order]), np.diff(groups[order]) == 0
    if not known.all():
        times = np.interp(np.arange(len(times)), np.flatnonzero(known), times[known])
    if (np.diff(times)[within] < 0).all():  # newest first
        order, times, within = order[::-1], times[::-1], within[::-1]
    spans = np.diff(times)
    if dated and np.ptp(times) < SECONDS["d"]:  # Times of day start again at midnight.
        spans[spans < -0.75 * SECONDS["d"]] += SECONDS["d"]

    def refusal(at: int, fault: str, remedy: str) -> UnevenError:
        return UnevenError(
            f"{quoted(name)} {fault} after row {first_row + order[at] + 1:,} of the data. "
            f"{remedy}, or give --rate to take the rows as evenly spaced."
        )

    parted = "If the rows are of several trials or recordings, name their column with --groups"
    for at in np.flatnonzero(within & (spans <= 0))[:1]:
        raise refusal(at, "repeats or goes back", parted)
    if not within.any():
        return None
    usual = np.quantile(spans[within], 0.5, method="lower")
    # Rounded times are a little off each step, and right on average.
    single = within & (abs(spans - usual) <= 0.5001 * usual)
    step = spans[single].mean()
    counts = np.where(within & ~single, np.rint(spans / step), 1)
    if counts.sum() > _MOST_GROWTH * len(times):
        raise refusal(int(counts.argmax()), f"skips {counts.max() - 1:,.0f} steps", parted)
    step = spans[within].sum() / max(counts[within].sum(), 1)
    errors = np.where(within, spans / step - counts, 0)
    if not counts.all() or (np.ptp(errors.cumsum()) > 1 and abs(errors).max() > _JITTER):
        at = int(counts.argmin() if not counts.all() else abs(errors).argmax())
        fault = f"is uneven, with a step of {spans[at] / step:.3g} times the usual"
        raise refusal(at, fault, "Resample the series")
    unit = data.time_unit or next((_UNITS[w] for w in words(name)[::-1] if w in _UNITS), None)
    if dated:
        unit = "s" if step < SECONDS["min"] else "h" if step < 0.99 * SECONDS["d"] else "d"
        step /= SECONDS[unit]
    steps = np.empty(len(data), np.intp)
    steps[order] = np.r_[0, counts.cumsum()]
    in_place = np.array_equal(steps, np.arange(len(data)))
    return Clock(name, float(f"{1 / step:.12g}"), unit, None if in_place else steps)


def on_steps(data: Data, steps: np.ndarray, notes: list[str]) -> Data:
    """A row for each step, of NaN where the file has none. A gap takes the labels before it."""
    count = int(steps.max()) + 1
    check_array((count, data.points.shape[1]), 16, "The series with its gaps")
    points = np.full((count, data.points.shape[1]), np.nan)
    points[steps] = np.asarray(data)
    order = np.argsort(steps)
    rows = order[np.searchsorted(steps[order], np.arange(count), "right") - 1]
    if count > len(data):
        notes.append(
            f"The times skip {counted(count - len(data), 'step')}, first after row "
            f"{rows[(np.diff(rows) == 0).argmax()] + 1:,} of the data. They are bridged as gaps."
        )
    carried = {name: column[rows] for name, column in data.carried.items()}
    return replace(data, points=points, missing=missing_rows(points), carried=carried)
