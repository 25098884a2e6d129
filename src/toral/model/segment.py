"""Rows that follow each other in time."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.gaps import bridged
from toral.runtime.kernels import kernel, read_only


@dataclass(frozen=True)
class Segment:
    """Consecutive rows, with gaps filled in. A weight is the share of the row that was there."""

    values: NDArray[np.float64]
    weights: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.values)

    def coarser(self, factor: int) -> "Segment":
        """The mean of every so many rows, without their gaps."""
        if factor == 1:
            return self
        starts = np.arange(0, len(self), factor)
        sizes = np.diff(starts, append=len(self))
        masses = np.add.reduceat(self.weights, starts)
        if self.weights.all():
            return Segment(np.add.reduceat(self.values, starts) / sizes[:, None], masses / factor)
        sums = np.add.reduceat(self.values * self.weights[:, None], starts)
        return Segment(sums / masses.clip(1e-300)[:, None], masses / factor).bridged()

    def bridged(self) -> "Segment":
        """With its gaps filled in anew, from the values that are there."""
        if (there := self.weights > 0).all() or not there.any():
            return self
        return replace(self, values=bridged(self.values, there))

    def faster_than(self, period: float) -> "Segment":
        """Without its trend, and whatever else is slower than the period."""
        n, width = len(self), max(round(period), 2)
        values, scratch = np.empty(self.values.shape), np.empty((2, n + width))
        _high_pass(
            read_only(self.values), read_only(self.weights), width, scratch, np.empty(n), values
        )
        return replace(self, values=values)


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


@kernel
def _high_pass(
    values: NDArray, weights: NDArray, width: int, scratch: NDArray, mass: NDArray, out: NDArray
) -> None:
    """Subtract the least-squares ramp, and then a weighted moving average, taken twice."""
    n, middle = len(values), (len(values) - 1) / 2
    rows = scratch[0, width // 2 : width // 2 + n]
    for t in range(n):
        rows[t] = weights[t]
    _average_twice(scratch, width)
    for t in range(n):
        mass[t] = max(rows[t], 1e-9)
    for channel in range(values.shape[1]):
        slope = 0.0
        for t in range(n):
            slope += (t - middle) * values[t, channel]
        slope /= max(n * (n * n - 1.0) / 12, 1e-300)
        for t in range(n):
            out[t, channel] = values[t, channel] - slope * (t - middle)
            rows[t] = out[t, channel] * weights[t]
        _average_twice(scratch, width)
        for t in range(n):
            out[t, channel] -= rows[t] / mass[t]


@kernel
def _average_twice(scratch: NDArray, width: int) -> None:
    """Of the rows from `width` // 2 on in the first line, reflected at their ends."""
    n, start = scratch.shape[1] - width, width // 2
    for turn in range(2):
        source, target = scratch[turn], scratch[1 - turn]
        for pad in range(width):
            t = pad - start if pad < start else n + pad - start
            source[start + t] = source[start + min(t % (2 * n), (-1 - t) % (2 * n))]
        total = 0.0
        for t in range(width):
            total += source[t]
        for t in range(n):
            target[start + t] = total * (1 / width)
            total += source[t + width] - source[t]
