"""Motion capture in C3D: x, y, z of each marker. Force plates and EMG are read on request."""

import subprocess
import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from toral.files.channels import Channel, from_channels
from toral.files.data import Data, Request
from toral.files.limits import check_array
from toral.files.opened import Opened
from toral.runtime.extras import require

# The lists that name what a model has computed from the markers, and stored among them.
_COMPUTED = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "REACTIONS", "SCALARS", "MODELED_MARKERS")
_BLOCK, _MAX_DECLARED_FRAMES = 512, 2**16 - 1
_TRIED_BYTES = 2**18  # twice the most that the parameters can take


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    ezc3d = require("ezc3d", "motion", "Reading C3D")
    declared = _declared_frames(opened)
    _check_parameters(opened)
    capture = ezc3d.c3d(str(opened.on_disk(suffix=".c3d")))
    points, analogs = capture["data"]["points"][:3], capture["data"]["analogs"][0]
    groups, header = capture["parameters"], capture["header"]
    rate, unit = header["points"]["frame_rate"], "".join(_listed(groups["POINT"], "UNITS")[:1])
    if not rate > 0:
        raise ValueError(f"The file gives a frame rate of {rate}. Mend its header.")
    n_frames = header["points"]["last_frame"] - header["points"]["first_frame"] + 1
    if n_frames < declared:
        notes.append(f"The file is truncated, and is read up to frame {n_frames:,}.")
    if n_frames == _MAX_DECLARED_FRAMES:
        notes.append(f"Only {n_frames:,} frames are read, the most that the header can declare.")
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
    analog_rate = rate * analogs.shape[1] / max(n_frames, 1)
    for j, name in enumerate(_names(groups["ANALOG"], len(analogs), "analog")):
        load = partial(np.array, analogs[j])
        channels.append(Channel(name, analog_rate, units[j], load, "analog" if has_markers else ""))
    data = from_channels(channels, n_frames / rate, request, notes)
    return replace(data, kind="poses" if has_markers and data.rate == rate else "signal")


def _declared_frames(opened: Opened) -> int:
    """The library makes room for all that the header declares, and for each value an object."""
    opened.file.seek((opened.start[0] - 1) * _BLOCK + 3)
    order = ">" if opened.file.read(1) == b"V" else "<"  # MIPS
    n_points, n_analogs, first, last = np.frombuffer(opened.start[2:10], f"{order}u2").tolist()
    n_frames = max(last - first + 1, 0)
    n_values = max(n_frames * (4 * n_points + n_analogs), opened.size // 4)
    check_array((n_values,), 64, "The recording")
    return int(n_frames)


def _check_parameters(opened: Opened) -> None:
    """Damaged ones can crash the library, so another process first tries it on the file's start."""
    start = opened.scratch_file(".c3d")
    opened.file.seek(0)
    start.write_bytes(opened.file.read(_TRIED_BYTES))
    command = [sys.executable, "-P", "-c", "import ezc3d, sys; ezc3d.c3d(sys.argv[1])", str(start)]
    # An ordinary error exits with 1, and is better explained when it happens here.
    if subprocess.run(command, capture_output=True, check=False).returncode not in (0, 1):
        raise ValueError("The file's parameters are damaged. Export it again.")


def _listed(group: Any, key: str) -> list[str]:
    """A list of over 255 names goes on in KEY2, KEY3 and so on."""
    keys = [key, *(f"{key}{number}" for number in range(2, 257))]
    return [str(name).strip() for k in keys if k in group for name in group[k]["value"]]


def _names(group: Any, count: int, noun: str) -> list[str]:
    names = _listed(group, "LABELS") + [""] * count
    return [name or f"{noun}_{j + 1}" for j, name in enumerate(names[:count])]
