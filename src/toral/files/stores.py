"""Data that is a folder of chunks: a Zarr store, or the parts of a Parquet table."""

from base64 import b64decode
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toral.files.arrays import as_declared, choose_array, from_array
from toral.files.data import Data, Request, counted, quoted
from toral.files.frames import files_in, image_files
from toral.files.limits import check_array
from toral.files.tables.typed import read_parquet_parts
from toral.runtime.extras import require

_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")


def folder_kind(folder: Path) -> str:
    if any((folder / mark).is_file() for mark in _ZARR_MARKS):
        return "Zarr"
    return "Parquet" if parquet_files(folder) and not image_files(folder) else "images"


def parquet_files(folder: Path) -> list[Path]:
    return files_in(folder, {".parquet", ".pq"})


def read_parquet_folder(folder: Path, request: Request, notes: list[str]) -> Data:
    return read_parquet_parts(parquet_parts(parquet_files(folder)), request, notes)


def parquet_parts(paths: Sequence[Path]) -> list[Any]:
    """The files' metadata, each with its path, once they are seen to be parts of one table."""
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    parts = [(path, parquet.read_metadata(path)) for path in paths]
    for path, metadata in parts[1:]:
        if not metadata.schema.equals(parts[0][1].schema):
            raise ValueError(
                f"The columns of {quoted(path.name)} differ from those of {quoted(paths[0].name)}, "
                "in name or type. Give a folder that holds the parts of one table."
            )
    return parts


def read_zarr(folder: Path, request: Request, notes: list[str]) -> Data:
    array = find_zarr(folder, request, notes)
    check_array(array.shape, array.dtype.itemsize)
    return from_array(zarr_values(array, ...), request, notes)


def find_zarr(folder: Path, request: Request, notes: list[str]) -> Any:
    array = open_zarr(folder, "")
    if not hasattr(array, "shape"):
        members = sorted(array.members(max_depth=None), key=lambda member: member[0])
        arrays = {name: item for name, item in members if hasattr(item, "shape")}
        shapes = {name: a.shape for name, a in arrays.items() if a.dtype.kind in "iufbcV"}
        array = arrays[choose_array(shapes, request)]
    elif request.array is not None:
        raise ValueError(f"{request.spell('array')} does not apply to one array. Leave it out.")
    check_array(array.chunks, array.dtype.itemsize, "A chunk")
    check_array(array.cdata_shape, 200, "The list of chunks")
    if not array.shards and (absent := array.nchunks - array.nchunks_initialized) > 0:
        notes.append(
            f"The store lacks {counted(absent, 'chunk')} of {array.nchunks:,}, which Zarr reads as "
            f"{array.fill_value}. If that is not meant, copy the store again."
        )
    return array


def open_zarr(folder: Path, name: str) -> Any:
    zarr = require("zarr", "zarr", "Reading Zarr")
    return zarr.open(zarr.storage.LocalStore(folder, read_only=True), mode="r", path=name)


def zarr_values(array: Any, key: Any) -> np.ndarray:
    metadata = array.metadata.to_dict()
    if any("pickle" in str(metadata.get(k)).lower() for k in ("codecs", "filters", "compressor")):
        raise ValueError("The chunks are pickles, which Toral never loads. Save them as numbers.")
    attributes = dict(array.attrs)
    if isinstance(attributes.get("_FillValue"), str):  # xarray writes a float's bytes in Base64.
        attributes["_FillValue"] = np.frombuffer(b64decode(attributes["_FillValue"]), "<f8")
    if "_ARRAY_DIMENSIONS" in attributes and array.metadata.fill_value is not None:
        attributes.setdefault("_FillValue", array.metadata.fill_value)  # xarray in format 2
    return as_declared(np.asarray(array[key]), attributes)
