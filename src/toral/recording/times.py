"""Parse the columns that tell the time: numbers, dates, dates as text, or a date in parts."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.recording.calendar import calendar_by_name, calendar_by_value
from toral.runtime.wording import counted, quoted

MIN_PARSED_SHARE = 0.9  # of the rows; a format that fails on more is not the column's
MIN_TIMED_ROWS = 3  # two steps are the fewest that can be compared

_TWELVE_HOUR_FORMATS = ("%m/%d/%Y %I:%M:%S %p", "%m/%d/%Y %I:%M %p")
_SHORT_YEAR_FORMATS = tuple(
    date + time for date in ("%m/%d/%y", "%d/%m/%y", "%d.%m.%y") for time in ("", " %H:%M")
)


class Times(NamedTuple):
    name: str  # of the column, or columns, that they were parsed from
    values: NDArray[np.float64]  # NaN where a cell could not be parsed
    from_dates: bool  # if so, the values are seconds since the earliest
    origin: Any = None  # which is this date, or time of day


def parse_times(columns: Mapping[str, Any]) -> Times | None:
    """The times of the rows, if the columns can be parsed in some way."""
    by_name: dict[str, list[Times]] = {}
    with warnings.catch_warnings(action="ignore"):
        for times in _candidate_parses(columns):
            if np.isfinite(times.values).mean() > MIN_PARSED_SHARE:
                by_name.setdefault(times.name, []).append(times)
    # Of day-first and month-first, the more regular is right. A date in parts counts as a whole,
    # and a frame counter must not hide the gaps of the clock beside it.
    best = [min(parses, key=_irregular_steps) for parses in by_name.values()]
    if joined := [times for times in best if times.name not in columns]:
        return min(joined, key=_irregular_steps)
    return max(
        best,
        key=lambda times: (_irregular_steps(times), times.from_dates, "time" in times.name.lower()),
        default=None,
    )


def describe_gaps(times: Times, first_row: int = 0) -> list[str]:
    """Warnings about the gaps, repeats and reversals that a sliding window would run across."""
    import pandas as pd

    usual, gaps, reversals = _gaps_and_reversals(times.values)
    name, step = quoted(times.name), f"{usual:.6g}"
    if times.from_dates:
        step = str(pd.Timedelta(seconds=usual)).removeprefix("0 days ")
    messages = []
    if len(gaps):
        messages.append(
            f"{name} has {counted(len(gaps), 'gap')}, the first after row "
            f"{first_row + gaps[0] + 1:,} of the data; the usual step is {step}. Windows assume "
            "even steps: put in rows that have a time and empty values, and the windows that "
            "touch them are skipped."
        )
    if len(reversals):
        messages.append(
            f"{name} repeats or goes back {counted(len(reversals), 'time')}, first after row "
            f"{first_row + reversals[0] + 1:,} of the data. Windows assume rows in order of time."
        )
    return messages


def _irregular_steps(times: Times) -> int:
    _, gaps, reversals = _gaps_and_reversals(times.values)
    return len(gaps) + len(reversals)


def _gaps_and_reversals(times: NDArray) -> tuple[float, NDArray[np.intp], NDArray[np.intp]]:
    """The median step, and the rows after which time jumps, and after which it fails to advance."""
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows]) / np.diff(rows)
    forward = steps[steps > 0]
    usual = float(np.quantile(forward, 0.5, method="lower")) if len(forward) else 0.0
    excess = (steps - usual) * np.diff(rows)
    return usual, rows[:-1][excess > usual / 2], rows[:-1][steps <= 0]


def _candidate_parses(columns: Mapping[str, Any]) -> Iterator[Times]:
    import pandas as pd

    yield from _from_calendar_parts(columns)
    texts = {name: pd.Series(c, dtype=object) for name, c in columns.items() if c.dtype == object}
    if len(texts) == 2:  # a date and a time of day, in either order
        (a, first), (b, second) = texts.items()
        texts |= {f"{a}, {b}": first + " " + second, f"{b}, {a}": second + " " + first}
    if len(columns) == 2 and len(texts) == 1:  # the same, where the date is no text
        ((b, clock),) = texts.items()
        (a,) = columns.keys() - {b}
        if columns[a].dtype.kind == "M":
            dates = pd.Series(columns[a]) + pd.to_timedelta(clock, errors="coerce")
            yield _from_dates(f"{a}, {b}", dates)
    for name, text in texts.items():
        yield from _from_text(name, text)
    for name, column in columns.items():
        if column.dtype.kind in "mM":
            yield _from_dates(name, pd.Series(column))
        elif column.dtype != object:
            yield Times(name, column.astype(float), False)
            if column.dtype.kind in "iu" and 10**7 <= column.min() <= column.max() < 3 * 10**7:
                days = pd.to_datetime(pd.Series(column), format="%Y%m%d", errors="coerce")
                yield _from_dates(name, days)


def _from_calendar_parts(columns: Mapping[str, Any]) -> Iterator[Times]:
    """From a column each for the year, the month and so on."""
    import pandas as pd

    names = list(columns)
    found = calendar_by_name(names) or calendar_by_value(list(columns.values()))
    if not (calendar := {part: names[j] for part, j in found.items()}):
        return
    with suppress(ValueError, TypeError):
        parts = pd.DataFrame({"month": 1, "day": 1} | {k: columns[n] for k, n in calendar.items()})
        parts["year"] += 2000 * (parts["year"] < 69) + 1900 * parts["year"].between(69, 99)
        days = pd.to_timedelta(parts.pop("day of year") - 1 if "day of year" in parts else 0, "D")
        dates = pd.to_datetime(parts, errors="coerce") + days
        yield _from_dates(", ".join(calendar.values()), dates)


def _from_text(name: str, text: Any) -> Iterator[Times]:
    """In each format that fits the first cell."""
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    example = next((cell for cell in text if cell.strip()), "")
    guesses = [guess_datetime_format(example, dayfirst=first) for first in (False, True)]
    for form in dict.fromkeys(["ISO8601", *guesses, *_TWELVE_HOUR_FORMATS, *_SHORT_YEAR_FORMATS]):
        with suppress(ValueError, OverflowError):
            if form is not None and pd.to_datetime(example, format=form) is not pd.NaT:
                dates = pd.to_datetime(text, format=form, errors="coerce", utc=True)
                yield _from_dates(name, dates)
    if example.count(":") == 2:
        with suppress(ValueError, OverflowError):
            pd.to_timedelta(example)
            yield _from_dates(name, pd.to_timedelta(text, errors="coerce"))
    yield Times(name, pd.to_numeric(text, errors="coerce").to_numpy(float), False)


def _from_dates(name: str, dates: Any) -> Times:
    return Times(
        name, np.asarray((dates - dates.min()).dt.total_seconds(), dtype=float), True, dates.min()
    )
