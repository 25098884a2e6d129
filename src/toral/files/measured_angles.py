"""Bring an angle that was measured on a clock of its own to the rows of a recording."""

import numpy as np
from numpy.typing import NDArray

MAX_GAP_IN_STEPS = 3.0  # of the angle's own, across which it is interpolated


def at_rows(
    times: NDArray, turns: NDArray, row_times: NDArray, row_length: float
) -> NDArray[np.float64]:
    """The circular mean within each row, or else interpolated round the circle; NaN in a gap."""
    order = np.argsort(times, kind="stable")
    step = np.nanmedian(np.diff(times[order])) if len(times) > 1 else 0
    order = order[np.isfinite(times[order] + turns[order])]
    if not len(order):
        return np.full(len(row_times), np.nan)
    times, phasors = times[order], np.exp(2j * np.pi * turns[order])
    first, last = (np.searchsorted(times, row_times + side * row_length / 2) for side in (-1, 1))
    sums = np.r_[0, phasors.cumsum()]
    between = np.interp(row_times, times, phasors)
    gaps = np.diff(np.r_[-np.inf, times, np.inf])[first]
    means = np.where(last - first > 1, sums[last] - sums[first], between)
    is_measured = (last > first) | (gaps <= MAX_GAP_IN_STEPS * step)
    return np.where(is_measured, np.angle(means) / (2 * np.pi) % 1, np.nan)
