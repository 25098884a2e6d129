"""PhysioNet's WFDB records: a .hea header, and the files of samples that it names."""

import re
from pathlib import Path

from toral.errors import InputError
from toral.files.opened import Opened
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.signals import Channel, from_channels
from toral.runtime.extras import require


def companions(path: Path) -> list[Path]:
    header = path.with_suffix(".hea")
    names = re.findall(r"(?m)^[\w.-]+", header.read_text(errors="replace"))
    return [header, *(path.with_name(name) for name in names if name.strip("."))]


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    # The library would take "::" in a path for a chain of addresses.
    if not opened.is_plain or "::" in str(opened.path):
        raise InputError("A WFDB record is read from plain files, with no '::' in their path.")
    wfdb = require("wfdb", "signals", "Reading WFDB")
    header = wfdb.rdheader(name := str(opened.path.with_suffix("")))
    if not header.n_sig:
        raise InputError("The record holds no signal.")
    per_frame = getattr(header, "samps_per_frame", None) or [1] * header.n_sig
    check_array((header.sig_len or 1, sum(n or 1 for n in per_frame)), 24, "The record")
    # A frame may hold several samples of a channel, which the library would average.
    record = wfdb.rdrecord(name, smooth_frames=False)
    channels = [
        Channel(
            record.sig_name[j] or f"channel_{j + 1}",
            float(record.fs) * len(samples) / record.sig_len,
            record.units[j] or "",
            samples.view,
        )
        for j, samples in enumerate(record.e_p_signal)
    ]
    return from_channels(channels, record.sig_len / record.fs, request, notes)
