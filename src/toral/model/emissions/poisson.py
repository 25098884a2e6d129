"""x_j ~ Poisson(g exp f_j(θ)). The gain g, which a row's cells share, has a gamma law of mean 1.

It is integrated out, so the total is negative binomial, and is shared out as a multinomial.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.model.emissions.interface import (
    MIN_GAIN_VARIANCE,
    PRIOR_ROWS,
    Emissions,
    Responsibilities,
)
from toral.model.fourier import FourierSeries, waves
from toral.model.misfit import Standardized

N_NEWTON_STEPS = 6
_GRID_SIZES = (96, 24, 12)  # nodes for each of 1, 2 or 3 angles


@dataclass(frozen=True)
class Poisson(Emissions):
    tag: ClassVar[str] = "poisson"
    takes_counts: ClassVar[bool] = True

    gain_variance: float = 0.0

    @classmethod
    def initial(cls, values: NDArray, given: Responsibilities, modes: NDArray[np.int64]) -> Self:
        given = _on_grid(given) if sparse.issparse(given.weights) else given
        plain = cls(log_linear_regression(given.nodes, modes, given.of_nodes, given.totals(values)))
        return plain._with_gains(values, given)[0]

    def m_step(self, values: NDArray, given: Responsibilities) -> Self:
        noise, gains = self._with_gains(values, given)
        exposure, totals = given.totals(gains / gains.mean()), given.totals(values)
        series = log_linear_regression(given.nodes, self.series.modes, exposure, totals)
        return replace(noise, series=series)

    def at(self, nodes: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each node's coefficients of the counts, and a last one that is added to them."""
        logs = self.series(nodes)
        totals = np.exp(logs).sum(axis=1)
        if self.gain_variance:
            shrinkage = np.log1p(self.gain_variance * totals)
            logs, totals = logs - shrinkage[:, None], shrinkage / self.gain_variance
        return np.vstack([logs.T, -totals]).astype(np.float32)

    def log_likelihoods(self, values: NDArray, at_nodes: NDArray) -> NDArray[np.float32]:
        logs = values.astype(np.float32, copy=False) @ at_nodes[:-1]
        logs += at_nodes[-1]
        return np.asarray(logs)

    def mean(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(self.series(turns))

    def standardized(self, values: NDArray, turns: NDArray[np.float64]) -> Standardized:
        rates, (mean, unit) = self.mean(turns), self._mean_and_unit
        gains = self._gains(values.sum(axis=1), rates.sum(axis=1))[:, None]
        rates *= gains
        return Standardized((values - rates) / unit, (rates - gains * mean) / unit, rates / unit**2)

    def slopes(self, values: NDArray, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(self.series.slopes(turns) * self._mean_and_unit[1])

    def marginal(self, present: NDArray[np.bool_]) -> Self:
        return replace(self, series=self.series.of_features(present))

    @cached_property
    def _mean_and_unit(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Of each cell. A quiet one is not scaled up, or a single spike would be a gross misfit."""
        mean = self.mean(_grid(self.series.modes.shape[1])).mean(axis=0)
        return mean, np.sqrt(np.maximum(mean, np.median(mean)))

    def _gains(self, totals: NDArray, expected: NDArray) -> NDArray[np.float64]:
        """The posterior mean of each row's, from its total count and that at a gain of 1."""
        return np.asarray((1 + self.gain_variance * totals) / (1 + self.gain_variance * expected))

    def _with_gains(self, values: NDArray, given: Responsibilities) -> tuple[Self, NDArray]:
        """With the variance of the gain that the totals' moments give; and each row's gain."""
        totals, weights = values.sum(axis=1, dtype=float), given.of_rows
        expected = given.expected(self.mean(given.nodes).sum(axis=1, keepdims=True))[:, 0]
        excess = weights @ ((totals - expected) ** 2 - totals) / (weights @ expected**2)
        noise = replace(self, gain_variance=float(excess) if excess > MIN_GAIN_VARIANCE else 0.0)
        return noise, noise._gains(totals, expected)


def log_linear_regression(
    nodes: NDArray, modes: NDArray[np.int64], exposure: NDArray, totals: NDArray
) -> FourierSeries:
    """Of the total counts (S, cells) at the nodes, by Newton's method with a unit ridge.

    Each node also gets a small share of a mean row, so that no rate is 0.
    """
    design, prior = waves(nodes, modes), PRIOR_ROWS / len(nodes)
    totals = totals + prior * (totals.sum(axis=0) + 1) / exposure.sum()
    exposure = exposure + prior
    logs = np.log((totals / exposure[:, None] + totals.sum(axis=0) / exposure.sum()) / 2)
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    ridge = np.diag(np.arange(design.shape[1]) > 0)
    for _ in range(N_NEWTON_STEPS):
        expected = exposure[:, None] * np.exp(logs)
        grams = (expected.T @ products).reshape(-1, *ridge.shape) + ridge
        working = (expected * logs + totals - expected).T @ design
        coefficients = np.linalg.solve(grams, working[..., None])[..., 0].T
        logs = np.minimum(design @ coefficients, logs + 2)
    return FourierSeries(modes, coefficients)


def _grid(k: int) -> NDArray[np.float64]:
    return np.indices((size := _GRID_SIZES[k - 1],) * k).reshape(k, -1).T / size


def _on_grid(given: Responsibilities) -> Responsibilities:
    """At the nearest nodes of a grid, since Newton's method costs much for each node."""
    (n, k), size = given.nodes.shape, _GRID_SIZES[given.nodes.shape[1] - 1]
    cells = np.ravel_multi_index(np.rint(given.nodes.T * size).astype(np.intp), (size,) * k, "wrap")
    nearest = sparse.csr_array((np.ones(n), (np.arange(n), cells)), (n, size**k))
    return Responsibilities(_grid(k), given.weights @ nearest)
