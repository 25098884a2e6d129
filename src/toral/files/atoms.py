"""Which atoms of a molecule were asked for: by number, by name or by a selection."""

import re
from contextlib import suppress
from functools import cache
from typing import Any

from toral.errors import InputError
from toral.recording.choice import choose_columns
from toral.recording.request import Request
from toral.runtime.wording import listed, option

_TYPES_ASKED = r"\btype\b(.*?)(?=\b(?:and|or)\b|$)"


def atom_names(frame: Any) -> list[str]:
    return [atom.name or atom.type for atom in frame.atoms]


def chosen_atoms(
    chemfiles: Any, frame: Any, kind: str | None, request: Request, notes: list[str]
) -> list[int]:
    """`kind` is the format that names the frame's atoms, if any does."""
    count, asked = len(frame.atoms), request.atoms
    if asked is None:
        return list(range(count))
    asked, found = str(asked).strip(), set()
    if re.fullmatch(r"[\d\s,:-]+", asked):
        try:
            return sorted(choose_columns([asked], None, count))
        except ValueError:
            raise InputError(
                f"{option('atoms', asked)} is not among the atoms, 1 to {count:,}."
            ) from None
    if kind is None:
        raise InputError(
            f"The file does not name its atoms. Give {option('atoms=...')} numbers, such as "
            f"1-20, or name a .pdb or .gro file with {option('topology=FILE')}."
        )
    names = atom_names(frame)
    parts = [part.strip() for part in asked.split(",")]
    if set(parts) <= set(names):
        found = {j for j, name in enumerate(names) if name in parts}
    else:
        _supply_elements(chemfiles, frame, kind, request, notes)
        with suppress(chemfiles.ChemfilesError):
            found = {int(j) for j in chemfiles.Selection(f"atoms: {asked}").evaluate(frame)}
    if not found:
        raise InputError(
            f"{option('atoms', asked)} matches no atom. Give numbers (1-20), a selection "
            f"('not type H'), or names among {listed(sorted(set(names)), 20)}."
        )
    if len(found) == count:
        notes.append(f"{option('atoms', asked)} leaves out no atom.")
    return sorted(found)


def _supply_elements(
    chemfiles: Any, frame: Any, kind: str, request: Request, notes: list[str]
) -> None:
    """Give the atoms their elements as types, if the selection goes by element or by mass."""

    @cache
    def mass(symbol: str) -> float:
        """0 unless it is an element's."""
        return float(chemfiles.Atom(symbol).mass) if symbol.istitle() else 0

    asked = str(request.atoms)
    words = re.findall(r"\w+", " ".join(re.findall(_TYPES_ASKED, asked)))
    if not (any(map(mass, words)) or re.search(r"\bmass\b", asked)):
        return
    topology, guessed = frame.topology, {}
    for j, atom in enumerate(frame.atoms):
        label = atom.type or atom.name
        if (letters := re.search("[A-Za-z]+", label)) is None:
            if atom.mass and not words:
                continue
            raise InputError(
                f"{option('atoms', asked)} needs the atoms' elements, but the file numbers "
                f'their types. Choose by those, in double quotes: not type "{label}".'
            )
        symbol, residue = letters[0], topology.residue_for_atom(j)
        is_stated = kind == "PDB" and bool(atom.type)
        # Within a residue, CA is a carbon and HG a hydrogen. An ion is named as its residue is.
        is_ion = symbol.isupper() if residue is None else residue.name.rstrip("+-123") == symbol
        is_whole = is_stated or ((is_ion or symbol.istitle()) and mass(symbol.title()))
        atom.type = element = symbol.title() if is_whole else symbol[0].upper()
        if kind != "LAMMPS" or not atom.mass:
            atom.mass = mass(element)
        if not is_stated and element != label:
            guessed[label] = f"{label} as {element}"
    if guessed:
        notes.append(f"The elements are guessed from the names: {listed([*guessed.values()])}.")
