"""The ways in which one column may write dates and times of day."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.recording.cells import is_missing
from toral.recording.column_names import words

# A date whose order its cell does not show, with any weekday before it: 06/01/21 or 1-Jun-21.
_OPEN_DATE = re.compile(r"(?<![\d:./-])\d\d?([-/. ])(\d\d?|[^\W\d]{3,9})\1(\d{4}|\d\d)(?![\d:/-])")
_ORDERS = ("mdy", "dmy", "ymd")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?")
MAX_FORMATS = 3  # in a column, as when midnight or a whole second is written shorter
MAX_YEARS_AHEAD = 10  # of today, beyond which a year of two digits is of the last century
# Those that pandas does not guess.
_RARER_FORMATS: tuple[str, ...] = ("%b %Y", "%B %Y", "%b-%Y", "%b-%y", "%Y-%b", "%Y %b")
_RARER_FORMATS += ("%m/%Y", "%m-%Y", "%Y/%m", "%YM%m", "%Y M%m", "%G-W%V-%u")
_RARER_FORMATS += ("%Y-%j %H:%M", "%Y-%j %H:%M:%S", "%Y-%m-%d_%H-%M-%S", "%d%b%Y:%H:%M:%S")
_WEEK = re.compile(r"\d{4}-W\d\d")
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
    """A series of dates or durations, in each way in which the first cell can be read."""
    import pandas as pd

    example = next((cell for cell in text if not is_missing(cell)), "").strip()
    if re.match(_CLOCK, example):
        yield _from_clock_face(name, text)
    elif re.fullmatch(r"\d\d?\.\d\d\.\d\d", example) and text.str.contains(r"\.00\.").any():
        yield _from_clock_face(name, text.str.replace(".", ":"))  # No date has a month 00.
    elif _QUARTER.fullmatch(example):
        with suppress(ValueError):
            yield pd.Series(pd.PeriodIndex(text.str.replace(" ", ""), freq="Q").to_timestamp())
    elif _WEEK.fullmatch(example):
        yield pd.to_datetime(text + "-1", format="%G-W%V-%u", errors="coerce")
    elif (dates := iso_dates(text)) is not None:
        yield dates
    elif re.match(r"-?\d+ days? ", example):
        yield pd.to_timedelta(text, errors="coerce")
    else:
        text = text.str.strip()
        for order in _ORDERS if _OPEN_DATE.search(example) else _ORDERS[:1]:
            with suppress(ValueError, OverflowError):
                yield _in_order(text, example, order)


def iso_dates(text: Any) -> Any:
    """None unless the first cell is in ISO 8601, which can be read in only one way."""
    example = next((cell for cell in text if not is_missing(cell)), "")
    if re.match(r"\s*\d{4}(-\d\d|\d{4}T)", example):
        with suppress(ValueError, OverflowError):
            return _parsed(text, example, "ISO8601")
    return None


def _parsed(text: Any, example: str, form: str) -> Any:
    """Dates with a zone are in UTC, and the others have none. Raises unless the example fits."""
    import pandas as pd

    has_zone = pd.to_datetime(example, format=form).tzinfo is not None
    dates = pd.to_datetime(text, format=form, errors="coerce", utc=True)
    return dates if has_zone else dates.dt.tz_localize(None)


def written_offsets(text: Any) -> NDArray[np.float64]:
    """From UTC, in seconds, of dates that have a zone. pandas keeps only one for a column."""
    sign, hours, minutes = text.str.extract(r"([+-])(\d\d):?(\d\d)?\s*$").fillna("0").to_numpy().T
    return np.where(sign == "-", -1, 1) * (3600 * hours.astype(float) + 60 * minutes.astype(float))


def _in_order(text: Any, example: str, order: str) -> Any:
    """With the day, the month and the year in that order, if the cells leave it open."""
    form = _format_of(example, order)
    dates = _parsed(text, example, form)
    for _ in range(MAX_FORMATS - 1):
        left = text[dates.isna() & text.str.contains(r"\d")]
        with suppress(ValueError, TypeError, StopIteration):
            example = next(iter(left))
            dates = dates.fillna(_parsed(left, example, _format_of(example, order)))
    return _in_their_centuries(dates) if "%y" in form else dates


def _in_their_centuries(dates: Any) -> Any:
    """pandas puts the years up to 68 after 2000, and so tears a record of the sixties apart."""
    import pandas as pd

    years = dates.dt.year.to_numpy(float)
    shifts = np.nan_to_num(full_years(years % 100) - years)
    for shift in np.unique(shifts[shifts != 0]):
        dates = dates.mask(shifts == shift, dates + pd.DateOffset(years=int(shift)))
    return dates


def _format_of(example: str, order: str) -> str:
    """pandas guesses it from a cell whose date, and time of day, have been made plain."""
    from pandas.tseries.api import guess_datetime_format

    for form in _RARER_FORMATS:
        with suppress(ValueError):
            datetime.strptime(example, form)
            return form
    cell, parts = example, {}
    if found := _OPEN_DATE.search(cell):
        mark, month, last = found.groups()
        fields = {"d": "%d", "m": "%m" if month.isdigit() else "%b" if len(month) == 3 else "%B"}
        fields["y"] = "%Y" if len(last) == 4 else "%y"
        parts["%Y-%m-%d"] = mark.join(fields[letter] for letter in order)
        cell = f"{cell[: found.start()]}2001-01-01{cell[found.end() :]}"
        cell = re.sub(r"^[^\W\d]+", lambda day: "Mon" if len(day[0]) == 3 else "Monday", cell)
    if (time := _TIME_OF_DAY.search(cell)) is not None:
        seconds = ":%S" * bool(time[1]) + (f"{time[2][0]}%f" if time[2] else "")
        half = f"{' ' * time[3].count(' ')}%p" if time[3] else ""
        parts["%H:%M:%S"] = f"{'%I' if half else '%H'}:%M{seconds}{half}"
        cell = f"{cell[: time.start()]}13:14:15{cell[time.end() :]}"
    if (form := guess_datetime_format(cell)) is None:
        raise ValueError(f"{example!r} is no date.")
    for plain, own in parts.items():
        form = form.replace(plain, own)
    return str(form)


def full_years(two_digits: NDArray[np.float64]) -> NDArray[np.float64]:
    """The years follow each other as closely as they can, and as late as they can."""
    seen = np.unique(two_digits[np.isfinite(two_digits)])
    last = seen[np.diff(seen, append=seen[0] + 100).argmax()]
    latest = date.today().year + MAX_YEARS_AHEAD
    return np.asarray(latest - (latest - last) % 100 - (last - two_digits) % 100)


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
    dates = _in_their_centuries(dates) if "%y" in form else dates
    return dates.set_axis(np.flatnonzero(is_known)).reindex(range(len(numbers)))
