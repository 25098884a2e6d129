"""netCDF 3 and 4. The library applies fill values, valid ranges and packing."""

import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from toral.files.arrays import from_any_array
from toral.files.formats.hdf5 import check_dataset
from toral.files.netcdf_layout import check_classic_size
from toral.files.opened import Opened
from toral.recording.arrays import choose_array, from_matrix
from toral.recording.column_names import role_by_name
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.extras import require
from toral.runtime.wording import quoted
from toral.streaming.rows import aligned_blocks

_LOCK = threading.RLock()  # The C library is not safe in threads.
_SINCE = re.compile(r"\s*(\w+) since ")
_GAP_ATTRIBUTES = {"_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"}
_GAP_ATTRIBUTES |= {"scale_factor", "add_offset"}  # Packed values keep clear of the default.
_UNITS = {"s": "s", "mil": "ms", "min": "min", "h": "h", "d": "d", "mo": "months", "y": "years"}


@contextmanager
def _dataset(path: Path) -> Iterator[Any]:
    with _LOCK, require("netCDF4", "hdf5", "Reading netCDF").Dataset(path) as root:
        yield root


@dataclass(frozen=True)
class _Variables:
    """One array, or several series over the same dimension."""

    path: Path
    names: list[str]
    axis: int  # that counts the samples
    shape: tuple[int, ...]
    chunk: int
    request: Request

    def blocks(self) -> list[slice]:
        return aligned_blocks(self.shape[0], math.prod(self.shape[1:]), self.chunk)

    def expansion(self) -> tuple[int, int]:
        return self.path.stat().st_size, math.prod(self.shape)

    def read(self, rows: slice, notes: list[str] | None = None) -> Recording:
        request = replace(self.request, transpose=False)
        with _dataset(self.path) as root:
            variables = [root[name] for name in self.names]
            key = (*[slice(None)] * self.axis, rows)
            arrays = [np.moveaxis(_filled(variable, key), self.axis, 0) for variable in variables]
            units = [str(getattr(variable, "units", "")) for variable in variables]
            if arrays[0].ndim == 1 and not arrays[0].dtype.names:
                names = [variable.name for variable in variables]
                data = from_matrix(np.stack(arrays, axis=1), names, request, units)
            else:
                data = from_any_array(arrays[0], request, [] if notes is None else notes)
                data = replace(data, units=(units[0],) * data.n_features if units[0] else None)
            if (clock := _clock(variables[0], self.axis)) is None:
                return data
            times, unit = _times(clock, rows)
        carried = {"time": times, **data.carried}
        return replace(data, carried=carried, time_columns=("time",), kind="signal", time_unit=unit)


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    source = open_source(opened, request, notes)
    check_array(source.shape, 12)
    return source.read(slice(0, source.shape[0]), notes)


def open_source(opened: Opened, request: Request, notes: list[str]) -> _Variables:
    path = opened.on_disk()
    if opened.begins(b"CDF"):
        check_classic_size(opened)
    with _dataset(path) as root:
        found = {
            name: v for name, v in _variables(root) if getattr(v.dtype, "kind", "") in tuple("iufV")
        }
        # Coordinates, their bounds and times label the data, and are read only on request.
        labels = {
            word
            for v in found.values()
            for key in ("bounds", "coordinates")
            for word in str(getattr(v, key, "")).split()
        }
        data = {
            n: v for n, v in found.items() if v.size > 1 and v.name not in {*v.dimensions, *labels}
        }
        data = {name: v for name, v in data.items() if not _tells_time(v)} or data
        names = list(data)
        if request.array is not None or {v.dimensions for v in data.values()} not in [
            {(d,)} for d in root.dimensions
        ]:
            offered = data if data and request.array is None else found
            names = [choose_array({name: v.shape for name, v in offered.items()}, request)]
        first = found[names[0]]
        for name in names if opened.hdf5 is not None else ():
            if name in opened.hdf5:
                check_dataset(opened.hdf5[name])
        timed = [k for k in range(first.ndim) if _clock(first, k) is not None]
        axis = first.ndim - 1 if request.transpose else timed[0] if timed else 0
        if axis and not request.transpose:
            notes.append(f"The dimension {quoted(first.dimensions[axis])} counts the rows.")
        others = (*first.shape[:axis], *first.shape[axis + 1 :]) or (len(names),)
        chunks = first.chunking()
        chunk = chunks[axis] if isinstance(chunks, list) else 1
        return _Variables(path, names, axis, (first.shape[axis], *others), chunk, request)


def _variables(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    yield from (
        (prefix + name, variable) for name, variable in group.variables.items() if variable.ndim
    )
    for name, inner in group.groups.items():
        yield from _variables(inner, f"{prefix}{name}/")


def _filled(variable: Any, key: Any) -> np.ndarray:
    """The default fill value of a short whole number is also what a saturated sensor gives."""
    is_short = variable.dtype.kind in "iu" and variable.dtype.itemsize <= 2
    variable.set_auto_mask(not is_short or bool(_GAP_ATTRIBUTES & set(variable.ncattrs())))
    values = variable[key]
    if not values.dtype.names and np.ma.is_masked(values):
        return np.where(values.mask, np.nan, values.data)
    return np.asarray(values)


def _clock(variable: Any, axis: int) -> Any:
    """The variable that gives the times along an axis, if there is one."""
    dimension = variable.get_dims()[axis]
    variables = dimension.group().variables
    for clock in (variables.get(dimension.name), variables.get("time"), *variables.values()):
        is_along = clock is not None and clock.dimensions == (dimension.name,)
        if is_along and clock is not variable and _tells_time(clock):
            return clock
    return None


def _tells_time(variable: Any) -> bool:
    """A variable that is called T is a temperature, unless it is its dimension's coordinate."""
    is_named = role_by_name(variable.name, first=False) == "time"
    is_named |= variable.name.lower() == "t" and variable.name in variable.dimensions
    is_dated = _SINCE.match(str(getattr(variable, "units", ""))) is not None
    return variable.dtype is not str and (is_named or is_dated)


def _times(clock: Any, rows: slice) -> tuple[np.ndarray, str | None]:
    """Dates, or where the calendar is a model's own, numbers with their unit."""
    values, units = _filled(clock, rows), str(getattr(clock, "units", ""))
    with suppress(ValueError, OverflowError):
        calendar = getattr(clock, "calendar", "standard")
        to_date = require("netCDF4", "hdf5", "Reading netCDF").num2date
        start = float(values[0])
        dates = to_date([start, start + 1], units, calendar, False, True)
        origin, after = np.array(dates, "M8[us]")
        steps = np.rint((values - start) * (after - origin).astype(float))
        return origin + steps.astype("m8[us]"), None
    return values, next((unit for word, unit in _UNITS.items() if units.startswith(word)), None)
