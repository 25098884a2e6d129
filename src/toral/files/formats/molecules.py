"""Trajectories: XYZ, PDB, DCD and XTC. A row is x, y, z of each atom, in ångströms."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from toral.files.catalogue import recognise
from toral.files.data import Data, Request
from toral.files.limits import check_array
from toral.files.matrices import from_matrix
from toral.files.opened import Opened
from toral.files.tables.choice import choose_columns
from toral.runtime.extras import require
from toral.runtime.wording import listed, quoted


def companions(path: Path) -> list[Path]:
    """A DCD or XTC file does not name its atoms. A structure of the same name may."""
    paths = (path.with_suffix(suffix) for suffix in (".pdb", ".gro", ".xyz"))
    return [other for other in paths if other != path and other.is_file()]


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    chemfiles = require("chemfiles", "molecules", "Reading a trajectory")
    if (kind := recognise(opened).name) in ("XYZ", "XTC"):
        _check_count(opened, kind)
    try:
        with (
            warnings.catch_warnings(action="ignore", category=chemfiles.misc.ChemfilesWarning),
            chemfiles.Trajectory(
                str(opened.on_disk(text=kind in ("XYZ", "PDB"))), "r", kind
            ) as trajectory,
        ):
            if not trajectory.nsteps or not (
                count := len((first := trajectory.read_step(0)).atoms)
            ):
                raise ValueError("The file holds no atoms.")
            named = first if kind in ("XYZ", "PDB") else None
            for path in companions(opened.path)[:1] if named is None else ():
                with chemfiles.Trajectory(str(path)) as structure:
                    if len((frame := structure.read()).atoms) == count:
                        notes.append(f"The atoms' names are those of {quoted(path.name)}.")
                        named = frame
            names = None if named is None else [atom.name for atom in named.atoms]
            chosen = _chosen(chemfiles, named or first, names, request)
            check_array(
                (trajectory.nsteps, len(chosen), 3),
                32,
                "The trajectory",
                f"Use {request.spell('atoms')}.",
            )
            places, cells = (
                np.empty((trajectory.nsteps, len(chosen), 3)),
                np.empty((trajectory.nsteps, 3, 3)),
            )
            times = []
            for step in range(len(places)):
                frame = trajectory.read_step(step)
                if len(frame.atoms) != count:
                    raise ValueError(
                        f"Frame {step + 1:,} has {len(frame.atoms):,} atoms, but the first has "
                        f"{count:,}. Save the same atoms in each."
                    )
                places[step], cells[step] = frame.positions[chosen], frame.cell.matrix
                if kind == "XTC":
                    times.append(frame["time"])
    except chemfiles.ChemfilesError as error:  # It is not an Exception.
        raise RuntimeError(str(error)) from error
    if _is_cut(opened, kind, len(places), count):
        notes.append(f"The file is truncated, and is read up to frame {len(places):,}.")
    places = _made_whole(places, cells, notes)
    columns = (
        None
        if names is None
        else [
            f"{names[j]}{'_' * names[j][-1:].isdigit()}{j + 1}_{axis}"
            for j in chosen
            for axis in "xyz"
        ]
    )
    data = from_matrix(places.reshape(len(places), -1), columns, request, ["Å"] * places[0].size)
    if not times:
        return replace(data, kind="molecule")
    carried = {"time": np.array(times), **data.carried}
    return replace(data, carried=carried, time_columns=("time",), time_unit="ps", kind="molecule")


def _check_count(opened: Opened, kind: str) -> None:
    """The library makes room for as many atoms as the first frame declares."""
    count = int(opened.text.split()[0]) if kind == "XYZ" else int.from_bytes(opened.start[4:8])
    check_array((count,), 400, "The list of atoms")


def _is_cut(opened: Opened, kind: str, frames: int, atoms: int) -> bool:
    """The library passes over a last frame that is incomplete."""

    def number(offset: int, order: Any = "big") -> int:
        opened.file.seek(offset)
        return int.from_bytes(opened.file.read(4), order)

    if kind == "DCD" and opened.begins(b"....CORD"):
        return number(8, "little" if opened.start[0] else "big") > frames
    if kind == "XTC" and opened.start[3] == 0xCB:
        end = 0
        for _ in range(frames):
            end += 56 + 12 * atoms if atoms < 10 else 92 + -(-number(end + 88) // 4) * 4
        return end != opened.size
    opened.file.seek(max(opened.size - 200, 0))
    return kind == "PDB" and frames > 1 and b"END" not in opened.file.read().rstrip()[-90:]


def _chosen(chemfiles: Any, frame: Any, names: list[str] | None, request: Request) -> list[int]:
    count, asked = len(frame.atoms), request.atoms
    if asked is None:
        return list(range(count))
    asked, found = str(asked).strip(), set()
    if re.fullmatch(r"[\d\s,:-]+", asked):
        try:
            return sorted(choose_columns([asked], None, count))
        except ValueError:
            raise ValueError(
                f"{request.spell('atoms', asked)} is not among the atoms, 1 to {count:,}."
            ) from None
    if names is None:
        raise ValueError(
            f"The file does not name its atoms. Give {request.spell('atoms')} numbers, such as "
            "1-20, or put a .pdb or .gro file of the same name beside it."
        )
    parts = [part.strip() for part in asked.split(",")]
    if set(parts) <= set(names):
        found = {j for j, name in enumerate(names) if name in parts}
    else:
        with suppress(chemfiles.ChemfilesError):
            found = {int(j) for j in chemfiles.Selection(f"atoms: {asked}").evaluate(frame)}
    if not found:
        raise ValueError(
            f"{request.spell('atoms', asked)} matches no atom. Give numbers (1-20), a selection "
            f"('not type H'), or names among {listed(sorted(set(names)), 20)}."
        )
    return sorted(found)


def _made_whole(places: np.ndarray, cells: np.ndarray, notes: list[str]) -> np.ndarray:
    """In a periodic box, each atom's image that is nearest to the atom before it."""
    if places.shape[1] < 2 or not (abs(np.linalg.det(cells)) > 1).all():
        return places
    bonds, boxes = np.diff(places, axis=1), cells.transpose(0, 2, 1)
    shifts = np.rint(bonds @ np.linalg.inv(boxes)) @ boxes
    # A crystal's cell can be smaller than the molecule. Then the shifts steady nothing.
    before, after = (np.linalg.norm(b, axis=2).var(axis=0).sum() for b in (bonds, bonds - shifts))
    if not after < before / 2:
        return places
    notes.append("The molecule crosses the faces of its periodic box, and is made whole.")
    places[:, 1:] -= shifts.cumsum(axis=1)
    return places
