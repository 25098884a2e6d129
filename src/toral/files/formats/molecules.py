"""Trajectories, through chemfiles. A row is x, y, z of each atom, in ångströms."""

import re
import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from toral.files.atoms import chosen_atoms
from toral.files.catalogue import recognise
from toral.files.data import Data, Request
from toral.files.limits import check_array
from toral.files.matrices import from_matrix
from toral.files.netcdf_layout import check_classic_size
from toral.files.opened import Opened
from toral.files.periodic_box import made_whole
from toral.runtime.extras import require
from toral.runtime.warning_scopes import ignoring_warnings
from toral.runtime.wording import quoted

_LIBRARY_NAMES = {"AMBER's netCDF": "Amber NetCDF", "a LAMMPS dump": "LAMMPS"}
_TEXT = ("XYZ", "PDB", "GRO", "LAMMPS")  # which also name their atoms
_ATOM_BYTES = 400  # in the library's own frame


@dataclass(frozen=True)
class _Frames:
    places: np.ndarray
    cells: np.ndarray
    times: list[float | None]


def companions(path: Path) -> list[Path]:
    """A binary trajectory does not name its atoms. A structure of the same name may."""
    paths = (path.with_suffix(suffix) for suffix in (".pdb", ".gro", ".xyz"))
    return [other for other in paths if other != path and other.is_file()]


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    chemfiles = require("chemfiles", "molecules", "Reading a trajectory")
    kind = _LIBRARY_NAMES.get(name := recognise(opened).name, name)
    path = _prepared(opened, kind)
    try:
        with (
            ignoring_warnings(chemfiles.misc.ChemfilesWarning),
            chemfiles.Trajectory(str(path), "r", kind) as trajectory,
        ):
            if not trajectory.nsteps or not (
                count := len((first := trajectory.read_step(0)).atoms)
            ):
                raise ValueError("The file holds no atoms.")
            named = first if kind in _TEXT else _structure(chemfiles, opened, count, notes)
            names = None if named is None else [atom.name or atom.type for atom in named.atoms]
            chosen = chosen_atoms(chemfiles, named or first, names, request)
            frames = _frames(trajectory, kind, chosen, count, request)
            if _is_cut(opened, kind, trajectory.nsteps, count):
                notes.append(
                    f"The file is truncated, and is read up to frame {len(frames.times):,}."
                )
    except chemfiles.ChemfilesError as error:  # It is not an Exception.
        raise RuntimeError(str(error)) from error
    places = made_whole(frames.places, frames.cells, notes).reshape(len(frames.places), -1)
    columns = None
    if names is not None:
        atoms = [f"{names[j]}{'_' * names[j][-1:].isdigit()}{j + 1}" for j in chosen]
        columns = [f"{atom}_{axis}" for atom in atoms for axis in "xyz"]
    # A dump is in whatever units its run was.
    data = from_matrix(
        places, columns, request, [] if kind == "LAMMPS" else ["Å"] * places.shape[1]
    )
    times = _amber_times(path) if kind == "Amber NetCDF" else frames.times
    if len(times) != len(places) or None in times:
        return replace(data, kind="molecule")
    carried, unit = {"time": np.array(times), **data.carried}, "steps" if kind == "LAMMPS" else "ps"
    return replace(data, carried=carried, time_columns=("time",), time_unit=unit, kind="molecule")


def _prepared(opened: Opened, kind: str) -> Path:
    """The library makes room for all the atoms that a frame declares, and takes much on trust."""
    if kind == "Amber NetCDF":
        check_classic_size(opened)
    patterns = {"XYZ": rb"\A\s*(\d+)", "GRO": rb"\n\s*(\d+)", "LAMMPS": rb"OF ATOMS\s+(\d+)"}
    count = int.from_bytes(opened.start[{"XTC": 4, "TRR": 64}.get(kind, opened.size) :][:4])
    if kind in patterns and (found := re.search(patterns[kind], opened.text)):
        count = int(found[1])
    check_array((count,), _ATOM_BYTES, "The list of atoms")
    path = opened.on_disk(text=kind in _TEXT)
    if kind == "XYZ":
        return _without_spacers(opened, path, count)
    return _with_one_line_end(opened, path) if kind in ("GRO", "LAMMPS") else path


def _with_one_line_end(opened: Opened, path: Path) -> Path:
    """The library refuses an empty last line, and drops one that has no end."""
    with path.open("rb") as file:
        start = file.seek(max(path.stat().st_size - 2**12, 0))
        kept = (ending := file.read()).rstrip()
    if ending[len(kept) :].lstrip(b" \r") == b"\n":
        return path
    copy = Path(shutil.copyfile(path, opened.scratch_file()))
    with copy.open("r+b") as file:
        file.seek(file.truncate(start + len(kept)))
        file.write(b"\n")
    return copy


def _without_spacers(opened: Opened, path: Path, n_atoms: int) -> Path:
    """The library takes an empty line between two frames for the end of the file."""
    n_lines = n_atoms + 2
    with path.open("rb") as file:
        if all(line.strip() for line in islice(file, 0, None, n_lines)):
            return path
        file.seek(0)
        copy = opened.scratch_file()
        with copy.open("wb") as frames:
            for line in filter(bytes.strip, file):
                count = int(line) if line.strip().isdigit() else 0
                frames.writelines([line, *islice(file, count + 1)])
    return copy


def _structure(chemfiles: Any, opened: Opened, count: int, notes: list[str]) -> Any:
    """A frame that names as many atoms, or None."""
    for path in companions(opened.path)[:1]:
        with chemfiles.Trajectory(str(path)) as structure:
            if len((frame := structure.read()).atoms) == count:
                notes.append(f"The atoms' names are those of {quoted(path.name)}.")
                return frame
    return None


def _frames(trajectory: Any, kind: str, chosen: list[int], count: int, request: Request) -> _Frames:
    shape = trajectory.nsteps, len(chosen), 3
    check_array(shape, 64, "The trajectory", f"Use {request.spell('atoms')}.")
    places, cells, times = np.empty(shape), np.empty((shape[0], 3, 3)), list[float | None]()
    for step in range(shape[0]):
        frame = trajectory.read_step(step)
        properties = {key: frame[key] for key in frame.list_properties()}
        # Records may follow a PDB file's last model, and a TRR frame may hold only velocities.
        if (kind == "PDB" and not len(frame.atoms)) or not properties.get("has_positions", True):
            continue
        if len(frame.atoms) != count:
            raise ValueError(
                f"Frame {step + 1:,} has {len(frame.atoms):,} atoms, but the first has "
                f"{count:,}. Save the same atoms in each."
            )
        places[len(times)], cells[len(times)] = frame.positions[chosen], frame.cell.matrix
        times.append(frame.step if kind == "LAMMPS" else _picoseconds(kind, properties))
    if not times:
        raise ValueError("The file holds no positions.")
    return _Frames(places[: len(times)], cells[: len(times)], times)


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
    opened.file.seek(max(opened.size - 2**12, 0))
    ending = opened.file.read()
    if kind == "PDB":
        last_line = ending.replace(b"\0", b"").rstrip().splitlines()[-1]
        return frames > 1 and not last_line.startswith((b"END", b"CONECT", b"MASTER"))
    # A last line with no end may have lost digits.
    return (
        kind in ("LAMMPS", "GRO")
        and frames > 1
        and not ending.rstrip(b" \0").endswith((b"\n", b"\r"))
    )
