"""Find columns by name, number, range or pattern."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase
from numbers import Integral

from toral.files.data import listed, quoted


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


class _Index:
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
    index, taken = _Index(names), set(wanted)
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


def choose_columns(
    choices: Sequence[str | int], names: Sequence[str] | None, width: int
) -> list[int]:
    """Positions for Python indices, and for text: "x", "3" (from 1), "x:z", "x*" or "x,y"."""
    index = _Index(names or ())

    def single(text: str) -> int | None:
        position = index.find(text)
        if position is None and text.strip().isdecimal() and 1 <= int(text) <= width:
            return int(text) - 1
        return position

    def expand(choice: str | int) -> list[int]:
        if isinstance(choice, Integral) and not isinstance(choice, bool):
            if -width <= choice < width:
                return [int(choice) % width]
        elif isinstance(choice, str):
            if (position := single(choice)) is not None:
                return [position]
            if "," in choice:
                return [j for part in choice.split(",") for j in expand(part)]
            for mark in ":-":
                start, found, stop = choice.partition(mark)
                if found and (mark == ":" or (start and stop)):
                    low = single(start) if start else 0
                    high = single(stop) if stop else width - 1
                    if low is not None and high is not None and low <= high:
                        return list(range(low, high + 1))
            if matches := [j for j, name in enumerate(names or ()) if fnmatchcase(name, choice)]:
                return matches
        known = listed([quoted(name) for name in names]) if names else f"'1' to '{width}'"
        raise ValueError(f"There is no column {quoted(choice)}. The columns are {known}.")

    return list(dict.fromkeys(j for choice in choices for j in expand(choice)))
