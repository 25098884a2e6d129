"""EEG and MEG through MNE: BrainVision, EEGLAB and FIF. Annotations with a duration are epochs."""

import re
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from toral.files.catalogue import recognise
from toral.files.channels import Channel, from_channels
from toral.files.clues import eeg_header
from toral.files.data import Data, Request
from toral.files.limits import check_array
from toral.files.opened import Opened
from toral.recording.libraries import mne_breaks, mne_epochs, mne_left_out
from toral.runtime.extras import require
from toral.runtime.memory import check_memory
from toral.runtime.warning_scopes import catching_library_warnings
from toral.runtime.wording import listed

_UNITS = {107: "V", 112: "T", 201: "T/m"}  # by their codes in FIF
_CUT_SHORT = re.compile("Invalid tag|truncated|Omitted .* outside", re.IGNORECASE)


def companions(path: Path) -> list[Path]:
    header = eeg_header(path)
    text = header.read_text(errors="replace") if header.suffix.lower() == ".vhdr" else ""
    named = re.findall(r"(?m)^(?:Data|Marker)File=(.+?)\s*$", text)
    parts = path.parent.glob(f"{path.stem}-[0-9]*.fif")
    return [header, header.with_suffix(".fdt"), *(path.parent / name for name in named), *parts]


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    kind = recognise(opened).name
    mne = require("mne", "eeg", f"Reading {kind}")
    with (
        catching_library_warnings() as caught,
        mne.utils.catch_logging("WARNING"),  # It would print into a table on standard output.
    ):
        recording = _open(mne, opened, kind)
        data = _from_mne(recording, request, notes)
    if kind == "BrainVision" and _ends_within_a_row(recording):
        notes.append("The file of samples ends within a row, so it may be truncated.")
    cut = [warning for warning in caught if _CUT_SHORT.search(str(warning))]
    notes += [f"The file may be truncated: {message}" for message in cut[:1]]
    return data


def _ends_within_a_row(raw: Any) -> bool:
    row_bytes = len(raw.ch_names) * (2 if raw.orig_format == "short" else 4)
    size = Path(raw.filenames[0]).stat().st_size
    return bool(0 < size - row_bytes * raw.n_times < row_bytes)


def _open(mne: Any, opened: Opened, kind: str) -> Any:
    """A Raw, or Epochs if the recording has been cut into trials."""
    if kind == "FIF":
        path = opened.on_disk(suffix=".fif")
        try:
            return mne.io.read_raw_fif(path, allow_maxshield="yes")
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
        if mne.what(path) != "epochs":
            raise ValueError(
                "The file holds neither a recording nor its trials. Give the raw file."
            )
        return mne.read_epochs(path, preload=False)
    if not opened.is_plain:
        raise ValueError(f"{kind} is read from plain files. Unpack it beside its companions.")
    if kind == "BrainVision":
        return mne.io.read_raw_brainvision(eeg_header(opened.path))
    header = eeg_header(opened.path)
    check_memory(6.0 * header.stat().st_size, "The recording", "Save a part of it.")
    require("pymatreader", "eeg", "Reading EEGLAB")
    try:
        return mne.io.read_raw_eeglab(header)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    return mne.io.read_epochs_eeglab(header)


def _from_mne(recording: Any, request: Request, notes: list[str]) -> Data:
    is_raw, rate = hasattr(recording, "first_samp"), float(recording.info["sfreq"])
    n_trials, width = 1 if is_raw else len(recording.events), len(recording.ch_names)
    length = recording.n_times if is_raw else len(recording.times)
    check_array((n_trials * length, width), 32, "The recording")

    @cache
    def samples() -> np.ndarray:
        if is_raw:
            return np.asarray(recording.get_data(reject_by_annotation="NaN"))
        return np.hstack(recording.get_data())

    left_out = mne_left_out(recording)
    units = [_UNITS.get(channel["unit"], "") for channel in recording.info["chs"]]
    channels = [
        Channel(name, rate, units[j], partial(lambda j: samples()[j], j), left_out.get(name, ""))
        for j, name in enumerate(recording.ch_names)
    ]
    _note_types(recording, left_out, request, notes)
    if is_raw:
        epochs, breaks = mne_epochs(recording), mne_breaks(recording)
        return from_channels(channels, length / rate, request, notes, epochs, breaks)
    starts, seconds = np.arange(n_trials) * length / rate, length / rate
    conditions = {
        name: [(start, start + seconds) for start in starts[recording.events[:, 2] == code]]
        for name, code in recording.event_id.items()
    }
    data = from_channels(channels, n_trials * seconds, request, notes, conditions, starts.tolist())
    notes.append("The trials follow each other in 'time'. Each is a group, numbered in 'trial'.")
    trials = np.searchsorted(starts, data.carried["time"] + 1 / (2 * rate))
    group = "trial" if request.groups is None else data.group_column
    return replace(data, carried=data.carried | {"trial": trials}, group_column=group)


def _note_types(
    recording: Any, left_out: dict[str, str], request: Request, notes: list[str]
) -> None:
    pairs = zip(recording.ch_names, recording.get_channel_types(), strict=True)
    tally = Counter(kind for name, kind in pairs if name not in left_out)
    if len(tally) > 1 and request.columns is None and request.fitted_names is None:
        notes.append(
            f"The channels are of several types: {listed([f'{n} {k}' for k, n in tally.items()])}. "
            f"To fit one, use {request.spell('columns')}."
        )
