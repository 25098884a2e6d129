"""WAV, FLAC and AIFF, with full scale at 1."""

from toral.files.opened import Opened
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.signals import from_signals
from toral.runtime.extras import require

_UNKNOWN_SIZE = 0x7FFFF000  # Recorders that cannot seek back declare this much or more.


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    soundfile = require("soundfile", "signals", "Reading sound")
    declared = int.from_bytes(opened.start[4:8], "little" if opened.begins(b"RIFF") else "big")
    if opened.begins(b"RIF|FORM") and opened.size < declared < _UNKNOWN_SIZE:
        notes.append(
            f"The file declares {declared + 8:,} bytes, but has {opened.size:,}. It may be "
            "truncated, and is read as far as it goes."
        )
    with soundfile.SoundFile(opened.on_disk()) as sound:
        check_array((sound.frames, sound.channels), 8, "The recording")
        values = sound.read(
            sound.frames,
            "float64" if sound.subtype in ("DOUBLE", "PCM_32") else "float32",
            always_2d=True,
        )
        names = [f"channel_{j + 1}" for j in range(sound.channels)]
        return from_signals(values, names, request, notes, rate=float(sound.samplerate))
