"""Columns of a dated table that hold numbers, and yet no measurements."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.errors import gathering
from toral.recording.column_names import holds_dates, words
from toral.recording.tables.table import Table
from toral.recording.time.times import parse_times

MIN_ROWS_PER_LEVEL = 8  # with fewer, a measurement could keep to its level by chance
MIN_COUNTED_LEVELS = 4  # of a column whose name says nothing
_JUDGED_ROWS = 2048
_PARTS = ("year", "quarter", "month", "day", "dayofyear", "dayofweek", "hour", "minute")
_CALENDAR_WORDS = {"year", "yr", "quarter", "qtr", "season", "month", "mnth", "mon", "week", "wk"}
_CALENDAR_WORDS |= {"day", "doy", "dom", "dow", "yday", "mday", "wday", "weekday", "weekend", "hr"}
_CALENDAR_WORDS |= {"hour", "minute", "dayofweek", "dayofyear", "weekofyear", "isweekend"}


def dated_roles(table: Table, numbers: list[int], times: list[int]) -> dict[int, str]:
    """Among the `numbers`: those that restate the date, and those that label stations."""
    dated = [j for j in times if holds_dates(table.columns[j])]
    if not dated or len(numbers) < 2 or len(table) < 2 * MIN_ROWS_PER_LEVEL:
        return {}
    # Rows from all over, at steps that no cycle divides.
    rows = np.unique(np.random.default_rng(0).integers(len(table), size=_JUDGED_ROWS))
    some = table if len(table) <= _JUDGED_ROWS else table.take(rows)
    columns = {j: some.parsed(j)[0].astype(float) for j in numbers}
    roles = dict.fromkeys(_of_stations(table, columns, dated[0]), "label")
    names = table.names or [""] * len(table.columns)
    suspects = [j for j, values in columns.items() if _may_be_calendar(values) and j not in roles]
    if suspects:
        with gathering():
            parsed = parse_times({str(j): some.columns[j] for j in dated})
        if parsed is not None and parsed.is_calendar and np.isfinite(parsed.values).all():
            dates = parsed.local_dates()
            roles |= {j: "date" for j in suspects if _restates(columns[j], names[j], dates)}
    return roles if len(roles) < len(numbers) else {}


def _may_be_calendar(values: NDArray) -> bool:
    """Whole numbers up to a year's, or years with a fraction."""
    low, high = values.min(), values.max()
    return bool(0 <= low < high < 2200 and (low > 1600 or not (values % 1).any()))


def _restates(values: NDArray, name: str, dates: NDArray[np.float64]) -> bool:
    """It counts a part of the date, from any start; or it is named so, and follows from a part."""
    import pandas as pd

    stamps = pd.DatetimeIndex(pd.to_datetime(dates, unit="s"))
    if (values % 1).any():
        return bool(np.abs(values - stamps.year - stamps.dayofyear / 365).max() < 1 / 12)
    parts: list[Any] = [*(getattr(stamps, part) for part in _PARTS), stamps.isocalendar().week]
    is_named = bool(set(words(name)) & _CALENDAR_WORDS)
    for part in (np.asarray(part, float) for part in parts):
        pairs, levels = np.unique(np.c_[part, values], axis=0), np.unique(part)
        if len(pairs) > len(levels):
            continue
        steps = np.diff(pairs, axis=0)
        counts = len(levels) >= MIN_COUNTED_LEVELS and np.count_nonzero(np.diff(steps)) <= 1
        if counts or (is_named and len(levels) < len(np.unique(dates))):
            return True
    return False


def _of_stations(table: Table, some: dict[int, NDArray], date: int) -> list[int]:
    """Those that change only where the dates start again, as a shop's number or its area does."""
    import pandas as pd

    found = []
    for j, values in some.items():
        if 0 < np.count_nonzero(np.diff(values)) < len(values) / MIN_ROWS_PER_LEVEL:
            dates = pd.factorize(table.columns[date], use_na_sentinel=False)[0]
            goes_back = np.diff(dates) < 0  # in the order in which they first come
            if goes_back[np.diff(table.parsed(j)[0].astype(float)) != 0].all():
                found.append(j)
    return found
