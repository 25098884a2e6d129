"""The regression of the data on its angles: tuning curves, mean shapes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.sparse import issparse

from toral.model.fourier import (
    FourierSeries,
    explained,
    fourier_modes,
    orders_for,
    regression,
    waves,
)
from toral.recording.missing import missing_rows
from toral.runtime.threads import blocks, parallel_map

MIN_ROWS_PER_HARMONIC = (
    20  # ten for each coefficient, so that one feature's curve cannot follow noise
)
MIN_ROWS_PER_SHARED_TERM = 3  # where all the features choose one order, by cross-validation
MIN_STEP_COHERENCE = 0.9  # the mean cosine among an angle's steps, from which they are even
_TRIAL_STEPS, _RIDGE = 2**16, 1e-12
_TUNING_ORDERS = (1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32)  # up to those of a heartbeat's spike
_ORDERS = (1, 2, 3, 5, 8, 12, 20)
_TRIAL_POINTS, _TRIAL_DIMENSIONS = 1500, 32
_VALUES_AT_ONCE, _LATTICE_POINTS = 2**22, 53


def modes_by_cross_validation(
    points: NDArray[np.float64], turns: NDArray[np.float64]
) -> NDArray[np.int64]:
    """The Fourier modes that generalised cross-validation prefers."""
    points, turns = points[:_TRIAL_POINTS, :_TRIAL_DIMENSIONS], turns[:_TRIAL_POINTS]
    n, k = turns.shape
    if k == 0 or n <= 2 * k + 1:
        return np.zeros((0, k), np.int64)

    def error(order: int) -> float:
        terms = 2 * len(fourier_modes(k, order)) + 1
        return (1 - explained(points, turns, order) + 1e-9) / (1 - terms / n) ** 2

    orders = orders_for(n / MIN_ROWS_PER_SHARED_TERM, k, _ORDERS)
    return fourier_modes(k, orders[int(np.argmin(parallel_map(error, orders)))])


def conditional_mean(
    data: NDArray, rows: NDArray[np.intp], turns: NDArray[np.float64], modes: NDArray[np.int64]
) -> FourierSeries:
    """Fitted to the given rows, a few columns at a time."""
    solution, parts = regression(turns, modes), []
    if issparse(data):
        return FourierSeries(modes, solution @ data[rows])
    for columns in blocks(data.shape[1], _VALUES_AT_ONCE // len(rows)):
        values = data[rows, columns].astype(np.float64)
        parts.append(solution @ (values - values[0]))
        parts[-1][0] += values[0]
    return FourierSeries(modes, np.hstack(parts))


def marginal_curve(
    predict: Callable[[NDArray], NDArray], n_angles: int, j: int, turns: NDArray[np.float64]
) -> NDArray[np.float64]:
    """A model's mean row at those values of angle j, over all values of its other angles."""
    # A lattice rule: each other angle goes evenly round, at a speed of its own.
    count = _LATTICE_POINTS if n_angles > 1 else 1
    speeds, is_own = [pow(7, i, count) for i in range(n_angles)], np.arange(n_angles) == j
    others = np.outer(np.arange(count), speeds) % count / count
    return np.asarray(sum(predict(np.where(is_own, turns[:, None], at)) for at in others) / count)


@dataclass(frozen=True)
class TuningCurves:
    """Each feature's Fourier series in one angle, at the order of least BIC."""

    series: FourierSeries  # about an arbitrary value of each feature
    explained: NDArray[np.float64]  # each feature's sum of squares that its curve accounts for
    total: NDArray[np.float64]  # and all of it; 0 if the feature is constant


def nyquist_order(turns: NDArray[np.float64]) -> float:
    """If the angle steps evenly from row to row, higher harmonics are aliases of slow drift."""
    steps = np.diff(turns[:_TRIAL_STEPS])
    steps = steps[~np.isnan(steps)]
    mean = np.exp(2j * np.pi * steps).sum() / max(len(steps), 1)
    if abs(mean) < MIN_STEP_COHERENCE or not np.angle(mean):
        return np.inf
    return float(np.pi / abs(np.angle(mean)))


def tuning_curves(X: Any, turns: NDArray[np.float64], max_order: float) -> TuningCurves:
    """X is read a block of rows at a time. NaN in either is left out."""
    supported = min(np.count_nonzero(~np.isnan(turns)) / MIN_ROWS_PER_HARMONIC, max_order)
    modes = fourier_modes(1, max(order for order in _TUNING_ORDERS if order <= max(supported, 1)))
    gram, products, squares, missing_gram = _normal_equations(X, turns, modes)
    coefficients, counts = (
        _select_by_bic(gram, products, squares),
        np.full(len(squares), gram[0, 0]),
    )
    alike: dict[bytes, list[int]] = {}  # the features that have the same gaps
    for j, absent in missing_gram.items():
        alike.setdefault(absent.tobytes(), []).append(j)
    for some in alike.values():
        absent = missing_gram[some[0]]
        coefficients[some] = _select_by_bic(gram - absent, products[some], squares[some])
        counts[some] -= absent[0, 0]
    squares_of_mean = products[:, 0] ** 2 / np.maximum(counts, 1)
    total = squares - squares_of_mean
    total[total <= 1e-12 * squares] = 0
    explained = np.clip((coefficients * products).sum(axis=1) - squares_of_mean, 0, total)
    return TuningCurves(FourierSeries(modes, coefficients.T), explained, total)


def explained_share(values: NDArray, turns: NDArray[np.float64], max_order: float) -> float:
    """The share of all the features' variance that their tuning curves to one angle account for.

    This is what "explains N%" means everywhere. For one feature, `toral.tuning` gives the same.
    """
    unit = float(np.fmax.reduce(np.abs(values), axis=None)) or 1.0  # so that no square overflows
    curves = tuning_curves(values / unit, turns, max_order)
    return float(curves.explained.sum() / (curves.total.sum() or 1))


def _select_by_bic(gram: NDArray, products: NDArray, squares: NDArray) -> NDArray:
    """Each feature's Fourier coefficients, from the normal equations, at the order of least BIC."""
    count = max(gram[0, 0], 1)
    # One Cholesky factor serves every order. The ridge is for harmonics that alias each other.
    factor = np.linalg.cholesky(gram + _RIDGE * count * np.eye(len(gram)))
    effects = solve_triangular(factor, products.T, lower=True, check_finite=False)
    sizes = np.array([2 * order + 1 for order in _TUNING_ORDERS if 2 * order < len(gram)])
    residuals = np.maximum(
        squares - np.square(effects).cumsum(axis=0)[sizes - 1], 10 * _RIDGE * squares
    )
    best = sizes[(residuals * count ** (sizes[:, None] / count)).argmin(axis=0)]
    effects[np.arange(len(gram))[:, None] >= best] = 0
    return np.asarray(solve_triangular(factor.T, effects, check_finite=False).T)


class _NormalEquations(NamedTuple):
    """Of the regression of each feature on the Fourier basis."""

    gram: NDArray  # (size, size), over all rows with an angle
    products: NDArray  # (n_features, size), of features with the basis
    squares: NDArray  # (n_features,), each feature's sum of squares
    missing_gram: dict[int, NDArray]  # what a feature's gaps take from the Gram matrix


def _normal_equations(X: Any, turns: NDArray, modes: NDArray) -> _NormalEquations:
    """Accumulated over blocks of rows."""
    known, width = ~np.isnan(turns), int(np.prod(X.shape[1:]))
    size = 2 * len(modes) + 1
    gram, products, squares = np.zeros((size, size)), np.zeros((width, size)), np.zeros(width)
    missing_gram: dict[int, NDArray] = {}
    origin = np.full(width, np.nan)  # a value of each feature, so that no offset swamps the sums
    for rows in blocks(len(turns), 2**22 // (width + size)):
        basis = waves(turns[rows][known[rows], None], modes)
        if issparse(X):
            missing_rows(block := X[rows], rows.start)
            block = block[known[rows]].astype(float).tocoo()
            gaps = np.isnan(block.data)
            gap_rows, gap_columns, block.data[gaps] = block.row[gaps], block.col[gaps], 0
        else:
            missing_rows(block := np.asarray(X[rows], float).reshape(-1, width), rows.start)
            block = block[known[rows]]
            origin = np.where(np.isnan(origin), np.fmin.reduce(block, initial=np.nan), origin)
            block -= origin
            gap_rows, gap_columns = np.divmod(np.flatnonzero(np.isnan(block)), width)
            block[gap_rows, gap_columns] = 0
        gram += basis.T @ basis
        products += block.T @ basis
        squares += (block * block).sum(axis=0)
        order, last = np.argsort(gap_columns, kind="stable"), np.zeros(0)
        columns, firsts = np.unique(gap_columns[order], return_index=True)
        for j, own in zip(columns.tolist(), np.split(gap_rows[order], firsts)[1:], strict=True):
            if not np.array_equal(own, last):
                absent, last = basis[own].T @ basis[own], own
            missing_gram[j] = missing_gram.get(j, 0) + absent
    return _NormalEquations(gram, products, squares, missing_gram)
