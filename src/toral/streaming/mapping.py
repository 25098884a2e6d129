"""Apply a function of rows to a stored array: lazily to a Dask array, and else block by block."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from toral.runtime.extras import require
from toral.runtime.memory import check_memory
from toral.runtime.threads import blocks, threads
from toral.streaming.passes import on_threads
from toral.streaming.rows import block_rows, is_dask, pieces_of, rows_of

# Takes points and the row number of the first, and gives one result for each.
RowFunction = Callable[[NDArray, int], NDArray]

_LARGEST_CHUNK = 2**28  # bytes


def map_rows(
    function: RowFunction, X: Any, tail: tuple[int, ...], dtype: DTypeLike, n_jobs: int | None
) -> Any:
    """The results, of shape (len(X), *tail)."""
    if is_dask(X):
        return _lazily(function, whole_rows(X), tail, dtype)
    rows = rows_of(X)
    out = _room_for((len(rows), *tail), dtype)

    def fill(block: slice) -> None:
        for numbers, points in rows.pieces(block):
            out[numbers[0] : numbers[-1] + 1] = function(points, int(numbers[0]))

    for _ in on_threads(n_jobs)(fill, rows):
        pass
    return out


def map_runs(
    function: RowFunction, X: Any, span: int, width: int, dtype: DTypeLike, n_jobs: int | None
) -> Any:
    """The same for a function that gives `width` values for each run of `span` rows."""
    count = X.shape[0] - span + 1
    if is_dask(X):
        # Each chunk borrows from the next, so none may be shorter than a run.
        X = whole_rows(X)
        size = max(min(max(X.chunks[0]), block_rows(width)), span)
        sizes = tuple(part.stop - part.start for part in blocks(count, size))
        X = X.rechunk(((*sizes[:-1], sizes[-1] + span - 1), -1))
        if span > 1 and len(sizes) > 1:
            overlap = require("dask.array.overlap", "dask", "A Dask array").overlap
            X = overlap(X, {0: (0, span - 1), 1: 0}, "none", allow_rechunk=False)
        meta, task = np.empty((0, 0), dtype), _shared(partial(_on_runs, function, size))
        return X.map_blocks(_call_by_number, task, chunks=(sizes, (width,)), dtype=dtype, meta=meta)
    rows, out = rows_of(X), _room_for((count, width), dtype)

    def fill(block: slice) -> None:
        if block.start < count:
            frames = rows.read(slice(block.start, min(block.stop + span - 1, len(rows))))
            out[block] = function(frames, block.start)

    for _ in on_threads(n_jobs)(fill, rows):
        pass
    return out


def _room_for(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray:
    check_memory(
        float(math.prod(shape)) * np.dtype(dtype).itemsize,
        f"The result for {shape[0]:,} rows",
        "Pass dask.array.from_array(X) for a lazy result, or use `toral transform`.",
    )
    return np.empty(shape, dtype)


def _shared(function: Callable) -> Any:
    """One node of the graph holds the model, not one for each chunk."""
    return require("dask", "dask", "A Dask array").delayed(function, pure=False, traverse=False)


def _call_by_number(chunk: NDArray, function: Callable, block_id: Any = None) -> NDArray:
    return function(chunk, block_id[0])


def _on_runs(function: RowFunction, size: int, chunk: NDArray, number: int) -> NDArray:
    return function(dense(chunk), number * size)


def whole_rows(X: Any) -> Any:
    """A Dask array as a table whose chunks span all columns."""
    if math.prod(X.numblocks[1:]) > 1:
        tall = max(X.chunks[0]) * math.prod(X.shape[1:]) * X.dtype.itemsize > _LARGEST_CHUNK
        X = X.rechunk(("auto" if tall else X.chunks[0], *X.shape[1:]))
    return X if X.ndim == 2 else X.reshape(len(X), -1)


def _lazily(function: RowFunction, X: Any, tail: tuple[int, ...], dtype: DTypeLike) -> Any:
    return X.map_blocks(
        _call,
        _shared(partial(_on_chunk, function, tail, dtype)),
        chunks=(X.chunks[0], *((length,) for length in tail)),
        drop_axis=None if tail else 1,
        meta=np.empty((0,) * (1 + len(tail)), dtype),
        dtype=dtype,
    )


def _call(chunk: NDArray, function: Callable, block_info: Any = None) -> NDArray:
    return function(chunk, block_info[0]["array-location"][0][0])


def _on_chunk(
    function: RowFunction, tail: tuple[int, ...], dtype: DTypeLike, chunk: NDArray, first_row: int
) -> NDArray:
    with threads(1):
        found = [function(p, int(rows[0])) for rows, p in pieces_of(dense(chunk), first_row)]
    return np.concatenate([np.empty((0, *tail), dtype), *found])


def dense(chunk: Any) -> NDArray:
    """A Dask array's chunk as a plain array. Masked entries become NaN, so they are not used."""
    if np.ma.is_masked(chunk):
        return np.ma.filled(chunk.astype(np.float64), np.nan)
    if hasattr(chunk, "todense"):
        raise ValueError("The Dask array's chunks are sparse. Make them dense with map_blocks.")
    return np.asarray(chunk)
