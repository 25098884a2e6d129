"""The rows that a model is given, and the filters that a series goes through."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.gaps import bridged
from toral.model.runs import Runs
from toral.runtime.kernels import kernel, read_only


@dataclass(
    eq=False, slots=True
)  # A frozen one takes three times as long to make, for each live row.
class Observations:
    values: NDArray  # (n, d). A gap is NaN until `Channels` has filled it in.
    weights: NDArray[np.float64]  # (n,): the share of each row that was there
    runs: Runs  # the segments, through each of which time runs on
    absent: tuple[int, ...] = ()  # features that the source lacks, and that hold zeros
    # These two are only for rows that lie on no grid of time.
    times: NDArray[np.float64] | None = None
    errors: NDArray[np.float64] | None = None  # (n, d): standard deviations, up to a factor
    dates: NDArray[np.float64] | None = None  # as in `model.calendar`, if the rows have them

    @classmethod
    def of(
        cls, values: NDArray, starts: NDArray[np.bool_] | None = None, dates: NDArray | None = None
    ) -> "Observations":
        """With segments that start at those rows; or as one."""
        runs = Runs(np.array([0, len(values)])) if starts is None else Runs.starting_at(starts)
        return cls(values, np.ones(len(values)), runs, dates=dates)

    def with_values(self, values: NDArray) -> "Observations":
        return Observations(
            values, self.weights, self.runs, self.absent, self.times, self.errors, self.dates
        )

    @property
    def present(self) -> NDArray[np.bool_]:
        """For each feature."""
        return np.isin(np.arange(self.values.shape[1]), self.absent, invert=True)

    @property
    def n_rows(self) -> int:
        return len(self.values)

    @property
    def longest(self) -> int:
        return int(self.runs.lengths.max())

    def variance(self) -> float:
        """Of all the channels together, about each segment's own mean."""
        means = self.runs.sums(self.values) / self.runs.lengths[:, None]
        return float(np.square(self.values - self.runs.spread(means)).sum() / self.n_rows)

    def only(self, run: int) -> "Observations":
        start, stop = self.runs.edges[run : run + 2]
        rows = slice(start, stop)
        return Observations(
            self.values[rows], self.weights[rows], Runs(np.array([0, stop - start]))
        )

    def take(self, rows: NDArray[np.intp]) -> "Observations":
        return Observations(self.values[rows], self.weights[rows], self.runs.take(rows))

    def coarser(self, factor: int) -> "Observations":
        """The mean of every so many rows, without their gaps."""
        if factor == 1:
            return self
        runs = Runs.of_lengths(-(-self.runs.lengths // factor))
        starts = runs.spread(self.runs.firsts) + factor * runs.positions
        masses = np.add.reduceat(self.weights, starts)
        if self.weights.all():
            sizes = np.diff(starts, append=self.n_rows)[:, None]
            return Observations(np.add.reduceat(self.values, starts) / sizes, masses / factor, runs)
        sums = np.add.reduceat(self.values * self.weights[:, None], starts)
        return Observations(sums / masses.clip(1e-300)[:, None], masses / factor, runs).bridged()

    def padded(self, least: int) -> "Observations":
        """With rows of no weight after each segment that has fewer than so many."""
        if self.runs.lengths.min() >= least:
            return self
        runs = Runs.of_lengths(self.runs.lengths.clip(least))
        rows, lasts = runs.spread(self.runs.firsts) + runs.positions, runs.spread(self.runs.lasts)
        sources = np.minimum(rows, lasts)
        return Observations(self.values[sources], self.weights[sources] * (rows <= lasts), runs)

    def bridged(self) -> "Observations":
        """With its gaps filled in anew, from the values that are there."""
        if (there := self.weights > 0).all() or not there.any():
            return self
        return replace(self, values=bridged(self.values, there, self.runs))

    def faster_than(self, period: float) -> "Observations":
        """Without each segment's trend, and whatever else is slower than the period."""
        width, values = max(round(period), 2), np.empty(self.values.shape)
        _high_pass(
            read_only(self.values), read_only(self.weights), self.runs.edges, width,
            np.empty((3, self.longest + width)), values,
        )  # fmt: skip
        return replace(self, values=values)


def block_centres(positions: NDArray[np.intp], factor: int) -> NDArray[np.float64]:
    """The times, in rows from a segment's start, of those rows of `Observations.coarser`."""
    return positions * float(factor) + (factor - 1) / 2


@kernel
def _high_pass(
    values: NDArray, weights: NDArray, edges: NDArray, width: int, scratch: NDArray, out: NDArray
) -> None:
    """Subtract the least-squares ramp, and then a weighted moving average, taken twice."""
    rows, mass = scratch[0, width // 2 :], scratch[2]
    for run in range(len(edges) - 1):
        first, n = edges[run], edges[run + 1] - edges[run]
        given, shares, left, middle = values[first:], weights[first:], out[first:], (n - 1) / 2
        for t in range(n):
            rows[t] = shares[t]
        _average_twice(scratch, n, width)
        for t in range(n):
            mass[t] = max(rows[t], 1e-9)
        for channel in range(values.shape[1]):
            slope = 0.0
            for t in range(n):
                slope += (t - middle) * given[t, channel]
            slope /= max(n * (n * n - 1.0) / 12, 1e-300)
            for t in range(n):
                left[t, channel] = given[t, channel] - slope * (t - middle)
                rows[t] = left[t, channel] * shares[t]
            _average_twice(scratch, n, width)
            for t in range(n):
                left[t, channel] -= rows[t] / mass[t]


@kernel
def _average_twice(scratch: NDArray, n: int, width: int) -> None:
    """Of the n rows from `width` // 2 on in the first line, reflected at their ends."""
    start = width // 2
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
