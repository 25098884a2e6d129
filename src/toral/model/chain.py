"""The hidden Markov chain of angles that take small steps on a grid, and now and then jump."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ive

from toral.runtime.kernels import kernel
from toral.runtime.threads import blocks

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
    out = logs if logs.dtype == np.float32 else np.empty(logs.shape, np.float32)
    for rows in blocks(len(logs), 2**15 // logs.shape[1]):  # each stays in the cache
        some = logs[rows].astype(np.float32, order="C")
        _below_the_largest(some)
        np.exp(some, out=out[rows])
    return out


def likeliest_step(
    chain: Chain, steps: NDArray[np.float64], likelihoods: NDArray, fresh: NDArray[np.bool_]
) -> Chain:
    trials = [replace(chain, step=float(step)) for step in steps]
    return max(trials, key=lambda trial: trial.evidence(likelihoods, fresh))


@kernel
def _below_the_largest(logs: NDArray) -> None:
    for row in logs:
        largest = row[0]
        for node in range(len(row)):
            largest = row[node] if row[node] > largest else largest
        for node in range(len(row)):
            row[node] = max(row[node] - largest, np.float32(_UNDERFLOW))


@kernel
def _forward_backward(
    likelihoods: NDArray, fresh: NDArray, taps: NDArray, strides: NDArray, jump: float,
    work: NDArray, out: NDArray,
) -> float:  # fmt: skip
    """If `out` has one row, only the forward pass is made."""
    n, count = likelihoods.shape
    moved, padded, evidence, scale = work[0, :count], work[1], 0.0, 1.0
    belief = padded[count : 2 * count]
    moved[:] = 1 / count
    for t in range(n):
        scale *= _weigh(moved, likelihoods[t], belief)
        if len(out) == n:
            _copy(belief, out[t])
        _advance(padded, taps, strides, 1.0 if t + 1 < n and fresh[t + 1] else jump, moved)
        if scale < 1e-200:
            evidence, scale = evidence + np.log(scale), 1.0
    moved[:] = 1 / count
    for t in range(len(out) - 1, 0, -1):
        _weigh(moved, likelihoods[t], belief)
        _advance(padded, taps, strides, 1.0 if fresh[t] else jump, moved)
        row, total = out[t - 1], np.float32(0)
        for node in range(count):
            row[node] *= moved[node]
            total += row[node]
        inverse = np.float32(1) / total
        for node in range(count):
            row[node] *= inverse
    return evidence + np.log(scale)


@kernel
def _advance(padded: NDArray, taps: NDArray, strides: NDArray, jump: float, moved: NDArray) -> None:
    """One step of the belief, which is the middle third of `padded`."""
    count = len(moved)
    belief = padded[count : 2 * count]
    for axis, stride in enumerate(strides):
        if axis:
            _copy(moved, belief)
        for node in range((len(taps) - 1) * stride):
            padded[count - 1 - node], padded[2 * count + node] = (
                belief[count - 1 - node],
                belief[node],
            )
        kept = np.float32(1 if axis else 1 - jump)
        floor = np.float32(0 if axis else jump / count)
        for node in range(count):
            moved[node] = floor + kept * taps[0] * belief[node]
        for offset in range(1, len(taps)):
            tap = kept * taps[offset]
            left, right = padded[count - offset * stride :], padded[count + offset * stride :]
            for node in range(count):
                moved[node] += tap * (left[node] + right[node])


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
