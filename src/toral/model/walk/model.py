"""A hidden Markov model on the unsmoothed rows, whose angles wander or go round in laps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from toral.model.dynamics.laps import LapDynamics
from toral.model.dynamics.wandering import WanderingDynamics, likelihoods_of
from toral.model.emissions import Gaussian, Poisson
from toral.model.fourier import FourierSeries
from toral.model.independent import circular_deviation
from toral.model.walk.gain import ScaledGaussian


@dataclass(frozen=True)
class Walk:
    series: FourierSeries
    noise: Gaussian | ScaledGaussian | Poisson
    dynamics: WanderingDynamics | LapDynamics
    weight: float = 1.0  # of a row as evidence, under 1 where the noise lasts or comes in bursts
    # Version 2 of the model file has neither of these.
    pooled_rows: int = 0  # about as many as place each row
    pace_variances: NDArray[np.float64] | float = 0.0  # of each angle, in square radians
    log_prior: NDArray[np.float32] | None = None  # at each node, where labels have told it

    @property
    def counts(self) -> bool:
        return isinstance(self.noise, Poisson)

    @property
    def has_laps(self) -> bool:
        return isinstance(self.dynamics, LapDynamics)

    def means(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(self.series(turns)) if self.counts else self.series(turns)

    def likelihoods(self, values: NDArray, weights: NDArray) -> NDArray[np.float32]:
        logs = self.noise.log_likelihoods(values, self.at_nodes)
        logs *= (self.weight * weights).astype(np.float32)[:, None]
        if self.log_prior is not None:
            logs += self.log_prior
        return likelihoods_of(logs)

    def place(
        self, values: NDArray, weights: NDArray, segment_starts: NDArray[np.bool_]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The posterior mean of each angle in turns, and its deviation in radians."""
        turns, resultants = self.moments(
            self.dynamics.smooth(self.likelihoods(values, weights), segment_starts)
        )
        return turns, circular_deviation(1 - resultants)

    def moments(self, posterior: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        return moments_of(self.dynamics, posterior)

    @cached_property
    def at_nodes(self) -> NDArray[np.float64]:
        return self.series(self.dynamics.nodes)


def moments_of(
    dynamics: WanderingDynamics | LapDynamics, posterior: NDArray
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The mean of each angle in turns, and the mean cosine of its error."""
    table = np.exp(2j * np.pi * dynamics.nodes).astype(np.complex64).view(np.float32)
    phasors = (posterior @ table).astype(float).view(complex)
    rounding = dynamics.rounding_variance * (2 * np.pi / dynamics.size) ** 2
    return np.angle(phasors) / (2 * np.pi), np.abs(phasors) - rounding / 2
