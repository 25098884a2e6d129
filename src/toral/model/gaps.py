"""What stands in a gap, for the filters and transforms that need a value at every step.

The likelihood gives a gap no weight. A straight line across it would still reach a spectrum, where
regular gaps would make a rhythm of their own. So a gap holds the local level instead: the farther a
step lies from the values, the more of them are averaged.
"""

import numpy as np
from numpy.typing import NDArray

from toral.model.runs import Runs


def bridged(values: NDArray, is_there: NDArray[np.bool_], runs: Runs) -> NDArray[np.float64]:
    """From the rows that are there in the same run, if any are. A linear trend is kept exactly."""
    there, columns = np.flatnonzero(is_there), np.array(values, float).reshape(len(values), -1)
    bounds = np.searchsorted(there, runs.edges)
    gaps = np.flatnonzero(~is_there & runs.spread(np.diff(bounds) > 0))
    first, end = bounds[runs.labels[gaps]], bounds[runs.labels[gaps] + 1]
    # The time is averaged too, to tell where each mean lies.
    sums = np.pad(np.c_[there, columns[there] - columns[there[0]]].cumsum(axis=0), ((1, 0), (0, 0)))
    n_before = np.searchsorted(there, gaps)
    last, following = there[(n_before - 1).clip(first)], there[n_before.clip(0, end - 1)]
    # Each window reaches twice as far into the values as the step lies from them.
    start = np.searchsorted(there, last - 2 * (gaps - last - 1)).clip(first, n_before)
    stop = np.searchsorted(there, following + 2 * (following - gaps - 1), "right").clip(
        n_before, end
    )
    before, after = (
        (sums[high] - sums[low]) / (high - low).clip(1)[:, None]
        for low, high in ((start, n_before), (n_before, stop))
    )
    share = (gaps - before[:, 0]) / (after[:, 0] - before[:, 0]).clip(1)
    share = np.where(n_before == first, 1, np.where(n_before == end, 0, share))[:, None]
    levels = columns[there[0]] + ((1 - share) * before + share * after)[:, 1:]
    # Rounding must not make a count negative.
    columns[gaps] = levels.clip(columns[there].min(axis=0), columns[there].max(axis=0))
    return columns.reshape(values.shape)


def gap_lengths(is_gap: NDArray[np.bool_]) -> NDArray[np.intp]:
    """For each row, the length of the gap that it lies in, or 0."""
    runs = np.cumsum(~is_gap)
    return np.bincount(runs[is_gap], minlength=runs[-1] + 1)[runs] * is_gap
