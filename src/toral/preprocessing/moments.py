"""Each column's mean and variance, of rows in memory or in one pass over a stream."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.recording.missing import missing_rows
from toral.runtime.threads import blocks
from toral.streaming.passes import Runner
from toral.streaming.rows import Pieces, Rows


@dataclass(frozen=True)
class Moments:
    """Of `count` rows without a missing value, some of which are kept as a `sample`."""

    count: int
    mean: NDArray
    variance: NDArray
    sample: list[NDArray]

    def merged(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's update, in which a constant column keeps variance 0."""
        count, step = self.count + other.count, other.mean - self.mean
        share = other.count / count
        variance = (1 - share) * (self.variance + share * step**2) + share * other.variance
        return Moments(count, self.mean + share * step, variance, self.sample + other.sample)


def streamed_moments(rows: Rows, n_sampled: int, run: Runner) -> Moments | None:
    """None if every row has a missing value."""
    wanted = np.sort(np.random.default_rng(0).choice(len(rows), n_sampled, replace=False))
    return rows.reduce(partial(_of_pieces, wanted), _merged, run)


def _of_pieces(wanted: NDArray[np.intp], pieces: Pieces) -> Moments | None:
    found = []
    for numbers, piece in pieces:
        if len(complete := np.flatnonzero(~missing_rows(piece, numbers[0]))):
            # As many rows as were drawn here, but from the complete ones.
            share = np.diff(np.searchsorted(wanted, [numbers[0], numbers[-1] + 1]))[0]
            taken = np.random.default_rng(numbers[0]).choice(
                complete, min(share, len(complete)), False
            )
            found.append(Moments(len(complete), *moments(piece, complete), [piece[np.sort(taken)]]))
    return _merged(found)


def _merged(parts: Sequence[Moments | None]) -> Moments | None:
    found = [part for part in parts if part is not None]
    return reduce(Moments.merged, found) if found else None


def moments(frames: Any, rows: NDArray[np.intp]) -> tuple[NDArray, NDArray]:
    """Each column's mean and variance over `rows`. A constant column's variance is exactly 0.

    The mean of sparse columns is given as 0, since they stay sparse only if they are not shifted.
    """
    if sparse.issparse(frames):
        sums = np.zeros((2, frames.shape[1]))
        for part in blocks(len(rows), 2**24 // frames.shape[1]):
            block = frames[rows[part]].astype(float)
            sums += block.sum(axis=0), block.power(2).sum(axis=0)
        mean, square = sums / len(rows)
        return np.zeros_like(mean), np.where(square - mean**2 > 1e-12 * square, square - mean**2, 0)
    pieces = [rows[part] for part in blocks(len(rows), 2**20 // frames.shape[1])]
    first = frames[rows[0]].astype(np.float64)
    mean = first + sum((frames[piece] - first).sum(axis=0) for piece in pieces) / len(rows)
    variance = sum(((frames[piece] - mean) ** 2).sum(axis=0) for piece in pieces) / len(rows)
    return mean, np.asarray(variance)
