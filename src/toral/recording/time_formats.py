"""The ways in which one column may write dates and times of day."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.recording.column_roles import words

_TWELVE_HOUR_FORMATS = tuple(
    f"{date} %I:%M{seconds} %p"
    for date in ("%m/%d/%Y", "%d/%m/%Y", "%Y-%m-%d", "%m/%d/%y")
    for seconds in (":%S", "")
)
_SHORT_YEAR_FORMATS = tuple(
    date + time for date in ("%m/%d/%y", "%d/%m/%y", "%d.%m.%y") for time in ("", " %H:%M")
)
_MONTH_FORMATS = ("%b %Y", "%B %Y", "%b-%Y", "%b-%y", "%Y-%b", "%Y %b", "%m/%Y", "%Y/%m", "%YM%m")
_QUARTER = re.compile(r"\d{4}[- ]?Q[1-4]")
_FIELD = r"[0-5]\d(?:[.,]\d+)?"
_CLOCK = (
    rf"^\s*(?P<a>\d+):(?P<b>{_FIELD})(?::(?P<c>{_FIELD}))?\s*(?:(?P<half>[AaPp])\.?[Mm]\.?)?\s*$"
)
# By their digits. Few other numbers are all valid in these, so they are taken for dates.
_COMPACT_DATES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_COMPACT_YEARS = (1700, 2200)
_POSSIBLE_DATES = {6: "%y%m%d", 7: "%Y%j"}  # and these only if that makes them more regular
_MINUTE_WORDS = {"mm", "min", "mins", "minutes", "ss", "sec", "seconds"}
_TRIAL_CELLS = 200


def from_text(name: str, text: Any) -> Iterator[Any]:
    """A series of dates or durations, in each format that fits the first cell."""
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    example = next((cell for cell in text if cell.strip()), "").strip()
    if re.match(_CLOCK, example):
        yield _from_clock_face(name, text)
        return
    if _QUARTER.fullmatch(example):
        with suppress(ValueError):
            yield pd.Series(pd.PeriodIndex(text.str.replace(" ", ""), freq="Q").to_timestamp())
    guesses = [guess_datetime_format(example, dayfirst=first) for first in (False, True)]
    if re.search(r"(?i)\d\s*[ap]\.?m\b", example):  # A guess may take AM for a fixed word.
        guesses = [g and re.sub(r"(?i)[ap]m|%p", "%p", g).replace("%H", "%I") for g in guesses]
    others = (*_TWELVE_HOUR_FORMATS, *_SHORT_YEAR_FORMATS, *_MONTH_FORMATS)
    for form in dict.fromkeys(["ISO8601", *guesses, *others]):
        with suppress(ValueError, OverflowError):
            if form is not None and pd.to_datetime(example, format=form) is not pd.NaT:
                yield pd.to_datetime(text.str.strip(), format=form, errors="coerce", utc=True)
    if example.count(":") == 2:
        with suppress(ValueError, OverflowError):
            pd.to_timedelta(example)
            yield pd.to_timedelta(text, errors="coerce")


def _from_clock_face(name: str, text: Any) -> Any:
    """Two fields are hours and minutes, unless a fraction, their size or the name says not."""
    import pandas as pd

    parts = text.str.extract(_CLOCK)
    first, second, third = (pd.to_numeric(parts[key].str.replace(",", ".")) for key in "abc")
    if (has_half := parts["half"].notna()).any():
        first = first.where(~has_half, first % 12 + 12 * parts["half"].isin(["P", "p"]))
    named = set(words(name))
    by_name = named & _MINUTE_WORDS and not named & {"hh", "h", "hours"}
    is_short = third.isna().all() and not has_half.any()
    if is_short and (by_name or first.max() > 24 or (second % 1).any()):
        seconds = 60 * first + second
        return pd.Series(pd.to_timedelta(unwrapped(seconds.to_numpy(float), 3600), unit="s"))
    return pd.to_timedelta(3600 * first + 60 * second + third.fillna(0), unit="s")


def unwrapped(seconds: NDArray[np.float64], cycle: float) -> NDArray[np.float64]:
    """A clock that runs to the end of its cycle and starts again has gone on."""
    known = np.flatnonzero(np.isfinite(seconds))
    if not len(known) or seconds[known].max() > cycle:
        return seconds
    steps = np.diff(seconds[known], prepend=seconds[known[0]])
    restarts = steps < -0.75 * cycle
    if np.count_nonzero(steps < 0) > 2 * restarts.sum():  # They are in no order.
        return seconds
    seconds = seconds.copy()
    seconds[known] += cycle * restarts.cumsum()
    return seconds


def compact_dates(numbers: NDArray[np.float64]) -> Any:
    """Such as 195001 or 2021030408, if every number is such a date; or else None."""
    return _as_dates(numbers, _COMPACT_DATES)


def possible_compact_times(numbers: NDArray[np.float64]) -> Iterator[Any]:
    """As YYMMDD, YYYYDDD, HHMMSS and HHMM, where every number is valid so."""
    import pandas as pd

    if (dates := _as_dates(numbers, _POSSIBLE_DATES)) is not None:
        yield dates
    for scale, latest in ((100, 2400), (1, 240_000)):
        if np.nanmin(numbers) >= 0 and np.nanmax(numbers) <= latest:
            hours, rest = np.divmod(numbers * scale, 10_000)
            minutes, seconds = np.divmod(rest, 100)
            if not ((minutes >= 60) | (seconds >= 60)).any():
                yield pd.Series(pd.to_timedelta(3600 * hours + 60 * minutes + seconds, unit="s"))


def _as_dates(numbers: NDArray[np.float64], formats: dict[int, str]) -> Any:
    import pandas as pd

    is_known = np.isfinite(numbers)
    known = numbers[is_known]
    if not len(known) or (known % 1).any() or not 0 < known.min() <= known.max() < 1e15:
        return None
    digits = len(str(int(known.max())))
    if (form := formats.get(digits)) is None:
        return None
    years = known // 10 ** (digits - 4)
    if "%Y" in form and not _COMPACT_YEARS[0] <= years.min() <= years.max() < _COMPACT_YEARS[1]:
        return None
    for some in (known[:_TRIAL_CELLS], known):
        text = pd.Series(some.astype(np.int64)).astype(str).str.zfill(digits)
        if (dates := pd.to_datetime(text, format=form, errors="coerce")).isna().any():
            return None
    return dates.set_axis(np.flatnonzero(is_known)).reindex(range(len(numbers)))
