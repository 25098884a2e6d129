"""What the values say of their stamps: how far apart neighbouring rows really are.

`order` is that of time, and a mask has an entry for each interval between neighbours in it.
"""

import numpy as np
from numpy.typing import NDArray

from toral.geometry.euclidean import dense
from toral.streaming.rows import Rows

MIN_CHANGE_RATIO = 1.5  # of the squared change over a long interval, to that over a short one
MIN_STANDARD_ERRORS = 5.0  # from 0, of a correlation between neighbours that is real
_COMPARED_ROWS, _COMPARED_VALUES = 2**14, 2**22


def are_replicates(values: Rows, order: NDArray[np.intp], is_tied: NDArray[np.bool_]) -> bool:
    """If times are only rounded, rows change as much within one as from one to the next."""
    steps = np.diff(_first_rows(values, order), axis=0)
    if not (is_whole := ~np.isnan(steps).any(axis=1)).mean() > 1 / 2:
        return True  # Each row holds some of the channels.
    squares = np.square(steps[is_whole] / (np.abs(steps[is_whole]).mean(axis=0) + 1e-300))
    is_tied = is_tied[: len(steps)][is_whole]
    if is_tied.all() or not is_tied.any():
        return False
    return bool(squares[~is_tied].mean() > MIN_CHANGE_RATIO * squares[is_tied].mean())


def runs_on_across(values: Rows, order: NDArray[np.intp], is_long: NDArray[np.bool_]) -> bool:
    """Whether rows are as alike across the long intervals as across the short ones.

    Then no more time passed there. Rows that were measured in bursts would be less alike.
    """
    rows = np.ma.masked_invalid(_first_rows(values, order))
    rows = ((rows - rows.mean(axis=0)) / rows.std(axis=0)).filled(0)
    products, is_long = rows[1:] * rows[:-1], is_long[: len(rows) - 1]
    if not is_long.any():
        return False
    within, across = products[~is_long].mean(axis=0), products[is_long].mean(axis=0)
    within *= abs(within) > MIN_STANDARD_ERRORS / np.sqrt(len(rows))
    is_nearer_than_chance = within @ (across - within / 2) > 0
    return bool(is_nearer_than_chance) and not are_replicates(values, order, ~is_long)


def _first_rows(values: Rows, order: NDArray[np.intp]) -> NDArray[np.float64]:
    count = np.clip(_COMPARED_VALUES // values.shape[1], 2**8, _COMPARED_ROWS)
    return np.asarray(dense(values[order[:count]]), float)
