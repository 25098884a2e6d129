"""The encoding model: each feature's tuning to known angles, and the noise about it.

It is in the features' own space, so that any of them can be left out of the likelihood.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import solve_triangular

from toral.model.emissions import Gaussian, Poisson
from toral.model.fourier import FourierSeries, fourier_modes, orders_for, waves
from toral.model.space import leading_eigenvectors
from toral.model.walk.em import MIN_GAIN_VARIANCE

MIN_ROWS_PER_TERM = 3  # fewer than without labels, since each harmonic is shrunk
ROUGHNESS_PENALTY = 1e-5  # which keeps a curve tame beyond the arc that the labels cover
PRIOR_FREEDOM = 4.0  # the weight of a feature's whole variance in the estimate of its noise
MIN_KEPT_SHARE = 1e-3  # of a curve, so that labels without any signal still give a guess
MAX_FACTORS = 48  # of the noise that the features share
MAX_FEATURES = 2048  # the most tuned; the others are left out
_COUNT_NODES = (96, 24, 12)  # for each angle, at which counts are summed


@dataclass(frozen=True)
class FactorNoise:
    """Gaussian, with the covariance diag(variances) + loadings loadingsᵀ."""

    variances: NDArray[np.float64]  # infinite for a feature that is left out
    loadings: NDArray[np.float64]

    def solve(self, right: NDArray[np.float64], present: NDArray[np.bool_]) -> NDArray[np.float64]:
        """With the covariance of the `present` features, by Woodbury's identity; 0 for the rest."""
        precisions = (present / self.variances)[:, None]
        scaled = self.loadings * precisions
        inner = np.eye(scaled.shape[1]) + self.loadings.T @ scaled
        return np.asarray(right * precisions - scaled @ np.linalg.solve(inner, scaled.T @ right))


@dataclass(frozen=True)
class Emissions:
    """As a `Walk` takes them, for rows that are `reduced` to what tells the angles."""

    series: FourierSeries
    noise: Gaussian | Poisson
    present: NDArray[np.bool_]
    origin: NDArray[np.float64] | None = None
    axes: NDArray[np.float64] | None = None

    def reduced(self, values: NDArray) -> NDArray:
        if self.axes is None:
            return values if self.present.all() else values[:, self.present]
        return np.asarray((values - self.origin) @ self.axes)


@dataclass(frozen=True)
class Encoding:
    series: FourierSeries  # to the features, or to the logs of their rates
    noise: FactorNoise | Poisson

    def means(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(self.series(turns)) if isinstance(self.noise, Poisson) else self.series(turns)

    def emissions(self, present: NDArray[np.bool_]) -> Emissions:
        modes, coefficients = self.series.modes, self.series.coefficients
        if isinstance(self.noise, Poisson):
            return Emissions(FourierSeries(modes, coefficients[:, present]), self.noise, present)
        # The discriminants: the few dimensions in which the curve moves, with white noise.
        filters = self.noise.solve(coefficients[1:].T, present)
        powers, directions = np.linalg.eigh(coefficients[1:] @ filters)
        kept = powers >= min(1e-10 * powers[-1], powers[-1])
        axes = filters @ directions[:, kept] / np.sqrt(powers[kept].clip(1e-300))
        series = FourierSeries(modes, np.pad(coefficients[1:] @ axes, ((1, 0), (0, 0))))
        return Emissions(series, Gaussian(np.eye(kept.sum())), present, coefficients[0], axes)


@dataclass(frozen=True)
class Regularisation:
    order: int  # of the Fourier series
    chance: float  # the power that noise gives a term, over that for independent rows; 0 keeps all
    diagonal_share: float  # by which the noise's correlations are shrunk
    variance_floor: float  # added to each feature's noise, in units of the median feature's


def gaussian_encoding(
    values: NDArray, turns: NDArray, weights: NDArray, rule: Regularisation
) -> Encoding:
    """Least squares, with each term shrunk by its signal: empirical Bayes."""
    total = weights.sum()
    modes, roots = _modes(turns.shape[1], rule.order, total), np.sqrt(weights)[:, None]
    design = waves(turns, modes)[:, 1:]
    centre, mean = weights @ design / total, weights @ values / total
    design, values = (design - centre) * roots, (values - mean) * roots
    bands = np.abs(modes).sum(axis=1).repeat(2)
    factor = np.linalg.cholesky(design.T @ design + np.diag(ROUGHNESS_PENALTY * total * bands**4))
    effects = solve_triangular(factor, design.T @ values, lower=True)
    squares, freedom = np.vecdot(values.T, values.T), max(total - len(bands) - 1, 0)
    left = (squares - np.vecdot(effects.T, effects.T)).clip(1e-8 * squares)
    variances = (left + PRIOR_FREEDOM * squares / total) / (freedom + PRIOR_FREEDOM)
    varies = squares > 1e-20 * total * mean**2
    variances += rule.variance_floor * np.median(variances[varies]) if varies.any() else 0
    variances[~varies] = np.inf
    powers = effects**2 / variances
    slopes = solve_triangular(factor.T, effects * _wiener_factors(powers, bands, rule.chance))

    used = np.argsort(-powers.sum(axis=0), kind="stable")[:MAX_FEATURES]
    residuals = (values[:, used] - design @ slopes[:, used]) / np.sqrt(variances[used] * total)
    loadings = np.sqrt(1 - rule.diagonal_share) * _factors(residuals, rule.diagonal_share < 1)
    own = (1 - np.vecdot(loadings, loadings)).clip(rule.diagonal_share)
    noise = FactorNoise(np.full(len(mean), np.inf), np.zeros((len(mean), loadings.shape[1])))
    noise.variances[used] = own * variances[used]
    noise.loadings[used] = loadings * np.sqrt(np.where(varies, variances, 0)[used, None])
    return Encoding(FourierSeries(modes, np.vstack([mean - centre @ slopes, slopes])), noise)


def poisson_encoding(values: NDArray, turns: NDArray, weights: NDArray, order: int) -> Encoding:
    k, rows = turns.shape[1], np.arange(len(turns))
    modes, size = _modes(k, order, weights.sum()), _COUNT_NODES[k - 1]
    cells = np.ravel_multi_index(np.rint(turns.T * size).astype(np.intp), (size,) * k, "wrap")
    design = waves(np.indices((size,) * k).reshape(k, -1).T / size, modes)
    by_cell = sparse.csr_array((weights, (cells, rows)), (size**k, len(rows)))
    coefficients = Poisson.regression(design, by_cell.sum(axis=1), by_cell @ values)
    totals, expected = values.sum(axis=1), np.exp(design @ coefficients).sum(axis=1)[cells]
    excess = weights @ ((totals - expected) ** 2 - totals) / (weights @ expected**2)
    noise = Poisson(float(excess) if excess > MIN_GAIN_VARIANCE else 0.0)
    return Encoding(FourierSeries(modes, coefficients), noise)


def _modes(k: int, order: int, n_rows: float) -> NDArray[np.int64]:
    """The lowest first, so that a higher one gets only what those leave."""
    modes = fourier_modes(k, orders_for(n_rows / MIN_ROWS_PER_TERM, k, range(1, order + 1))[-1])
    return modes[np.argsort(np.abs(modes).sum(axis=1), kind="stable")]


def _wiener_factors(powers: NDArray, bands: NDArray, chance: float) -> NDArray[np.float64]:
    """The signal in a term is taken to be the product of its harmonic's and its feature's."""
    if not chance:
        return np.ones(powers.shape)
    excess = powers - chance
    by_band = np.bincount(bands, excess.mean(axis=1)) / np.bincount(bands).clip(1)
    profile = by_band.clip(0)[bands] + 1e-9 * (bands == 1)
    signal = np.outer(profile, (profile @ excess).clip(0) / (profile @ profile))
    return np.asarray((signal / (signal + chance)).clip(MIN_KEPT_SHARE))


def _factors(residuals: NDArray, wanted: bool) -> NDArray[np.float64]:
    """The leading principal axes of the residuals, each times its standard deviation."""
    if not wanted or not residuals.any():
        return np.zeros((residuals.shape[1], 0))
    if len(residuals) < residuals.shape[1]:
        return residuals.T @ leading_eigenvectors(residuals @ residuals.T, MAX_FACTORS)[1]
    variances, axes = leading_eigenvectors(residuals.T @ residuals, MAX_FACTORS)
    return np.asarray(axes * np.sqrt(variances))
