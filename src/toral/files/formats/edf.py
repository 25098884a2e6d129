"""EDF, EDF+ and BDF. Annotations that have a duration are the epochs."""

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np

from toral.files.data import Data, Request
from toral.files.limits import check_array
from toral.files.opened import Opened
from toral.files.recordings import from_signals
from toral.files.tables.choice import group_column, unique_names, wanted_columns
from toral.runtime.extras import require
from toral.runtime.memory import check_memory
from toral.runtime.wording import listed, quoted


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    edfio = require("edfio", "signals", "Reading EDF")
    check_memory(2.0 * opened.size, "The recording", "Save a part of it.")
    with warnings.catch_warnings(record=True, action="always") as caught:
        reader = edfio.read_edf if opened.begins(b"0") else edfio.read_bdf
        edf = reader(opened.on_disk(), header_encoding="latin-1")
    notes += [
        f"The file may be truncated: {w.message}" for w in caught or () if w.category is UserWarning
    ][:1]
    if not edf.is_continuous:
        raise ValueError(
            "The recording has breaks (EDF+D). Export each continuous part on its own."
        )
    names = unique_names([signal.label for signal in edf.signals], len(edf.signals))
    rates = [signal.sampling_frequency for signal in edf.signals]
    chosen, carried = wanted_columns(names, len(names), request)
    if chosen is None:
        measured = [
            j for j, name in enumerate(names) if name != "Status" and j not in carried
        ]  # BDF's triggers
        tally = Counter(rates[j] for j in measured)
        usual = max(tally, key=lambda rate: (tally[rate], rate), default=None)
        chosen = [j for j in measured if rates[j] == usual]
        if others := [
            f"{quoted(names[j])} ({rates[j]:g} Hz)"
            for j in range(len(names))
            if j not in chosen + carried
        ]:
            notes.append(
                f"Left out, as triggers or for another rate: {listed(others)}. To choose, "
                f"use {request.spell('columns')}."
            )
    if not chosen:
        raise ValueError("The file holds no signal.")
    rate, used = max(rates[j] for j in chosen), chosen + carried
    check_array((count := round(rate * edf.duration), len(used)), 16, "The recording")
    values = np.empty((count, len(used)))
    for k, j in enumerate(used):
        samples = edf.signals[j].data
        if rates[j] != rate:
            notes.append(f"{quoted(names[j])} is interpolated from {rates[j]:g} Hz to {rate:g} Hz.")
            samples = np.interp(
                np.arange(count) / rate, np.arange(len(samples)) / rates[j], samples
            )
        values[:, k] = samples
    epochs: dict[str, list[tuple[float, float]]] = {}
    for mark in edf.annotations:
        if mark.duration:
            epochs.setdefault(mark.text, []).append((mark.onset, mark.onset + mark.duration))
    group = group_column(names, len(names), request)
    picked = replace(
        request,
        columns=range(len(chosen)),
        carry=range(len(chosen), len(used)),
        groups=None if group is None else used.index(group),
    )
    units = [edf.signals[j].physical_dimension for j in used]
    return from_signals(
        values, [names[j] for j in used], picked, notes, rate=rate, units=units, epochs=epochs
    )
