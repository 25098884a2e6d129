"""Data frames in HDF5, as pandas and DeepLabCut save them. Its own reader would unpickle."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from toral.files.formats import hdf5
from toral.files.formats.deeplabcut import from_poses, is_pose
from toral.files.formats.hdf5 import values_of
from toral.files.opened import Opened
from toral.files.pickles import constants, entry
from toral.recording.arrays import choose_array
from toral.recording.cells import plain_column
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.tables.assembly import from_table
from toral.recording.tables.table import Table
from toral.runtime.wording import listed, quoted

Name = tuple[str, ...]  # one part for each level of the header


@dataclass(frozen=True)
class _Frame:
    index: dict[str, np.ndarray]  # its levels; one without a name has ""
    columns: dict[Name, np.ndarray | None]  # in the frame's order; None if they hold objects


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    groups = {name: item for name, item in opened.hdf5.items() if "pandas_type" in item.attrs}
    shapes = {name: _length(group) for name, group in groups.items()}
    if not all(shapes.values()) or (request.array or "").lstrip("/") not in ("", *groups):
        return hdf5.read(opened, request, notes)
    group = groups[choose_array(shapes, request)]
    frame = _table(group) if "table" in group else _fixed(group)
    if objects := [quoted("_".join(n)) for n, values in frame.columns.items() if values is None]:
        notes.append(f"Left out, since they are not stored as numbers: {listed(objects)}.")
    columns = {name: values for name, values in frame.columns.items() if values is not None}
    if is_pose(list(columns)):
        return from_poses(list(frame.index.values())[-1], columns, request, notes)
    headings = [*frame.index, *("_".join(name) for name in columns)]
    roles = dict.fromkeys(range(len(frame.index)), "index")
    return from_table(
        Table(headings, [*frame.index.values(), *columns.values()], roles=roles), request, notes
    )


def _length(group: Any) -> tuple[int, ...]:
    """Of a frame, and () for anything else."""
    found = (group[key].shape for key in ("table", "axis1", "axis1_label0") if key in group)
    return next(found, ())


def _fixed(group: Any) -> _Frame:
    def level(key: str) -> tuple[str, np.ndarray]:
        name = bytes(np.bytes_(group[key].attrs.get("name", b"")))
        values = _dated(values_of(group[key]), group[key].attrs.get("kind", b""))
        return "" if name == b"N." else name.decode(errors="replace"), plain_column(values)

    def levels(key: str) -> list[tuple[str, np.ndarray]]:
        if key in group:
            return [level(key)]
        found = [level(f"{key}_level{k}") for k in range(group.attrs[f"{key}_nlevels"])]
        return [
            (name or f"level_{k}", values[values_of(group[f"{key}_label{k}"])])
            for k, (name, values) in enumerate(found)
        ]

    def names(key: str) -> list[Name]:
        return [tuple(map(str, n)) for n in zip(*(v for _, v in levels(key)), strict=True)]

    columns: dict[Name, np.ndarray | None] = dict.fromkeys(names("axis0"))
    for k in range(group.attrs["nblocks"]):
        if hdf5.is_array(item := group[f"block{k}_values"]):
            values = _dated(values_of(item), item.attrs.get("value_type", b""))
            columns |= _split(values, names(f"block{k}_items"))
    return _Frame(dict(levels("axis1")), columns)


def _table(group: Any) -> _Frame:
    records, attributes = values_of(group["table"]), group["table"].attrs
    found: dict[Name, np.ndarray | None] = {}
    for field in (records.dtype.names or ())[1:]:
        parts, values = constants(bytes(attributes[f"{field}_kind"])), records[field]
        names = _in_levels(parts, len(parts) // values[0].size)
        found |= dict.fromkeys(names)
        if attributes.get(f"{field}_meta") != b"category":
            found |= _split(_dated(values, attributes[f"{field}_dtype"]), names)
    # The list of all columns starts with the number of their axis.
    order = _in_levels(_names_in(group, "non_index_axes")[1:], len(next(iter(found))))
    columns = {name: found[name] for name in [*order, *found] if name in found}
    # The levels of an index are stored as columns, beside the rows' numbers.
    index = {name: columns.pop((name,), None) for name in _names_in(group, "levels")}
    if levels := {name: values for name, values in index.items() if values is not None}:
        return _Frame(levels, columns)
    name = entry(bytes(group.attrs.get("info", b"N.")), "index_name")
    rows = plain_column(_dated(records["index"], attributes["index_kind"]))
    return _Frame({name if isinstance(name, str) else "": rows}, columns)


def _names_in(group: Any, key: str) -> list[str]:
    return constants(bytes(value)) if isinstance(value := group.attrs.get(key), bytes) else []


def _in_levels(parts: list[str], n_levels: int) -> list[Name]:
    return [tuple(parts[at : at + n_levels]) for at in range(0, len(parts), n_levels)]


def _split(block: np.ndarray, names: list[Name]) -> dict[Name, np.ndarray]:
    return dict(zip(names, map(plain_column, block.reshape(-1, len(names)).T), strict=True))


def _dated(values: np.ndarray, kind: Any) -> np.ndarray:
    found = re.match(rb"(datetime64|timedelta64)(\[\w+\])?", np.bytes_(kind))
    return values.astype((found[1] + (found[2] or b"[ns]")).decode()) if found else values
