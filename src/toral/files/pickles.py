"""Plain values in a pickle, found by scanning its instructions. Nothing in it is built or run."""

import pickletools
from collections.abc import Iterator
from itertools import islice

import numpy as np

from toral.errors import InputError

_OBJECTS = ("GLOBAL", "INST", "STACK_GLOBAL")
_SCALAR_INSTRUCTIONS = 24  # within which NumPy's scalar has given its bytes


def instructions(pickled: bytes) -> Iterator[tuple[str, object]]:
    """Each one's name and its constant, if it has one. A reused constant is repeated."""
    memo: dict[object, object] = {}
    last = None
    for operation, argument, _ in pickletools.genops(pickled):
        if "PUT" in operation.name or operation.name == "MEMOIZE":
            memo[len(memo) if argument is None else argument] = last
        elif operation.name not in ("PROTO", "FRAME"):
            last = memo.get(argument) if "GET" in operation.name else argument
            yield operation.name, last


def constants(pickled: bytes) -> list[str]:
    """The strings and numbers in a list of names."""
    found = list(instructions(pickled))
    if any(name in _OBJECTS for name, _ in found):
        raise InputError("The column names are Python objects. Save the table as Parquet.")
    return [str(value) for _, value in found if value is not None]


def entry(pickled: bytes, key: str) -> object:
    """The string or number that follows a dictionary's key, or None."""
    steps = instructions(pickled)
    if not any(value == key for _, value in steps if isinstance(value, str)):
        return None
    name, value = next(steps)
    if name == "NONE" or not (value is None or str(value).startswith("numpy.")):
        return value
    for _, value in islice(steps, _SCALAR_INSTRUCTIONS):
        if isinstance(value, bytes) and len(value) in (4, 8):
            # Its type may be a reference to an earlier one. A whole number is denormal as a float.
            real = np.frombuffer(value, f"<f{len(value)}")[0]
            is_whole = abs(real) < np.finfo(real.dtype).tiny
            return int.from_bytes(value, "little") if is_whole else float(real)
    return None
