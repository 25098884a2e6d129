"""Which columns tell the time, or identify or label a row, and so are not features."""

import re

import numpy as np

_TIME = {"time", "times", "timestamp", "timestamps", "date", "datetime", "zeit", "datum"}
_CALENDAR = {"year", "month", "day", "hour", "minute", "second"}
# These are also names of measurements, so their values must agree.
_CLOCK = {"t", "ts", "frame", "step", "timestep", "epoch", "sec", "secs", "seconds", "ms", "mjd"}
_CLOCK |= {"minutes", "hours", "days", "elapsed", "jd"}
_UNITS = {"s", "ms", "us", "µs", "ns", "ps", "fs", "sec", "seconds", "min", "minutes", "h", "hr"}
_UNITS |= {"hours", "d", "days", "utc", "gmt", "local", "stamp", "in", "time", "unix"}
_LABELS = {"id", "label", "labels", "name", "class", "category", "condition", "rowname"}
_COUNTERS = _LABELS | {"index", "idx", "row", "sample", "trial", "subject", "session", "run"}
_COUNTERS |= {"group", "cluster", "target", "participant", "batch", "frame"} | _CALENDAR
_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|__index_level_\d+__|\.\.\.1")
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{4}-\d\d$|\d+:\d\d|\d+ days? \d"
    r"|\d{1,2}[- ][^\W\d]{3,9}\.?[- ]\d\d|[^\W\d]{3,9}\.? \d{1,2},? \d{4}"
)


def is_date(cell: str) -> bool:
    return _DATE.match(cell.strip()) is not None


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def names_a_role(name: str) -> bool:
    """Whether the name alone suggests that the column is not a feature."""
    return bool(_INDEX.fullmatch(name) or set(words(name)) & (_TIME | _CLOCK | _COUNTERS))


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


def role_of_numbers(name: str | None, values: np.ndarray, *, first: bool) -> str | None:
    """The role of a column of numbers, or None for a feature. Its name is None without a header."""
    if name is None:
        return "time" if first and rises_evenly(values) else None
    if not (first or names_a_role(name)):
        return None
    parts, known = words(name), values[~np.isnan(values)]
    steps, whole = np.diff(known), bool((known == np.rint(known)).all())
    if " ".join(parts) in _CALENDAR and whole:
        return "time"
    if set(parts) & (_TIME | _CLOCK | _CALENDAR) and len(steps) > 1 and (steps > 0).mean() > 0.9:
        # A trial's clock starts again, but a smooth signal does not rise nine times in ten.
        return "time"
    if parts[-1:] in (["no"], ["nr"], ["num"], ["number"]):
        parts = parts[:-1]
    if whole and parts and parts[-1] in (_COUNTERS if len(parts) == 1 else ("id", "index", "idx")):
        return "label"
    if first and len(steps) >= 9 and whole and (steps == 1).all():
        return "index"
    return None


def rises_evenly(values: np.ndarray) -> bool:
    """Whether the values look like a clock's, which may have a few gaps."""
    steps = np.diff(values)
    if len(steps) < 9 or not (steps > 0).all():
        return False
    usual = np.median(steps)
    return bool((abs(steps - usual) < 0.05 * usual).mean() > 0.9)
