"""Channels that were sampled in time, as one table at a single rate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from toral.errors import InputError
from toral.recording.arrays import from_matrix
from toral.recording.choice import group_column, unique_names, wanted_columns
from toral.recording.epochs import (
    Epochs,
    Intervals,
    complement,
    lie_within,
    wanted_intervals,
    with_intervals,
    with_seconds,
    with_segments,
)
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.wording import counted, listed, option, quoted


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
    breaks: Sequence[float] = (),
    invalid: Intervals = (),
) -> Recording:
    """At a `rate` from time 0, or at the given `times`. Rows at `invalid` times are missing."""
    if not len(values):
        raise InputError("The recording has no samples.")
    if times is None:
        if not rate or not 0 < rate < math.inf:
            raise InputError(f"The file gives a sampling rate of {rate}. Mend its header.")
        check_array((len(values),), 24, "The column of times")
        times = np.arange(len(values)) / rate
    stop = np.nextafter(np.nanmax(times), math.inf)
    intervals = wanted_intervals(epochs or {}, np.nanmin(times), stop, request, notes)
    numbers = np.zeros(1, np.intp)
    if request.during is not None:
        numbers = np.searchsorted(intervals[:, 0], times, "right") - 1
        inside = (numbers >= 0) & (times < intervals[numbers, 1])
        values, times, numbers = values[inside], times[inside], numbers[inside]
    if len(invalid):
        values = _without(
            values, ~lie_within(times, np.nextafter(times, np.inf), complement(invalid)), notes
        )
    data = from_matrix(values, names, request, units)
    data = with_seconds(data, "signal", times, rate, epochs or {}, request)
    if len(breaks):
        data = with_segments(data, np.searchsorted(np.sort(breaks), times + 1e-9, "right"))
    return with_intervals(data, numbers, notes)


def _without(values: np.ndarray, is_invalid: np.ndarray, notes: list[str]) -> np.ndarray:
    if not is_invalid.any():
        return values
    notes.append(f"The file marks {counted(is_invalid.sum(), 'row')} as invalid, and so missing.")
    check_array(values.shape, 8)
    values = values.astype(np.result_type(values.dtype, np.float32))
    values[is_invalid] = np.nan
    return values


@dataclass(frozen=True)
class Channel:
    name: str
    rate: float
    unit: str
    load: Callable[[], np.ndarray]
    aside: str = ""  # why it is no feature unless it is asked for, as "triggers" or "bad"


def from_channels(
    channels: Sequence[Channel],
    seconds: float,
    request: Request,
    notes: list[str],
    epochs: Epochs | None = None,
    breaks: Sequence[float] = (),
) -> Recording:
    """At the rate of the fastest feature. Time does not run across the `breaks`, in seconds."""
    names = unique_names([channel.name for channel in channels], len(channels))
    chosen, carried = wanted_columns(names, len(names), request)
    if chosen is None:
        chosen = _usual_features(channels, carried, notes)
    if not chosen:
        raise InputError("There is no signal: any channels are triggers, or are marked as bad.")
    rate, used = max(channels[j].rate for j in chosen), chosen + carried
    remedy = f"Choose fewer channels with {option('columns=...')}."
    check_array((count := round(rate * seconds), len(used)), 24, "The recording", remedy)
    values = np.empty((len(used), count))
    for row, j in zip(values, used, strict=True):
        row[:] = _at_rate(channels[j], rate, count, is_label=j in carried)
    if slower := [_described(channels[j]) for j in chosen if channels[j].rate != rate]:
        notes.append(f"Interpolated to {rate:g} Hz: {listed(slower)}.")
    group = group_column(names, len(names), request)
    picked = replace(
        request,
        columns=range(len(chosen)),
        carry=range(len(chosen), len(used)),
        groups=None if group is None else used.index(group),
    )
    return from_signals(
        values.T, [names[j] for j in used], picked, notes,
        rate=rate, units=[channels[j].unit for j in used], epochs=epochs, breaks=breaks,
    )  # fmt: skip


def _usual_features(channels: Sequence[Channel], carried: list[int], notes: list[str]) -> list[int]:
    free = [j for j in range(len(channels)) if j not in carried]
    chosen = [j for j in free if not channels[j].aside]
    if others := [_described(channels[j]) for j in sorted({*free} - {*chosen})]:
        notes.append(f"Left out: {listed(others)}. To choose, use {option('columns=...')}.")
    return chosen


def _described(channel: Channel) -> str:
    return f"{quoted(channel.name)} ({channel.aside or f'{channel.rate:g} Hz'})"


def _at_rate(channel: Channel, rate: float, count: int, is_label: bool) -> np.ndarray:
    """A label holds until its next sample, since there is nothing between two stages of sleep."""
    samples = channel.load()
    if channel.rate == rate:
        return samples
    places = np.arange(count) * (channel.rate / rate)
    if is_label:
        return samples.take((places + 1e-6).astype(np.intp), mode="clip")
    return np.asarray(np.interp(places, np.arange(len(samples)), samples))
