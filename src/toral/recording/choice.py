"""Find columns by name, number, range or pattern."""

from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from numbers import Integral

from toral.errors import InputError
from toral.recording.names import NameIndex, given_names, is_matched_by_name, match_names
from toral.recording.request import Request
from toral.runtime.wording import listed, option, quoted


def choose_columns(
    choices: Sequence[str | int],
    names: Sequence[str] | None,
    width: int,
    beside: Sequence[str] = (),
) -> list[int]:
    """Positions for Python indices, and for text: "x", "3" (from 1), "x:z", "x*" or "x,y".

    An error also lists the columns `beside` these, which the caller has tried.
    """
    if not choices:
        return []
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
        own = [quoted(name) for name in names] if names else [f"'1' to '{width}'"]
        known = listed([*map(quoted, beside), *own])
        raise InputError(f"There is no column {quoted(choice)}. The columns are {known}.")

    return list(dict.fromkeys(j for choice in choices for j in expand(choice)))


def split_choices(choices: Sequence[str | int]) -> list[str | int]:
    """With "x,y" as two."""
    parts = (choice.split(",") if isinstance(choice, str) else [choice] for choice in choices)
    return [part for some in parts for part in some]


def group_column(
    names: Sequence[str] | None, width: int, request: Request, beside: Sequence[str] = ()
) -> int | None:
    if request.groups is None:
        return None
    if request.fitted_groups and isinstance(request.groups, str) and not request.groups.isdecimal():
        return NameIndex(unique_names(names, width)).find(request.groups)
    if request.fitted_groups and width <= (request.fitted_width or 0):
        return None
    first, *others = choose_columns([request.groups], names, width, beside)
    if others:
        raise InputError(f"{option('groups', request.groups)} is several columns. Give one.")
    return first


def wanted_columns(
    names: Sequence[str] | None,
    width: int,
    request: Request,
    *,
    n_levels: int = 0,
    beside: Sequence[str] = (),
) -> tuple[list[int] | None, list[int]]:
    """The features that were asked for (None leaves them open), and the columns to carry.

    The last `n_levels` columns are an index, and hold no features.
    """
    carried = choose_columns(request.carry, names, width, beside)
    if (group := group_column(names, width, request, beside)) is not None and group not in carried:
        carried.append(group)
    width -= n_levels
    if request.columns is not None:
        chosen = choose_columns(request.columns, names and names[:width], width)
        return [j for j in chosen if j not in carried], carried
    if request.fitted_width is None:
        return None, carried
    free = [j for j in range(width) if j not in carried]
    own = None if names is None else unique_names(names[:width], width)
    own = own and [own[j] for j in free]
    if own and request.fitted_names and is_matched_by_name(request.fitted_names, own):
        return [free[j] for j in match_names(request.fitted_names, own)], carried
    is_nameless = given_names(own) is None
    return free if is_nameless and len(free) == request.fitted_width else None, carried


def unique_names(names: Sequence[str] | None, width: int) -> list[str]:
    names = names or [f"column_{j + 1}" for j in range(width)]
    names = [name or (f"column_{j + 1}" if j else "index") for j, name in enumerate(names)]
    if len(set(names)) == len(names):
        return names
    given, repeats, result = set(names), Counter[str](), {}
    for name in names:
        unique = name
        while unique in result or (unique != name and unique in given):
            repeats[name] += 1
            unique = f"{name}.{repeats[name]}"
        result[unique] = True
    return list(result)
