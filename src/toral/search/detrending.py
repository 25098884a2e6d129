"""Take out what is slower than a turn, from rows at any times."""

import numpy as np
from numpy.typing import NDArray

MIN_WINDOW_ROWS = 6  # in the mean: sparser rows get a window of several turns


def without_moving_mean(
    turns: NDArray[np.float64], values: NDArray, groups: NDArray[np.intp] | None = None
) -> NDArray[np.float64]:
    """The window is a whole number of turns long, so that it holds none of a rhythm.

    For that, it stops at a group's ends instead of shrinking. The rows may come in any order.
    """
    groups = np.zeros(len(turns), np.intp) if groups is None else groups
    order = np.lexsort((turns, groups))
    turns, (_, firsts, labels) = turns[order], np.unique(groups[order], True, True)
    turns = turns - turns[firsts][labels]
    spans = np.maximum.reduceat(turns, firsts)
    width = max(np.ceil(MIN_WINDOW_ROWS * spans.sum() / len(turns)), 1)
    apart = labels * (spans.max() + 2 * width)  # so that no window reaches another group
    starts = np.maximum(np.minimum(turns - width / 2, spans[labels] - width), 0) - 1e-6
    low, high = (np.searchsorted(turns + apart, starts + apart + end) for end in (0, width))
    sums = np.pad(values[order].cumsum(axis=0), ((1, 0), (0, 0)))
    means = (sums[high] - sums[low]) / (high - low)[:, None]
    return np.asarray(values - means[np.argsort(order)])
