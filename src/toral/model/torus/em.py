"""Fit x = f(θ) + offset of the group + noise to unordered rows, by expectation-maximisation.

The angles are continuous, and there may be many, so the E step draws them by quadrature.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from toral.model.emissions.gaussian import whitening_of
from toral.model.fourier import ROWS_PER_TERM, FourierSeries, fit_series, fourier_modes, orders_for
from toral.model.groups import group_means
from toral.model.torus.quadrature import Quadrature, quadrature
from toral.runtime.threads import parallel_map

MAX_FIT_ORDER = 8  # of f: a curve then resolves a sixteenth of a turn
MAX_PARAMETRISING_ORDER = 3  # a higher one fits any distortion
ORDER_PENALTY = 1.0  # nats a row, times log order: harmonics can distort, so must outweigh noise
MIN_SHARE_AT_FIXED_ANGLES = 0.1  # of that, which an order must gain before EM to be worth EM
TOLERANCE = 0.002  # in nats a row: smaller gains only fit the ways in which noise is not Gaussian
# How much more uniform another parametrisation must be, in nats a row, to replace the likeliest.
FITTED_MARGIN = 0.05  # if it is that of another fit
HARMONIC_MARGIN = 0.15  # if it is the graph's harmonic angle
OUTLIER_LEVEL = 0.005  # the probability of a residual so large that its row starts to lose weight
_DRAWS = 1000  # the fewest angles that a step of the fit is estimated from
_ROUNDS = 20


@dataclass(frozen=True)
class Fit:
    series: FourierSeries
    whitening: NDArray[np.float64]  # of the noise
    turns: NDArray[np.float64]  # each row's likeliest angles
    points: NDArray[np.float64]  # without their groups' offsets

    def in_span(self) -> tuple[NDArray[np.float64], FourierSeries]:
        """The map to the whitened dimensions in which f moves, and f there."""
        whitening = self.whitening
        span = np.linalg.svd(self.series.coefficients[1:] @ whitening, full_matrices=False)[2]
        whitening = whitening @ span.T
        return whitening, FourierSeries(self.series.modes, self.series.coefficients @ whitening)

    def infer(
        self, points: NDArray[np.float64], turns: NDArray[np.float64], steps: int = 2
    ) -> tuple[Quadrature, NDArray[np.float64]]:
        """The posterior about the modes nearest to `turns`, and the squared residuals there."""
        whitening, series = self.in_span()
        turns = series.project(white := points @ whitening, turns, steps)
        residuals = (points - self.series(turns)) @ self.whitening
        squares = np.vecdot(residuals, residuals)
        return quadrature(series, white, turns, self.robust_weights(squares), quick=True), squares

    def robust_weights(
        self, squares: NDArray[np.float64], median: float = 0
    ) -> NDArray[np.float64]:
        return robust_weights(squares, self.points.shape[1] - self.turns.shape[1], median)

    def log_likelihood(self, found: Quadrature, squares: NDArray) -> NDArray[np.float64]:
        """Of each row that `infer` was given, with its angles summed out."""
        precision = self.robust_weights(squares)
        tempered = self.points.shape[1] * np.log(precision) - precision * squares
        return np.linalg.slogdet(self.whitening)[1] + tempered / 2 + found.log_volume


def robust_weights(squares: NDArray, freedom: int, median: float = 0) -> NDArray[np.float64]:
    """1 for a usual sum of squared residuals. Beyond, what the precision of that row seems to be.

    Their `median` is given where the noise's own scale is not yet known.
    """
    freedom = max(freedom, 1)
    limit = chdtri(freedom, OUTLIER_LEVEL) * (median / chdtri(freedom, 1 / 2) or 1)
    return np.asarray(limit / np.maximum(squares, limit))


def _whitening(residuals: NDArray, weights: NDArray, n_rows: float) -> NDArray[np.float64]:
    return whitening_of((residuals.T * weights) @ residuals / weights.sum(), n_rows)


def fit_at(points: NDArray[np.float64], turns: NDArray[np.float64], order: int) -> Fit:
    """The series and the noise, with the angles held still."""
    modes, weights = fourier_modes(turns.shape[1], order), np.ones(len(points))
    for _ in range(3):
        series = fit_series(points, turns, modes, weights)
        whitening = _whitening(residuals := points - series(turns), weights, len(points))
        squares = np.vecdot(white := residuals @ whitening, white)
        last, weights = weights, robust_weights(squares, points.shape[1], np.median(squares)) ** 2
        if np.abs(weights - last).mean() < OUTLIER_LEVEL:
            break
    return Fit(series, whitening, turns, points)


def fit_from(fit: Fit, groups: NDArray[np.intp] | None = None, rounds: int = _ROUNDS // 2) -> Fit:
    """Draw the angles given the model, and fit the model to the draws, in turn.

    A high order gets only so many `rounds`.
    """
    points, (n, k), order = fit.points, fit.turns.shape, int(np.abs(fit.series.modes).max())
    count = max(_DRAWS // (2 * n), 1)
    # Stratified and mirrored, and the same in each round, so that the fit settles.
    levels = (np.arange(count)[:, None, None] + np.random.default_rng(0).random((n, k))) / count
    levels = np.random.default_rng(0).permuted(np.r_[levels, 1 - levels], axis=0)
    last, best, kept, speed = fit.series.coefficients, -np.inf, fit, -1
    for _ in range(_ROUNDS if order <= MAX_PARAMETRISING_ORDER else rounds + 1):
        found, squares = fit.infer(points, fit.turns)
        likelihood = float(fit.log_likelihood(found, squares).mean())
        if (gain := likelihood - best) > 0:
            best, kept = likelihood, replace(fit, turns=found.modes)
        if abs(gain) < TOLERANCE / order**2 or (gain < 0 and not speed):
            break
        speed = speed + 1 if gain > 0 else 0  # momentum is dropped once it overshoots
        weights = np.tile(fit.robust_weights(squares, float(np.median(squares))) ** 2, len(levels))
        draws, repeated = found.quantiles(levels).reshape(-1, k), np.tile(points, (len(levels), 1))
        series = fit_series(repeated, draws, fit.series.modes, weights)
        residuals = repeated - series(draws)
        if groups is not None:
            shifts = group_means(residuals, np.tile(groups, len(levels)), weights)[groups]
            points, residuals = points - shifts, residuals - np.tile(shifts, (len(levels), 1))
        # Nesterov's momentum, as a distortion of the angles fades slowly.
        ahead = series.coefficients + speed / (speed + 3) * (series.coefficients - last)
        last, medians = series.coefficients, found.quantiles(np.full((1, n, k), 1 / 2))[0]
        fit = Fit(
            FourierSeries(series.modes, ahead), _whitening(residuals, weights, n), medians, points
        )
    return kept


def fit_model(
    points: NDArray[np.float64],
    turns: NDArray[np.float64],
    harmonic: Callable[[], NDArray[np.float64]],
    groups: NDArray[np.intp] | None,
) -> Fit:
    """With the lowest order of f that held-out rows find about as likely as any.

    A high order fits any distortion of the angles, so only a low one can correct them. The
    `harmonic` angles are of the same classes, for when none can.
    """
    rows = np.random.default_rng(0).permutation(len(points))[: 3 * _DRAWS // 2]
    kept, held = rows[len(rows) // 3 :], rows[: len(rows) // 3]
    orders = orders_for(len(kept) / ROWS_PER_TERM, turns.shape[1], range(1, MAX_FIT_ORDER + 1))
    orders = sorted({*orders[:MAX_PARAMETRISING_ORDER], orders[-1]})
    order, best, starts = orders[0], -np.inf, [turns]

    def scored(fit: Fit, start: NDArray[np.float64]) -> float:
        likelihood = fit.log_likelihood(*fit.infer(points[held], start[held], 4)).mean()
        return float(likelihood + divergence_from_uniform(fit.turns))

    for trial in orders if len(orders) > 1 else []:
        # A lower order has mended the parametrisation, unless it was too simple to hold them.
        fits = parallel_map(
            partial(fit_at, points[kept], order=trial), [some[kept] for some in starts]
        )
        scores = list(map(scored, fits, starts)) if trial > orders[0] else [0.0]
        place, penalty = int(np.argmax(scores)), ORDER_PENALTY * np.log(trial)
        start, fit = starts[place], fits[place]
        if scores[place] < best + MIN_SHARE_AT_FIXED_ANGLES * penalty:
            if trial >= MAX_PARAMETRISING_ORDER:
                break
            continue
        if trial > MAX_PARAMETRISING_ORDER:  # Any distortion fits, so a uniform one is preferred.
            handicaps = [(start, 0), *((some, FITTED_MARGIN) for some in starts)]
            handicaps.append((harmonic(), HARMONIC_MARGIN))
            start = min(handicaps, key=lambda pair: divergence_from_uniform(pair[0]) + pair[1])[0]
            fit = fit_at(points[kept], start[kept], trial)
        fit = fit_from(fit)
        starts.append(fit.infer(points, start, 4)[0].modes)
        starts[-1][kept] = fit.turns
        if (score := scored(fit, start) - penalty) > best:
            order, best, turns = trial, score, starts[-1]
        elif trial >= MAX_PARAMETRISING_ORDER:
            break
    return fit_from(fit_at(points, turns, order), groups, 2)


def divergence_from_uniform(turns: NDArray[np.float64]) -> float:
    """Σ_j KL(the law of θ_j ‖ uniform): what the likelihood gains if the prior is that law.

    Without it, a high order would win by spreading a crowded angle out.
    """
    total, bins = 0.0, int(np.sqrt(len(turns)))
    for angle in turns.T:
        centred = angle - np.angle(np.exp(2j * np.pi * angle).sum()) / (2 * np.pi)
        shares = np.unique(np.rint(centred * bins) % bins, return_counts=True)[1] / len(turns)
        total += float(shares @ np.log(shares * bins))
    return total
