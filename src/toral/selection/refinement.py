"""Sharpen angles by fitting a decoder and projecting the points onto it, in turn."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.model.series import Series, fit_series, fourier_modes, orders_for, regression
from toral.runtime.threads import parallel_map

_ORDERS = (1, 3, 5, 8)
_DIMENSIONS = 32
_POINTS_PER_TERM = 8
_TRIAL_POINTS = 1500
_TRIAL_ROUNDS, _FINAL_ROUNDS = 12, 3
_STIFFNESS = 3e-3
_NUISANCE = 0.1  # the most variance in one direction, beside the smallest squared radius
_NEGLIGIBLE = 0.015  # a misfit, beside the spread, that is not worth a higher order
_SLACK = 0.5  # how many dimensions' worth of noise each order may leave beyond the best


@dataclass(frozen=True)
class Refinement:
    whitening: NDArray[np.float64]  # shrinks the directions in which the noise is large
    decoder: Series  # to whitened points

    def __call__(self, points: NDArray, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.decoder.project(points @ self.whitening, turns)


def refinement_of(points: NDArray[np.float64], turns: NDArray[np.float64]) -> Refinement:
    shrinking = _shrinking(points[:_TRIAL_POINTS], turns[:_TRIAL_POINTS])
    points = points @ shrinking
    leading = np.ascontiguousarray(points[:, :_DIMENSIONS])
    decoder = _simplest_decoder(leading[:_TRIAL_POINTS], turns[:_TRIAL_POINTS])
    modes, turns, weights = decoder.modes, decoder.project(leading, turns, 2), np.ones(len(points))
    for remaining in range(_FINAL_ROUNDS, -1, -1):
        decoder = fit_series(points, turns, modes, weights)
        residuals = points - decoder(turns)
        variances, axes = np.linalg.eigh((residuals.T * weights) @ residuals / weights.sum())
        # Only halfway: the residuals understate the noise along the torus, which angles absorb.
        whitening = axes / np.sqrt(1 + np.abs(variances) / (variances.mean() + 1e-18))
        span = np.linalg.svd(decoder.coefficients[1:] @ whitening, full_matrices=False)[2]
        whitening = whitening @ span[:_DIMENSIONS].T
        decoder = Series(modes, decoder.coefficients @ whitening)
        if remaining:
            turns = decoder.project(points @ whitening, turns, 1)
            weights = _robust(np.vecdot(residuals, residuals))
    return Refinement(shrinking @ whitening, decoder)


def _shrinking(points: NDArray[np.float64], turns: NDArray[np.float64]) -> NDArray[np.float64]:
    """Shrinks variation that the angles leave out, such as a cylinder's height, below the radii.

    The decoder would otherwise tilt and wind to explain it.
    """
    k = turns.shape[1]
    modes = fourier_modes(k, orders_for(len(points) / _POINTS_PER_TERM, k, (1, 3))[-1])
    decoder = fit_series(points, turns, modes)
    residuals = points - decoder(turns)
    variances, axes = np.linalg.eigh(residuals.T @ residuals / len(points))
    powers = np.square(decoder.coefficients[1:]).sum(axis=1)
    squared_radii = (powers[::2] + powers[1::2]) @ modes**2 / 2
    excess = variances / (_NUISANCE * squared_radii.min() + 1e-18)
    return axes / np.sqrt(np.maximum(excess, 1)) @ axes.T


def _simplest_decoder(points: NDArray[np.float64], turns: NDArray[np.float64]) -> Series:
    """That of the lowest order which fits held-out points about as well as any.

    A high order fits any reparametrisation of the angles, so only a low one can correct them.
    """
    k, held = turns.shape[1], np.random.default_rng(0).random(len(points)) < 1 / 3
    orders = np.array(orders_for((~held).sum() / _POINTS_PER_TERM, k, _ORDERS))

    def held_out_error(order: int) -> float:
        decoder = fit_series(points[~held], turns[~held], fourier_modes(k, order))
        return float(np.linalg.norm(points[held] - decoder(turns[held]), axis=1).mean())

    if len(orders) > 1:  # an order that adds nothing at the given angles could only wiggle
        left = np.array([held_out_error(order) for order in orders.tolist()])
        orders = orders[: 1 + np.argmax(left <= 1.005 * left.min() + 1e-6)]
    if len(orders) == 1:
        return _alternate(points, turns, orders[0])
    decoders = parallel_map(lambda order: _alternate(points[~held], turns[~held], order), orders)
    residuals = [points[held] - d(d.project(points[held], turns[held])) for d in decoders]
    errors = np.array([np.linalg.norm(some, axis=1).mean() for some in residuals])
    covariance = residuals[errors.argmin()].T @ residuals[errors.argmin()]
    dimensions = (covariance.trace() ** 2 + 1e-60) / (np.square(covariance).sum() + 1e-60)
    allowed = (1 + _SLACK * orders * k / dimensions) * errors.min() + _NEGLIGIBLE
    return decoders[np.argmax(errors <= allowed)]


def _alternate(points: NDArray[np.float64], turns: NDArray[np.float64], order: int) -> Series:
    """Regress and project in turn, with Nesterov's momentum, as reparametrisations fade slowly."""
    modes, weights, last = fourier_modes(turns.shape[1], int(order)), None, turns
    # Left slack for long, a decoder gains freedom by tearing a gap in the angles.
    rounds, stiffness = (_TRIAL_ROUNDS, _STIFFNESS) if order <= 3 else (_FINAL_ROUNDS, 0)
    for done in range(rounds):
        decoder = Series(modes, regression(turns, modes, weights, stiffness) @ points)
        moved = decoder.project(points, turns, 1)
        weights = _robust(np.square(points - decoder(moved)).sum(axis=1))
        turns, last = moved + done / (done + 3) * (moved - last), moved
    return fit_series(points, last, modes, weights)


def _robust(squares: NDArray[np.float64]) -> NDArray[np.float64]:
    """Cauchy weights, which halve at three times the median residual."""
    return 1 / (1 + squares / (9 * np.median(squares) + 1e-24))
