"""p(θ_t | θ_{t-1}), for angles on the S nodes of a grid."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from toral.model.interface import circular_sd
from toral.model.runs import Runs
from toral.runtime.kernels import kernel
from toral.runtime.threads import blocks

LEAST_LOG_LIKELIHOOD = -60.0  # below a row's largest, so that none is 0 in single precision


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The result of the forward-backward algorithm. A subclass adds what its M step needs."""

    nodes: NDArray[np.float32]  # (n, S): p(θ_t = node | all rows)
    presence: NDArray[np.float64]  # (n,): the probability that the row shows the angles at all
    log_likelihood: float


class Transitions(Protocol):
    """`likelihoods` are (n, S). Time does not run from one of the `runs` into the next."""

    @property
    def nodes(self) -> NDArray[np.float64]:
        """(S, k), in turns."""

    @property
    def resolution(self) -> float:
        """In turns: the standard deviation of the narrowest law that the grid can follow."""

    @property
    def rounding_variance(self) -> float:
        """In square turns, since a node stands for all the angles round it."""

    @property
    def least_log_likelihood(self) -> float:
        return LEAST_LOG_LIKELIHOOD

    def log_likelihood(self, likelihoods: NDArray[np.float32], runs: Runs) -> float: ...

    def smooth(self, likelihoods: NDArray[np.float32], runs: Runs) -> Smoothed: ...

    def initial_belief(self) -> Any:
        """The state of `filter`, before any row."""

    def filter(self, likelihoods: NDArray[np.float32], belief: Any) -> NDArray[np.float32]:
        """p(θ_t = node | rows up to t). It updates the `belief`."""

    def m_step(self, smoothed: Any) -> Self:
        """From a result of `smooth`."""

    def moments(self, probabilities: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each angle's mean in turns, and its standard deviation in radians."""
        phasors = mean_phasors(probabilities, self.nodes)
        resultants = np.abs(phasors) - 2 * np.pi**2 * self.rounding_variance
        return np.angle(phasors) / (2 * np.pi), circular_sd(resultants)


def mean_phasors(probabilities: NDArray[np.float32], nodes: NDArray) -> NDArray[np.complex128]:
    """E exp 2πiθ, from (n, S) and (S, k) to (n, k)."""
    table = np.exp(2j * np.pi * nodes).astype(np.complex64).view(np.float32)
    return (probabilities @ table).astype(float).view(complex)


def near(turns: NDArray[np.float64], nodes: NDArray, spread: float) -> NDArray[np.float32]:
    """(n, S): a von Mises law about each row's angles, with about that `spread` in turns."""
    rows, table = (
        np.exp(2j * np.pi * a, order="C").view(float).astype("f4") for a in (turns, nodes)
    )
    bumps = likelihoods_of(rows @ (table.T / np.float32(2 * np.pi * spread) ** 2))[0]
    return np.asarray(bumps / bumps.sum(axis=1, keepdims=True))


def likelihoods_of(
    logs: NDArray, least: float = LEAST_LOG_LIKELIHOOD
) -> tuple[NDArray[np.float32], float]:
    """Each row's over its largest, and the sum of the logs of those. It may overwrite `logs`."""
    out, log_scale = np.ascontiguousarray(logs, np.float32), 0.0
    for rows in blocks(len(out), 2**15 // out.shape[1]):  # each stays in the cache
        log_scale += _below_the_largest(out[rows], least)
        np.exp(out[rows], out=out[rows])
    return out, log_scale


@kernel
def _below_the_largest(logs: NDArray, least: float) -> float:
    total = 0.0
    for row in logs:
        largest = row[0]
        for node in range(len(row)):
            largest = row[node] if row[node] > largest else largest
        for node in range(len(row)):
            row[node] = max(row[node] - largest, np.float32(least))
        total += largest
    return total
