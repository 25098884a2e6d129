"""p(x_t | θ_t), for rows x of d features."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.errors import InputError
from toral.model.fourier import FourierSeries, least_squares, waves
from toral.model.misfit import Standardized

PRIOR_ROWS = 10.0  # the weight of a noise model's prior, in rows: it matters only to small samples
MIN_GAIN_VARIANCE = 0.03  # of a gain that all features share: a steadier one is part of the noise
_SLOPE_STEP = 1e-6  # in turns


@dataclass(frozen=True, eq=False)
class Responsibilities:
    """What an E step hands to an M step: the weight with which each row lies at each node."""

    nodes: NDArray[np.float64]  # (S, k)
    weights: Any  # (n, S), dense or sparse

    @classmethod
    def at(cls, turns: NDArray[np.float64], weights: NDArray[np.float64]) -> "Responsibilities":
        """For angles (n, k) that are known: each row has a node of its own."""
        return cls(turns, sparse.diags_array(weights, format="csr"))

    @cached_property
    def of_rows(self) -> NDArray[np.float64]:
        return np.asarray(self.weights.sum(axis=1), float)

    @cached_property
    def of_nodes(self) -> NDArray[np.float64]:
        return np.asarray(self.weights.sum(axis=0, dtype=float))

    def totals(self, values: NDArray) -> NDArray[np.float64]:
        """Of the rows (n, …) at each node."""
        return np.asarray(self.weights.T @ values.astype(self.weights.dtype, copy=False), float)

    def expected(self, at_nodes: NDArray) -> NDArray[np.float64]:
        """The posterior mean in each row of some values (S, c)."""
        sums = self.weights @ at_nodes.astype(self.weights.dtype)
        return np.asarray(sums / (self.of_rows[:, None] + 1e-300))

    def regression(self, totals: NDArray, modes: NDArray[np.int64]) -> FourierSeries:
        """The least-squares series of the rows that have those `totals`."""
        design = waves(self.nodes, modes)
        gram = (design.T * self.of_nodes) @ design
        return FourierSeries(modes, least_squares(gram, design.T @ totals, modes))


@dataclass(frozen=True)
class Emissions(ABC):
    """A kind of noise is a frozen dataclass whose fields are its parameters."""

    tag: ClassVar[str]  # its name in a model file, and as the option `noise`
    variant_of: ClassVar[str | None] = None  # if it is no option, the kind that it stands in for
    takes_counts: ClassVar[bool] = False  # if so, it gets the features, and not their components

    series: FourierSeries  # from the angles to each feature's natural parameter

    @classmethod
    @abstractmethod
    def initial(cls, values: NDArray, given: Responsibilities, modes: NDArray[np.int64]) -> Self:
        """A first estimate, with a series of those `modes`."""

    def m_step(self, values: NDArray, given: Responsibilities) -> "Emissions":
        """The parameters that raise Σ_t Σ_s given[t, s] log p(x_t | node s)."""
        return self.initial(values, given, self.series.modes)

    def at(self, nodes: NDArray[np.float64]) -> NDArray[np.float64]:
        """What `log_likelihoods` needs to know of the nodes (S, k). It is worked out only once."""
        return self.series(nodes)

    @abstractmethod
    def log_likelihoods(self, values: NDArray, at_nodes: NDArray) -> NDArray[np.float32]:
        """log p(x_t | node s), of shape (n, S), up to a term of each row's own."""

    def mean(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """E[x | θ], from (n, k) to (n, d)."""
        return self.series(turns)

    @abstractmethod
    def standardized(self, values: NDArray, turns: NDArray[np.float64]) -> Standardized:
        """Each row at its own angles, for the check of misfit."""

    def slopes(self, values: NDArray, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """(k, n, c). Times the standardised residuals, they are each channel's ∂ log p / ∂θ."""
        here, steps = self.standardized(values, turns).tuning, _SLOPE_STEP * np.eye(turns.shape[1])
        moved = np.array([self.standardized(values, turns + step).tuning for step in steps])
        return np.asarray((moved - here) / _SLOPE_STEP)

    def with_modes(self, modes: NDArray[np.int64]) -> Self:
        """The same law, but its next M step fits those modes, which include its own."""
        return replace(self, series=self.series.extended(modes))

    def reflected(self) -> Self:
        """The law at minus the angles."""
        return replace(self, series=self.series.reflected())

    def marginal(self, present: NDArray[np.bool_]) -> Self:
        """The law of only some features."""
        raise InputError(
            "The model's kind of noise needs all of its features. Add the absent ones."
        )
