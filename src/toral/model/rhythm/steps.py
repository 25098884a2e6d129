"""The steps of a rhythm's hidden Markov model, each of which is the mean of a block of rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.model.runs import Runs
from toral.model.segments import Segments, block_centres

STEPS_PER_TURN = 48  # about: a heartbeat's spike then spans two or three
N_EXCERPTS = 8  # from all over a long recording, to which a model is fitted


@dataclass(frozen=True)
class Steps(Segments):
    stride: int
    period: float

    @classmethod
    def of_rows(cls, segments: Segments, period: float) -> "Steps":
        s = segments.coarser(stride := stride_for(period))
        return cls(s.values, s.weights, s.runs, stride, period / stride)

    @property
    def times(self) -> NDArray[np.intp]:
        return self.runs.positions

    def excerpts(self, count: int) -> tuple["Steps", NDArray[np.intp]]:
        s = self.take(rows := excerpts(self.n_rows, count))
        return Steps(s.values, s.weights, s.runs, self.stride, self.period), rows


def stride_for(period: float) -> int:
    """The rows in a step."""
    return max(round(period / STEPS_PER_TURN), 1)


def at_steps(values: NDArray[np.float64], rows: Runs, steps: Runs, stride: int) -> NDArray:
    """From smooth values at each row."""
    centres = steps.spread(rows.firsts) + block_centres(steps.positions, stride)
    return np.interp(np.minimum(centres, steps.spread(rows.lasts)), np.arange(len(values)), values)


def excerpts(n_steps: int, most: int) -> NDArray[np.intp]:
    """All the steps, or else at most so many, in a few stretches from all over."""
    if n_steps <= most:
        return np.arange(n_steps)
    within = np.arange(most // N_EXCERPTS)
    starts = np.linspace(0, n_steps - len(within), N_EXCERPTS).astype(np.intp)
    return (starts[:, None] + within).ravel()
