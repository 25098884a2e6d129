"""What the formats of recordings share: epochs, spikes counted in bins, and a clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from toral.files.data import Data, Request
from toral.files.limits import check_array
from toral.files.matrices import from_matrix
from toral.runtime.wording import counted, listed, quoted

# A head or a limb moves little in this time, and a cell that fires fast has a spike or two in it.
BIN_SECONDS = 0.04

Epochs = Mapping[str, Sequence[Sequence[float]]]  # each name's intervals, in seconds


def _intervals(
    epochs: Epochs, start: float, stop: float, request: Request, notes: list[str]
) -> np.ndarray:
    """The parts of a recording that were asked for, in order, and joined where they overlap."""
    named = [
        f"{quoted(name)} ({parts[0][0]:g} to {parts[0][1]:g} s)"
        if len(parts) == 1
        else f"{quoted(name)} ({len(parts):,} intervals)"
        for name, parts in epochs.items()
    ]
    if epochs:
        remedy = f" To read one, use {request.spell('during')}." * (request.during is None)
        notes.append(f"The epochs are {listed(named, 12)}.{remedy}")
    if request.during is None:
        return np.array([[start, stop]])
    if (parts := epochs.get(request.during)) is None:
        try:
            low, high = str(request.during).split(":")
            parts = [(float(low or start), float(high or stop))]
        except ValueError:
            raise ValueError(
                f"There is no epoch {quoted(request.during)}. Give START:STOP in seconds"
                + (f", or one of {listed(named, 30)}." if epochs else ".")
            ) from None
    found: list[list[float]] = []
    for low_end, high_end in sorted((max(a, start), min(b, stop)) for a, b in parts if a < b):
        if found and low_end <= found[-1][1]:
            found[-1][1] = max(found[-1][1], high_end)
        elif low_end < high_end:
            found.append([low_end, high_end])
    if not found:
        raise ValueError(
            f"{request.spell('during', request.during)} holds nothing of the recording, which runs "
            f"from {start:g} to {stop:g} s."
        )
    return np.array(found)


def bin_width(request: Request) -> float:
    """The seconds in which spikes are counted."""
    width = BIN_SECONDS if request.bin is None else request.bin
    if not 0 < width < math.inf:
        raise ValueError(f"{request.spell('bin', width)} is not a length of time. Give seconds.")
    return width


def from_spikes(
    times: np.ndarray,
    units: np.ndarray,
    epochs: Epochs,
    request: Request,
    notes: list[str],
    silent: Sequence[Any] = (),
) -> Data:
    """A row for each bin and a column for each unit, from each spike's time and unit."""
    width = bin_width(request)
    if not len(times):
        raise ValueError("There are no spikes.")
    if not np.isfinite(times).all():
        raise ValueError(f"Spike {np.isfinite(times).argmin() + 1:,} has no time. Remove it.")
    labels = np.unique(np.concatenate([units, np.array(silent, units.dtype)]))
    # Bins lie on a grid from time 0, unless an interval says where they start.
    start, stop = times.min() // width * width, (times.max() // width + 1) * width
    intervals = _intervals(epochs, min(start, times.min()), stop, request, notes)
    sizes = np.floor(np.diff(intervals)[:, 0] / width + 1e-6)
    remedy = (
        f"Use a longer {request.spell('bin')} or a shorter {request.spell('during')}, and check "
        "that the times are in seconds."
    )
    if not sizes.any():
        raise ValueError(f"No interval is as long as a bin of {width:g} s. Use a shorter one.")
    check_array((int(min(sizes.sum(), 1e18)), len(labels) + 4), 4, "The table of counts", remedy)
    ends = np.cumsum(sizes := sizes.astype(np.intp))
    part = np.searchsorted(intervals[:, 0], times, "right") - 1
    bins = np.floor((times - intervals[part, 0]) / width)
    if request.during is None:
        bins = np.minimum(bins, sizes[0] - 1)  # Rounding must not lose the last spike.
    inside = (part >= 0) & (bins < sizes[part])
    rows = (ends - sizes)[part[inside]] + bins[inside].astype(np.intp)
    counts = np.zeros((ends[-1], len(labels)), np.int32)
    np.add.at(counts, (rows, np.searchsorted(labels, units[inside])), np.int32(1))
    notes.append(
        f"Counted {counted(len(rows), 'spike')} of {counted(len(labels), 'unit')} in bins of "
        f"{width:g} s. To change that, use {request.spell('bin')}."
    )
    names = [label if isinstance(label, str) else f"unit_{label}" for label in labels.tolist()]
    parts = np.repeat(np.arange(len(sizes)), sizes)
    centres = intervals[parts, 0] + (np.arange(len(parts)) - (ends - sizes)[parts] + 0.5) * width
    data = _with_epoch_names(from_matrix(counts, names, request), epochs, request)
    return _timed(data, "spikes", centres.round(9), 1 / width, parts, notes)


def from_signals(
    values: np.ndarray,
    names: Sequence[str] | None,
    request: Request,
    notes: list[str],
    *,
    rate: float | None,
    times: np.ndarray | None = None,
    units: Sequence[str] = (),
    epochs: Epochs | None = None,
) -> Data:
    """Channels that were sampled together, at a `rate` from time 0 or at the given `times`."""
    if not len(values):
        raise ValueError("The recording has no samples.")
    if times is None:
        if not rate or not 0 < rate < math.inf:
            raise ValueError(f"The file gives a sampling rate of {rate}. Mend its header.")
        check_array((len(values),), 24, "The column of times")
        times = np.arange(len(values)) / rate
    stop = np.nextafter(np.nanmax(times), math.inf)
    intervals = _intervals(epochs or {}, np.nanmin(times), stop, request, notes)
    parts = np.zeros(1, np.intp)
    if request.during is not None:
        parts = np.searchsorted(intervals[:, 0], times, "right") - 1
        inside = (parts >= 0) & (times < intervals[parts, 1])
        values, times, parts = values[inside], times[inside], parts[inside]
    data = _with_epoch_names(from_matrix(values, names, request, units), epochs or {}, request)
    return _timed(data, "signal", times, rate, parts, notes)


def _with_epoch_names(data: Data, epochs: Epochs, request: Request) -> Data:
    return replace(data, epoch_names=tuple(epochs)) if request.during is None else data


def _timed(
    data: Data,
    kind: str,
    times: np.ndarray,
    rate: float | None,
    parts: np.ndarray,
    notes: list[str],
) -> Data:
    carried, group = (
        {"time": times} | {k + "_" * (k == "time"): v for k, v in data.carried.items()},
        data.group_column,
    )
    if parts[0] != parts[-1]:
        notes.append(
            "Each interval is a group, numbered in 'interval'. Time does not run across them."
        )
        carried["interval"], group = parts + 1, group or "interval"
    return replace(
        data,
        carried=carried,
        time_columns=("time",),
        kind=kind,
        rate=rate,
        time_unit="s",
        group_column=group,
    )
