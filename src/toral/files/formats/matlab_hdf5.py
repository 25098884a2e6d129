"""MATLAB's version 7.3: HDF5, with each array's axes reversed."""

from functools import partial
from typing import Any

import numpy as np

from toral.files.arrays import MATLAB_NUMBERS, Candidate, chosen_values, from_matlab
from toral.files.formats.hdf5 import is_array, values_of
from toral.files.opened import Opened
from toral.recording.recording import Recording
from toral.recording.request import Request


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    arrays = {}

    def visit(name: str, item: Any) -> None:
        if name.startswith("#") or "MATLAB_empty" in item.attrs:
            return
        if "MATLAB_sparse" in item.attrs and "data" in item:
            shape, itemsize = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1), 8
        elif is_array(item) and "MATLAB_sparse" not in item.parent.attrs:
            shape, itemsize = item.shape[::-1], item.dtype.itemsize
        else:
            return
        if np.bytes_(item.attrs.get("MATLAB_class", "double")).decode() in MATLAB_NUMBERS:
            arrays[name.replace("/", ".")] = Candidate(shape, itemsize, partial(_load, item, shape))

    opened.hdf5.visititems(visit)
    return from_matlab(chosen_values(arrays, request), request, notes)


def _load(item: Any, shape: tuple[int, ...]) -> Any:
    if "MATLAB_sparse" in item.attrs:
        from scipy.sparse import csc_array

        matrix = csc_array(tuple(values_of(item[key]) for key in ("data", "ir", "jc")), shape)
        matrix.check_format()
        return matrix
    array = values_of(item).T
    return array["real"] + 1j * array["imag"] if array.dtype.names else array
