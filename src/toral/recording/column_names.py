"""The names, and the runs of values, that mark a column as a time, an id or a label."""

import re
from itertools import islice
from typing import Any

import numpy as np

from toral.recording.time.calendar import CALENDAR

_TIME = {"time", "times", "timestamp", "timestamps", "date", "datetime", "zeit", "datum"}
_TIME |= {"mjd", "hjd", "bjd", "rjd", "jd", "yyyymm", "yyyymmdd", "yyyymmddhh", "hhmmss"}
# These are also names of measurements, so their values must agree.
_CLOCK = {"t", "ts", "frame", "step", "timestep", "epoch", "sec", "secs", "seconds", "ms"}
_CLOCK |= {"minutes", "hours", "days", "elapsed"}
_COUNTING = {"frame", "step", "timestep", "epoch"}
_UNITS = {"s", "ms", "us", "µs", "ns", "ps", "fs", "sec", "seconds", "min", "minutes", "h", "hr"}
_UNITS |= {"hours", "d", "days", "utc", "gmt", "local", "stamp", "in", "time", "unix"}
_UNITS |= {"tdb", "jd", "mjd", "hjd", "bjd", "hh", "mm", "ss", "msec", "usec"}
_LABELS = {"id", "label", "labels", "name", "class", "category", "condition", "rowname"}
_COUNTERS = _LABELS | {"index", "idx", "row", "sample", "trial", "subject", "session", "run"}
_COUNTERS |= {"group", "cluster", "target", "participant", "batch", "frame"} | CALENDAR
_COUNTERS |= {"type", "species", "genotype", "treatment", "replicate", "patient", "animal"}
_COUNTERS |= {"station", "store", "shop", "site"}
_ID_ENDINGS = {"id", "index", "idx", "name"}
_JOINED_ID = re.compile(rf"({'|'.join(sorted(_COUNTERS))}|cell|neuron|unit|track|user|subj)id")
_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|__index_level_\d+__|\.\.\.1|row\.?names")
_MONTH = "(?i:(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)"
_DATE = re.compile(
    r"((?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?("
    r"\d{1,4}([-/.])\d{1,2}\3\d{1,4}|\d{4}-\d\d$|\d+:\d\d|\d+ days? \d|\d{8}[T ]\d\d:?\d\d"
    r"|\d{1,2}[- ][^\W\d]{3,9}\.?[- ]\d\d|[^\W\d]{3,9}\.? +\d{1,2},? (\d{4}|\d\d:)"
    r"|MONTH[- ]\d{4}$|\d{4}[- ](MONTH\b|[WQM]\d)|\d{4}(Q\d|M\d\d)$)".replace("MONTH", _MONTH)
)


def is_date(cell: str) -> bool:
    return _DATE.match(cell.strip()) is not None


def holds_dates(column: Any) -> bool:
    """Dates or durations, perhaps as text."""
    if column.dtype != object:
        return column.dtype.kind in "mM"
    cells = list(islice(filter(None, column), 200))
    return 2 * sum(map(is_date, cells)) > len(cells)


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()
    return re.findall(r"[^\W_]+", _JOINED_ID.sub(r"\1 id", spaced))


def names_a_role(name: str) -> bool:
    """Whether the name alone suggests that the column is not a feature."""
    return bool(_INDEX.fullmatch(name) or set(words(name)) & (_TIME | _CLOCK | _COUNTERS))


def names_a_clock(name: str) -> bool:
    """Whether the name is that of a time, and not of a counter such as a frame's number."""
    return bool(set(words(name)) & (_TIME | _CLOCK | CALENDAR) - _COUNTING)


def names_an_id(name: str) -> bool:
    """Whether whole numbers under this name count or label things: trial, cell_id, run no."""
    parts = words(name)
    if parts[-1:] in (["no"], ["nr"], ["num"], ["number"]):
        parts = parts[:-1]
    return bool(parts) and parts[-1] in (_COUNTERS if len(parts) == 1 else _ID_ENDINGS)


def role_by_name(name: str, *, first: bool) -> str | None:
    """The role that a name settles whatever the values: "time", "index", "label" or None."""
    parts = words(name)
    if _INDEX.fullmatch(name) and (name or first):
        return "index"
    if parts and parts[0] in _TIME and set(parts[1:]) <= _UNITS:
        return "time"
    if parts and (" ".join(parts) in _LABELS or parts[-1] == "label"):
        return "label"
    return None


def role_of_numbers(
    name: str | None, column: np.ndarray, n_rows: int | None, *, first: bool
) -> str | None:
    """The role of a column, or of a sample of its `n_rows`; or None for a feature.

    Its name is None without a header.
    """
    if not (first or (name is not None and names_a_role(name))):
        return None
    known = column[~np.isnan(column)].astype(float, copy=False)
    parts = words(name or "")
    whole = all((part == np.rint(part)).all() for part in (known[:100], known))
    if " ".join(parts) in CALENDAR and whole:
        return "time"
    # A "t" further on is part of another name, as in the x[t+1] of a sliding window.
    clock_words = {part for k, part in enumerate(parts) if part != "t" or not k}
    if clock_words & (_TIME | _CLOCK | CALENDAR) and _runs_like_a_clock(known):
        return "time"
    if whole and names_an_id(name or ""):
        return "label"
    if first and rises_evenly(known):
        return "time"
    if (first or name == "") and whole and len(known) >= 20:
        # Row numbers, after the rows were filtered or shuffled.
        shuffled = np.ptp(known) < (n_rows or len(known)) and np.diff(np.sort(known)).all()
        return "index" if shuffled or (np.diff(known) > 0).all() else None
    return None


def _runs_like_a_clock(values: np.ndarray) -> bool:
    """A clock may stand, or start again with each trial. A signal falls as it rises."""
    steps = np.diff(values)
    rises = steps[steps > 0]
    if len(steps) < 2 or not len(rises):
        return False
    if (steps >= 0).all() or len(rises) > 0.9 * len(steps):
        return True
    return len(rises) > 0.6 * len(steps) and bool(np.ptp(rises) < 0.05 * rises.min())


def rises_evenly(values: np.ndarray) -> bool:
    """Whether the values look like a clock's, which may have a few gaps."""
    steps = np.diff(values)
    if len(steps) < 9 or not (steps > 0).all():
        return False
    usual = np.median(steps)
    return bool((abs(steps - usual) < 0.05 * usual).mean() > 0.9)
