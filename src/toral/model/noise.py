"""Kinds of noise about the series f. Each is fitted to rows and their angles."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from toral.model import thresholds

_ROUNDING = 1e-10  # the least variance, for points of unit spread


@dataclass(frozen=True)
class Gaussian:
    """With a full covariance, which is what discounts a loud direction that ignores the angles."""

    whitening: NDArray[np.float64]

    @classmethod
    def of(cls, residuals: NDArray[np.float64], weights: NDArray[np.float64], rows: float) -> Self:
        """The weighted covariance, shrunk as far as that of so many independent rows needs."""
        variances, axes = np.linalg.eigh((residuals.T * weights) @ residuals / weights.sum())
        share = thresholds.SHRINKAGE / (rows + thresholds.SHRINKAGE)
        return cls(axes / np.sqrt((1 - share) * variances + share * variances.mean() + _ROUNDING))

    @property
    def log_normaliser(self) -> float:
        return float(np.linalg.slogdet(self.whitening)[1])


def trust(squares: NDArray[np.float64], freedom: int, typical: float = 0) -> NDArray[np.float64]:
    """1 for a usual sum of squared residuals. Beyond, what the precision of that row seems to be.

    `typical` is the median, where the noise's own scale is not yet known.
    """
    freedom = max(freedom, 1)
    limit = chdtri(freedom, thresholds.OUTLYING) * (typical / chdtri(freedom, 0.5) or 1)
    return limit / np.maximum(squares, limit)
