"""Motion capture in C3D: x, y, z of each marker. Force plates and EMG are read on request."""

import re
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from toral.errors import InputError
from toral.files.opened import Opened
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.signals import Channel, from_channels
from toral.runtime.extras import require

# The lists that name what a model has computed from the markers, and stored among them.
_COMPUTED = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "REACTIONS", "SCALARS", "MODELED_MARKERS")
_BLOCK = 512
_MAX_WORD = 2**16 - 1  # The header counts frames and blocks in 16 bits.
_TRIED_BYTES = 2**18  # twice the most that the parameters can take
# The library makes room for all segments' rotations, crashes if some are missing, and stops at
# 65,535 frames if the group is there at all. Under another name it passes over them.
_ROTATION_GROUP, _RENAMED = rb"(?<=[\x08\xf8][\x80-\xff])ROTATION", "UNREAD_R"
# The value of POINT:FRAMES. Only at its largest does the library read on to the end of the file.
_FRAME_COUNT = rb"(?s)(?<=[\x06\xfa].FRAMES..\x02\x00).."
_ROTATION_BYTES = 68  # a 4 × 4 matrix and its reliability


@dataclass(frozen=True)
class _Header:
    frame_values: int  # four for each marker, and the analog samples
    first_frame: int
    last_frame: int
    data_start: int  # in bytes


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    ezc3d = require("ezc3d", "motion", "Reading C3D")
    header = _header(opened)
    capture = ezc3d.c3d(str(_prepared(opened, header)))
    points, analogs = capture["data"]["points"][:3], capture["data"]["analogs"][0]
    groups, n_read = capture["parameters"], points.shape[2]
    per_frame = analogs.shape[1] // max(n_read, 1)
    rate = capture["header"]["points"]["frame_rate"]
    if not rate and per_frame:  # With no markers, there need be no rate of theirs.
        rate = _number(groups, "ANALOG", "RATE") / per_frame
    if not rate > 0:
        raise InputError(f"The file gives a frame rate of {rate}. Export it again with its rate.")
    frame_bytes = header.frame_values * (4 if _number(groups, "POINT", "SCALE") < 0 else 2)
    declared = _declared_frames(opened, header, groups, frame_bytes)
    n_frames = min(n_read, declared)
    if n_frames < declared and header.data_start + declared * frame_bytes > opened.size:
        notes.append(f"The file is truncated, and is read up to frame {n_frames:,}.")
    elif n_frames < declared:
        notes.append(
            f"Only the {n_frames:,} frames that POINT:FRAMES counts are read, of {declared:,}. "
            "For all of them, export the recording in parts or as a table."
        )
    points, analogs = points[..., :n_frames], analogs[:, : n_frames * per_frame]
    unit = "".join(_listed(groups["POINT"], "UNITS")[:1])
    computed = {name for key in _COMPUTED for name in _listed(groups["POINT"], key)}
    channels = []
    for j, name in enumerate(_names(groups["POINT"], points.shape[1], "marker")):
        is_unseen = np.isnan(points[:, j]).all()
        aside = "computed" if name in computed else "never seen" if is_unseen else ""
        for k, axis in enumerate("xyz"):
            own_unit, load = "" if name in computed else unit, partial(np.array, points[k, j])
            channels.append(Channel(f"{name}_{axis}", rate, own_unit, load, aside))
    has_markers = any(not channel.aside for channel in channels)
    units = _listed(groups["ANALOG"], "UNITS") + [""] * len(analogs)
    analog_rate = rate * per_frame
    for j, name in enumerate(_names(groups["ANALOG"], len(analogs), "analog")):
        load = partial(np.array, analogs[j])
        channels.append(Channel(name, analog_rate, units[j], load, "analog" if has_markers else ""))
    data = from_channels(channels, n_frames / rate, request, notes)
    return replace(data, kind="poses" if has_markers and data.rate == rate else "signal")


def _header(opened: Opened) -> _Header:
    """The library makes room for all that the header declares, and for each value an object."""
    opened.file.seek((opened.start[0] - 1) * _BLOCK + 3)
    order = ">" if opened.file.read(1) == b"V" else "<"  # MIPS
    words = np.frombuffer(opened.start[2:18], f"{order}u2").tolist()
    n_points, n_analogs, first, last, *_, block = words
    if not (n_values := 4 * n_points + n_analogs):
        raise InputError(
            "The file has no markers and no analog channels, and segments' rotations are not "
            "read. Export them as a table."
        )
    check_array((max((last - first + 1) * n_values, opened.size // 4),), 64, "The recording")
    return _Header(n_values, first, last, max(block - 1, 0) * _BLOCK)


def _prepared(opened: Opened, header: _Header) -> Path:
    """A copy. Damaged parameters can crash the library, so another process tries its start."""
    copy = opened.scratch_file(".c3d")
    opened.file.seek(0)
    start = re.sub(_ROTATION_GROUP, _RENAMED.encode(), opened.file.read(header.data_start))
    if header.last_frame == _MAX_WORD:
        start = re.sub(_FRAME_COUNT, _MAX_WORD.to_bytes(2), start)
    copy.write_bytes(start + opened.file.read(max(_TRIED_BYTES - len(start), 0)))
    command = [sys.executable, "-P", "-c", "import ezc3d, sys; ezc3d.c3d(sys.argv[1])", str(copy)]
    # An ordinary error exits with 1, and is better explained when it happens here.
    if subprocess.run(command, capture_output=True, check=False).returncode not in (0, 1):
        raise InputError("The file's parameters are damaged. Export it again.")
    with copy.open("ab") as file:
        file.write(opened.file.read())
    return copy


def _declared_frames(opened: Opened, header: _Header, groups: Any, frame_bytes: int) -> int:
    """Where the header cannot count them, the library reads all that follows as frames."""
    first, last = (_number(groups, "TRIAL", f"ACTUAL_{end}_FIELD") for end in ("START", "END"))
    long_count = max(last - max(first, 1) + 1, _number(groups, "POINT", "LONG_FRAMES"))
    if long_count > _MAX_WORD or (header.last_frame == _MAX_WORD and last > _MAX_WORD):
        return int(long_count)
    count = header.last_frame - header.first_frame + 1
    if header.last_frame < _MAX_WORD:
        return max(count, int(_number(groups, "POINT", "FRAMES")))
    end = opened.size
    if n_rotations := _number(groups, _RENAMED, "USED") * _number(groups, _RENAMED, "RATIO"):
        # They follow the frames. Their block's number wraps round, but their share is known.
        about = end * frame_bytes / (frame_bytes + n_rotations * _ROTATION_BYTES) / _BLOCK
        block = int(_number(groups, _RENAMED, "DATA_START")) - 1
        end = min(end, (block + max(round((about - block) / 2**16), 0) * 2**16) * _BLOCK)
    last_block = opened.file.seek(end - _BLOCK)
    end = last_block + len(opened.file.read(_BLOCK).rstrip(b"\0"))  # Zeros fill it up.
    return max(-((header.data_start - end) // frame_bytes), count)


def _number(groups: Any, group: str, key: str) -> float:
    """0 if it is absent. A whole number is stored in words of 16 bits, the lowest first."""
    values = np.ravel(groups.get(group, {}).get(key, {}).get("value", []))
    if values.dtype.kind == "i":
        return sum(int(word) % 2**16 << 16 * j for j, word in enumerate(values))
    return float(values[0]) if values.size else 0


def _listed(group: Any, key: str) -> list[str]:
    """A list of over 255 names goes on in KEY2, KEY3 and so on."""
    keys = [key, *(f"{key}{number}" for number in range(2, 257))]
    return [str(name).strip() for k in keys if k in group for name in group[k]["value"]]


def _names(group: Any, count: int, noun: str) -> list[str]:
    names = _listed(group, "LABELS") + [""] * count
    return [name or f"{noun}_{j + 1}" for j, name in enumerate(names[:count])]
