"""A date that is spread over columns, found by their names or by their values."""

from collections.abc import Sequence

import numpy as np

CALENDAR = {"year", "month", "day", "hour", "minute", "second"}
_SHORT_CALENDAR = {"yyyy": "year", "yy": "year", "yr": "year", "mo": "month", "mon": "month"}
_SHORT_CALENDAR |= {"dd": "day", "dy": "day", "hh": "hour", "hr": "hour", "mn": "minute"}
_SHORT_CALENDAR |= {"min": "minute", "ss": "second", "sec": "second"}
_RANGES = {"year": (1600, 2200), "month": (1, 12), "day": (1, 31), "day of year": (1, 366)}
_RANGES |= {"hour": (0, 24), "minute": (0, 59), "second": (0, 60)}
_CLOCK = ("hour", "minute", "second")
_ORDERS = (
    ("year", "month", "day"),
    ("day", "month", "year"),
    ("month", "day", "year"),
    ("year", "month"),
    ("year", "day of year"),
)
_FEWEST_ROWS, _JUDGED_ROWS = 20, 2**14


def calendar_by_name(names: Sequence[str]) -> dict[str, int]:
    """Where the year, the month and so on are, if a date is spread over columns: YY MM DD hh."""
    found: dict[str, int] = {}
    for j, name in enumerate(name.lower() for name in names):
        part = _SHORT_CALENDAR.get(name, name)
        if name == "mm":
            part = "minute" if "month" in found else "month"
        # "min" and "hr" are measurements too, unless they follow the larger unit.
        if part in CALENDAR and (
            name == part or j == 0 or j - 1 in found.values() or part == "year"
        ):
            found.setdefault(part, j)
    return found if {"year", "month"} <= set(found) else {}


def calendar_by_value(columns: Sequence[np.ndarray]) -> dict[str, int]:
    """The same for neighbouring columns whose values, read as a date, move forward row by row."""
    if not len(columns) or len(columns[0]) < _FEWEST_ROWS:
        return {}
    heads = [_from_digits(column[:_JUDGED_ROWS]) for column in columns[:32]]
    wholes = [j for j, c in enumerate(heads) if c.dtype.kind in "iuf" and (c == np.rint(c)).all()]
    for start in wholes:
        for order in _ORDERS:
            found: dict[str, int] = {}
            for j, part in enumerate((*order, *_CLOCK * (order[-1] != "month")), start):
                if j >= len(heads) or not _may_be(
                    part, heads[j], j in wholes, short=len(order) > 2
                ):
                    break
                found[part] = j
                # The first parts that tell the rows apart are the date. What follows is data.
                if len(found) >= len(order) and _advances(heads, found):
                    return found
    return {}


def _from_digits(column: np.ndarray) -> np.ndarray:
    """A column of 01, 02 and so on is kept as text, since it may be one of ids."""
    is_digits = column.dtype == object and all(c.isdecimal() and len(c) < 5 for c in column)
    return column.astype(np.int64) if is_digits else column


def _may_be(part: str, values: np.ndarray, whole: bool, *, short: bool) -> bool:
    if values.dtype.kind not in "iuf" or not (whole or part in _CLOCK):
        return False
    low, high = _RANGES[part]
    two_digits = short and part == "year" and 0 <= values.min() <= values.max() < 100
    return bool(two_digits or low <= values.min() <= values.max() < high + 1)


def _advances(columns: list[np.ndarray], parts: dict[str, int]) -> bool:
    """Whether nearly every row is later than the last, and most are in the same year."""
    order = [parts[part] for part in _RANGES if part in parts]
    steps = np.diff(np.array([columns[j] for j in order], float), axis=1)
    leading = steps[(steps != 0).argmax(axis=0), np.arange(steps.shape[1])]
    return bool((leading > 0).mean() > 0.95 and (steps[0] == 0).mean() > 0.7)
