"""The hidden Markov chain of angles that take small steps on a grid, and now and then jump."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ive

from toral.runtime.kernels import kernel

_UNDERFLOW = -60  # of a log-likelihood, in single precision


@dataclass(frozen=True)
class Chain:
    """On `size` nodes for each of `rank` angles.

    The nodes lie along one helix round the torus, so a step in any angle is a shift of one array.
    """

    size: int
    rank: int
    step: float  # the standard deviation from row to row, in turns
    jump: float  # the chance at each row of starting afresh

    @property
    def nodes(self) -> NDArray[np.float64]:
        periods = self.size ** np.arange(1, self.rank + 1)
        return np.arange(periods[-1])[:, None] % periods / periods

    def evidence(self, likelihoods: NDArray[np.float32], fresh: NDArray[np.bool_]) -> float:
        """The log of the chance of the rows. Time does not run into those that are `fresh`."""
        return self._pass(likelihoods, fresh, np.empty((1, likelihoods.shape[1]), np.float32))

    def posterior(self, likelihoods: NDArray[np.float32], fresh: NDArray[np.bool_]) -> NDArray:
        """The chance of each node at each row, given all the rows."""
        self._pass(likelihoods, fresh, chances := np.empty_like(likelihoods))
        return chances

    def _pass(self, likelihoods: NDArray, fresh: NDArray[np.bool_], out: NDArray) -> float:
        count, spread = self.size**self.rank, self.step * self.size
        if likelihoods.shape != (len(fresh), count):  # the kernel checks no index
            raise ValueError(f"the likelihoods {likelihoods.shape} do not match the chain")
        reach = min(int(3 * spread) + 1, self.size // 2)
        taps = ive(np.arange(reach + 1), spread**2)  # the Gaussian of a lattice
        taps = (taps / (2 * taps.sum() - taps[0])).astype(np.float32)
        strides, work = self.size ** np.arange(self.rank), np.empty((2, 3 * count), np.float32)
        return _forward_backward(likelihoods, fresh, taps, strides, self.jump, work, out)


def likelihoods_of(logs: NDArray) -> NDArray[np.float32]:
    """Each row's, over its largest. Single-precision input is overwritten."""
    logs = np.ascontiguousarray(logs, np.float32)
    _below_the_largest(logs)
    return np.exp(logs, out=logs)


def likeliest_step(
    chain: Chain, steps: NDArray[np.float64], likelihoods: NDArray, fresh: NDArray[np.bool_]
) -> Chain:
    trials = [replace(chain, step=float(step)) for step in steps]
    return max(trials, key=lambda trial: trial.evidence(likelihoods, fresh))


@kernel
def _below_the_largest(logs: NDArray) -> None:
    for row in logs:
        largest = row[0]
        for value in row:
            largest = max(largest, value)
        for node in range(len(row)):
            row[node] = max(row[node] - largest, np.float32(_UNDERFLOW))


@kernel
def _forward_backward(
    likelihoods: NDArray, fresh: NDArray, taps: NDArray, strides: NDArray, jump: float,
    work: NDArray, out: NDArray,
) -> float:  # fmt: skip
    """If `out` has one row, only the forward pass is made."""
    n, count = likelihoods.shape
    belief, padded, evidence, scale = work[0, :count], work[1], 0.0, 1.0
    belief[:] = 1 / count
    for t in range(n):
        _advance(belief, padded, taps, strides, 1.0 if fresh[t] else jump)
        scale *= _weigh(belief, likelihoods[t], out[min(t, len(out) - 1)])
        _copy(out[min(t, len(out) - 1)], belief)
        if scale < 1e-200:
            evidence, scale = evidence + np.log(scale), 1.0
    belief[:] = 1 / count
    for t in range(len(out) - 1, 0, -1):
        _weigh(belief, likelihoods[t], belief)
        _advance(belief, padded, taps, strides, 1.0 if fresh[t] else jump)
        _weigh(out[t - 1], belief, out[t - 1])
    return evidence + np.log(scale)


@kernel
def _advance(
    belief: NDArray, padded: NDArray, taps: NDArray, strides: NDArray, jump: float
) -> None:
    count = len(belief)
    for stride in strides:
        reach = (len(taps) - 1) * stride
        _copy(belief[count - reach :], padded[count - reach : count])
        _copy(belief, padded[count : 2 * count])
        _copy(belief[:reach], padded[2 * count : 2 * count + reach])
        for node in range(count):
            belief[node] *= taps[0]
        for offset in range(1, len(taps)):
            tap = taps[offset]
            left, right = padded[count - offset * stride :], padded[count + offset * stride :]
            for node in range(count):
                belief[node] += tap * (left[node] + right[node])
    kept, floor = np.float32(1 - jump), np.float32(jump / count)
    for node in range(count):
        belief[node] = kept * belief[node] + floor


@kernel
def _weigh(first: NDArray, second: NDArray, out: NDArray) -> float:
    """The product, normalised. Gives its sum."""
    total = np.float32(0)
    for node in range(len(out)):
        total += first[node] * second[node]
    inverse = np.float32(1) / total
    for node in range(len(out)):
        out[node] = max(first[node] * second[node] * inverse, np.float32(1e-20))
    return float(total)


@kernel
def _copy(source: NDArray, target: NDArray) -> None:
    for node in range(len(source)):
        target[node] = source[node]
