"""Find a model's columns by their names."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from toral.runtime.wording import listed, quoted


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


class NameIndex:
    """Positions by exact name, or else by a name that only one column has in any case."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact, self._loose = defaultdict(list), defaultdict(list)
        for position, name in enumerate(names):
            self._exact[name].append(position)
            self._loose[_folded(name)].append(position)

    def find(self, name: str) -> int | None:
        found = self._exact.get(name) or self._loose.get(_folded(name), [])
        if len(found) > 1:
            raise ValueError(
                f"Columns {listed([str(j + 1) for j in found])} are all named {quoted(name)}. "
                "Rename them."
            )
        return found[0] if found else None


def match_names(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """The positions in `names` of a model's columns."""
    index, taken = NameIndex(names), set(wanted)
    found = [index.find(name) for name in wanted]
    # Where a model has both x and X, neither stands in for the other.
    found = [
        j if j is not None and (names[j] == name or names[j] not in taken) else None
        for j, name in zip(found, wanted, strict=True)
    ]
    if absent := [quoted(name) for name, j in zip(wanted, found, strict=True) if j is None]:
        raise ValueError(
            f"The model needs columns that are missing here: {listed(absent)}. "
            f"The columns are {listed([quoted(name) for name in names])}."
        )
    return [j for j in found if j is not None]
