"""The rows of a recording that a fit reads."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from toral.model.channels import Channels
from toral.model.observations import Observations, block_centres
from toral.recording.missing import read_series
from toral.runtime.threads import blocks, parallel_map
from toral.streaming.rows import Rows

_MAX_ROWS, _MAX_VALUES = 2**17, 2**24
_EXCERPT_PARTS = 4  # from all over the recording


@dataclass(frozen=True)
class Excerpt:
    """Each row is the mean of `stride` rows of the recording."""

    rows: NDArray
    segment_starts: NDArray[np.bool_]  # time does not run into these rows
    stride: int = 1
    dates: NDArray[np.float64] | None = None  # of the rows, as in `model.calendar`

    @cached_property
    def observations(self) -> Observations:
        return Observations.of(self.rows, self.segment_starts, self.dates)

    def segments(self, channels: Channels) -> Observations:
        """In the principal components in which rhythms are sought."""
        return channels.for_rhythms()(self.observations)


def most_fitted_rows(n_features: int) -> int:
    """Of a longer series, a fit reads only so many."""
    return int(np.clip(_MAX_VALUES // n_features, 2**10, _MAX_ROWS))


def excerpts_to_fit(
    X: Rows, segment_starts: NDArray[np.bool_], dates: NDArray[np.float64] | None
) -> tuple[Excerpt, Excerpt | None]:
    """The whole recording; or else some stretches of it, and a downsampled overview of all."""
    n, width = len(segment_starts), X.shape[1]
    if n <= (most := most_fitted_rows(width)):
        return Excerpt(read_series(X, slice(0, n)), segment_starts, 1, dates), None
    length, stride = most // _EXCERPT_PARTS, -(-n // most)
    parts = [
        slice(start, start + length)
        for start in np.linspace(0, n - length, _EXCERPT_PARTS).astype(int).tolist()
    ]
    starts = np.concatenate([segment_starts[part] for part in parts])
    starts[::length] = True

    def means(rows: slice) -> NDArray[np.float64]:
        block = read_series(X, rows)
        block = block[: len(block) // stride * stride].reshape(-1, stride, width)
        if not np.isnan(plain := block.mean(axis=1, dtype=np.float64)).any():
            return np.asarray(plain)
        counts = (~np.isnan(block)).sum(axis=1)
        return np.asarray(
            np.nansum(block, axis=1, dtype=np.float64) / np.where(counts, counts, np.nan)
        )

    coarse = np.vstack(parallel_map(means, blocks(n, max(length // stride, 1) * stride)))
    boundaries = np.logical_or.reduceat(segment_starts, np.arange(len(coarse)) * stride)
    excerpt = Excerpt(np.vstack([read_series(X, part) for part in parts]), starts)
    overview = Excerpt(coarse, boundaries, stride)
    if dates is None:
        return excerpt, overview
    middles = np.interp(block_centres(np.arange(len(coarse)), stride), np.arange(n), dates)
    return replace(excerpt, dates=dates[np.r_[tuple(parts)]]), replace(overview, dates=middles)
