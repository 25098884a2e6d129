"""A recording of any length, a bounded piece at a time: excerpts to fit, and blocks to place."""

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

_ROWS, _VALUES = 2**17, 2**24  # the most in an excerpt or a block, unless slow rhythms need more
_PARTS = 4  # of an excerpt, from all over the recording
_MARGIN_ROWS, _MARGIN_TURNS = 1024, 16  # by which blocks overlap: the far end's say is nil

Place = Callable[[NDArray, NDArray[np.bool_]], NDArray]


def rows_in(X: Any, rows: slice) -> NDArray:
    """Those rows, in memory, flat and without infinities."""
    if issparse(X):
        block = X[rows].toarray()
    elif is_dask(X):
        block = dense(X[rows].compute())
    else:
        block = rows_of(X).read(rows) if is_stored(X) else X[rows]
    return _checked(block, rows.start)


def _checked(block: NDArray, first_row: int) -> NDArray:
    block = block.reshape(len(block), -1)
    if block.dtype.kind == "f" and (infinite := np.isinf(block).any(axis=1)).any():
        raise ValueError(
            f"Row {first_row + infinite.argmax():,} holds infinity. Make it NaN, which is a gap."
        )
    return block


def excerpts_of(X: Any, fresh: NDArray[np.bool_]) -> tuple[Excerpt, Excerpt | None]:
    """The whole recording; or else some stretches of it, and the means of its blocks of rows."""
    n, width = len(fresh), int(np.prod(X.shape[1:]))
    most = int(np.clip(_VALUES // width, 2**10, _ROWS))
    if n <= most:
        return Excerpt(rows_in(X, slice(0, n)), fresh), None
    length, stride = most // _PARTS, -(-n // most)
    parts = [
        slice(start, start + length)
        for start in np.linspace(0, n - length, _PARTS).astype(int).tolist()
    ]
    starts = np.concatenate([fresh[part] for part in parts])
    starts[::length] = True

    def means(rows: slice) -> NDArray[np.float64]:
        block = rows_in(X, rows)
        return (
            block[: len(block) // stride * stride]
            .reshape(-1, stride, width)
            .mean(axis=1, dtype=np.float64)
        )

    coarse = np.vstack(parallel_map(means, blocks(n, max(length // stride, 1) * stride)))
    breaks = np.logical_or.reduceat(fresh, np.arange(len(coarse)) * stride)
    return Excerpt(np.vstack([rows_in(X, part) for part in parts]), starts), Excerpt(
        coarse, breaks, stride
    )


def place_in_blocks(place: Place, course: Course, X: Any, fresh: NDArray[np.bool_]) -> Any:
    """The blocks depend only on the model and on `fresh`, so every kind of array gets the same."""
    k, width = len(course.columns), int(np.prod(X.shape[1:]))
    nodes = 1 if course.walk is None else len(course.walk.chain.nodes)
    margin = max(_MARGIN_ROWS, int(_MARGIN_TURNS * course.longest))
    size = max(min(_VALUES // max(width, nodes), _ROWS), 4 * margin)
    jobs = list(_blocks(fresh, size, margin))
    if is_dask(X):
        dask, array = (
            require("dask", "dask", "A Dask array"),
            require("dask.array", "dask", "A Dask array"),
        )
        task = dask.delayed(partial(_on_chunk, place), pure=False, traverse=False)
        return array.concatenate(
            [
                array.from_delayed(
                    task(X[read], fresh[read], read, kept), (kept.stop - kept.start, k), float
                )
                for read, kept in jobs
            ]
        )
    remedy = "Pass dask.array.from_array(X) for a lazy result."
    check_memory(8.0 * len(fresh) * k, f"The result for {len(fresh):,} rows", remedy)
    out = np.empty((len(fresh), k))

    def fill(job: tuple[slice, slice]) -> None:
        read, kept = job
        out[kept] = place(rows_in(X, read), fresh[read])[
            kept.start - read.start : kept.stop - read.start
        ]

    parallel_map(fill, jobs)
    return out


def _blocks(fresh: NDArray[np.bool_], size: int, margin: int) -> Iterator[tuple[slice, slice]]:
    """The rows to read and those to keep. Where time starts afresh, no margin is needed."""
    n, start, breaks = len(fresh), 0, np.append(np.flatnonzero(fresh), len(fresh))
    while start < n:
        before, last = breaks[
            np.searchsorted(breaks, [start, start + size + margin], "right") - 1
        ].tolist()
        stop = last if last > start else start + size
        yield (
            slice(max(start - margin, before), stop if last > start else stop + margin),
            slice(start, stop),
        )
        start = stop


def _on_chunk(
    place: Place, chunk: Any, fresh: NDArray[np.bool_], read: slice, kept: slice
) -> NDArray:
    with threads(1):
        placed = place(_checked(dense(chunk), read.start), fresh)
    return placed[kept.start - read.start : kept.stop - read.start]
