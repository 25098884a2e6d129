"""Local times, which skip an hour in spring and repeat one in autumn."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

HOUR = 3600.0
MAX_CHANGES = 1000  # Times that go back by an hour more often are in no order.


def summer_shifts(seconds: NDArray[np.float64], origin: Any) -> NDArray[np.float64] | None:
    """How far the clock was put forward at each row, since the first; None if it never went back.

    An hour counts as repeated only if some real zone repeated that very hour, and had all the
    other times too. An hour that is only skipped could as well be a gap, and is taken as one.
    """
    import pandas as pd

    intervals = np.diff(seconds)
    if not (intervals <= 0).any() or not (intervals > 0).any():
        return None
    step = np.median(intervals[intervals > 0])
    repeats = np.flatnonzero(np.abs(intervals - step + HOUR) < step / 4) + 1
    if step > HOUR or not 0 < len(repeats) <= MAX_CHANGES:
        return None
    local = origin + pd.to_timedelta(seconds, unit="s")
    for zone, own in _zones_that_repeat(local[repeats].floor("s").to_pydatetime()):
        is_first_pass = np.ones(len(seconds), bool)
        for row in repeats[own]:
            is_first_pass[row : row + round(HOUR / step)] = False
        zoned = local.tz_localize(zone, ambiguous=is_first_pass, nonexistent="NaT")
        if (zoned.isna() == local.isna()).all():
            offsets = np.asarray((local - zoned.tz_convert(None)).total_seconds())
            return np.nan_to_num(offsets - offsets[np.isfinite(offsets).argmax()])
    return None


def _zones_that_repeat(moments: list[datetime]) -> list[tuple[str, NDArray[np.bool_]]]:
    """Each with which of the local times it had twice. Those that had the most come first."""
    found = []
    for name in sorted(available_timezones()):
        offset = ZoneInfo(name).utcoffset
        is_repeated = [offset(moment) > offset(moment.replace(fold=1)) for moment in moments]  # type: ignore[operator]
        # By chance, one of many repeated rows falls in such an hour.
        if 2 * sum(is_repeated) >= len(moments):
            found.append((name, np.array(is_repeated)))
    return sorted(found, key=lambda pair: -pair[1].sum())
