"""From a file's arrays to points: which array, and which of its axes and columns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from toral.files.data import Data, Request
from toral.files.limits import check_array
from toral.files.matrices import from_matrix
from toral.files.tables.columns import assemble
from toral.files.tables.typed import record_table
from toral.runtime.wording import listed, quoted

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
        raise ValueError(
            "The array holds pickled Python objects, which Toral never loads. Save it again "
            "with .astype(float)."
        )
    check_array(shape, dtype.itemsize)
    check_complete(shape, dtype, file.tell(), size)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def check_complete(shape: tuple[int, ...], dtype: np.dtype, offset: int, size: int) -> None:
    if math.prod(shape) * dtype.itemsize > size - offset:
        raise ValueError(
            f"The file is truncated: it declares an array of shape {shape}, but has only "
            f"{size:,} bytes. Copy or save it again."
        )


def chosen_values(arrays: Mapping[str, Candidate], request: Request) -> Any:
    chosen = arrays[choose_array({name: array.shape for name, array in arrays.items()}, request)]
    check_array(chosen.shape, chosen.itemsize)
    return chosen.load()


def choose_array(shapes: Mapping[str, tuple[int, ...]], request: Request) -> str:
    """The name of the array that was asked for, or of the only one."""
    chosen = arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    if request.array is not None:
        chosen = [name for name in shapes if name == request.array.lstrip("/")]
    if len(chosen) == 1:
        return chosen[0]
    if not arrays:
        raise ValueError("The file holds no array of numbers. Pickled objects are never loaded.")
    cause = "several arrays" if request.array is None else f"no array {request.array!r}"
    found = [f"{quoted(name)} ({' × '.join(map(str, shapes[name]))})" for name in arrays]
    raise ValueError(
        f"The file holds {cause}. Choose with {request.spell('array')} among {listed(found, 30)}."
    )


def from_matlab(array: Any, request: Request, notes: list[str]) -> Data:
    if not isinstance(array, np.ndarray) and not request.distances:
        array = array.toarray()
    is_row = array.ndim == 2 and array.shape[0] == 1 and array.size != request.fitted_width
    if is_row and not request.transpose:
        notes.append("The array is a row vector, and is read as a series with one value a row.")
        array = array.T
    return from_array(array, request, notes)


def from_array(array: Any, request: Request, notes: list[str]) -> Data:
    """Points from an array whose first axis (the last, if transposed) counts the samples."""
    if not array.ndim or 0 in array.shape:
        raise ValueError(f"The array has shape {array.shape}, so it holds no points.")
    if array.dtype.names:
        return assemble(record_table(array), request, notes)
    if not isinstance(array, np.ndarray):
        return from_matrix(array.T if request.transpose else array, None, request)
    if request.transpose:
        array = np.moveaxis(array, -1, 0)
    if array.ndim > 2:
        notes.append(
            f"Read {len(array):,} frames of {' × '.join(map(str, array.shape[1:]))} values."
        )
    data = from_matrix(array, None, request)
    whole = array.ndim > 2 and request.columns is None and not data.carried
    return replace(data, frame_shape=array.shape[1:] if whole else None)
