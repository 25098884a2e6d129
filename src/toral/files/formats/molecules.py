"""Trajectories, through chemfiles. A row is x, y, z of each atom, in ångströms."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from toral.errors import InputError
from toral.files.atoms import atom_names, chosen_atoms
from toral.files.catalogue import recognise
from toral.files.netcdf_layout import check_classic_size
from toral.files.opened import Opened
from toral.files.periodic_box import made_whole
from toral.recording.arrays import from_matrix
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.extras import require
from toral.runtime.wording import option, quoted

_LIBRARY_NAMES = {"AMBER's netCDF": "Amber NetCDF", "a LAMMPS dump": "LAMMPS"}
_TEXT = ("XYZ", "PDB", "GRO", "LAMMPS")  # which also name their atoms
# Where the head of a frame gives its number of atoms.
_COUNTS = {"XYZ": rb"\A\s*(\d+)", "GRO": rb"\n\s*(\d+)", "LAMMPS": rb"OF ATOMS\s+(\d+)"}
_MAX_HEAD_LINES = 16  # in a dump
_ATOM_BYTES = 400  # in the library's own frame

_is_reading = ContextVar("is_reading", default=False)


@dataclass(frozen=True)
class _Frames:
    places: np.ndarray
    cells: np.ndarray
    times: list[float | None]


def companions(path: Path) -> list[Path]:
    """A binary trajectory does not name its atoms. A structure of the same name may."""
    paths = (path.with_suffix(suffix) for suffix in (".pdb", ".gro", ".xyz"))
    return [other for other in paths if other != path and other.is_file()]


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    chemfiles = require("chemfiles", "molecules", "Reading a trajectory")
    kind = _LIBRARY_NAMES.get(name := recognise(opened).name, name)
    _route_warnings(chemfiles)
    opened.callback(_is_reading.reset, _is_reading.set(True))
    try:
        n_frames, stream = _open(chemfiles, opened, kind, notes)
        if (first := next(stream, None)) is None or not (count := len(first.atoms)):
            raise InputError("The file holds no atoms, or is truncated within its first frame.")
        named, source = first, kind if kind in _TEXT else None
        if source is None or request.topology is not None:
            named, source = _structure(chemfiles, opened, request, count, notes) or (first, None)
        names = None if source is None else atom_names(named)
        chosen = chosen_atoms(chemfiles, named, source, request, notes)
        check_array((n_frames, len(chosen), 3), 64, "The trajectory", f"Use {option('atoms=...')}.")
        frames = _collected(chain([first], stream), kind, chosen, count)
    except chemfiles.ChemfilesError as error:  # It is not an Exception.
        raise RuntimeError(str(error)) from error
    if kind not in _COUNTS and _is_cut(opened, kind, n_frames, count):
        notes.append(_truncated(len(frames.times)))
    places = made_whole(frames.places, frames.cells, notes).reshape(len(frames.places), -1)
    columns = None
    if names is not None:
        atoms = [f"{names[j]}{'_' * names[j][-1:].isdigit()}{j + 1}" for j in chosen]
        columns = [f"{atom}_{axis}" for atom in atoms for axis in "xyz"]
    # A dump is in whatever units its run was.
    data = from_matrix(
        places, columns, request, [] if kind == "LAMMPS" else ["Å"] * places.shape[1]
    )
    times = _amber_times(opened.on_disk()) if kind == "Amber NetCDF" else frames.times
    if len(times) != len(places) or None in times:
        return replace(data, kind="molecule")
    carried, unit = {"time": np.array(times), **data.carried}, "steps" if kind == "LAMMPS" else "ps"
    return replace(data, carried=carried, time_columns=("time",), time_unit=unit, kind="molecule")


@cache
def _route_warnings(chemfiles: Any) -> None:
    """The library warns of each record that it skips, and of each error before it raises it.

    It has one callback for the whole process, so this one is silent only while Toral reads.
    """

    def warn(message: str) -> None:
        if not _is_reading.get():
            warnings.warn(message, chemfiles.misc.ChemfilesWarning, stacklevel=2)

    chemfiles.Frame()  # Its first use installs its own callback.
    chemfiles.set_warnings_callback(warn)


def _open(chemfiles: Any, opened: Opened, kind: str, notes: list[str]) -> tuple[int, Iterator[Any]]:
    """The number of frames, which for text is an estimate, and the library's frames."""
    if kind == "Amber NetCDF":
        check_classic_size(opened)
    # The library makes room for all the atoms that a frame declares.
    count = int.from_bytes(opened.start[{"XTC": 4, "TRR": 64}.get(kind, opened.size) :][:4])
    if kind in _COUNTS and (found := re.search(_COUNTS[kind], opened.text)):
        count = int(found[1])
    check_array((count,), _ATOM_BYTES, "The list of atoms")
    path = opened.on_disk(text=kind in _TEXT)
    if kind not in _COUNTS:
        trajectory = opened.enter_context(chemfiles.Trajectory(str(path), "r", kind))
        return trajectory.nsteps, map(trajectory.read_step, range(trajectory.nsteps))

    def parse(text: bytes) -> Any:
        with chemfiles.MemoryTrajectory(text, "r", kind) as trajectory:
            return trajectory.read()

    texts = _frame_texts(file := opened.enter_context(path.open("rb")), kind, notes)
    first = list(islice(texts, 1))
    return path.stat().st_size // max(file.tell(), 1), map(parse, chain(first, texts))


def _frame_texts(file: BinaryIO, kind: str, notes: list[str]) -> Iterator[bytes]:
    """Each frame in the one layout that the library reads rightly, with no empty lines round it."""
    n_frames, count, ids, is_cut = 0, None, list[int](), False
    for head in _heads(file, kind):
        if is_cut := not head[-1].endswith(b"\n"):
            break
        if (found := re.search(_COUNTS[kind], b"".join(head))) is None:
            raise InputError(f"Frame {n_frames + 1:,} is damaged: it does not count its atoms.")
        count = int(found[1]) if count is None else count
        _check_count(n_frames, int(found[1]), count)
        lines = list(islice(file, n_lines := count + (kind == "GRO")))  # GRO ends with its box.
        if is_cut := len(lines) < n_lines:
            break
        if lines and not lines[-1].endswith(b"\n"):  # It may have lost digits.
            is_cut, lines[-1] = n_frames > 0 and kind != "XYZ", lines[-1] + b"\n"
        if kind == "LAMMPS" and not re.search(rb"\sxs?u?\s", head[-1]):
            raise InputError("The dump holds no positions. Dump x, y and z as well.")
        if kind == "GRO":
            lines[:-1] = _in_usual_widths(lines[:-1])
        elif kind == "LAMMPS" and b"id" in head[-1].split():
            head[-1], lines, own_ids = _in_order_of_id(head[-1], lines)
            if own_ids != (ids := ids or own_ids):
                raise InputError(
                    f"Frame {n_frames + 1:,} has other atoms than the first. Save the same in each."
                )
        n_frames += 1
        yield b"".join(head + lines)
    if is_cut:
        notes.append(_truncated(n_frames))


def _heads(file: BinaryIO, kind: str) -> Iterator[list[bytes]]:
    """The lines above each frame's atoms. Only a GRO frame may begin with an empty one."""
    for line in file:
        if line.strip(b" \t\r\n\0") or kind == "GRO":
            head = [line, file.readline()]
            while kind == "LAMMPS" and not head[-1].startswith(b"ITEM: ATOMS"):
                head.append(file.readline())
                if len(head) == _MAX_HEAD_LINES:
                    break
            if b"".join(head).strip(b" \t\r\n\0"):
                yield head


def _in_usual_widths(atoms: list[bytes]) -> list[bytes]:
    """GRO's fields are as wide as their decimal points are apart. The library assumes 8."""
    found = re.search(rb"\.[^.]*(?=\.)", atoms[0][20:]) if atoms else None
    if found is None or (width := len(found[0])) == 8:
        return atoms
    starts = range(20, 20 + 3 * width, width)
    return [
        line[:20] + b"".join((b"%.7f" % float(line[k : k + width]))[:8] for k in starts) + b"\n"
        for line in atoms
    ]


def _in_order_of_id(heading: bytes, atoms: list[bytes]) -> tuple[bytes, list[bytes], list[int]]:
    """The library wants ids from 1 with no gap, which a group lacks. Without any it keeps order."""
    column = heading.split().index(b"id") - len(["ITEM:", "ATOMS"])
    by_id = {int(line.split(None, column + 1)[column]): line for line in atoms}
    if len(ids := sorted(by_id)) < len(atoms):
        raise InputError("Two atoms of a frame have the same id, so the file is damaged.")
    return re.sub(rb"(?<=\s)id(?=\s)", b"serial", heading), [by_id[j] for j in ids], ids


def _check_count(step: int, count: int, first: int) -> None:
    if count != first:
        raise InputError(
            f"Frame {step + 1:,} has {count:,} atoms, but the first has {first:,}. Save the same "
            "atoms in each."
        )


def _truncated(n_frames: int) -> str:
    return f"The file is truncated, and is read up to frame {n_frames:,}."


def _structure(
    chemfiles: Any, opened: Opened, request: Request, count: int, notes: list[str]
) -> tuple[Any, str] | None:
    """A frame that names as many atoms, and its format."""
    is_given = request.topology is not None
    for path in [Path(request.topology)] if request.topology else companions(opened.path)[:1]:
        if not path.is_file() or (kind := path.suffix[1:].upper()) not in ("PDB", "GRO", "XYZ"):
            raise InputError(
                f"{option('topology', path.name)} is no .pdb, .gro or .xyz file that exists."
            )
        frame = next(_open(chemfiles, opened.enter_context(Opened(path)), kind, [])[1], None)
        if frame is not None and len(frame.atoms) == count:
            notes.append(f"The atoms' names are those of {quoted(path.name)}.")
            return frame, kind
        if is_given:
            raise InputError(
                f"{quoted(path.name)} has {0 if frame is None else len(frame.atoms):,} atoms, but "
                f"the trajectory has {count:,}. Give the topology of the same atoms."
            )
    return None


def _collected(stream: Iterator[Any], kind: str, chosen: list[int], count: int) -> _Frames:
    places, cells, times = [], [], list[float | None]()
    for step, frame in enumerate(stream):
        properties = {key: frame[key] for key in frame.list_properties()}
        # Records may follow a PDB file's last model, and a TRR frame may hold only velocities.
        if (kind == "PDB" and not len(frame.atoms)) or not properties.get("has_positions", True):
            continue
        _check_count(step, len(frame.atoms), count)
        places.append(frame.positions[chosen])
        cells.append(frame.cell.matrix)
        times.append(frame.step if kind == "LAMMPS" else _picoseconds(kind, properties))
    if not times:
        raise InputError("The file holds no positions.")
    return _Frames(np.array(places), np.array(cells), times)


def _picoseconds(kind: str, properties: dict[str, Any]) -> float | None:
    if kind == "GRO":
        found = re.search(r"\bt=\s*(-?\d+\.?\d*)", properties.get("name", ""))
        return float(found[1]) if found else None
    return float(properties["time"]) if kind in ("XTC", "TRR") else None


def _amber_times(path: Path) -> list[float | None]:
    from scipy.io import netcdf_file

    with suppress(KeyError), netcdf_file(path, mmap=True) as root:
        times: list[float | None] = root.variables["time"].data.ravel().tolist()
        return times if len(set(times)) > 1 else []
    return []


def _is_cut(opened: Opened, kind: str, frames: int, atoms: int) -> bool:
    """The library passes over a last frame that is incomplete."""

    def number(offset: int, order: Any = "big") -> int:
        opened.file.seek(offset)
        return int.from_bytes(opened.file.read(4), order)

    if kind == "DCD" and opened.begins(b"....CORD"):
        return number(8, "little" if opened.start[0] else "big") > frames
    end = 0
    if kind == "XTC" and opened.start[3] == 0xCB:
        for _ in range(frames):
            end += 56 + 12 * atoms if atoms < 10 else 92 + -(-number(end + 88) // 4) * 4
        return end != opened.size
    if kind == "TRR":  # Its header gives the sizes of ten blocks, and ends in two real numbers.
        for _ in range(frames):
            sizes = [number(end + 24 + 4 * k) for k in range(10)]
            end += 76 + 2 * (sizes[2] // 9 or max(sizes[7:]) // (3 * atoms)) + sum(sizes)
        return end != opened.size
    if kind == "PDB":
        opened.file.seek(max(opened.size - 2**12, 0))
        last_line = opened.file.read().replace(b"\0", b"").rstrip().splitlines()[-1]
        return frames > 1 and not last_line.startswith((b"END", b"CONECT", b"MASTER"))
    return False
