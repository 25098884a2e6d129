"""Rows smoothed in time, as points in which a wandering angle can show."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from toral.model.runs import compared_rows
from toral.model.space import principal_space
from toral.runtime.threads import parallel_map

MAX_WIDTH = 32.0  # in rows, of the Gaussian
MIN_WIDTHS_IN_RECORDING = 48  # so that enough independent rows are left to search
QUIET_CELL_FLOOR = 0.5  # of the median spread, added to each cell's so that a quiet one stays quiet
MIN_CELLS_TO_NORMALIZE = 8  # scaling rows of fewer to unit length would make a ring of a blob
# Of the rows' lengths, at which they are cut. A lower one makes the middle of a sheet seem sparse.
BURST_QUANTILE = 0.75
MEAN_WEIGHT = 1e-3  # of a row's own, with which the mean predicts one that has no near neighbour
N_COMPONENTS = 8
_MIN_WIDTH, _AXES_ROWS = 0.5, 4000


def time_scale(values: NDArray, is_there: NDArray[np.bool_] | None = None) -> float:
    """The width of the Gaussian with which a row's neighbours in time predict it best.

    That is in the leading principal components, where the noise of many channels is already small.
    """
    some = np.asarray(values[: 2**22 // values.shape[1] + 100], np.float32)
    if some.shape[1] > N_COMPONENTS:
        some = some - some.mean(axis=0)
        some = some @ principal_space(some[compared_rows(len(some), _AXES_ROWS)]).axes[
            :, :N_COMPONENTS
        ].astype(np.float32)
    there = np.ones(len(some), bool) if is_there is None else is_there[: len(some)]

    def leave_one_out_error(width: float) -> float:
        radius = round(4 * width)
        own_weight = 1 / _gaussian(np.arange(-radius, radius + 1), width).sum()
        if there.all() or not there.any():
            residuals = some - gaussian_filter1d(some, width, axis=0, radius=radius)
            return float(np.square(residuals).sum() / (1 - own_weight) ** 2)
        sums, masses = (
            gaussian_filter1d(a, width, axis=0, radius=radius)[there] - own_weight * a[there]
            for a in ((some - some[there].mean(axis=0)) * there[:, None], there[:, None] * 1.0)
        )
        predicted = some[there].mean(axis=0) + sums / (masses + MEAN_WEIGHT * own_weight)
        return float(np.square(some[there] - predicted).sum())

    widest = min(MAX_WIDTH, len(some) / MIN_WIDTHS_IN_RECORDING)
    widths = _MIN_WIDTH * 2.0 ** np.arange(int(np.log2(max(widest / _MIN_WIDTH, 1))) + 1)
    return float(widths[np.argmin(parallel_map(leave_one_out_error, widths))])


def smoothed(
    values: NDArray, width: float, rows: NDArray[np.intp], is_there: NDArray[np.bool_] | None = None
) -> NDArray[np.float64]:
    """The given rows, under a Gaussian of that width over those that are there."""
    offsets = np.arange(-int(3 * width), int(3 * width) + 1)
    points, masses = np.zeros((len(rows), values.shape[1])), np.zeros((len(rows), 1))
    for offset, tap in zip(offsets, _gaussian(offsets, width), strict=True):
        near = np.clip(rows + offset, 0, len(values) - 1)
        weights = tap if is_there is None else tap * is_there[near, None]
        points += weights * values[near]
        masses += weights
    return points / masses


def _balanced_counts(rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """Their centred roots, evened out among the cells."""
    points = np.sqrt(rates)
    points -= points.mean(axis=0)
    spreads = points.std(axis=0)
    return np.asarray(points / (spreads + QUIET_CELL_FLOOR * np.median(spreads) + 1e-9))


def winsorized_counts(rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """Balanced among the cells, with the bursts of the whole population cut down."""
    points = _balanced_counts(rates)
    if np.count_nonzero(points.any(axis=0)) < MIN_CELLS_TO_NORMALIZE:
        return points
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    return np.asarray(points / (np.maximum(lengths, np.quantile(lengths, BURST_QUANTILE)) + 1e-9))


def normalized_counts(rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """Balanced, and at unit length, since a whole population waxes and wanes.

    That empties the middle of any cloud, so it must not come before a test of a hole: it would make
    a ring of the place cells of an open field.
    """
    points = _balanced_counts(rates)
    if np.count_nonzero(points.any(axis=0)) < MIN_CELLS_TO_NORMALIZE:
        return points
    return np.asarray(points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-9))


def _gaussian(offsets: NDArray, width: float) -> NDArray[np.float64]:
    return np.asarray(np.exp(-np.square(offsets / width) / 2))
