"""Files of arrays: NumPy's, MATLAB's and HDF5."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, BinaryIO

import numpy as np

from toral.files.data import Data, Request, listed, quoted
from toral.files.limits import check_array
from toral.files.missing import missing_rows
from toral.files.tables.choice import choose_columns
from toral.files.tables.columns import assemble
from toral.files.tables.typed import record_table
from toral.runtime.extras import require

_MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


@dataclass(frozen=True)
class _Candidate:
    name: str
    shape: tuple[int, ...]
    itemsize: int
    load: Callable[[], np.ndarray]


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    shape, _, dtype = npy_layout(file)
    return shape, dtype


def npy_layout(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type."""
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    return (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(file)


def load_npy(file: IO[bytes], size: int) -> np.ndarray:
    """The array in a .npy file of `size` bytes, whose header is not taken on trust."""
    shape, dtype = npy_header(file)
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


def read_npy(file: BinaryIO, request: Request, notes: list[str]) -> Data:
    size = file.seek(0, 2)
    file.seek(0)
    return from_array(load_npy(file, size), request, notes)


def read_npz(file: BinaryIO, request: Request, notes: list[str]) -> Data:
    def load(member: zipfile.ZipInfo) -> np.ndarray:
        with archive.open(member) as part:
            return load_npy(part, member.file_size)

    candidates = []
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name != member.filename:
                with archive.open(member) as part:
                    shape, dtype = npy_header(part)
                if dtype.kind in "iufbcV" or name == request.array:
                    candidates.append(
                        _Candidate(name, shape, dtype.itemsize, partial(load, member))
                    )
        return from_array(_choose(candidates, request), request, notes)


def read_mat(file: BinaryIO, request: Request, notes: list[str]) -> Data:
    """MATLAB's formats up to version 7."""
    from scipy.io import loadmat, whosmat
    from scipy.sparse import issparse

    def variable(name: str) -> Any:
        file.seek(0)
        return loadmat(file, variable_names=[name])[name]

    def dense(value: Any) -> np.ndarray:
        return value.toarray() if issparse(value) else value

    def fields(name: str, value: Any) -> Iterator[_Candidate]:
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from fields(f"{name}.{field}", value[field].item())
        elif value.dtype.kind in "iufbc":
            yield _Candidate(name, value.shape, 8, partial(dense, value))

    candidates: list[_Candidate] = []
    for name, shape, kind in whosmat(file):
        if kind in _MATLAB_NUMBERS:
            itemsize = 1 if kind.endswith("8") else 8
            candidates.append(
                _Candidate(name, shape, itemsize, partial(lambda n: dense(variable(n)), name))
            )
        elif kind == "struct" and shape == (1, 1) and (request.array or name).split(".")[0] == name:
            candidates += fields(name, variable(name))
    return _from_matlab(_choose(candidates, request), request, notes)


def read_hdf5(file: BinaryIO, request: Request, notes: list[str]) -> Data:
    """HDF5, and MATLAB's version 7.3, which stores each array with its axes reversed."""
    h5py = require("h5py", "hdf5", "Reading HDF5 or MATLAB 7.3")
    matlab = file.read(6) == b"MATLAB"
    candidates = []

    def values(item: Any) -> np.ndarray:
        check_dataset(item)
        return np.asarray(item[()])

    def load_plain(item: Any) -> np.ndarray:
        return as_declared(values(item), item.attrs)

    def load_matlab(item: Any, shape: tuple[int, ...]) -> np.ndarray:
        if isinstance(item, h5py.Group):
            from scipy.sparse import csc_array

            for part in item.values():
                check_array(part.shape, 8)
            matrix = csc_array(tuple(values(item[key]) for key in ("data", "ir", "jc")), shape)
            matrix.check_format()
            return matrix.toarray()
        array = values(item).T
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def visit(name: str, item: Any) -> None:
        is_array = isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "iufbcV"
        if not matlab:
            if is_array:
                candidates.append(
                    _Candidate(name, item.shape, item.dtype.itemsize, partial(load_plain, item))
                )
            return
        if name.startswith("#") or "MATLAB_empty" in item.attrs:
            return
        if "MATLAB_sparse" in item.attrs and "data" in item:
            shape, itemsize = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1), 8
        elif is_array and "MATLAB_sparse" not in item.parent.attrs:
            shape, itemsize = item.shape[::-1], item.dtype.itemsize
        else:
            return
        if np.bytes_(item.attrs.get("MATLAB_class", "double")).decode() in _MATLAB_NUMBERS:
            load = partial(load_matlab, item, shape)
            candidates.append(_Candidate(name.replace("/", "."), shape, itemsize, load))

    with h5py.File(file, "r") as root:
        root.visititems(visit)
        array = _choose(candidates, request)
    return (_from_matlab if matlab else from_array)(array, request, notes)


def check_dataset(item: Any) -> None:
    if item.external or item.is_virtual:
        raise ValueError(f"{quoted(item.name)} is stored in other files. Save a plain copy.")
    if item.chunks:
        check_array(item.chunks, item.dtype.itemsize, "A chunk")


def as_declared(array: np.ndarray, attributes: Any) -> np.ndarray:
    """With the gaps and the packing that netCDF's attributes declare."""
    for key in {"_FillValue", "missing_value"} & set(attributes):
        if array.dtype.kind in "iuf" and (gaps := np.isin(array, attributes[key])).any():
            array = np.where(gaps, np.nan, array)
    if {"scale_factor", "add_offset"} & set(attributes):
        array = array * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    return array


def _choose(candidates: list[_Candidate], request: Request) -> np.ndarray:
    name = choose_array({c.name: c.shape for c in candidates}, request)
    chosen = next(c for c in candidates if c.name == name)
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


def _from_matlab(array: np.ndarray, request: Request, notes: list[str]) -> Data:
    is_row = array.ndim == 2 and len(array) == 1 and array.size != request.fitted_width
    if is_row and not request.transpose:
        notes.append("The array is a row vector, and is read as a series with one value a row.")
        array = array.T
    return from_array(array, request, notes)


def from_array(array: np.ndarray, request: Request, notes: list[str]) -> Data:
    """Points from an array whose first axis (the last, if transposed) counts the samples."""
    if not array.ndim or not array.size:
        raise ValueError(f"The array has shape {array.shape}, so it holds no points.")
    if array.dtype.names:
        return assemble(record_table(array), request, notes)
    if array.dtype.kind not in "iufb":
        remedy = "real and imaginary parts as columns" if array.dtype.kind == "c" else "numbers"
        raise ValueError(f"The array has type {array.dtype}. Save it with {remedy}.")
    if request.transpose:
        array = np.moveaxis(array, -1, 0)
    if not (array.flags.c_contiguous and array.dtype.isnative):
        check_array(array.shape, array.dtype.itemsize)
        array = np.ascontiguousarray(array, array.dtype.newbyteorder("="))
    points = array.reshape(len(array), -1)
    frame_shape = array.shape[1:] if array.ndim > 2 else None
    if frame_shape:
        notes.append(f"Read {len(array):,} frames of {' × '.join(map(str, frame_shape))} values.")
    width, carried = points.shape[1], {}
    if request.columns is not None or request.carry:
        carry = choose_columns(request.carry, None, width)
        chosen = choose_columns([":"] if request.columns is None else request.columns, None, width)
        carried = {f"column_{j + 1}": points[:, j].copy() for j in carry}
        points, frame_shape = points.take([j for j in chosen if j not in carry], axis=1), None
        if not points.size:
            raise ValueError("No column is left as a feature. Carry fewer columns.")
    missing = missing_rows(points, request.first_row)
    return Data(points, missing, carried=carried, frame_shape=frame_shape)
