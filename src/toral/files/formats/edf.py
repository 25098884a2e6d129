"""EDF, EDF+ and BDF. Annotations that have a duration are the epochs."""

from functools import partial
from typing import Any

import numpy as np

from toral.files.channels import Channel, from_channels
from toral.files.data import Data, Request
from toral.files.opened import Opened
from toral.runtime.extras import require
from toral.runtime.memory import check_memory
from toral.runtime.warning_scopes import catching_library_warnings


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    edfio = require("edfio", "signals", "Reading EDF")
    check_memory(2.0 * opened.size, "The recording", "Save a part of it.")
    with catching_library_warnings() as caught:
        reader = edfio.read_edf if opened.begins(b"0") else edfio.read_bdf
        edf = reader(opened.on_disk(), header_encoding="latin-1")
    notes += [f"The file may be truncated: {w}" for w in caught if type(w) is UserWarning][:1]
    try:
        annotations = edf.annotations
    except UnicodeDecodeError:
        _recode_annotations(edf)
        annotations = edf.annotations
    if not edf.is_continuous:
        raise ValueError(
            "The recording has breaks (EDF+D). Export each continuous part on its own."
        )
    epochs: dict[str, list[tuple[float, float]]] = {}
    for mark in annotations:
        if mark.duration:
            epochs.setdefault(mark.text, []).append((mark.onset, mark.onset + mark.duration))
    channels = [
        Channel(
            signal.label,
            signal.sampling_frequency,
            signal.physical_dimension,
            partial(getattr, signal, "data"),
            "triggers" if signal.label == "Status" else "",  # as BioSemi names them
        )
        for signal in edf.signals
    ]
    return from_channels(channels, edf.duration, request, notes, epochs)


def _recode_annotations(edf: Any) -> None:
    """Many recorders write Latin-1, where the standard and the library know only UTF-8."""
    for signal in edf._annotation_signals:
        for record in signal.digital.reshape(edf.num_data_records, -1):
            try:
                (written := record.tobytes().rstrip(b"\0")).decode()
            except UnicodeDecodeError:
                text = written.decode("latin-1")
                fits = len(text.encode()) < len(record)
                recoded = text.encode() if fits else text.encode("ascii", "replace")
                record[:] = np.frombuffer(recoded.ljust(len(record), b"\0"), np.uint8)
