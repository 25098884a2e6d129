"""HDF5 arrays, by their path."""

from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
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
from toral.recording.request import Request
from toral.runtime.extras import require
from toral.runtime.wording import quoted


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    item = _chosen(opened.hdf5, request)
    return from_any_array(as_declared(values_of(item), item.attrs), request, notes)


@dataclass(frozen=True)
class _Dataset(StoredArray):
    name: str

    def read_stored(self, rows: slice) -> np.ndarray:
        with require("h5py", "hdf5", "Reading HDF5").File(self.path, "r") as root:
            check_dataset(item := root[self.name])
            return as_declared(item[self.key(rows)], item.attrs)


def open_source(opened: Opened, request: Request, notes: list[str]) -> _Dataset | None:
    check_dataset(item := _chosen(opened.hdf5, request))
    stored = opened.path, item.shape, item.dtype, request.transpose, item.chunks
    return _Dataset(*stored, item.name).if_in_rows()


def _chosen(root: Any, request: Request) -> Any:
    shapes: dict[str, tuple[int, ...]] = {}
    root.visititems(lambda name, item: shapes.update({name: item.shape} if is_array(item) else {}))
    return root[choose_array(shapes, request)]


def is_array(item: Any) -> bool:
    return bool(getattr(item, "shape", None)) and item.dtype.kind in "iufbcV"


def values_of(item: Any) -> np.ndarray:
    check_array(item.shape, item.dtype.itemsize)
    check_dataset(item)
    return np.asarray(item[()])


def check_group(group: Any) -> None:
    """Check a dataset, or all in a group, before another library reads them."""
    items = [group]
    if not hasattr(group, "dtype"):
        group.visititems(lambda _, item: items.append(item))
    for item in items:
        if getattr(item, "shape", None):
            check_array(item.shape, 2 * item.dtype.itemsize)
            check_dataset(item)


def check_dataset(item: Any) -> None:
    if item.external or item.is_virtual:
        raise InputError(f"{quoted(item.name)} is stored in other files. Save a plain copy.")
    if item.chunks:
        check_array(item.chunks, item.dtype.itemsize, "A chunk")
    available = require("h5py", "hdf5", "Reading HDF5").h5z.filter_avail
    settings = item.id.get_create_plist()
    for code, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not available(code):
            with suppress(ImportError):
                import_module("hdf5plugin")  # It registers its filters.
        if not available(code):
            raise InputError(
                f"{quoted(item.name)} is compressed with HDF5 filter {code} "
                f"({quoted(name.decode(errors='replace'))}), which is not installed. The package "
                "hdf5plugin has the usual ones: pip install hdf5plugin"
            )
