"""The arrays in a file: which one is read, and how."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from toral.errors import InputError
from toral.recording.arrays import choose_array, from_array
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.tables.assembly import from_table
from toral.recording.tables.table import record_table

MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


@dataclass(frozen=True)
class Candidate:
    shape: tuple[int, ...]
    itemsize: int
    load: Callable[[], Any]


def npy_layout(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type."""
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    return (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(file)


def load_npy(file: IO[bytes], size: int) -> np.ndarray:
    """The array in a .npy file of `size` bytes, whose header is not taken on trust."""
    shape, _, dtype = npy_layout(file)
    if dtype.hasobject:
        raise InputError(
            "The array holds pickled Python objects, which Toral never loads. Save it again "
            "with .astype(float)."
        )
    check_array(shape, dtype.itemsize)
    check_complete(shape, dtype, file.tell(), size)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def check_complete(shape: tuple[int, ...], dtype: np.dtype, offset: int, size: int) -> None:
    if math.prod(shape) * dtype.itemsize > size - offset:
        raise InputError(
            f"The file is truncated: it declares an array of shape {shape}, but has only "
            f"{size:,} bytes. Copy or save it again."
        )


def chosen_values(arrays: Mapping[str, Candidate], request: Request) -> Any:
    chosen = arrays[choose_array({name: array.shape for name, array in arrays.items()}, request)]
    check_array(chosen.shape, chosen.itemsize)
    return chosen.load()


def from_matlab(array: Any, request: Request, notes: list[str]) -> Recording:
    if not isinstance(array, np.ndarray) and not request.distances:
        array = array.toarray()
    is_row = array.ndim == 2 and array.shape[0] == 1 and array.size != request.fitted_width
    if is_row and not request.transpose:
        notes.append("The array is a row vector, and is read as a series with one value a row.")
        array = array.T
    return from_any_array(array, request, notes)


def from_any_array(array: Any, request: Request, notes: list[str]) -> Recording:
    """One of records is a table."""
    if array.dtype.names and array.size:
        return from_table(record_table(array), request, notes)
    return from_array(array, request, notes)
