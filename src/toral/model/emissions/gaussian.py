"""x ~ N(f(θ), Σ). A full covariance Σ discounts a loud direction that ignores the angles."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from toral.model.emissions.interface import PRIOR_ROWS, Emissions, Responsibilities
from toral.model.misfit import Standardized

_ROUNDING = 1e-10  # the least variance, for rows of unit spread


@dataclass(frozen=True)
class Gaussian(Emissions):
    tag: ClassVar[str] = "gaussian"

    whitening: NDArray[np.float64]  # (d, c): W with WᵀΣW = I

    @classmethod
    def initial(cls, values: NDArray, given: Responsibilities, modes: NDArray[np.int64]) -> Self:
        totals, visits = given.totals(values), given.of_nodes
        means = (series := given.regression(totals, modes))(given.nodes)
        # The scatter of the mean within a row's posterior is noise too.
        cross, squares = totals.T @ means, (values.T * given.of_rows) @ values
        scatter = squares - cross - cross.T + (means.T * visits) @ means
        return cls(series, whitening_of(scatter / visits.sum(), visits.sum()))

    def at(self, nodes: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(self.series(nodes) @ self.whitening)

    def log_likelihoods(self, values: NDArray, at_nodes: NDArray) -> NDArray[np.float32]:
        return white_log_likelihoods(values @ self.whitening.astype(values.dtype), at_nodes)

    def standardized(self, values: NDArray, turns: NDArray[np.float64]) -> Standardized:
        means = self.series(turns)
        tuning = means - self.series.coefficients[0]
        return Standardized((values - means) @ self.whitening, tuning @ self.whitening)


def white_log_likelihoods(values: NDArray, means: NDArray[np.float64]) -> NDArray[np.float32]:
    """x·m - m·m / 2, for each row x and each mean m."""
    logs = values.astype(np.float32, copy=False) @ means.T.astype(np.float32)
    logs -= (np.vecdot(means, means) / 2).astype(np.float32)
    return logs


def whitening_of(covariance: NDArray, n_rows: float, floor: float = _ROUNDING) -> NDArray:
    """Shrunk towards equal variances, as far as an estimate from so many independent rows needs."""
    variances, axes = np.linalg.eigh(covariance)
    variances, share = variances.clip(0), PRIOR_ROWS / (n_rows + PRIOR_ROWS)
    return np.asarray(axes / np.sqrt((1 - share) * variances + share * variances.mean() + floor))
