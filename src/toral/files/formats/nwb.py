"""Neurodata Without Borders: the units' spike times, or one time series."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from toral.files.arrays import choose_array
from toral.files.data import Data, Request
from toral.files.formats import hdf5
from toral.files.limits import check_array
from toral.files.opened import Opened
from toral.files.recordings import Epochs, from_signals, from_spikes
from toral.runtime.extras import require
from toral.runtime.wording import listed, quoted


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    asked = (request.array or "").strip("/")
    if hdf5.is_array(opened.hdf5.get(asked or "/")):  # the path of a bare array
        return hdf5.read(opened, request, notes)
    if request.transpose:
        raise ValueError(f"{request.spell('transpose')} does not apply to NWB. Leave it out.")
    with warnings.catch_warnings(action="ignore"):  # They concern the file's writer.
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
    endings = [name for name in found if f"/{name}".endswith(f"/{asked or 'units'}")]
    name = endings[0] if len(endings) == 1 else choose_array(dict(sorted(shapes.items())), request)
    if not asked and (others := [quoted(other) for other in sorted(found) if other != name]):
        notes.append(
            f"Read {quoted(name)}. With {request.spell('array')}, there is also "
            f"{listed(others, 4)}."
        )
    if isinstance(found[name], pynwb.TimeSeries):
        return _series(found[name], _epochs(session), request, notes)
    ids, times = hdf5.values_of(found[name].id.data), hdf5.values_of(found[name].spike_times.data)
    ends = hdf5.values_of(found[name].spike_times_index.data).astype(np.intp)
    if len(np.unique(ids)) < len(ids):
        notes.append("Some units share an id, so all are numbered by their row, from 0.")
        ids = np.arange(len(ids))
    if len(ends) and ends[-1] != len(times):
        raise ValueError("The table of units is damaged: its index does not match its spikes.")
    units = np.repeat(ids, np.diff(ends, prepend=0))
    return from_spikes(times, units, _epochs(session), request, notes, silent=ids.tolist())


def _series(series: Any, epochs: Epochs, request: Request, notes: list[str]) -> Data:
    if request.bin is not None:
        raise ValueError(f"{request.spell('bin')} applies only to spikes. Leave it out.")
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
        raise ValueError(
            f"{quoted(series.name)} has {len(values):,} rows, but {len(times):,} times."
        )
    width, names = values[0].size, None
    for noun, region in (
        ("roi", getattr(series, "rois", None)),
        ("electrode", getattr(series, "electrodes", None)),
    ):
        if region is not None and len(region.data) == width:
            names = [f"{noun}_{id_}" for id_ in region.table.id[:][region.data[:]]]
    names = names or ([series.name] if width == 1 else None)
    rate = float(series.rate) if series.rate else None
    data = from_signals(
        values,
        names,
        request,
        notes,
        rate=rate,
        times=times,
        units=[series.unit] * width,
        epochs=epochs,
    )
    whole = values.ndim > 2 and data.points.shape[1] == width
    return replace(data, frame_shape=values.shape[1:] if whole else None)


def _epochs(session: Any) -> Epochs:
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
