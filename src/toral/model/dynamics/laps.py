"""The dynamics of turning, for an angle that the rows show by themselves, as on a rat's laps."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.dynamics.turning import (
    N_NODES,
    TurningDynamics,
    filter_step,
    new_beliefs,
    new_workspace,
)
from toral.runtime.kernels import kernel

ABSENT_LIKELIHOOD = 1e-6  # of a row, over that at its likeliest angle: every row has some angle


@dataclass
class LapBelief:
    states: NDArray[np.float32]
    time: int = 0


@dataclass(frozen=True)
class LapDynamics:
    """With a step for each row, and the methods of `WanderingDynamics`."""

    turning: TurningDynamics

    size = N_NODES
    rank = 1
    # In square nodes: the angle is rounded to its node, and so is the way that it has come.
    rounding_variance = 2 / 12

    @property
    def nodes(self) -> NDArray[np.float64]:
        return self.turning.nodes

    def log_likelihood(
        self, likelihoods: NDArray[np.float32], segment_starts: NDArray[np.bool_]
    ) -> float:
        return self.turning.log_likelihood(_with_absence(likelihoods), _times(segment_starts))

    def smooth(
        self, likelihoods: NDArray[np.float32], segment_starts: NDArray[np.bool_]
    ) -> NDArray:
        return self.turning.smooth(_with_absence(likelihoods), _times(segment_starts)).nodes

    def em_step(
        self, likelihoods: NDArray[np.float32], segment_starts: NDArray[np.bool_]
    ) -> tuple[NDArray, "LapDynamics"]:
        """The result of `smooth`, and the dynamics that suit it."""
        posterior = self.turning.smooth(_with_absence(likelihoods), _times(segment_starts))
        return posterior.nodes, replace(self, turning=self.turning.m_step(posterior))

    def initial_belief(self) -> LapBelief:
        return LapBelief(new_beliefs(1)[0])

    def filter(self, likelihoods: NDArray[np.float32], belief: LapBelief) -> NDArray:
        """The chance of each node at each row, given those up to it. It updates the `belief`."""
        chances, transitions = np.empty_like(likelihoods), self.turning.transitions
        likelihoods = _with_absence(likelihoods)
        _filter(transitions, likelihoods, belief.time, belief.states, new_workspace(), chances)
        belief.time += len(likelihoods)
        return chances


def _with_absence(likelihoods: NDArray[np.float32]) -> NDArray[np.float32]:
    extended = np.empty((len(likelihoods), N_NODES + 1), np.float32)
    extended[:, :-1], extended[:, -1] = likelihoods, ABSENT_LIKELIHOOD
    return extended


def _times(segment_starts: NDArray[np.bool_]) -> NDArray[np.int64]:
    rows = np.arange(len(segment_starts))
    return np.asarray(rows - np.maximum.accumulate(rows * segment_starts))


@kernel
def _filter(
    transitions: tuple, likelihoods: NDArray, start: int, belief: NDArray, workspace: NDArray,
    out: NDArray,
) -> None:  # fmt: skip
    for t in range(len(out)):
        total = filter_step(transitions, belief, likelihoods[t], start + t, belief, workspace)
        for node in range(N_NODES):  # The last two rows are the absent, and the sum of the rest.
            out[t, node] = (belief[-2, node] + belief[-1, node]) / total
