"""Find columns by name, number, range or pattern."""

from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from numbers import Integral

from toral.files.data import Request
from toral.recording.names import NameIndex, match_names
from toral.runtime.wording import listed, quoted


def choose_columns(
    choices: Sequence[str | int], names: Sequence[str] | None, width: int
) -> list[int]:
    """Positions for Python indices, and for text: "x", "3" (from 1), "x:z", "x*" or "x,y"."""
    index = NameIndex(names or ())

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


def split_choices(choices: Sequence[str | int]) -> list[str | int]:
    """With "x,y" as two."""
    parts = (choice.split(",") if isinstance(choice, str) else [choice] for choice in choices)
    return [part for some in parts for part in some]


def group_column(names: Sequence[str] | None, width: int, request: Request) -> int | None:
    if request.groups is None:
        return None
    first, *others = choose_columns([request.groups], names, width)
    if others:
        raise ValueError(f"{request.spell('groups', request.groups)} is several columns. Give one.")
    return first


def wanted_columns(
    names: Sequence[str] | None, width: int, request: Request
) -> tuple[list[int] | None, list[int]]:
    """The features that were asked for (None leaves them open), and the columns to carry."""
    carried = choose_columns(request.carry, names, width)
    if (group := group_column(names, width, request)) is not None and group not in carried:
        carried.append(group)
    if request.columns is not None:
        chosen = choose_columns(request.columns, names, width)
        return [j for j in chosen if j not in carried], carried
    if request.fitted_names is not None and names is not None:
        return match_names(request.fitted_names, unique_names(names, width)), carried
    if names is None and width - len(carried) == request.fitted_width:
        return [j for j in range(width) if j not in carried], carried
    return None, carried


def unique_names(names: Sequence[str] | None, width: int) -> list[str]:
    names = names or [f"column_{j + 1}" for j in range(width)]
    names = [name or (f"column_{j + 1}" if j else "index") for j, name in enumerate(names)]
    given, repeats, result = set(names), Counter[str](), {}
    for name in names:
        unique = name
        while unique in result or (unique != name and unique in given):
            repeats[name] += 1
            unique = f"{name}.{repeats[name]}"
        result[unique] = True
    return list(result)
