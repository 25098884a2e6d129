"""Which atoms of a molecule were asked for: by number, by name or by a selection."""

import re
from contextlib import suppress
from typing import Any

from toral.files.data import Request
from toral.files.tables.choice import choose_columns
from toral.runtime.wording import listed


def chosen_atoms(
    chemfiles: Any, frame: Any, names: list[str] | None, request: Request
) -> list[int]:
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
