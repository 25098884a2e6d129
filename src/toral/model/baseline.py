"""The baseline of each channel: an offset for each segment, which may also drift slowly."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import solveh_banded

from toral.model.runs import Runs
from toral.runtime.kernels import kernel

N_BASELINE_INTERVALS = 8  # in a recording, which can follow an exponential to a hundredth
MIN_DRIFT_RATIO = 2.0  # of variances, which an angle that makes a few turns seldom reaches
MAX_MEMORY_ROWS = 10_000  # of the running baseline
MAX_SETTLING_ROWS = 1000  # within which the angle has gone round, so that it is no part of that
_MAX_VALUES = 2**20
MIN_RATE_SHARE = 0.1  # of a cell's mean rate: the least baseline by which its counts are divided


def slow_part(values: NDArray, runs: Runs, knot_rows: float) -> NDArray:
    """The least-squares linear spline of each segment, with knots about `knot_rows` apart.

    A segment that is shorter than that gets a constant.
    """
    lengths = runs.lengths
    n_intervals = (lengths // knot_rows).astype(np.intp)
    first_knots, rows = np.cumsum(n_intervals + 1) - n_intervals - 1, np.arange(len(values))
    within = runs.positions * (n_intervals / lengths).repeat(lengths)
    upper, knots = np.modf(within + first_knots.repeat(lengths))
    columns = np.r_[knots, knots + 1].astype(np.intp)
    hats = sparse.csr_array((np.r_[1 - upper, upper], (np.r_[rows, rows], columns)))
    gram = hats.T @ hats
    bands = np.array([np.r_[0, gram.diagonal(1)], gram.diagonal() + 1e-9])
    return np.asarray(hats @ solveh_banded(bands, hats.T @ values))


def without_dominant_baseline(
    rows: NDArray, mean: NDArray, runs: Runs, knot_rows: float, counts: bool
) -> NDArray[np.float64]:
    """A first estimate, before any angle is known: it brings each segment to the given mean.

    An angle has a slow part too, so drift is taken out only in the directions in which it is
    larger than any faster variation.
    """
    offsets, slow = (slow_part(rows, runs, knots) for knots in (np.inf, knot_rows))
    some = slice(None, None, -(-rows.size // _MAX_VALUES))
    fast = rows[some] - slow[some]
    scale = fast.std(axis=0) + 1e-6 * slow[some].std(axis=0) + 1e-300
    largest_fast = np.linalg.norm(fast / scale, 2)
    _, spreads, axes = np.linalg.svd((slow[some] - offsets[some]) / scale, full_matrices=False)
    axes = axes[np.square(spreads) > MIN_DRIFT_RATIO * largest_fast**2]
    slow -= offsets  # In place, since each of these is as large as the recording.
    offsets += np.matmul(slow @ (axes / scale).T, axes * scale, out=slow)
    del slow
    return _levelled(rows, offsets, mean[None], counts)


def without_baseline(
    values: NDArray,
    expected: NDArray,
    runs: Runs,
    knot_rows: float,
    counts: bool,
) -> NDArray[np.float64]:
    """The rows, with their slow part brought to that of the rows expected at their angles."""
    seen, wanted = (slow_part(rows, runs, knot_rows) for rows in (values, expected))
    return _levelled(values, seen, wanted, counts)


class RunningBaseline:
    """The same from the past alone: an exponential mean, which starts as a plain one."""

    def __init__(self, mean: NDArray[np.float64], memory_rows: float, counts: bool) -> None:
        self._mean, self._memory_rows, self._counts = (
            mean,
            min(memory_rows, MAX_MEMORY_ROWS),
            counts,
        )
        self._level, self._n_rows = np.zeros(len(mean)), 0

    def levelled(self, rows: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The rows at the fitted mean; and how far the baseline has settled, from 0 to 1."""
        seen = self._n_rows + np.arange(1, len(rows) + 1)
        levels, self._n_rows = np.empty(rows.shape), int(seen[-1])
        _running_means(
            np.array(rows, float), 1 / np.minimum(seen, self._memory_rows), self._level, levels
        )
        levelled = _levelled(rows, levels, self._mean[None], self._counts)
        return levelled, np.minimum(seen / min(self._memory_rows, MAX_SETTLING_ROWS), 1)


@kernel
def _running_means(rows: NDArray, rates: NDArray, level: NDArray, out: NDArray) -> None:
    for t in range(len(rows)):
        for channel in range(len(level)):
            level[channel] += rates[t] * (rows[t, channel] - level[channel])
            out[t, channel] = level[channel]


def _levelled(values: NDArray, seen: NDArray, wanted: NDArray, counts: bool) -> NDArray[np.float64]:
    """The baseline of counts is a factor, which is an offset of their log rate."""
    if not counts:
        return np.asarray(values - seen + wanted)
    floor = MIN_RATE_SHARE * wanted.mean(axis=0) + 1e-300
    levelled = np.maximum(wanted, floor) / np.maximum(seen, floor)
    levelled *= values
    return np.asarray(levelled)
