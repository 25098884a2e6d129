"""Arrays as `Rows`: in memory, memory-mapped, or of HDF5, Zarr or Dask."""

import math
import mmap
import sys
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from toral.errors import InputError
from toral.runtime.threads import threads
from toral.streaming.passes import Runner, merged
from toral.streaming.rows import MERGE_FAN_IN, Rows, Span, SpanFunction, aligned_blocks, reading

_LARGEST_CHUNK = 2**28  # bytes


def rows_of(X: Any) -> Rows:
    """The axes after the first are flattened. No value is read."""
    if isinstance(X, Rows):
        return X
    if not is_stored(X):
        return MemoryRows(X)
    if X.dtype.kind not in "fiub":
        raise InputError(f"The array has type {X.dtype}. Give real numbers.")
    if any(math.isnan(length) for length in X.shape or ()):
        raise InputError("The Dask array's shape is unknown. Call X.compute_chunk_sizes() first.")
    if not X.shape or 0 in X.shape:
        raise InputError(f"The array has shape {X.shape}, so it holds no points.")
    return DaskRows(X) if _is_instance(X, "dask.array", "Array") else StoredRows(X)


def is_stored(X: object) -> bool:
    """Whether X is an array whose values are read or computed only on demand."""
    if isinstance(X, np.memmap):
        return _mapping_of(X) is not None
    kinds = ("h5py", "Dataset"), ("zarr", "Array"), ("dask.array", "Array")
    return isinstance(X, Rows) or any(_is_instance(X, *kind) for kind in kinds)


def _is_instance(X: object, module: str, name: str) -> bool:
    """Imports nothing: whoever holds such an array has imported its package."""
    return isinstance(X, getattr(sys.modules.get(module), name, ()))


class MemoryRows(Rows):
    """An ndarray or a CSR array, as a single block."""

    in_memory = True

    def __init__(self, array: Any) -> None:
        self.shape, self.dtype = (array.shape[0], math.prod(array.shape[1:])), array.dtype
        self.array = array if array.ndim == 2 else array.reshape(self.shape)

    def blocks(self) -> list[slice]:
        return [slice(0, len(self))]

    def read(self, rows: slice) -> Any:
        is_whole = rows.indices(len(self)) == (0, len(self), 1)
        return self.array if is_whole else self.array[rows]  # SciPy would copy.

    def __getitem__(self, key: Any) -> Any:
        return self.read(key) if isinstance(key, slice) else self.array[key]


class StoredRows(Rows):
    """A memory-mapped, HDF5 or Zarr array."""

    def __init__(self, array: Any) -> None:
        self.array, self.dtype = array, array.dtype
        self.shape = array.shape[0], math.prod(array.shape[1:])

    def blocks(self) -> list[slice]:
        chunks = getattr(self.array, "chunks", None)
        return aligned_blocks(len(self), self.shape[1], chunks[0] if chunks else 1)

    def read(self, rows: slice) -> NDArray:
        with reading(rows):
            view = self.array[rows]
            if isinstance(view, np.memmap):
                block = np.array(view, order="C")
                _release(view)
            else:
                block = np.asarray(view)
        return block.reshape(len(block), self.shape[1])

    def _pick(self, rows: NDArray[np.intp]) -> NDArray:
        return np.asarray(self.array[rows]).reshape(len(rows), -1)


def _mapping_of(array: Any) -> mmap.mmap | None:
    while isinstance(array, np.ndarray):
        array = array.base
    return array if isinstance(array, mmap.mmap) else None


def _release(view: np.memmap) -> None:
    """Pages that were touched count as the process's memory until they are given back."""
    mapping = _mapping_of(view)
    # A copy-on-write map would lose its changes.
    if mapping is None or view.mode == "c" or not hasattr(mmap, "MADV_DONTNEED"):
        return
    base = np.frombuffer(mapping, np.uint8).ctypes.data
    low, high = (address - base for address in np.lib.array_utils.byte_bounds(view))
    low -= low % mmap.PAGESIZE
    with suppress(OSError, ValueError):
        mapping.madvise(mmap.MADV_DONTNEED, low, high - low)


class DaskRows(Rows):
    """Its passes become tasks of Dask's current scheduler, whichever runner is given."""

    is_lazy = True

    def __init__(self, array: Any) -> None:
        if math.prod(array.numblocks[1:]) > 1:  # Each chunk must span all the columns.
            size = max(array.chunks[0]) * math.prod(array.shape[1:]) * array.dtype.itemsize
            heights = "auto" if size > _LARGEST_CHUNK else array.chunks[0]
            array = array.rechunk((heights, *array.shape[1:]))
        self.array = array if array.ndim == 2 else array.reshape(len(array), -1)
        self.shape, self.dtype = self.array.shape, array.dtype
        self._edges = np.cumsum([0, *self.array.chunks[0]])

    def blocks(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(np.unique(self._edges).tolist())]

    def read(self, rows: slice) -> NDArray:
        return _plain(self.array[rows].compute())

    def _pick(self, rows: NDArray[np.intp]) -> NDArray:
        return _plain(self.array[rows].compute())

    def fill(
        self,
        function: SpanFunction,
        spans: Sequence[Span],
        row_shape: tuple[int, ...],
        dtype: DTypeLike,
        run: Runner,
    ) -> Any:
        from dask.array import Array
        from dask.highlevelgraph import HighLevelGraph

        name, shared, tasks = f"toral-{uuid.uuid4().hex}", _shared(function), dict[Any, Any]()
        for number, span in enumerate(spans):
            call, chunks = self._task(span)
            keys = [(self.array.name, chunk, 0) for chunk in chunks]
            tasks[name, number, *[0] * len(row_shape)] = (call, shared.key, *keys)
        graph = HighLevelGraph.from_collections(name, tasks, [self.array, shared])
        sizes = tuple(span.stop - span.start for span in spans), *((n,) for n in row_shape)
        return Array(graph, name, sizes, meta=np.empty((0,) * len(sizes), dtype))

    def fold(
        self, function: SpanFunction, spans: Sequence[Span], merge: Callable, run: Runner
    ) -> Any:
        from dask import delayed

        shared, stored = _shared(function), self.array.to_delayed().ravel()
        tasks = (
            delayed(call, pure=False)(shared, *(stored[chunk] for chunk in chunks))
            for call, chunks in map(self._task, spans)
        )
        return merged(tasks, delayed(merge, pure=False), MERGE_FAN_IN).compute()

    def _task(self, span: Span) -> tuple[Callable, range]:
        """What to call with a function and the chunks that the span reads, and their numbers."""
        first, last = np.searchsorted(self._edges, [span.read.start, span.read.stop - 1], "right")
        return partial(_on_chunks, span, int(self._edges[first - 1])), range(first - 1, last)


def _shared(function: SpanFunction) -> Any:
    """One node of the graph holds the model, not one for each chunk."""
    from dask import delayed

    return delayed(function, pure=False, traverse=False)


def _on_chunks(span: Span, first_row: int, function: SpanFunction, *chunks: Any) -> Any:
    rows = _plain(chunks[0]) if len(chunks) == 1 else np.concatenate([*map(_plain, chunks)])
    with threads(1):
        return function(rows[span.read.start - first_row : span.read.stop - first_row], span)


def _plain(chunk: Any) -> NDArray:
    """Masked entries become NaN, so they are not used."""
    if np.ma.is_masked(chunk):
        return np.ma.filled(chunk.astype(np.float64), np.nan)
    if hasattr(chunk, "todense"):
        raise InputError("The Dask array's chunks are sparse. Make them dense with map_blocks.")
    return np.asarray(chunk)
