"""Neurodata Without Borders: the units' spike times, or one time series."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from toral.errors import InputError
from toral.files.formats import hdf5
from toral.files.measured_angles import at_rows
from toral.files.opened import Opened
from toral.recording.arrays import choose_array
from toral.recording.epochs import Epochs, Intervals
from toral.recording.known import check_radians
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request, inapplicable
from toral.recording.signals import from_signals
from toral.recording.spikes import Spikes, from_spikes
from toral.runtime.extras import require
from toral.runtime.wording import listed, option, quoted


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    asked = (request.array or "").strip("/")
    if hdf5.is_array(opened.hdf5.get(asked or "/")):  # the path of a bare array
        return hdf5.read(opened, request, notes)
    if request.transpose:
        raise inapplicable("transpose", " to NWB")
    pynwb = require("pynwb", "nwb", "Reading NWB")
    session = opened.enter_context(pynwb.NWBHDF5IO(file=opened.hdf5, mode="r")).read()
    found, shapes = {}, {}
    for item in session.objects.values():
        if isinstance(item, pynwb.misc.Units) and "spike_times" in item.colnames:
            name = item.spike_times.data.parent.name.strip("/")
            found[name], shapes[name] = item, item.spike_times.data.shape
        elif isinstance(item, pynwb.TimeSeries) and hdf5.is_array(item.data) and item.data.size:
            name = item.data.parent.name.strip("/")
            found[name], shapes[name] = item, item.data.shape
    series = {name: item for name, item in found.items() if isinstance(item, pynwb.TimeSeries)}
    angles = {choice: _angle_series(series, choice) for choice in request.known}
    request = replace(request, carry=[choice for choice in request.carry if choice not in angles])
    endings = _ending_in(found, asked or "units")
    name = endings[0] if len(endings) == 1 else choose_array(dict(sorted(shapes.items())), request)
    if not asked and (others := [quoted(other) for other in sorted(found) if other != name]):
        notes.append(
            f"Read {quoted(name)}. With {option('array=...')}, there is also {listed(others, 4)}."
        )
    epochs = _epochs(session)
    invalid = epochs.pop("invalid_times", [])
    reader = _series if isinstance(found[name], pynwb.TimeSeries) else _units
    data = reader(found[name], epochs, invalid, request, notes)
    measured = {
        choice: _angle_at_rows(item, data, request, notes) for choice, item in angles.items()
    }
    return replace(data, carried={**data.carried, **measured})


def _ending_in(names: Iterable[str], ending: str) -> list[str]:
    return [name for name in names if f"/{name}".endswith(f"/{ending.strip('/')}")]


def _units(
    table: Any, epochs: Epochs, invalid: Intervals, request: Request, notes: list[str]
) -> Recording:
    ids, times = hdf5.values_of(table.id.data), hdf5.values_of(table.spike_times.data)
    ends = hdf5.values_of(table.spike_times_index.data).astype(np.intp)
    if len(np.unique(ids)) < len(ids):
        notes.append("Some units share an id, so all are numbered by their row, from 0.")
        ids = np.arange(len(ids))
    if len(ends) and ends[-1] != len(times):
        raise InputError("The table of units is damaged: its index does not match its spikes.")
    units = np.repeat(ids, np.diff(ends, prepend=0))
    spikes = Spikes(times, units, ids.tolist(), observed=_observed(table, ids), invalid=invalid)
    return from_spikes(spikes, epochs, request, notes)


def _observed(table: Any, ids: np.ndarray) -> dict[Any, Intervals]:
    """When each unit was. One with no interval at all has left the column empty."""
    if "obs_intervals" not in table.colnames:
        return {}
    ends = hdf5.values_of(table.obs_intervals_index.data).astype(np.intp)
    intervals = np.split(hdf5.values_of(table.obs_intervals.data), ends[:-1])
    return {unit: own for unit, own in zip(ids.tolist(), intervals, strict=True) if len(own)}


def _angle_series(series: dict[str, Any], choice: str) -> Any:
    if len(matches := _ending_in(series, choice)) != 1:
        known = listed([quoted(name) for name in sorted(matches or series)]) or "none"
        raise InputError(f"{quoted(choice)} names no single series of angles. There are: {known}.")
    if math.prod(shape := series[matches[0]].data.shape) != shape[0]:
        raise InputError(f"{quoted(choice)} has shape {shape}. Give a series of one angle.")
    return series[matches[0]]


def _angle_at_rows(series: Any, data: Recording, request: Request, notes: list[str]) -> np.ndarray:
    """In the unit of `known_period`, or else in radians."""
    (values, times), turn = _values_and_times(series), request.known_period or 2 * np.pi
    in_degrees = request.known_period is None and str(series.unit).lower().startswith("deg")
    values = np.where(values == request.missing_value, np.nan, values).ravel()
    if request.known_period is None and not in_degrees:
        check_radians(values[:, None])
    rows = data.carried["time"]
    length = 1 / data.rate if data.rate else np.median(np.diff(rows, append=rows[-1]))
    turns = at_rows(times, values / (360 if in_degrees else turn), rows, length)
    notes.append(
        f"{quoted(series.name)}{', from degrees to radians,' * in_degrees} is averaged round the "
        f"circle in each row, and covers {np.isfinite(turns).sum():,} of the {len(rows):,}."
    )
    return turn * turns


def _values_and_times(series: Any) -> tuple[np.ndarray, np.ndarray]:
    values = hdf5.values_of(series.data)
    channels = getattr(series, "channel_conversion", None)
    if series.conversion != 1 or series.offset or channels is not None:
        check_array(values.shape, 16)
        values = values * (series.conversion * np.asarray(1.0 if channels is None else channels))
        values += series.offset
    if series.rate:
        times = series.starting_time + np.arange(len(values)) / series.rate
    else:
        times = hdf5.values_of(series.timestamps)
    if len(times) != len(values):
        raise InputError(
            f"{quoted(series.name)} has {len(values):,} rows, but {len(times):,} times."
        )
    return values, times


def _series(
    series: Any, epochs: Epochs, invalid: Intervals, request: Request, notes: list[str]
) -> Recording:
    if request.bin is not None:
        raise inapplicable("bin", ", since these are no spike times")
    values, times = _values_and_times(series)
    width, names = values[0].size, None
    for noun, region in (
        ("roi", getattr(series, "rois", None)),
        ("electrode", getattr(series, "electrodes", None)),
    ):
        if region is not None and len(region.data) == width:
            names = [f"{noun}_{id_}" for id_ in region.table.id[:][region.data[:]]]
    names = names or ([series.name] if width == 1 else None)
    rate = float(series.rate) if series.rate else None
    return from_signals(
        values,
        names,
        request,
        notes,
        rate=rate,
        times=times,
        units=[series.unit] * width,
        epochs=epochs,
        invalid=invalid,
    )


def _epochs(session: Any) -> dict[str, list[tuple[float, float]]]:
    """The tags of the epochs, and the other tables of intervals by their names."""
    epochs: dict[str, list[tuple[float, float]]] = {}
    for name, table in sorted(
        (session.intervals or {}).items(), key=lambda pair: pair[0] != "epochs"
    ):
        spans = zip(
            hdf5.values_of(table.start_time.data), hdf5.values_of(table.stop_time.data), strict=True
        )
        tagged = name == "epochs" and "tags" in table.colnames
        for row, span in enumerate(spans):
            for tag in list(table["tags"][row] if tagged else []) or [name]:
                epochs.setdefault(str(tag), []).append(span)
    return epochs
