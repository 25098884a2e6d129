"""Whether rows are evenly spaced in time, as a sliding window assumes."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from toral.files.data import Data
from toral.files.tables.calendar import calendar_by_name, calendar_by_value
from toral.runtime.wording import counted, quoted

Reading = tuple[str, np.ndarray, bool]  # A name, times, and whether those are seconds.


def best_reading(data: Data) -> Reading | None:
    """The times of the rows, if some column gives them."""
    columns = {name: data.carried[name] for name in data.time_columns}
    readings: dict[str, list[Reading]] = {}
    with warnings.catch_warnings(action="ignore"):
        for reading in _readings(columns):
            if np.isfinite(reading[1]).mean() > 0.9:
                readings.setdefault(reading[0], []).append(reading)
    # Of day-first and month-first, the more regular is right. A date in parts counts as a whole,
    # and a frame counter must not hide the gaps of the clock beside it.
    clocks = [min(ways, key=_fault_count) for ways in readings.values()]
    if joined := [clock for clock in clocks if clock[0] not in columns]:
        return min(joined, key=_fault_count)
    return max(clocks, key=lambda c: (_fault_count(c), c[2], "time" in c[0].lower()), default=None)


def describe_gaps(data: Data, first_row: int = 0) -> list[str]:
    """Warnings about gaps, repeats and reversals in the time column, if there is one."""
    if not data.time_columns or data.rate or len(data) < 3:
        return []
    if (reading := best_reading(data)) is None:
        return [f"The times in {quoted(data.time_columns[0])} could not be checked for gaps."]
    name, times, dated = reading
    usual, gaps, reversals = _irregular(times)
    gaps, reversals = gaps + first_row, reversals + first_row
    step = str(pd.Timedelta(seconds=usual)).removeprefix("0 days ") if dated else f"{usual:.6g}"
    messages = []
    if len(gaps):
        messages.append(
            f"{quoted(name)} has {counted(len(gaps), 'gap')}, the first after row {gaps[0] + 1:,} "
            f"of the data; the usual step is {step}. Windows assume even steps: put in rows that "
            "have a time and empty values, and the windows that touch them are skipped."
        )
    if len(reversals):
        messages.append(
            f"{quoted(name)} repeats or goes back {counted(len(reversals), 'time')}, first after "
            f"row {reversals[0] + 1:,} of the data. Windows assume rows in order of time."
        )
    return messages


def _fault_count(reading: Reading) -> int:
    return sum(map(len, _irregular(reading[1])[1:]))


def _irregular(times: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The usual step, and the rows after which time jumps, and after which it fails to advance."""
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows]) / np.diff(rows)
    forward = steps[steps > 0]
    usual = float(np.quantile(forward, 0.5, method="lower")) if len(forward) else 0.0
    excess = (steps - usual) * np.diff(rows)
    return usual, rows[:-1][excess > usual / 2], rows[:-1][steps <= 0]


def _readings(columns: dict[str, np.ndarray]) -> Iterator[Reading]:
    """Each way to read the columns as times."""
    names = list(columns)
    found = calendar_by_name(names) or calendar_by_value(list(columns.values()))
    if calendar := {part: names[j] for part, j in found.items()}:
        with suppress(ValueError, TypeError):
            parts = pd.DataFrame(
                {"month": 1, "day": 1} | {k: columns[n] for k, n in calendar.items()}
            )
            parts["year"] += 2000 * (parts["year"] < 69) + 1900 * parts["year"].between(69, 99)
            days = pd.to_timedelta(
                parts.pop("day of year") - 1 if "day of year" in parts else 0, "D"
            )
            moments = pd.to_datetime(parts, errors="coerce") + days
            yield ", ".join(calendar.values()), _seconds(moments), True
    texts = {name: pd.Series(c, dtype=object) for name, c in columns.items() if c.dtype == object}
    if len(texts) == 2:  # A date and a time of day.
        (a, first), (b, second) = texts.items()
        texts |= {f"{a}, {b}": first + " " + second, f"{b}, {a}": second + " " + first}
    for name, text in texts.items():
        example = next((cell for cell in text if cell.strip()), "")
        guesses = [guess_datetime_format(example, dayfirst=first) for first in (False, True)]
        twelve_hours = ["%m/%d/%Y %I:%M:%S %p", "%m/%d/%Y %I:%M %p"]
        short_years = [
            f"{d}{t}" for d in ("%m/%d/%y", "%d/%m/%y", "%d.%m.%y") for t in ("", " %H:%M")
        ]
        for form in dict.fromkeys(["ISO8601", *guesses, *twelve_hours, *short_years]):
            with suppress(ValueError, OverflowError):
                if form is not None and pd.to_datetime(example, format=form) is not pd.NaT:
                    moments = pd.to_datetime(text, format=form, errors="coerce", utc=True)
                    yield name, _seconds(moments), True
        if example.count(":") == 2:
            with suppress(ValueError, OverflowError):
                pd.to_timedelta(example)
                yield name, _seconds(pd.to_timedelta(text, errors="coerce")), True
        yield name, pd.to_numeric(text, errors="coerce").to_numpy(float), False
    for name, column in columns.items():
        if column.dtype.kind in "mM":
            yield name, _seconds(pd.Series(column)), True
        elif column.dtype != object:
            yield name, column.astype(float), False
            if column.dtype.kind in "iu" and 10**7 <= column.min() <= column.max() < 3 * 10**7:
                days = pd.to_datetime(pd.Series(column), format="%Y%m%d", errors="coerce")
                yield name, _seconds(days), True


def _seconds(moments: Any) -> np.ndarray:
    return np.asarray((moments - moments.min()).dt.total_seconds(), dtype=float)
