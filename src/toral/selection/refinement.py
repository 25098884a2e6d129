"""Sharpen angles by fitting a decoder and projecting the points onto it, in turn."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.runtime.threads import parallel_map
from toral.selection.decoder import Decoder, fit_decoder, fourier_modes, orders_for

_ORDERS = (1, 2, 3, 5, 8)
_DIMENSIONS = 32
_POINTS_PER_TERM = 8
_TRIAL_POINTS = 1500
_ROUNDS = 3
_WIGGLE = 0.3  # the share of one noise dimension that a decoder can remove by mere wiggling


@dataclass(frozen=True)
class Refinement:
    whitening: NDArray[np.float64]  # shrinks the directions in which the noise is large
    decoder: Decoder  # to whitened points

    def __call__(self, points: NDArray, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.decoder.project(points @ self.whitening, turns)


def refinement_of(points: NDArray[np.float64], turns: NDArray[np.float64]) -> Refinement:
    modes = fourier_modes(
        turns.shape[1], _best_order(points[:_TRIAL_POINTS], turns[:_TRIAL_POINTS])
    )
    weights = np.ones(len(points))
    for remaining in range(_ROUNDS, -1, -1):
        decoder = fit_decoder(points, turns, modes, weights)
        residuals = points - decoder(turns)
        variances, axes = np.linalg.eigh((residuals.T * weights) @ residuals / weights.sum())
        # Only halfway: the residuals understate the noise along the torus, which angles absorb.
        whitening = axes / np.sqrt(1 + np.abs(variances) / (variances.mean() + 1e-18))
        span = np.linalg.svd(decoder.coefficients[1:] @ whitening, full_matrices=False)[2]
        whitening = whitening @ span[:_DIMENSIONS].T
        decoder = Decoder(modes, decoder.coefficients @ whitening)
        if remaining:
            turns = decoder.project(points @ whitening, turns, 1)
            weights = _robust(np.vecdot(residuals, residuals))
    return Refinement(whitening, decoder)


def _best_order(points: NDArray[np.float64], turns: NDArray[np.float64]) -> int:
    """The lowest order that fits held-out points about as well as any."""
    points, k = np.ascontiguousarray(points[:, :_DIMENSIONS]), turns.shape[1]
    held = np.random.default_rng(0).random(len(points)) < 1 / 3
    orders = orders_for((~held).sum() / _POINTS_PER_TERM, k, _ORDERS)
    if len(orders) == 1:
        return orders[0]

    def held_out_residuals(order: int) -> NDArray[np.float64]:
        some, angles, modes = points[~held], turns[~held], fourier_modes(k, order)
        decoder = fit_decoder(some, angles, modes)
        for _ in range(_ROUNDS):
            angles = decoder.project(some, angles, 1)
            squares = np.square(some - decoder(angles)).sum(axis=1)
            decoder = fit_decoder(some, angles, modes, _robust(squares))
        return points[held] - decoder(decoder.project(points[held], turns[held], 2))

    residuals = parallel_map(held_out_residuals, orders[::-1])[::-1]
    errors = np.array([np.linalg.norm(some, axis=1).mean() for some in residuals])
    covariance = residuals[errors.argmin()].T @ residuals[errors.argmin()]
    dimensions = (covariance.trace() ** 2 + 1e-60) / (np.square(covariance).sum() + 1e-60)
    return orders[np.argmax(errors <= (1 + _WIGGLE * k / dimensions) * errors.min() + 1e-6)]


def _robust(squares: NDArray[np.float64]) -> NDArray[np.float64]:
    """Cauchy weights, which halve at three times the median residual."""
    return 1 / (1 + squares / (9 * np.median(squares) + 1e-24))
