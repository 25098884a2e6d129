"""A recording of any length, a bounded piece at a time: excerpts to fit, and blocks to smooth."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.model.course import Course
from toral.runtime.extras import require
from toral.runtime.memory import check_memory
from toral.runtime.threads import blocks, parallel_map, threads
from toral.search.ordered import Excerpt
from toral.streaming.mapping import dense
from toral.streaming.rows import is_dask, is_stored, rows_of

# The most in an excerpt or a block, unless slow rhythms need more.
_MAX_ROWS, _MAX_VALUES = 2**17, 2**24
_EXCERPT_PARTS = 4  # of an excerpt, from all over the recording
# Blocks overlap by the longer of these, beyond which a row's weight in the smoother is negligible.
_MARGIN_ROWS, _MARGIN_TURNS = 1024, 16

Smoother = Callable[[NDArray, NDArray[np.bool_]], NDArray]


def read_rows(X: Any, rows: slice) -> NDArray:
    """Those rows, in memory, flat and without infinities."""
    if issparse(X):
        block = X[rows].toarray()
    elif is_dask(X):
        block = dense(X[rows].compute())
    else:
        block = rows_of(X).read(rows) if is_stored(X) else X[rows]
    return _flat_and_finite(block, rows.start)


def _flat_and_finite(block: NDArray, first_row: int) -> NDArray:
    block = block.reshape(len(block), -1)
    if block.dtype.kind == "f" and (infinite := np.isinf(block).any(axis=1)).any():
        raise ValueError(
            f"Row {first_row + infinite.argmax():,} holds infinity. Make it NaN, which is a gap."
        )
    return block.astype(float) if block.dtype.kind == "b" else block


def excerpts_to_fit(X: Any, segment_starts: NDArray[np.bool_]) -> tuple[Excerpt, Excerpt | None]:
    """The whole recording; or else some stretches of it, and a downsampled overview of all."""
    n, width = len(segment_starts), int(np.prod(X.shape[1:]))
    most = int(np.clip(_MAX_VALUES // width, 2**10, _MAX_ROWS))
    if n <= most:
        return Excerpt(read_rows(X, slice(0, n)), segment_starts), None
    length, stride = most // _EXCERPT_PARTS, -(-n // most)
    parts = [
        slice(start, start + length)
        for start in np.linspace(0, n - length, _EXCERPT_PARTS).astype(int).tolist()
    ]
    starts = np.concatenate([segment_starts[part] for part in parts])
    starts[::length] = True

    def means(rows: slice) -> NDArray[np.float64]:
        block = read_rows(X, rows)
        return (
            block[: len(block) // stride * stride]
            .reshape(-1, stride, width)
            .mean(axis=1, dtype=np.float64)
        )

    coarse = np.vstack(parallel_map(means, blocks(n, max(length // stride, 1) * stride)))
    boundaries = np.logical_or.reduceat(segment_starts, np.arange(len(coarse)) * stride)
    excerpt = Excerpt(np.vstack([read_rows(X, part) for part in parts]), starts)
    return excerpt, Excerpt(coarse, boundaries, stride)


def map_overlapping_blocks(
    smooth: Smoother, course: Course, X: Any, segment_starts: NDArray[np.bool_], n_columns: int
) -> Any:
    """The blocks depend only on the model and the segments, so all kinds of array agree."""
    width = int(np.prod(X.shape[1:]))
    nodes = 1 if course.walk is None else len(course.walk.chain.nodes)
    margin = max(_MARGIN_ROWS, int(_MARGIN_TURNS * course.longest))
    size = max(min(_MAX_VALUES // max(width, nodes), _MAX_ROWS), 4 * margin)
    jobs = list(_overlapping_blocks(segment_starts, size, margin))
    if is_dask(X):
        dask = require("dask", "dask", "A Dask array")
        array = require("dask.array", "dask", "A Dask array")
        task = dask.delayed(partial(_on_chunk, smooth), pure=False, traverse=False)
        return array.concatenate(
            [
                array.from_delayed(
                    task(X[read], segment_starts[read], read, kept),
                    (kept.stop - kept.start, n_columns),
                    float,
                )
                for read, kept in jobs
            ]
        )
    remedy = "Pass dask.array.from_array(X) for a lazy result."
    check_memory(
        8.0 * len(segment_starts) * n_columns,
        f"The result for {len(segment_starts):,} rows",
        remedy,
    )
    out = np.empty((len(segment_starts), n_columns))

    def fill(job: tuple[slice, slice]) -> None:
        read, kept = job
        out[kept] = smooth(read_rows(X, read), segment_starts[read])[
            kept.start - read.start : kept.stop - read.start
        ]

    parallel_map(fill, jobs)
    return out


def _overlapping_blocks(
    segment_starts: NDArray[np.bool_], size: int, margin: int
) -> Iterator[tuple[slice, slice]]:
    """The rows to read and those to keep. Where a segment starts, no margin is needed."""
    n, start, boundaries = (
        len(segment_starts),
        0,
        np.append(np.flatnonzero(segment_starts), len(segment_starts)),
    )
    while start < n:
        before, last = boundaries[
            np.searchsorted(boundaries, [start, start + size + margin], "right") - 1
        ].tolist()
        stop = last if last > start else start + size
        yield (
            slice(max(start - margin, before), stop if last > start else stop + margin),
            slice(start, stop),
        )
        start = stop


def _on_chunk(
    smooth: Smoother, chunk: Any, segment_starts: NDArray[np.bool_], read: slice, kept: slice
) -> NDArray:
    with threads(1):
        result = smooth(_flat_and_finite(dense(chunk), read.start), segment_starts)
    return result[kept.start - read.start : kept.stop - read.start]
