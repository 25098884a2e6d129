"""Kinds of noise about the series f. Each is fitted to rows and their angles."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

PRIOR_ROWS = 10.0  # the weight of a noise model's prior, in rows: it matters only to small samples
OUTLIER_LEVEL = 0.005  # the chance of a residual so large that its row starts to lose weight
_ROUNDING = 1e-10  # the least variance, for points of unit spread


@dataclass(frozen=True)
class Gaussian:
    """With a full covariance, which is what discounts a loud direction that ignores the angles."""

    whitening: NDArray[np.float64]

    @classmethod
    def of(cls, residuals: NDArray[np.float64], weights: NDArray[np.float64], rows: float) -> Self:
        return cls.with_covariance((residuals.T * weights) @ residuals / weights.sum(), rows)

    @classmethod
    def with_covariance(cls, covariance: NDArray[np.float64], rows: float) -> Self:
        """Shrunk as far as an estimate from so many independent rows needs."""
        variances, axes = np.linalg.eigh(covariance)
        variances = variances.clip(0)
        share = PRIOR_ROWS / (rows + PRIOR_ROWS)
        return cls(axes / np.sqrt((1 - share) * variances + share * variances.mean() + _ROUNDING))

    def log_likelihoods(self, values: NDArray, means: NDArray[np.float64]) -> NDArray[np.float32]:
        """Of each row under each mean, up to a term of the row's own."""
        white = means @ self.whitening
        table = (self.whitening @ white.T).astype(np.float32)
        logs = values.astype(np.float32, copy=False) @ table
        logs -= (np.vecdot(white, white) / 2).astype(np.float32)
        return logs

    @property
    def log_normaliser(self) -> float:
        return float(np.linalg.slogdet(self.whitening)[1])


@dataclass(frozen=True)
class Poisson:
    """Counts, whose log rate is the series, times a gain of mean 1 that a row's cells share."""

    gain_variance: float = 0.0  # of a gamma law, which is integrated out

    def log_likelihoods(self, values: NDArray, logs: NDArray[np.float64]) -> NDArray[np.float32]:
        """Of each row under each row of log rates, up to a term of the row's own."""
        totals = np.exp(logs).sum(axis=1)
        if self.gain_variance:
            shrinkage = np.log1p(self.gain_variance * totals)
            logs, totals = logs - shrinkage[:, None], shrinkage / self.gain_variance
        found = values.astype(np.float32, copy=False) @ logs.T.astype(np.float32)
        found -= totals.astype(np.float32)
        return found

    def gains(self, totals: NDArray, expected: NDArray) -> NDArray[np.float64]:
        """The posterior mean of each row's, from its total count and that at a gain of 1."""
        return np.asarray((1 + self.gain_variance * totals) / (1 + self.gain_variance * expected))

    @staticmethod
    def regression(design: NDArray, visits: NDArray, totals: NDArray) -> NDArray[np.float64]:
        """The coefficients (terms, cells) for total counts at nodes, by Newton's method.

        Each node also gets a small share of a mean row, so that no rate is 0.
        """
        prior = PRIOR_ROWS / len(visits)
        totals, visits = totals + prior * (totals.sum(axis=0) + 1) / visits.sum(), visits + prior
        rates, ridge = (
            (totals / visits[:, None] + totals.sum(axis=0) / visits.sum()) / 2,
            np.eye(design.shape[1]),
        )
        products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
        logs, ridge[0, 0] = np.log(rates), 0
        for _ in range(6):
            expected = visits[:, None] * np.exp(logs)
            grams = (expected.T @ products).reshape(-1, *ridge.shape) + ridge
            working = (expected * logs + totals - expected).T @ design
            coefficients = np.linalg.solve(grams, working[..., None])[..., 0].T
            logs = np.minimum(design @ coefficients, logs + 2)
        return coefficients


def trust(squares: NDArray[np.float64], freedom: int, typical: float = 0) -> NDArray[np.float64]:
    """1 for a usual sum of squared residuals. Beyond, what the precision of that row seems to be.

    `typical` is the median, where the noise's own scale is not yet known.
    """
    freedom = max(freedom, 1)
    limit = chdtri(freedom, OUTLIER_LEVEL) * (typical / chdtri(freedom, 1 / 2) or 1)
    return limit / np.maximum(squares, limit)
