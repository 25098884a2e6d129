"""Rows that stay where they are stored until a block of them is asked for."""

import math
import mmap
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.runtime.threads import blocks

BLOCK_VALUES, _BLOCK_ROWS = 2**22, 2**18
_LARGEST_BLOCK = 2**25  # values; a chunk beyond this is read in parts


class Rows:
    """A table of numbers, of shape (n_rows, width), that is not in memory."""

    shape: tuple[int, ...]

    def blocks(self) -> list[slice]:
        """Consecutive ranges that cover the rows, and are cheap to read one by one."""
        raise NotImplementedError

    def pieces(self, rows: slice) -> Iterator[tuple[NDArray[np.intp], NDArray]]:
        """The row numbers and the points of a block, a bounded number at a time."""
        raise NotImplementedError

    def __len__(self) -> int:
        return self.shape[0]


class ArrayRows(Rows):
    """A memory-mapped, HDF5 or Zarr array, with the axes after the first flattened."""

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

    def pieces(self, rows: slice) -> Iterator[tuple[NDArray[np.intp], NDArray]]:
        return pieces_of(self.read(rows), rows.start)


def is_dask(X: object) -> bool:
    return _is_instance(X, "dask.array", "Array")


def is_stored(X: object) -> bool:
    """Whether X is an array whose values are read or computed only on demand."""
    if isinstance(X, np.memmap):
        return X.filename is not None or getattr(X, "_mmap", None) is not None
    kinds = ("h5py", "Dataset"), ("zarr", "Array"), ("dask.array", "Array")
    return isinstance(X, Rows) or any(_is_instance(X, *kind) for kind in kinds)


def _is_instance(X: object, module: str, name: str) -> bool:
    """Imports nothing: whoever holds such an array has imported its package."""
    return isinstance(X, getattr(sys.modules.get(module), name, ()))


def check_stored(X: Any) -> None:
    """What can be checked without reading a value."""
    if X.dtype.kind not in "fiub":
        raise ValueError(f"The array has type {X.dtype}. Give real numbers.")
    if any(math.isnan(length) for length in X.shape or ()):
        raise ValueError("The Dask array's shape is unknown. Call X.compute_chunk_sizes() first.")
    if not X.shape or 0 in X.shape:
        raise ValueError(f"The array has shape {X.shape}, so it holds no points.")


def rows_of(X: Any) -> ArrayRows:
    return X if isinstance(X, ArrayRows) else ArrayRows(X)


def block_rows(width: int) -> int:
    return int(np.clip(BLOCK_VALUES // width, 1, _BLOCK_ROWS))


def aligned_blocks(count: int, width: int, chunk: int) -> list[slice]:
    """Blocks of whole chunks of `chunk` rows, so that none is unpacked twice."""
    if chunk * width <= _LARGEST_BLOCK:
        return blocks(count, max(block_rows(width) // chunk, 1) * chunk)
    parts = -(-chunk * width // _LARGEST_BLOCK)
    return blocks(count, -(-chunk // parts))


def window_blocks(frames: list[slice], count: int) -> list[slice]:
    """The windows that start in each block of frames, of `count` in all."""
    return [slice(part.start, min(part.stop, count)) for part in frames if part.start < count]


def pieces_of(block: NDArray, first_row: int) -> Iterator[tuple[NDArray[np.intp], NDArray]]:
    for part in blocks(len(block), block_rows(block.shape[1])):
        yield first_row + np.arange(part.start, part.stop), block[part]


@contextmanager
def reading(rows: slice) -> Iterator[None]:
    """Name the rows in whatever a storage library raises for a damaged chunk."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(
            f"Rows {rows.start:,} to {rows.stop - 1:,} (counting from 0) cannot be read, and may "
            f"be damaged ({error}). Copy or save the data again."
        ) from error


def _release(view: np.memmap) -> None:
    """Pages that were touched count as the process's memory until they are given back."""
    mapping = getattr(view, "_mmap", None)
    # A copy-on-write map would lose its changes.
    if mapping is None or view.mode == "c" or not hasattr(mmap, "MADV_DONTNEED"):
        return
    base = np.frombuffer(mapping, np.uint8).ctypes.data
    low, high = (address - base for address in np.lib.array_utils.byte_bounds(view))
    low -= low % mmap.PAGESIZE
    with suppress(OSError, ValueError):
        mapping.madvise(mmap.MADV_DONTNEED, low, high - low)
