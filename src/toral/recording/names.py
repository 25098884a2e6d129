"""Find columns by their names, and match a recording's features to a model's."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from toral.errors import InputError
from toral.runtime.wording import listed, quoted

# The file readers call unit 7 "unit_7", where pynapple calls it 7.
_ID_PREFIX = re.compile(r"^(unit|roi|electrode)_(?=\d+$)")


def _normalized(name: str) -> str:
    return _ID_PREFIX.sub("", unicodedata.normalize("NFKC", name).strip().casefold())


class OptionalNames(tuple[str, ...]):
    """The features of a model that can do without some of them."""


class NameIndex:
    """Positions by exact name, or else by a name that only one column has in any case."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact, self._loose = defaultdict(list), defaultdict(list)
        for position, name in enumerate(names):
            self._exact[name].append(position)
            self._loose[_normalized(name)].append(position)

    def find(self, name: str) -> int | None:
        found = self._exact.get(name) or self._loose.get(_normalized(name), [])
        if len(found) > 1:
            raise InputError(
                f"Columns {listed([str(j + 1) for j in found])} are all named {quoted(name)}. "
                "Rename them."
            )
        return found[0] if found else None


def match_names(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """The positions in `names` of a model's columns, less any optional ones that are absent."""
    return [j for j in find_names(wanted, names) if j is not None]


def find_names(wanted: Sequence[str], names: Sequence[str]) -> list[int | None]:
    if tuple(wanted) == tuple(names):
        return list(range(len(names)))
    index, taken = NameIndex(names), set(wanted)
    found = [index.find(name) for name in wanted]
    # Where a model has both x and X, neither stands in for the other.
    found = [
        j if j is not None and (names[j] == name or names[j] not in taken) else None
        for j, name in zip(found, wanted, strict=True)
    ]
    absent = [quoted(name) for name, j in zip(wanted, found, strict=True) if j is None]
    if absent and not (isinstance(wanted, OptionalNames) and len(absent) < len(wanted)):
        raise InputError(
            f"The model needs columns that are missing here: {listed(absent)}. "
            f"The columns are {listed([quoted(name) for name in names])}."
        )
    if len(set(found) - {None}) < len(found) - len(absent):
        raise InputError(
            "The model was fitted on columns that share a name, so they cannot be matched. Give "
            "the same columns in the same order."
        )
    return found


def given_names(names: Sequence[str] | None) -> Sequence[str] | None:
    """None if the names are only the positions 0, 1, 2, ..., as libraries make them by default."""
    if names is None or all(name == str(position) for position, name in enumerate(names)):
        return None
    return names


def can_match(fitted: Sequence[str] | None, names: Sequence[str] | None) -> bool:
    """Whether features are to be matched by name, and not taken in order.

    The names 0, 1, 2, ... may be the ids of units, so they are matched against other numbers.
    Against words they are mere positions.
    """
    if fitted is None or names is None:
        return False
    if given_names(fitted) is not None and given_names(names) is not None:
        return True
    return all(_normalized(name).isdecimal() for name in (*fitted, *names))


def is_matched_by_name(fitted: Sequence[str], names: Sequence[str]) -> bool:
    """Mere positions pick nothing out of more or fewer columns, unless they are units' ids."""
    are_ids = isinstance(fitted, OptionalNames) and given_names(names) is not None
    picks = given_names(fitted) is not None or len(names) == len(fitted) or are_ids
    return picks and can_match(fitted, names)
