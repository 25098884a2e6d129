"""A recording of any length, a bounded piece at a time: excerpts to fit, and blocks to smooth."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.model.known.series import DecodedSeries
from toral.model.temporal import TemporalModel
from toral.recording.blocks import flat_and_finite, read_series
from toral.runtime.extras import require
from toral.runtime.memory import check_memory
from toral.runtime.threads import blocks, parallel_map, threads
from toral.search.excerpt import Excerpt
from toral.streaming.mapping import dense
from toral.streaming.rows import is_dask

# The most in an excerpt or a block, unless slow rhythms need more.
_MAX_ROWS, _MAX_VALUES = 2**17, 2**24
_EXCERPT_PARTS = 4  # from all over the recording
# Blocks overlap by the longer of these, beyond which a row's weight in the smoother is negligible.
_MARGIN_ROWS, _MARGIN_TURNS = 1024, 16

Smoother = Callable[[NDArray, NDArray[np.bool_]], NDArray]


class Job(NamedTuple):
    read: slice  # the rows that are smoothed together
    kept: slice  # and those of them whose results are used

    def without_margins(self, result: NDArray) -> NDArray:
        return result[self.kept.start - self.read.start : self.kept.stop - self.read.start]


def most_fitted_rows(n_features: int) -> int:
    """Of a longer series, a fit reads only so many."""
    return int(np.clip(_MAX_VALUES // n_features, 2**10, _MAX_ROWS))


def excerpts_to_fit(X: Any, segment_starts: NDArray[np.bool_]) -> tuple[Excerpt, Excerpt | None]:
    """The whole recording; or else some stretches of it, and a downsampled overview of all."""
    n, width = len(segment_starts), int(np.prod(X.shape[1:]))
    if n <= (most := most_fitted_rows(width)):
        return Excerpt(read_series(X, slice(0, n)), segment_starts), None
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
    return excerpt, Excerpt(coarse, boundaries, stride)


def map_overlapping_blocks(
    smooth: Smoother,
    model: TemporalModel | DecodedSeries,
    X: Any,
    segment_starts: NDArray[np.bool_],
    n_columns: int,
) -> Any:
    """The blocks depend only on the model and the segments, so all kinds of array agree."""
    width = int(np.prod(X.shape[1:]))
    margin = max(_MARGIN_ROWS, int(_MARGIN_TURNS * model.longest))
    size = max(min(_MAX_VALUES // max(width, model.n_states), _MAX_ROWS), 4 * margin)
    jobs = list(_overlapping_blocks(segment_starts, size, margin))
    if is_dask(X):
        return _map_lazily(smooth, X, segment_starts, jobs, n_columns)
    n_rows, remedy = len(segment_starts), "Pass dask.array.from_array(X) for a lazy result."
    check_memory(8.0 * n_rows * n_columns, f"The result for {n_rows:,} rows", remedy)
    out = np.empty((n_rows, n_columns))

    def fill(job: Job) -> None:
        result = smooth(read_series(X, job.read), segment_starts[job.read])
        out[job.kept] = job.without_margins(result)

    parallel_map(fill, jobs)
    return out


def _overlapping_blocks(segment_starts: NDArray[np.bool_], size: int, margin: int) -> Iterator[Job]:
    """A block ends with a segment if it can, since no margin is needed there."""
    n_rows, start = len(segment_starts), 0
    boundaries = np.append(np.flatnonzero(segment_starts), n_rows)
    while start < n_rows:
        positions = np.searchsorted(boundaries, [start, start + size + margin], "right") - 1
        own_boundary, last_boundary = boundaries[positions].tolist()
        if last_boundary > start:
            stop = read_stop = last_boundary
        else:
            stop, read_stop = start + size, start + size + margin
        yield Job(slice(max(start - margin, own_boundary), read_stop), slice(start, stop))
        start = stop


def _map_lazily(
    smooth: Smoother, X: Any, segment_starts: NDArray[np.bool_], jobs: list[Job], n_columns: int
) -> Any:
    dask = require("dask", "dask", "A Dask array")
    array = require("dask.array", "dask", "A Dask array")
    task, chunks = dask.delayed(partial(_on_chunk, smooth), pure=False, traverse=False), []
    for job in jobs:
        shape = job.kept.stop - job.kept.start, n_columns
        chunks.append(
            array.from_delayed(task(job, X[job.read], segment_starts[job.read]), shape, float)
        )
    return array.concatenate(chunks)


def _on_chunk(smooth: Smoother, job: Job, chunk: Any, segment_starts: NDArray[np.bool_]) -> NDArray:
    with threads(1):
        rows = flat_and_finite(dense(chunk), job.read.start)
        return job.without_margins(smooth(rows, segment_starts))
