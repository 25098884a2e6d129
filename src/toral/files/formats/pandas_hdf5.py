"""Data frames in HDF5, as pandas and DeepLabCut save them. Its own reader would unpickle."""

import pickletools
import re
from typing import Any

import numpy as np

from toral.files.arrays import choose_array
from toral.files.data import Data, Request
from toral.files.formats import hdf5
from toral.files.formats.deeplabcut import from_poses, is_pose
from toral.files.formats.hdf5 import values_of
from toral.files.opened import Opened
from toral.files.tables.columns import assemble
from toral.files.tables.table import Table
from toral.files.tables.typed import plain_column
from toral.runtime.wording import listed, quoted

Name = tuple[str, ...]  # one part for each level of the header


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    frames = {name: item for name, item in opened.hdf5.items() if "pandas_type" in item.attrs}
    shapes = {name: np.shape(item.get("table", item.get("axis1"))) for name, item in frames.items()}
    if not all(shapes.values()) or (request.array or "").lstrip("/") not in ("", *frames):
        return hdf5.read(opened, request, notes)
    frame = frames[choose_array(shapes, request)]
    index, blocks = (_table if "table" in frame else _fixed)(frame)
    columns: dict[Name, np.ndarray] = {}
    for names, values in blocks:
        if values is None:
            shown = listed([quoted("_".join(name)) for name in names])
            notes.append(f"Left out, since they are not stored as numbers: {shown}.")
        else:
            parts = map(plain_column, values.reshape(len(index), -1).T)
            columns |= dict(zip(names, parts, strict=True))
    if is_pose(list(columns)):
        return from_poses(plain_column(index), columns, request, notes)
    headings = ["", *("_".join(name) for name in columns)]
    return assemble(Table(headings, [plain_column(index), *columns.values()]), request, notes)


def _fixed(frame: Any) -> tuple[np.ndarray, list[tuple[list[Name], np.ndarray | None]]]:
    def names(key: str) -> list[Name]:
        if key in frame:
            return [(str(name),) for name in plain_column(values_of(frame[key]))]
        levels = (
            plain_column(values_of(frame[f"{key}_level{k}"]))[values_of(frame[f"{key}_label{k}"])]
            for k in range(frame.attrs[f"{key}_nlevels"])
        )
        return [tuple(map(str, name)) for name in zip(*levels, strict=True)]

    blocks = []
    for k in range(frame.attrs["nblocks"]):
        item = frame[f"block{k}_values"]
        plain = hdf5.is_array(item)
        values = _dated(values_of(item), item.attrs.get("value_type", b"")) if plain else None
        blocks.append((names(f"block{k}_items"), values))
    return _dated(values_of(frame["axis1"]), frame["axis1"].attrs["kind"]), blocks


def _table(frame: Any) -> tuple[np.ndarray, list[tuple[list[Name], np.ndarray | None]]]:
    records, attributes = values_of(frame["table"]), frame["table"].attrs
    blocks: list[tuple[list[Name], np.ndarray | None]] = []
    for field in (records.dtype.names or ())[1:]:
        parts, values = _constants(attributes[f"{field}_kind"]), records[field]
        levels = len(parts) // values[0].size
        names = [tuple(parts[at : at + levels]) for at in range(0, len(parts), levels)]
        coded = attributes.get(f"{field}_meta") == b"category"
        blocks.append((names, None if coded else _dated(values, attributes[f"{field}_dtype"])))
    return _dated(records["index"], attributes["index_kind"]), blocks


def _dated(values: np.ndarray, kind: Any) -> np.ndarray:
    found = re.match(rb"(datetime64|timedelta64)(\[\w+\])?", np.bytes_(kind))
    return values.astype((found[1] + (found[2] or b"[ns]")).decode()) if found else values


def _constants(pickled: bytes) -> list[str]:
    """The strings and numbers in a pickled list of names. It is only scanned, and nothing runs."""
    memo: dict[object, object] = {}
    found, last = [], None
    for operation, argument, _ in pickletools.genops(bytes(pickled)):
        if "PUT" in operation.name:
            memo[argument] = last
            continue
        last = memo.get(argument) if "GET" in operation.name else argument
        if operation.name in ("GLOBAL", "INST", "STACK_GLOBAL"):
            raise ValueError("The column names are Python objects. Save the table as Parquet.")
        if last is not None and operation.name != "PROTO":
            found.append(str(last))
    return found
