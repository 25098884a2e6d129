"""Files from which any range of rows can be read. Each is small enough to send to a worker.

A file is opened for each block, so no handle is shared and no mapped page stays in memory.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from toral.files import stores
from toral.files.arrays import as_declared, check_complete, check_dataset, choose_array, npy_layout
from toral.files.data import Request
from toral.files.limits import check_values
from toral.files.tables.columns import Table
from toral.files.tables.typed import arrow_table
from toral.runtime.extras import require
from toral.streaming.rows import aligned_blocks, block_rows

_BATCH_ROWS, _BUFFER_BYTES = 2**16, 2**18
_USUAL_CUTS = 4


class Source(Protocol):
    @property
    def shape(self) -> tuple[int, ...]:
        """With the samples on the first axis."""

    def blocks(self) -> list[slice]: ...

    def read(self, rows: slice) -> np.ndarray | Table: ...

    def expansion(self) -> tuple[int, int]:
        """The bytes on disk, and the bytes that they stand for."""


@dataclass(frozen=True)
class _Array:
    """The samples are on axis 0, or on the last, where `read` leaves them."""

    path: Path
    stored_shape: tuple[int, ...]
    dtype: np.dtype
    transposed: bool
    chunks: tuple[int, ...] | None

    @property
    def shape(self) -> tuple[int, ...]:
        shape = self.stored_shape
        shape = (shape[-1], *shape[:-1]) if self.transposed else shape
        return (*shape, len(self.dtype.names)) if self.dtype.names else shape

    @property
    def nbytes(self) -> int:
        return math.prod(self.stored_shape) * self.dtype.itemsize

    def blocks(self) -> list[slice]:
        chunk = self.chunks[-self.transposed] if self.chunks else 1
        return aligned_blocks(self.shape[0], math.prod(self.shape[1:]), chunk)

    def expansion(self) -> tuple[int, int]:
        return self.path.stat().st_size, self.nbytes

    def key(self, rows: slice) -> Any:
        return (..., rows) if self.transposed else rows


@dataclass(frozen=True)
class _Npy(_Array):
    offset: int
    fortran: bool

    def read(self, rows: slice) -> np.ndarray:
        shape, size = self.stored_shape, self.dtype.itemsize
        if self.fortran:  # Its transpose is in C's order.
            shape = shape[::-1]
        # The samples are on the slowest axis, in one run of bytes, or on the fastest.
        slowest, count = self.fortran == self.transposed, rows.stop - rows.start
        frame = shape[1:] if slowest else shape[:-1]
        block = np.empty((count, *frame) if slowest else (*frame, count), self.dtype)
        runs = block.reshape(1 if slowest else math.prod(frame), -1)
        with self.path.open("rb") as file:
            for number, run in enumerate(runs):
                first = (
                    rows.start * math.prod(frame) if slowest else number * shape[-1] + rows.start
                )
                file.seek(self.offset + first * size)
                if file.readinto(run.view(np.uint8).data) < run.nbytes:
                    raise EOFError("the file ends early")
        return block.T if self.fortran else block


@dataclass(frozen=True)
class _Hdf5(_Array):
    name: str

    def read(self, rows: slice) -> np.ndarray:
        with require("h5py", "hdf5", "Reading HDF5").File(self.path, "r") as root:
            return as_declared(root[self.name][self.key(rows)], root[self.name].attrs)


@dataclass(frozen=True)
class _Zarr(_Array):
    name: str

    def read(self, rows: slice) -> np.ndarray:
        return stores.zarr_values(stores.open_zarr(self.path, self.name), self.key(rows))

    def expansion(self) -> tuple[int, int]:
        return stores.open_zarr(self.path, self.name).nbytes_stored(), self.nbytes


@dataclass(frozen=True)
class _Parquet:
    paths: list[Path]
    groups: np.ndarray  # for each row group: its file, its number there, its first row, its end
    width: int
    gappy: frozenset[str]  # columns of whole numbers that have a null somewhere

    @property
    def shape(self) -> tuple[int, ...]:
        return int(self.groups[-1, 3]), self.width

    def blocks(self) -> list[slice]:
        """Small row groups are joined, and very large ones cut."""
        parts: list[slice] = []
        for start, end in self.groups[:, 2:].tolist():
            if parts and end - parts[-1].start <= block_rows(self.width):
                parts[-1] = slice(parts[-1].start, end)
            else:
                # Each cut decodes the group from its start, so there are few of them.
                size = max(2 * block_rows(self.width), -(-(end - start) // _USUAL_CUTS))
                cuts = aligned_blocks(end - start, self.width, size)
                parts += [slice(start + cut.start, start + cut.stop) for cut in cuts]
        return parts

    def expansion(self) -> tuple[int, int]:
        return sum(path.stat().st_size for path in self.paths), math.prod(self.shape)

    def read(self, rows: slice) -> Table:
        arrow = require("pyarrow", "parquet", "Reading Parquet")
        parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
        groups = self.groups[(self.groups[:, 2] < rows.stop) & (self.groups[:, 3] > rows.start)]
        batches, size = [], min(_BATCH_ROWS, block_rows(self.width))
        for part in np.unique(groups[:, 0]):
            own, path = groups[groups[:, 0] == part], self.paths[part]
            at = int(own[0, 2])
            with parquet.ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file:
                for batch in file.iter_batches(size, own[:, 1].tolist(), use_threads=False):
                    if at + len(batch) > rows.start:
                        batches.append(batch[max(rows.start - at, 0) : rows.stop - at])
                    if (at := at + len(batch)) >= rows.stop:
                        break
        return arrow_table(arrow.Table.from_batches(batches), self.gappy)


def open_source(path: Path, kind: str, request: Request, notes: list[str]) -> Source | None:
    """None for what can only be read whole."""
    if kind == "Parquet":
        return None if request.transpose else _open_parquet(path)
    array = {".npy": _open_npy, "HDF5": _open_hdf5, "Zarr": _open_zarr}[kind](path, request, notes)
    if array is None or array.dtype.hasobject or not array.stored_shape or not array.nbytes:
        return None
    if array.dtype.names and (request.transpose or len(array.stored_shape) > 1):
        return None
    return array


def _open_npy(path: Path, request: Request, _: list[str]) -> _Npy:
    with path.open("rb") as file:
        shape, fortran, dtype = npy_layout(file)
        if not dtype.hasobject:
            check_values(shape)
            check_complete(shape, dtype, file.tell(), os.path.getsize(path))
        return _Npy(path, shape, dtype, request.transpose, None, file.tell(), fortran)


def _open_hdf5(path: Path, request: Request, _: list[str]) -> _Hdf5 | None:
    h5py, shapes = require("h5py", "hdf5", "Reading HDF5 or MATLAB 7.3"), {}
    with path.open("rb") as file:
        if file.read(6) == b"MATLAB":
            return None

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "iufbcV":
            shapes[name] = item.shape

    with h5py.File(path, "r") as root:
        root.visititems(visit)
        check_dataset(item := root[name := choose_array(shapes, request)])
        return _Hdf5(path, item.shape, item.dtype, request.transpose, item.chunks, name)


def _open_zarr(path: Path, request: Request, notes: list[str]) -> _Zarr:
    array = stores.find_zarr(path, request, notes)
    return _Zarr(path, array.shape, array.dtype, request.transpose, array.chunks, array.path)


def _open_parquet(path: Path) -> _Parquet | None:
    paths = stores.parquet_files(path) if path.is_dir() else [path]
    groups, gappy, end, values = [], set(), 0, 0
    for part, (_, metadata) in enumerate(stores.parquet_parts(paths)):
        for number in range(metadata.num_row_groups):
            if not (group := metadata.row_group(number)).num_rows:
                continue
            groups.append((part, number, end, end := end + group.num_rows))
            columns = [group.column(j) for j in range(group.num_columns)]
            values += sum(column.num_values for column in columns)
            gappy |= _may_have_nulls(columns)
    return (
        _Parquet(paths, np.array(groups), max(values // end, 1), frozenset(gappy)) if end else None
    )


def _may_have_nulls(columns: Sequence[Any]) -> set[str]:
    return {
        column.path_in_schema
        for column in columns
        if column.physical_type.startswith("INT")
        and column.is_stats_set
        and column.statistics.null_count
    }
