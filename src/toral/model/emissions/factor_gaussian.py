"""x ~ N(f(θ), D + LLᵀ), for many features and few rows: D is diagonal, and L has few columns.

It is in the features' own space, so that any of them can be left out of the likelihood.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from toral.model.emissions.gaussian import Gaussian, white_log_likelihoods
from toral.model.emissions.interface import Emissions, Responsibilities
from toral.model.fourier import FourierSeries, roughness, waves
from toral.model.misfit import Standardized
from toral.model.space import leading_eigenvectors

STIFFNESS = 1e-5  # which keeps a curve tame beyond the arc that the labels cover
PRIOR_FREEDOM = 4.0  # the weight of a feature's whole variance in the estimate of its noise
MIN_KEPT_SHARE = 1e-3  # of a curve, so that labels without any signal still give a guess
MAX_FACTORS = 48  # of the noise that the features share
MAX_FEATURES = 2048  # the most tuned; the others are left out


@dataclass(frozen=True)
class Shrinkage:
    noise_power: float = 1.0  # in a term, over that for independent rows
    diagonal_share: float = 1 / 2  # by which the noise's correlations are shrunk
    variance_floor: float = 0.0  # added to each feature's noise, in units of the median feature's


@dataclass(frozen=True)
class FactorGaussian(Emissions):
    tag: ClassVar[str] = "factor_gaussian"
    variant_of: ClassVar[str] = Gaussian.tag

    variances: NDArray[np.float64]  # (d,): D. It is infinite for a feature that is left out.
    loadings: NDArray[np.float64]  # (d, factors): L
    shrinkage: Shrinkage
    # Only the dimensions in which f moves tell the angle, so misfit is judged in those. But if f
    # was seen only on an arc, rows from the rest of the circle show themselves in the others.
    arc_mean: NDArray[np.float64] | None = None  # (d,): then, the mean of the fitted rows

    @classmethod
    def initial(
        cls, values: NDArray, given: Responsibilities, modes: NDArray[np.int64],
        shrinkage: Shrinkage | None = None,
    ) -> Self:  # fmt: skip
        """Least squares, with each term shrunk by its signal: empirical Bayes.

        The lowest `modes` come first, so that a higher one gets only what those leave.
        """
        rule, weights, design = (
            shrinkage or Shrinkage(),
            given.of_rows,
            waves(given.nodes, modes)[:, 1:],
        )
        total, roots = weights.sum(), np.sqrt(weights)[:, None]
        centre, mean = given.of_nodes @ design / total, weights @ values / total
        design, values = design - centre, (values - mean) * roots
        gram = (design.T * given.of_nodes) @ design + np.diag(STIFFNESS * total * roughness(modes))
        design, factor = given.expected(design) * roots, np.linalg.cholesky(gram)
        effects = solve_triangular(factor, design.T @ values, lower=True)
        squares, freedom = np.vecdot(values.T, values.T), max(total - len(gram) - 1, 0)
        left = (squares - np.vecdot(effects.T, effects.T)).clip(1e-8 * squares)
        variances = (left + PRIOR_FREEDOM * squares / total) / (freedom + PRIOR_FREEDOM)
        varies = squares > 1e-20 * total * mean**2
        variances += rule.variance_floor * np.median(variances[varies]) if varies.any() else 0
        variances[~varies] = np.inf
        powers, bands = effects**2 / variances, np.abs(modes).sum(axis=1).repeat(2)
        slopes = solve_triangular(
            factor.T, effects * _wiener_factors(powers, bands, rule.noise_power)
        )

        used = np.argsort(-powers.sum(axis=0), kind="stable")[:MAX_FEATURES]
        residuals = (values[:, used] - design @ slopes[:, used]) / np.sqrt(variances[used] * total)
        shared = np.sqrt(1 - rule.diagonal_share) * _factors(residuals, rule.diagonal_share < 1)
        own, loadings = np.full(len(mean), np.inf), np.zeros((len(mean), shared.shape[1]))
        own[used] = (1 - np.vecdot(shared, shared)).clip(rule.diagonal_share) * variances[used]
        loadings[used] = shared * np.sqrt(np.where(varies, variances, 0)[used, None])
        series = FourierSeries(modes, np.vstack([mean - centre @ slopes, slopes]))
        return cls(series, own, loadings, rule)

    def m_step(self, values: NDArray, given: Responsibilities) -> Self:
        fitted = self.initial(values, given, self.series.modes, self.shrinkage)
        return replace(fitted, arc_mean=self.arc_mean)

    def at(self, nodes: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._discriminants[1](nodes)

    def log_likelihoods(self, values: NDArray, at_nodes: NDArray) -> NDArray[np.float32]:
        return white_log_likelihoods(self._reduced(values), at_nodes)

    def standardized(self, values: NDArray, turns: NDArray[np.float64]) -> Standardized:
        if self.arc_mean is None:
            return Standardized(self._reduced(values) - (tuning := self.at(turns)), tuning)
        means, (used, scales, axes, factors) = self.series(turns), self._whitening
        scaled = np.array([values - means, means - self.arc_mean])[..., used] * scales
        return Standardized(*(scaled - scaled @ axes * factors @ axes.T))

    def marginal(self, present: NDArray[np.bool_]) -> Self:
        return type(self)(
            self.series.of_features(present), self.variances[present], self.loadings[present],
            self.shrinkage, None if self.arc_mean is None else self.arc_mean[present],
        )  # fmt: skip

    def _reduced(self, values: NDArray) -> NDArray[np.float64]:
        return np.asarray((values - self.series.coefficients[0]) @ self._discriminants[0])

    @cached_property
    def _whitening(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """Of the features that are used: by their own noise, and then along the shared axes."""
        used = np.flatnonzero(np.isfinite(self.variances))
        scales = self.variances[used] ** -(1 / 2)
        axes, sizes, _ = np.linalg.svd(self.loadings[used] * scales[:, None], full_matrices=False)
        return used, scales, axes, 1 - 1 / np.hypot(1, sizes)

    @cached_property
    def _discriminants(self) -> tuple[NDArray[np.float64], FourierSeries]:
        """The map to the few dimensions in which f moves, with white noise; and f there."""
        terms, scaled = self.series.coefficients[1:], self.loadings / self.variances[:, None]
        # Σ⁻¹ times each term, by Woodbury's identity.
        inner = np.eye(scaled.shape[1]) + self.loadings.T @ scaled
        filters = (terms / self.variances).T - scaled @ np.linalg.solve(inner, scaled.T @ terms.T)
        powers, directions = np.linalg.eigh(terms @ filters)
        kept = powers >= min(1e-10 * powers[-1], powers[-1])
        axes = filters @ directions[:, kept] / np.sqrt(powers[kept].clip(1e-300))
        return axes, FourierSeries(self.series.modes, np.pad(terms @ axes, ((1, 0), (0, 0))))


def _wiener_factors(powers: NDArray, bands: NDArray, noise: float) -> NDArray[np.float64]:
    """The signal in a term is taken to be the product of its harmonic's and its feature's."""
    if not noise:
        return np.ones(powers.shape)
    excess = powers - noise
    by_band = np.bincount(bands, excess.mean(axis=1)) / np.bincount(bands).clip(1)
    profile = by_band.clip(0)[bands] + 1e-9 * (bands == 1)
    signal = np.outer(profile, (profile @ excess).clip(0) / (profile @ profile))
    return np.asarray((signal / (signal + noise)).clip(MIN_KEPT_SHARE))


def _factors(residuals: NDArray, wanted: bool) -> NDArray[np.float64]:
    """The leading principal axes of the residuals, each times its standard deviation."""
    if not wanted or not residuals.any():
        return np.zeros((residuals.shape[1], 0))
    if len(residuals) < residuals.shape[1]:
        return residuals.T @ leading_eigenvectors(residuals @ residuals.T, MAX_FACTORS)[1]
    variances, axes = leading_eigenvectors(residuals.T @ residuals, MAX_FACTORS)
    return np.asarray(axes * np.sqrt(variances))
