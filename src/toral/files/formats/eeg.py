"""EEG and MEG through MNE: BrainVision, EEGLAB and FIF. Annotations with a duration are epochs."""

import re
import struct
from pathlib import Path
from typing import Any

from toral.errors import InputError
from toral.files.catalogue import recognise
from toral.files.clues import eeg_header
from toral.files.opened import Opened
from toral.recording.libraries import from_mne
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.extras import require
from toral.runtime.memory import check_memory


def companions(path: Path) -> list[Path]:
    header = eeg_header(path)
    text = header.read_text(errors="replace") if header.suffix.lower() == ".vhdr" else ""
    named = re.findall(r"(?m)^(?:Data|Marker)File=(.+?)\s*$", text)
    parts = path.parent.glob(f"{path.stem}-[0-9]*.fif")
    return [header, header.with_suffix(".fdt"), *(path.parent / name for name in named), *parts]


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    kind = recognise(opened).name
    mne = require("mne", "eeg", f"Reading {kind}")
    # Its log goes to standard output, and it warns of ordinary things, such as a file's name.
    with mne.use_log_level("error"):
        recording = _open(mne, opened, kind)
        data = from_mne(recording, request, notes)
        if kind == "BrainVision" and _lacks_samples(mne, recording, eeg_header(opened.path)):
            notes.append("The file of samples may be truncated: it ends sooner than it should.")
    if kind == "FIF" and _lacks_last_tag(recording):
        notes.append("The file may be truncated: it lacks the tag that ends a FIF file.")
    return data


def _lacks_samples(mne: Any, raw: Any, header: Path) -> bool:
    """Whether they end within a row, before the header's count, or before a marker."""
    row_bytes = len(raw.ch_names) * (2 if raw.orig_format == "short" else 4)
    if 0 < Path(raw.filenames[0]).stat().st_size - row_bytes * raw.n_times < row_bytes:
        return True
    counts = [int(n) for n in re.findall(rb"(?m)^DataPoints=(\d+)", header.read_bytes())]
    for path in companions(header):
        if path.suffix == ".vmrk" and path.is_file():
            counts += list(mne.read_annotations(path, sfreq=1).onset)
    return bool(max(counts, default=0) > raw.n_times)


def _lacks_last_tag(recording: Any) -> bool:
    """Each tag gives the place of the next: 0 for straight after it, and -1 for none."""
    path = recording.filenames[-1] if hasattr(recording, "filenames") else recording.filename
    place, seen = 0, set()
    with open(path, "rb") as file:
        while place >= 0 and place not in seen:
            seen.add(file.seek(place))
            if len(tag := file.read(16)) < 16:
                return True
            size, following = struct.unpack(">8xIi", tag)
            place = following or place + 16 + size
    return False


def _open(mne: Any, opened: Opened, kind: str) -> Any:
    """A Raw, or Epochs if the recording has been cut into trials."""
    if kind == "FIF":
        path = opened.on_disk(suffix=".fif")
        try:
            return mne.io.read_raw_fif(path, allow_maxshield="yes")
        except ValueError:
            if (contents := mne.what(path)) == "unknown":
                raise
        if contents != "epochs":
            raise InputError(
                "The file holds neither a recording nor its trials. Give the raw file."
            )
        return mne.read_epochs(path, preload=False)
    if not opened.is_plain:
        raise InputError(f"{kind} is read from plain files. Unpack it beside its companions.")
    if kind == "BrainVision":
        return mne.io.read_raw_brainvision(eeg_header(opened.path))
    header = eeg_header(opened.path)
    check_memory(6.0 * header.stat().st_size, "The recording", "Save a part of it.")
    require("pymatreader", "eeg", "Reading EEGLAB")
    try:
        return mne.io.read_raw_eeglab(header)
    except TypeError:  # It holds trials.
        return mne.io.read_epochs_eeglab(header)
