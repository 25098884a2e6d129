"""Parse the columns that tell the time: numbers, dates, dates as text, or a date in parts."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.recording.cells import plain_column
from toral.recording.column_names import names_a_clock, words
from toral.recording.time.calendar import calendar_by_name, calendar_by_value
from toral.recording.time.daylight_saving import HOUR, summer_shifts
from toral.recording.time.formats import (
    compact_dates,
    from_text,
    full_years,
    iso_dates,
    possible_compact_times,
    unwrapped,
    written_offsets,
)
from toral.runtime.wording import counted, quoted
from toral.streaming.passes import on_threads
from toral.streaming.rows import Rows

MIN_PARSED_SHARE = 0.9  # of the rows; a format that fails on more is not the column's
MIN_TIMED_ROWS = 3  # two steps are the fewest that can be compared
MIN_DISTINCT_SHARE = 0.9  # of the finest column's distinct times, with which another is as fine
MAX_IRREGULAR_RATIO = 0.5  # of the irregular steps, that numbers keep if they are compact times
DAY = 86400.0

_PART_SECONDS = dict.fromkeys(("day", "days"), DAY) | dict.fromkeys(("hour", "hr", "hours"), 3600.0)
_PART_SECONDS |= dict.fromkeys(("minute", "min", "minutes"), 60.0)
_PART_SECONDS |= dict.fromkeys(("second", "sec", "seconds"), 1.0)


class Times(NamedTuple):
    name: str  # of the column, or columns, that they were parsed from
    values: NDArray[np.float64]  # NaN where a cell could not be parsed
    from_dates: bool  # if so, the values are seconds since the earliest
    origin: Any = None  # which is this date, or time of day
    shifts: NDArray[np.float64] | None = None  # of daylight saving, which the values are without
    utc_offsets: NDArray[np.float64] | None = None  # of each row, in seconds, if there is a zone

    @classmethod
    def of_local_dates(cls, seconds: NDArray[np.float64]) -> "Times":
        """The inverse of `local_dates`."""
        import pandas as pd

        return cls("date", seconds - seconds.min(), True, pd.Timestamp(seconds.min(), unit="s"))

    @property
    def is_calendar(self) -> bool:
        """Whether they are dates, and not times of day, durations or numbers."""
        return hasattr(self.origin, "timestamp")

    @property
    def seconds_at_origin(self) -> float:
        """Since 1970, or since midnight."""
        if self.origin is None:
            return 0.0
        return float(self.origin.timestamp() if self.is_calendar else self.origin.total_seconds())

    @property
    def utc_offset(self) -> float | None:
        return None if self.utc_offsets is None else float(np.nanmedian(self.utc_offsets))

    def local_dates(self, utc_offset: float | None = None) -> NDArray[np.float64]:
        """In seconds since 1970, by the local clock.

        Those of a zone that is over an hour from the `utc_offset` are read at that offset.
        """
        offsets: Any = self.shifts if self.utc_offsets is None else self.utc_offsets
        own = self.utc_offset
        if utc_offset is not None and own is not None and abs(own - utc_offset) > HOUR:
            offsets = utc_offset
        return np.asarray(
            self.values + self.seconds_at_origin + (0 if offsets is None else offsets)
        )

    def take(self, rows: NDArray[np.intp]) -> "Times":
        shifts, offsets = (None if a is None else a[rows] for a in (self.shifts, self.utc_offsets))
        return self._replace(values=self.values[rows], shifts=shifts, utc_offsets=offsets)

    def dates_after(self, rows: NDArray[np.intp], seconds: NDArray[np.float64]) -> Any:
        """So long after each of those rows, as the source writes dates."""
        import pandas as pd

        since = self.values[rows] + seconds + (0 if self.shifts is None else self.shifts[rows])
        return self.origin + pd.to_timedelta(since, unit="s")


def parse_times(columns: Mapping[str, Any]) -> Times | None:
    """The times of the rows, if the columns can be parsed in some way.

    Of several, the finest is taken. A counter of rows or frames must not hide a clock's gaps.
    """
    parses = (_best_parse(name, column) for name, column in columns.items())
    singles = [times for times in parses if times is not None and _is_parsed(times)]
    joined = [*_from_calendar_parts(columns), *_joined(singles, columns)]
    found = [_as_elapsed(times) for times in joined + singles if _is_parsed(times)]
    if len(found) < 2:
        return next(iter(found), None)
    found = [times for times in found if not _only_counts(times)] or found
    counts = [len(np.unique(times.values)) for times in found]
    finest = [
        t for t, n in zip(found, counts, strict=True) if n >= MIN_DISTINCT_SHARE * max(counts)
    ]

    def preference(times: Times) -> tuple[bool, bool, int, bool]:
        has_name = "time" in times.name.lower()
        return times.name not in columns, times.from_dates, _irregular_steps(times), has_name

    return max(finest, key=preference)


def stored_time_columns(rows: Rows, names: Sequence[str]) -> dict[str, Any]:
    """Of a streamed file, in one pass. Plain ISO 8601 is not held as text, which is larger."""
    import pandas as pd

    def columns_in(block: slice) -> list[Any]:
        labels = rows.read_labelled(block)[1]
        cells = [pd.Series(labels[name]) for name in names]
        dates = iso_dates(cells[0]) if len(names) == 1 and cells[0].dtype.kind == "O" else None
        return cells if dates is None or dates.dt.tz is not None else [dates]

    parts = zip(*on_threads(None)(columns_in, rows.blocks(), rows.shape[1]), strict=True)
    return {name: plain_column(pd.concat(part)) for name, part in zip(names, parts, strict=True)}


def _only_counts(times: Times) -> bool:
    is_whole = not times.from_dates and not np.nansum(times.values % 1)
    return is_whole and not names_a_clock(times.name)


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


def _is_parsed(times: Times) -> bool:
    return bool(np.isfinite(times.values).mean() > MIN_PARSED_SHARE)


def _best_parse(name: str, column: Any) -> Times | None:
    import pandas as pd

    if column.dtype.kind in "mM":
        return _from_dates(name, pd.Series(column))
    if column.dtype != object:
        return _from_numbers(name, column.astype(float))
    text = pd.Series(column, dtype=object)
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(float)
    if _is_parsed(Times(name, numbers, False)):
        # The zeros of 0930 show a time of day, though whole hours alone are as regular as numbers.
        is_padded = np.nanmax(numbers) > 100 and text.str.fullmatch(r"0\d{3}(\d\d)?").any()
        for dates in possible_compact_times(numbers) if is_padded else ():
            return _from_dates(name, dates)
        return _from_numbers(name, numbers)
    parses = (_from_dates(name, dates) for dates in from_text(name, text))
    times = min(filter(_is_parsed, parses), key=_faults, default=None)
    if times is None or times.utc_offsets is None:
        return times
    return times._replace(utc_offsets=written_offsets(text))


def _faults(times: Times) -> tuple[int, int, int, float]:
    """Of day-first and month-first, the right one has the fewest, or else the shorter span."""
    _, gaps, reversals = _gaps_and_reversals(times.values)
    return int(np.isnan(times.values).sum()), len(reversals), len(gaps), np.nanmax(times.values)


def _from_numbers(name: str, numbers: NDArray[np.float64]) -> Times:
    plain = Times(name, numbers, False)
    if not _is_parsed(plain):
        return plain
    if (dates := compact_dates(numbers)) is not None:
        return _from_dates(name, dates)
    if n_irregular := _irregular_steps(plain):
        for times in (_from_dates(name, dates) for dates in possible_compact_times(numbers)):
            if _irregular_steps(times) < MAX_IRREGULAR_RATIO * n_irregular:
                return times
    return plain


def _joined(singles: list[Times], columns: Mapping[str, Any]) -> Iterator[Times]:
    """Of a column of whole days, and of those that tell the time within a day."""
    import pandas as pd

    parts = {t.name: t.values + t.seconds_at_origin for t in singles if t.from_dates}
    for times in singles:
        if not times.from_dates and (size := _PART_SECONDS.get(times.name.lower())):
            parts[times.name] = times.values * size
    days = [name for name, seconds in parts.items() if not np.nansum(seconds % DAY)]
    within = [n for n, seconds in parts.items() if n not in days and np.nanmax(seconds) <= DAY]
    if days and within and np.nanmax(seconds := sum(parts[name] for name in within)) <= DAY:
        day = next(times for times in singles if times.name == days[0])
        total = parts[day.name] + seconds
        since = pd.Series(pd.to_timedelta(total - day.seconds_at_origin, unit="s"))
        yield _from_dates(", ".join([day.name, *within]), since + (day.origin or pd.Timedelta(0)))
    texts = [name for name, column in columns.items() if column.dtype == object]
    if len(texts) == 2 and not (days and within):  # as for a time of day with its zone
        for first, second in (texts, texts[::-1]):
            if both := _best_parse(f"{first}, {second}", columns[first] + " " + columns[second]):
                yield both


def _as_elapsed(times: Times) -> Times:
    """Through midnight for times of day, and through the changes of daylight saving for dates."""
    if not times.from_dates:
        return times
    if not times.is_calendar:
        return times._replace(values=unwrapped(times.values, DAY))
    has_zone = times.origin.tzinfo is not None or {"utc", "gmt"} & set(words(times.name))
    if has_zone or (shifts := summer_shifts(times.values, times.origin)) is None:
        return times
    return times._replace(values=times.values - shifts, shifts=shifts)


def _from_calendar_parts(columns: Mapping[str, Any]) -> Iterator[Times]:
    """From a column each for the year, the month and so on."""
    import pandas as pd

    names = list(columns)
    found = calendar_by_name(names) or calendar_by_value(list(columns.values()))
    if not (calendar := {part: names[j] for part, j in found.items()}):
        return
    with suppress(ValueError, TypeError):
        given = {k: pd.to_numeric(columns[name], errors="coerce") for k, name in calendar.items()}
        parts = pd.DataFrame({"month": 1, "day": 1} | given)
        if parts["year"].max() < 100:
            parts["year"] = full_years(parts["year"].to_numpy(float))
        days = pd.to_timedelta(parts.pop("day of year") - 1 if "day of year" in parts else 0, "D")
        dates = pd.to_datetime(parts, errors="coerce") + days
        yield _from_dates(", ".join(calendar.values()), dates)


def _from_dates(name: str, dates: Any) -> Times:
    times = Times(name, _seconds(dates - dates.min()), True, dates.min())
    if getattr(dates.dtype, "tz", None) is None:
        return times
    offsets = dates.dt.tz_localize(None) - dates.dt.tz_convert(None)
    return times._replace(utc_offsets=_seconds(offsets))


def _seconds(durations: Any) -> NDArray[np.float64]:
    return np.asarray(durations.dt.total_seconds(), dtype=float)
