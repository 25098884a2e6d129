"""Channels that each have a rate of their own, as one table at a single rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from toral.errors import InputError
from toral.recording.choice import group_column, unique_names, wanted_columns
from toral.recording.epochs import Epochs
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.signals import from_signals
from toral.runtime.wording import listed, option, quoted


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
