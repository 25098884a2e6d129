"""EDF, EDF+ and BDF. Annotations that have a duration are the epochs."""

from collections.abc import Callable
from functools import partial
from typing import Any

from toral.errors import InputError
from toral.files.opened import Opened
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.signals import Channel, from_channels
from toral.runtime.extras import require
from toral.runtime.memory import check_memory

_DECLARED_RECORDS = slice(236, 244)  # in the header; -1 while the recording goes on


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    edfio = require("edfio", "signals", "Reading EDF")
    check_memory(2.0 * opened.size, "The recording", "Save a part of it.")
    reader = edfio.read_edf if opened.begins(b"0") else edfio.read_bdf
    load = partial(reader, header_encoding="latin-1")
    edf = load(path := opened.on_disk())
    if (declared := int(opened.start[_DECLARED_RECORDS])) > edf.num_data_records:
        notes.append(
            f"The file is truncated, and is read up to record {edf.num_data_records:,} of "
            f"{declared:,}."
        )
    try:
        annotations = edf.annotations
    except UnicodeDecodeError:
        check_memory(8.0 * opened.size, "The recording", "Save a part of it.")
        edf = load(_with_utf8_annotations(load, path.read_bytes(), edf.bytes_in_header_record))
        annotations = edf.annotations
    if not edf.is_continuous:
        raise InputError(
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


def _with_utf8_annotations(load: Callable[..., Any], content: bytes, header_size: int) -> bytes:
    """Many recorders write Latin-1, where the standard and the library know only UTF-8."""
    header, body = content[:header_size], bytearray(content[header_size:])
    # Under another label, the library lists the annotations' place among the signals.
    edf = load(header.replace(b"DF Annotations", b"DF annotations") + body)
    sample_size, start = 2 if content.startswith(b"0") else 3, 0
    for signal in edf.signals * edf.num_data_records:
        size = signal.samples_per_data_record * sample_size
        if signal.label.endswith("DF annotations"):
            body[start : start + size] = _as_utf8(body[start : start + size])
        start += size
    return header + body


def _as_utf8(record: bytearray) -> bytes:
    """Of the same length: where there is no room for a letter, it becomes '?'."""
    try:
        return record.decode().encode()
    except UnicodeDecodeError:
        text = record.rstrip(b"\0").decode("latin-1")
    fits = len(text.encode()) < len(record)
    return text.encode("utf-8" if fits else "ascii", "replace").ljust(len(record), b"\0")
