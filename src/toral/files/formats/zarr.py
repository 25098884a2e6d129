"""A Zarr array or group, in format 2 or 3."""

import math
import os
from base64 import b64decode
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from toral.errors import InputError
from toral.files.arrays import from_any_array
from toral.files.conventions import as_declared
from toral.files.opened import Opened
from toral.files.stored_array import StoredArray
from toral.recording.arrays import choose_array
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request, inapplicable
from toral.runtime.extras import require
from toral.runtime.wording import counted


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    array = _chosen(opened.path, request, notes)
    check_array(array.shape, array.dtype.itemsize)
    return from_any_array(_values(array, ...), request, notes)


@dataclass(frozen=True)
class _Chunked(StoredArray):
    name: str

    def read_stored(self, rows: slice) -> np.ndarray:
        return _values(_open(self.path, self.name), self.key(rows))

    def expansion(self) -> tuple[int, int]:
        return _open(self.path, self.name).nbytes_stored(), self.nbytes


def open_source(opened: Opened, request: Request, notes: list[str]) -> _Chunked | None:
    array = _chosen(opened.path, request, notes)
    stored = opened.path, array.shape, array.dtype, request.transpose, array.chunks
    return _Chunked(*stored, array.path).if_in_rows()


def _chosen(folder: Path, request: Request, notes: list[str]) -> Any:
    array = _open(folder, "")
    if not hasattr(array, "shape"):
        members = sorted(array.members(max_depth=None), key=lambda member: member[0])
        arrays = {name: item for name, item in members if hasattr(item, "shape")}
        shapes = {name: a.shape for name, a in arrays.items() if a.dtype.kind in "iufbcV"}
        array = arrays[choose_array(shapes, request)]
    elif request.array is not None:
        raise inapplicable("array", " to one array")
    check_array(array.chunks, array.dtype.itemsize, "A chunk")
    check_array(array.cdata_shape, 200, "The list of chunks")
    sizes, piece = (array.shards, "shard") if array.shards else (array.chunks, "chunk")
    count = math.prod(-(-length // size) for length, size in zip(array.shape, sizes, strict=True))
    stored = sum(
        name != "zarr.json" and name[0] != "."
        for *_, names in os.walk(folder / array.path)
        for name in names
    )
    if (absent := count - stored) > 0:
        notes.append(
            f"The store lacks {counted(absent, piece)} of {count:,}, which Zarr reads as "
            f"{array.fill_value}. If that is not meant, copy the store again."
        )
    return array


def check_group(item: Any) -> None:
    """Check an array, or all in a group, before another library reads them."""
    members = [item] if hasattr(item, "shape") else [m for _, m in item.members(max_depth=None)]
    for array in [member for member in members if hasattr(member, "shape")]:
        _check_codecs(array)
        check_array(array.shape, 2 * max(array.dtype.itemsize, 8))
        check_array(array.chunks, max(array.dtype.itemsize, 8), "A chunk")
        check_array(array.cdata_shape, 200, "The list of chunks")


def open_group(folder: Path, extra: str) -> Any:
    require("zarr", extra, "Reading Zarr")
    return _open(folder, "")


def _open(folder: Path, name: str) -> Any:
    zarr = require("zarr", "zarr", "Reading Zarr")
    return zarr.open(zarr.storage.LocalStore(folder, read_only=True), mode="r", path=name)


def _check_codecs(array: Any) -> None:
    metadata = array.metadata.to_dict()
    if any("pickle" in str(metadata.get(k)).lower() for k in ("codecs", "filters", "compressor")):
        raise InputError("The chunks are pickles, which Toral never loads. Save them as numbers.")


def _values(array: Any, key: Any) -> np.ndarray:
    _check_codecs(array)
    attributes = dict(array.attrs)
    if isinstance(attributes.get("_FillValue"), str):  # xarray writes a float's bytes in Base64.
        attributes["_FillValue"] = np.frombuffer(b64decode(attributes["_FillValue"]), "<f8")
    if "_ARRAY_DIMENSIONS" in attributes and array.metadata.fill_value is not None:
        attributes.setdefault("_FillValue", array.metadata.fill_value)  # xarray in format 2
    return as_declared(np.asarray(array[key]), attributes)
