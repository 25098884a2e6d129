"""The steps of a rhythm's hidden Markov model, each of which is the mean of a block of rows."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.segment import Segment, block_centres

STEPS_PER_TURN = 48  # about: a heartbeat's spike then spans two or three
N_EXCERPTS = 8  # from all over a long recording, to which a model is fitted


@dataclass(frozen=True)
class Steps:
    values: NDArray[np.float64]
    weights: NDArray[np.float64]
    times: NDArray[np.int64]  # since the segment's start
    stride: int  # rows in a step
    period: float  # in steps

    @classmethod
    def of_rows(cls, segments: list[Segment], period: float, stride: int = 0) -> "Steps":
        """The `period` is in rows."""
        stride = stride or max(round(period / STEPS_PER_TURN), 1)
        blocks = [segment.coarser(stride) for segment in segments]
        return cls(
            np.vstack([block.values for block in blocks]),
            np.concatenate([block.weights for block in blocks]),
            np.concatenate([np.arange(len(block)) for block in blocks]),
            stride,
            period / stride,
        )

    def split(self, values: NDArray) -> list[NDArray]:
        """By segment."""
        return np.split(values, np.flatnonzero(self.times == 0)[1:])

    def means_of(self, columns: list[NDArray[np.float64]]) -> NDArray[np.float64]:
        """At each step, from smooth values at each row of each segment."""
        pairs = zip(columns, self.split(self.times), strict=True)
        return np.concatenate(
            [np.interp(block_centres(len(t), self.stride), np.arange(len(c)), c) for c, t in pairs]
        )

    def excerpts(self, count: int) -> tuple["Steps", NDArray[np.intp]]:
        """At most so many steps, in runs that each start a segment; and which steps they are."""
        if len(self.times) <= count:
            return self, np.arange(len(self.times))
        within = np.arange(count // N_EXCERPTS)
        starts = np.linspace(0, len(self.times) - len(within), N_EXCERPTS).astype(np.intp)
        rows = (starts[:, None] + within).ravel()
        times = np.minimum(self.times[rows], np.tile(within, N_EXCERPTS))
        return replace(
            self, values=self.values[rows], weights=self.weights[rows], times=times
        ), rows
