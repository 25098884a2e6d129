"""The dynamics of angles that wander: they take small steps on a grid, and now and then jump.

That is the limit of a speed which is redrawn at every row, so the state need not hold it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ive

from toral.runtime.kernels import kernel
from toral.runtime.threads import blocks

_UNDERFLOW = -60  # of a log-likelihood, in single precision


@dataclass(frozen=True)
class WanderingDynamics:
    """On `size` nodes for each of `rank` angles.

    The nodes lie along one helix round the torus, so a step in any angle is a shift of one array.
    """

    size: int
    rank: int
    step: float  # the standard deviation from row to row, in turns
    jump: float  # the chance at each row of starting afresh

    rounding_variance = 1 / 12  # in square nodes, since a node stands for its whole cell

    @cached_property
    def nodes(self) -> NDArray[np.float64]:
        periods = self.size ** np.arange(1, self.rank + 1)
        return np.arange(periods[-1])[:, None] % periods / periods

    def log_likelihood(
        self, likelihoods: NDArray[np.float32], segment_starts: NDArray[np.bool_]
    ) -> float:
        """The log of the chance of the rows. Time does not run into `segment_starts`."""
        arguments, none = self._arguments(likelihoods, segment_starts), np.empty((0, 0), np.float32)
        return _forward(likelihoods, segment_starts, *arguments, self.initial_belief(), none)

    def smooth(
        self, likelihoods: NDArray[np.float32], segment_starts: NDArray[np.bool_]
    ) -> NDArray:
        """The chance of each node at each row, given all the rows."""
        arguments, chances = (
            self._arguments(likelihoods, segment_starts),
            np.empty_like(likelihoods),
        )
        for one_pass in (_forward, _backward):
            one_pass(likelihoods, segment_starts, *arguments, self.initial_belief(), chances)
        return chances

    def initial_belief(self) -> NDArray[np.float32]:
        return np.full(self.size**self.rank, 1 / self.size**self.rank, np.float32)

    def filter(self, likelihoods: NDArray[np.float32], belief: NDArray[np.float32]) -> NDArray:
        """The chance of each node at each row, given those up to it. It updates the `belief`."""
        chances, starts = np.empty_like(likelihoods), np.zeros(len(likelihoods), bool)
        _forward(likelihoods, starts, *self._arguments(likelihoods, starts), belief, chances)
        return chances

    @cached_property
    def _taps(self) -> NDArray[np.float32]:
        """One side of the Gaussian of a lattice."""
        spread = self.step * self.size
        taps = ive(np.arange(min(int(3 * spread) + 1, self.size // 2) + 1), spread**2)
        return np.asarray(taps / (2 * taps.sum() - taps[0]), np.float32)

    def _arguments(
        self, likelihoods: NDArray, segment_starts: NDArray[np.bool_]
    ) -> tuple[NDArray, NDArray, float, NDArray]:
        count, strides = self.size**self.rank, self.size ** np.arange(self.rank)
        if likelihoods.shape != (len(segment_starts), count):  # the kernels check no index
            raise ValueError(f"the likelihoods {likelihoods.shape} do not match the nodes")
        return self._taps, strides, self.jump, np.empty(3 * count, np.float32)


def likelihoods_of(logs: NDArray) -> NDArray[np.float32]:
    """Each row's, over its largest. Single-precision input is overwritten."""
    out = logs if logs.dtype == np.float32 else np.empty(logs.shape, np.float32)
    for rows in blocks(len(logs), 2**15 // logs.shape[1]):  # each stays in the cache
        some = logs[rows].astype(np.float32, order="C")
        _below_the_largest(some)
        np.exp(some, out=out[rows])
    return out


def likeliest_step(
    dynamics: WanderingDynamics,
    steps: NDArray[np.float64],
    likelihoods: NDArray,
    segment_starts: NDArray[np.bool_],
) -> WanderingDynamics:
    trials = [replace(dynamics, step=float(step)) for step in steps]
    return max(trials, key=lambda trial: trial.log_likelihood(likelihoods, segment_starts))


@kernel
def _below_the_largest(logs: NDArray) -> None:
    for row in logs:
        largest = row[0]
        for node in range(len(row)):
            largest = row[node] if row[node] > largest else largest
        for node in range(len(row)):
            row[node] = max(row[node] - largest, np.float32(_UNDERFLOW))


@kernel
def _forward(
    likelihoods: NDArray, segment_starts: NDArray, taps: NDArray, strides: NDArray, jump: float,
    padded: NDArray, moved: NDArray, out: NDArray,
) -> float:  # fmt: skip
    """`moved` is the prediction for the first row, and then for the one after the last."""
    n, count = likelihoods.shape
    belief, log_likelihood, scale = padded[count : 2 * count], 0.0, 1.0
    for t in range(n):
        scale *= _weigh(moved, likelihoods[t], belief)
        if len(out):
            _copy(belief, out[t])
        _advance(padded, taps, strides, 1.0 if t + 1 < n and segment_starts[t + 1] else jump, moved)
        if scale < 1e-200:
            log_likelihood, scale = log_likelihood + np.log(scale), 1.0
    return log_likelihood + np.log(scale)


@kernel
def _backward(
    likelihoods: NDArray, segment_starts: NDArray, taps: NDArray, strides: NDArray, jump: float,
    padded: NDArray, moved: NDArray, out: NDArray,
) -> None:  # fmt: skip
    """Turn the filtered chances in `out` into smoothed ones."""
    count = likelihoods.shape[1]
    belief = padded[count : 2 * count]
    for t in range(len(out) - 1, 0, -1):
        _weigh(moved, likelihoods[t], belief)
        _advance(padded, taps, strides, 1.0 if segment_starts[t] else jump, moved)
        row, total = out[t - 1], np.float32(0)
        for node in range(count):
            row[node] *= moved[node]
            total += row[node]
        inverse = np.float32(1) / total
        for node in range(count):
            row[node] *= inverse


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
