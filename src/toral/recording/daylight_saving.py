"""Local times, which skip an hour in spring and repeat one in autumn."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

HOUR = 3600.0
_MONTHS = (2, 3, 4, 9, 10, 11)  # in which clocks change, in either hemisphere
_HOURS = (22, 23, 0, 1, 2, 3)


def summer_shifts(seconds: NDArray[np.float64], origin: Any) -> NDArray[np.float64] | None:
    """How far the clock was put forward at each row, since the first; None if it never went back.

    An hour that is only skipped could as well be a gap, and does no harm as one.
    """
    import pandas as pd

    intervals = np.diff(seconds)
    if not (intervals > 0).any() or (step := np.median(intervals[intervals > 0])) > HOUR:
        return None
    jumps = np.flatnonzero(np.abs(np.abs(intervals - step) - HOUR) < step / 4)
    dates = origin + pd.to_timedelta(seconds[jumps], unit="s")
    jumps = jumps[dates.month.isin(_MONTHS) & dates.hour.isin(_HOURS)]
    signs = np.sign(intervals[jumps] - step)
    if not (signs < 0).any() or (np.diff(signs) == 0).any():
        return None
    shifts = np.zeros(len(seconds))
    shifts[jumps + 1] = HOUR * signs
    return shifts.cumsum()
