"""MATLAB's formats up to version 7."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from toral.errors import InputError
from toral.files.arrays import MATLAB_NUMBERS, Candidate, chosen_values, from_matlab
from toral.files.opened import Opened
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request

_HEADER = 128


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    def variable(name: str) -> Any:
        opened.file.seek(0)
        return loadmat(opened.file, variable_names=[name])[name]

    arrays: dict[str, Candidate] = {}
    variables = list(_variables(opened))
    asked = re.split(r"[.{]", request.array or "")[0]
    for name, shape, kind in variables:
        if kind in MATLAB_NUMBERS:
            itemsize = 0 if kind == "sparse" and request.distances else 1 if "8" in kind else 8
            arrays[name] = Candidate(shape, itemsize, partial(variable, name))
        elif kind == "struct" and shape == (1, 1) and asked in ("", name):
            arrays |= _inside(name, variable(name), cells=bool(asked))
    if asked not in arrays and (asked or all(math.prod(a.shape) < 2 for a in arrays.values())):
        for name, shape, kind in variables:
            if kind in ("cell", "struct") and asked in ("", name):
                check_array(shape, 200)
                arrays |= _inside(name, variable(name), cells=True)
    return from_matlab(chosen_values(arrays, request), request, notes)


def _variables(opened: Opened) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """SciPy cannot list a file that has a string or another object, so it gets one at a time."""
    header = opened.start[:_HEADER]
    if 0 in header[:4]:  # Version 4 has neither objects nor a header.
        yield from whosmat(opened.file)
        return
    at = _HEADER
    while at < opened.size:
        opened.file.seek(at)
        element = opened.file.read(2**12)
        size = 8 + int.from_bytes(element[4:8], "little" if header.endswith(b"IM") else "big")
        if (at := at + size) > opened.size:
            raise InputError("The file is truncated. Copy or save it again.")
        with suppress(TypeError):  # An object has no shape.
            listing = whosmat(io.BytesIO(header + element[:size]))
            yield from (entry for entry in listing if entry[0] != "__function_workspace__")


def _inside(name: str, value: Any, *, cells: bool) -> Iterator[tuple[str, Candidate]]:
    """The arrays in structs and cells, under the names that MATLAB would use."""
    if isinstance(value, MatlabOpaque | MatlabFunction) or not hasattr(value, "dtype"):
        return
    if value.dtype.kind in "iufbc":
        yield name, Candidate(value.shape, 8, lambda: value)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _inside(f"{name}.{field}", value[field].item(), cells=cells)
    elif value.dtype == object and cells:
        for number, cell in enumerate(value.ravel("F"), 1):
            yield from _inside(f"{name}{{{number}}}", cell, cells=cells)
