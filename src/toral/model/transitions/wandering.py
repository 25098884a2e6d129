"""Angles that wander: they take small steps on a grid, and now and then jump.

That is the limit of a speed which is redrawn at every row, so the state need not hold it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ive

from toral.model.runs import Runs
from toral.model.transitions.interface import Smoothed, Transitions
from toral.runtime.kernels import kernel

LONGEST_STEP, SHORTEST_STEP = 0.2, 0.002  # in turns
JUMP_PROBABILITY = 1e-4  # at each row of a series, so that a lost track recovers
STEP_RATIO = 2**0.5  # of one step that the M step tries to the next
_TRIAL_SHARE, _MIN_TRIAL_ROWS = 1 / 8, 2000


@dataclass(frozen=True, eq=False)
class SmoothedWalk(Smoothed):
    likelihoods: NDArray[np.float32]
    runs: Runs


@dataclass(frozen=True)
class Wandering(Transitions):
    """θ_t = θ_{t-1} + N(0, step²), or with the probability of a `jump` any angles at all.

    There are `size` nodes for each of `rank` angles. They lie along one helix round the torus, so a
    step in any angle is a shift of one array. Rows that have no order jump every time.
    """

    size: int
    rank: int
    step: float = LONGEST_STEP  # in turns
    jump: float = JUMP_PROBABILITY

    @cached_property
    def nodes(self) -> NDArray[np.float64]:
        periods = self.size ** np.arange(1, self.rank + 1)
        return np.arange(periods[-1])[:, None] % periods / periods

    @property
    def resolution(self) -> float:
        return 1 / self.size / 2

    @property
    def rounding_variance(self) -> float:
        return 1 / 12 / self.size**2

    def log_likelihood(self, likelihoods: NDArray[np.float32], runs: Runs) -> float:
        arguments = self._arguments(likelihoods, runs.starts)
        return _forward(*arguments, self.initial_belief(), np.empty((0, 0), np.float32))

    def smooth(self, likelihoods: NDArray[np.float32], runs: Runs) -> SmoothedWalk:
        arguments, nodes = self._arguments(likelihoods, runs.starts), np.empty_like(likelihoods)
        log_likelihood = _forward(*arguments, self.initial_belief(), nodes)
        _backward(*arguments, self.initial_belief(), nodes)
        return SmoothedWalk(nodes, np.ones(len(nodes)), log_likelihood, likelihoods, runs)

    def initial_belief(self) -> NDArray[np.float32]:
        return np.full(self.size**self.rank, 1 / self.size**self.rank, np.float32)

    def filter(self, likelihoods: NDArray[np.float32], belief: NDArray[np.float32]) -> NDArray:
        nodes = np.empty_like(likelihoods)
        _forward(*self._arguments(likelihoods, np.zeros(len(nodes), bool)), belief, nodes)
        return nodes

    def m_step(self, smoothed: SmoothedWalk) -> "Wandering":
        """By climbing the marginal likelihood of the first rows, from this step.

        The usual M step, from expected moves, would take hundreds of iterations to get there.
        """
        n_rows = int(_TRIAL_SHARE * len(smoothed.nodes)) + _MIN_TRIAL_ROWS
        likelihoods, runs = smoothed.likelihoods[:n_rows], smoothed.runs.first(n_rows)
        best, highest = self, self.log_likelihood(likelihoods, runs)
        for ratio in (1 / STEP_RATIO, STEP_RATIO):
            while SHORTEST_STEP <= (step := best.step * ratio) <= LONGEST_STEP:
                trial = replace(self, step=step)
                if (found := trial.log_likelihood(likelihoods, runs)) <= highest:
                    break
                best, highest = trial, found
            if best is not self:
                break
        return best

    @cached_property
    def _taps(self) -> NDArray[np.float32]:
        """One side of the Gaussian of a lattice."""
        spread = self.step * self.size
        taps = ive(np.arange(min(int(3 * spread) + 1, self.size // 2) + 1), spread**2)
        return np.asarray(taps / (2 * taps.sum() - taps[0]), np.float32)

    def _arguments(
        self, likelihoods: NDArray, starts: NDArray[np.bool_]
    ) -> tuple[NDArray, NDArray, NDArray, NDArray, float, NDArray]:
        count, strides = self.size**self.rank, self.size ** np.arange(self.rank)
        if likelihoods.shape != (len(starts), count):  # the kernels check no index
            raise ValueError(f"the likelihoods {likelihoods.shape} do not match the nodes")
        return likelihoods, starts, self._taps, strides, self.jump, np.empty(3 * count, np.float32)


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
    """Turn the filtered probabilities in `out` into smoothed ones."""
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
