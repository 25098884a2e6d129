"""The regression of the data on its angles: tuning curves, mean shapes."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.model.series import Series, explained, fourier_modes, orders_for, regression
from toral.runtime.threads import blocks, parallel_map

_ORDERS = (1, 2, 3, 5, 8, 12, 20)
_POINTS_PER_TERM = 3
_TRIAL_POINTS, _TRIAL_DIMENSIONS = 1500, 32
_VALUES_AT_ONCE = 2**22


def typical_modes(points: NDArray[np.float64], turns: NDArray[np.float64]) -> NDArray[np.int64]:
    """The Fourier modes that generalised cross-validation prefers."""
    points, turns = points[:_TRIAL_POINTS, :_TRIAL_DIMENSIONS], turns[:_TRIAL_POINTS]
    n, k = turns.shape
    if k == 0 or n <= 2 * k + 1:
        return np.zeros((0, k), np.int64)

    def error(order: int) -> float:
        terms = 2 * len(fourier_modes(k, order)) + 1
        return (1 - explained(points, turns, order) + 1e-9) / (1 - terms / n) ** 2

    orders = orders_for(n / _POINTS_PER_TERM, k, _ORDERS)
    return fourier_modes(k, orders[int(np.argmin(parallel_map(error, orders)))])


def typical_series(
    data: NDArray, rows: NDArray[np.intp], turns: NDArray[np.float64], modes: NDArray[np.int64]
) -> Series:
    """Fitted to the given rows, a few columns at a time."""
    solution, parts = regression(turns, modes), []
    if issparse(data):
        return Series(modes, solution @ data[rows])
    for columns in blocks(data.shape[1], _VALUES_AT_ONCE // len(rows)):
        values = data[rows, columns].astype(np.float64)
        parts.append(solution @ (values - values[0]))
        parts[-1][0] += values[0]
    return Series(modes, np.hstack(parts))
