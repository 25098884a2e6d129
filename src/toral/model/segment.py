"""Rows that follow each other in time."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d


@dataclass(frozen=True)
class Segment:
    """Consecutive rows, with gaps filled in. A weight is the share of the row that was there."""

    values: NDArray[np.float64]
    weights: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.values)

    def coarser(self, factor: int) -> "Segment":
        """The mean of every so many rows."""
        if factor == 1:
            return self
        starts = np.arange(0, len(self), factor)
        sizes = np.diff(starts, append=len(self))
        values = np.add.reduceat(self.values, starts) / sizes[:, None]
        return Segment(values, np.add.reduceat(self.weights, starts) / factor)

    def faster_than(self, period: float) -> "Segment":
        """Without its trend, and whatever else is slower than the period."""
        ramp = np.linspace(-1, 1, len(self))
        values = self.values - np.outer(ramp, ramp @ self.values / (ramp @ ramp))
        slow = np.c_[values * self.weights[:, None], self.weights]
        for _ in range(2):
            slow = uniform_filter1d(slow, max(round(period), 2), axis=0, mode="reflect")
        return replace(self, values=values - slow[:, :-1] / np.maximum(slow[:, -1:], 1e-9))


def block_centres(count: int, factor: int) -> NDArray[np.float64]:
    """The times, in rows, of so many rows of `Segment.coarser`."""
    return np.arange(count, dtype=np.float64) * factor + (factor - 1) / 2


def fast_values(segments: list[Segment], period: float) -> NDArray:
    """All their rows, without what is slower than the period."""
    return np.vstack(
        [s.faster_than(period).values if len(s) > 2 else 0 * s.values for s in segments]
    )


def runs_of(truths: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The start and the stop of each run of true values, as rows."""
    return np.flatnonzero(np.diff(truths, prepend=False, append=False)).reshape(-1, 2)
