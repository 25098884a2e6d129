"""A recording of MNE's Raw or Epochs, whether the user opened it or Toral did."""

import re
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from toral.errors import InputError
from toral.recording.channels import Channel, from_channels
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.wording import listed, option

_UNITS = {107: "V", 112: "T", 201: "T/m"}  # by their codes in FIF
# As MNE, EEGLAB and BrainVision annotate it.
_BREAK = re.compile("EDGE|boundary$|New Segment", re.IGNORECASE)


def from_mne(source: Any, request: Request, notes: list[str]) -> Recording:
    """Triggers and bad channels are left out, and a span that is annotated as bad is a gap."""
    is_raw = hasattr(source, "first_samp")
    if not (is_raw or (hasattr(source, "event_id") and not request.keeps_rows)):
        raise InputError(f"The input is MNE's {type(source).__name__}. Give a Raw, or an array.")
    rate, n_trials = float(source.info["sfreq"]), 1 if is_raw else len(source.events)
    length = source.n_times if is_raw else len(source.times)
    check_array((n_trials * length, len(source.ch_names)), 32, "The recording")

    @cache
    def samples() -> np.ndarray:
        if is_raw:
            return np.asarray(source.get_data(reject_by_annotation="NaN", verbose="error"))
        return np.hstack(source.get_data(verbose="error"))

    types = dict(zip(source.ch_names, source.get_channel_types(), strict=True))
    left_out = dict.fromkeys(source.info["bads"], "bad")
    left_out |= {name: "triggers" for name, kind in types.items() if kind == "stim"}
    units = [_UNITS.get(channel["unit"], "") for channel in source.info["chs"]]
    channels = [
        Channel(name, rate, units[j], partial(lambda j: samples()[j], j), left_out.get(name, ""))
        for j, name in enumerate(source.ch_names)
    ]
    tally = Counter(kind for name, kind in types.items() if name not in left_out)
    if len(tally) > 1 and request.columns is None and request.fitted_names is None:
        notes.append(
            f"The channels are of several types: {listed([f'{n} {k}' for k, n in tally.items()])}. "
            f"To fit one, use {option('columns=...')}."
        )
    if is_raw:
        return from_channels(channels, length / rate, request, notes, *_annotations(source))
    starts, seconds = np.arange(n_trials) * length / rate, length / rate
    conditions = {
        name: [(start, start + seconds) for start in starts[source.events[:, 2] == code]]
        for name, code in source.event_id.items()
    }
    found = from_channels(channels, n_trials * seconds, request, notes, conditions, starts.tolist())
    notes.append("The trials follow each other in 'time'. Each is a group, numbered in 'trial'.")
    trials = np.searchsorted(starts, found.carried["time"] + 1 / (2 * rate))
    found = replace(found, carried={**found.carried, "trial": trials})
    return (
        found if found.groups and found.groups.column != "interval" else found.grouped_by("trial")
    )


def _annotations(raw: Any) -> tuple[dict[str, list[tuple[float, float]]], list[float]]:
    """Those that last, as epochs; and the times at which the recording was joined or resumed."""
    rate, epochs, breaks = raw.info["sfreq"], dict[str, list[tuple[float, float]]](), []
    for mark in raw.annotations:
        start = mark["onset"] - raw.first_time
        if _BREAK.match(mark["description"]):
            breaks.append(round(start * rate) / rate)
        elif mark["duration"] * rate > 1.5:  # BrainVision gives a mere marker one sample.
            epochs.setdefault(mark["description"], []).append((start, start + mark["duration"]))
    return epochs, breaks
