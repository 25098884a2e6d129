"""The traces that suite2p extracts from two-photon imaging: a row for each frame.

Its settings are pickled, and its own loader would run them, so they are only scanned.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from toral.errors import InputError
from toral.files import pickles
from toral.files.arrays import load_npy, npy_layout
from toral.files.clues import SUITE2P_TRACES, suite2p_planes
from toral.files.opened import Opened
from toral.recording.arrays import choose_array
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.signals import from_signals
from toral.runtime.memory import check_memory
from toral.runtime.wording import counted, option, quoted

NEUROPIL_COEFFICIENT = 0.7  # suite2p's own default
_SETTINGS = ("ops.npy", "settings.npy")  # the second from version 1 on


def companions(path: Path) -> list[Path]:
    return [file for plane in suite2p_planes(path) for file in plane.glob("*.npy")]


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    planes = suite2p_planes(opened.path)
    name = "F" if opened.is_folder else opened.path.stem
    if request.array is not None:
        stored = [name for name in SUITE2P_TRACES if (planes[0] / f"{name}.npy").is_file()]
        name = choose_array({name: _load(planes[0], name).shape for name in stored}, request)
    rate = _setting(planes[0], "fs")
    coefficient = _setting(planes[0], "neucoeff", "neuropil_coefficient")
    coefficient = NEUROPIL_COEFFICIENT if coefficient is None else coefficient
    traces, names, n_regions = [], [], 0
    for plane in planes:
        own, accepted, count = _accepted_traces(plane, name, coefficient)
        prefix = f"{plane.name}_" if len(planes) > 1 else ""
        traces.append(own)
        names += [f"{prefix}roi_{number}" for number in accepted]
        n_regions += count
    if not names:
        raise InputError("iscell.npy accepts no region as a cell. Choose the cells in suite2p.")
    # The planes of the last volume may not all have been scanned.
    n_frames = min(own.shape[1] for own in traces)
    check_array((n_frames, len(names)), 8, "The traces")
    values = np.vstack([own[:, :n_frames] for own in traces]).T
    less = f", less {coefficient:g} of their neuropil" if _neuropil(planes[0], name) else ""
    notes.append(
        f"Read suite2p's {quoted(name)} for {counted(len(names), 'accepted cell')} of "
        f"{n_regions:,}{less}. Each frame is a row."
    )
    data = from_signals(values, names, request, notes, rate=rate or 1.0)
    if rate:
        return data
    notes.append(
        "No settings give the rate, so time is in frames. To fit in seconds, use "
        f"{option('rate=HZ')}."
    )
    return replace(data, time_unit="frames")


def _accepted_traces(
    plane: Path, name: str, coefficient: float
) -> tuple[np.ndarray, list[int], int]:
    """The cells' traces and numbers, and how many regions there are in all."""
    traces = _load(plane, name)
    is_cell = _load(plane, "iscell") if (plane / "iscell.npy").is_file() else np.ones(len(traces))
    neuropil = _load(plane, other) if (other := _neuropil(plane, name)) else traces
    if traces.ndim != 2 or len(is_cell) != len(traces) or neuropil.shape != traces.shape:
        raise InputError(
            f"The files in {quoted(plane.name)} differ in their numbers of cells or frames. Run "
            "suite2p's extraction again."
        )
    accepted = np.flatnonzero(is_cell.reshape(len(traces), -1)[:, 0])
    check_array((len(accepted), traces.shape[1]), 3 * traces.itemsize, "The traces")
    own = traces[accepted]
    if plane.name == "combined" and len(own) and (own[:, -1] == 0).any() and name != "spks":
        own, neuropil = own[:, :-1], neuropil[:, :-1]  # A shorter plane is padded with zeros.
    return own - coefficient * neuropil[accepted] if other else own, accepted.tolist(), len(traces)


def _neuropil(plane: Path, name: str) -> str | None:
    """The file that goes with a cell's own fluorescence."""
    other = re.sub(r"^F(?!neu)", "Fneu", name)
    return other if other != name and (plane / f"{other}.npy").is_file() else None


def _load(plane: Path, name: str) -> np.ndarray:
    with (path := plane / f"{name}.npy").open("rb") as file:
        return load_npy(file, path.stat().st_size)


def _setting(plane: Path, *keys: str) -> float | None:
    for path in [plane / name for name in _SETTINGS if (plane / name).is_file()]:
        check_memory(3.0 * path.stat().st_size, quoted(path.name), "Move it out of the folder.")
        with path.open("rb") as file:
            if not npy_layout(file)[2].hasobject:
                continue
            pickled = file.read()
        for key in keys:
            if isinstance(value := pickles.entry(pickled, key), int | float):
                return float(value)
    return None
