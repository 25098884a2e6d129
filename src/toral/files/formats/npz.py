"""NumPy's .npz, and the sparse matrix that SciPy keeps in one."""

import zipfile
from dataclasses import replace
from functools import partial

import numpy as np

from toral.errors import InputError
from toral.files.arrays import Candidate, chosen_values, from_any_array, load_npy, npy_layout
from toral.files.opened import Opened
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    def load(member: zipfile.ZipInfo) -> np.ndarray:
        with archive.open(member) as part:
            return load_npy(part, member.file_size)

    arrays, kinds = {}, {}
    with zipfile.ZipFile(opened.file) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name != member.filename:
                with archive.open(member) as part:
                    shape, _, dtype = npy_layout(part)
                arrays[name] = Candidate(shape, dtype.itemsize, partial(load, member))
                kinds[name] = dtype.kind
        sparse = {"data", "shape"} < set(arrays) and kinds.get("format") in ("S", "U")
        if {"data", "indices", "indptr"} <= set(arrays) and not sparse and request.array is None:
            raise InputError(
                "The file holds the parts of a sparse matrix, but not its layout. Save it with "
                "scipy.sparse.save_npz."
            )
        if not sparse or request.array is not None:
            usable = {n: a for n, a in arrays.items() if kinds[n] in "iufbcV" or n == request.array}
            return from_any_array(chosen_values(usable, request), request, notes)
        for array in arrays.values():
            check_array(array.shape, 2 * array.itemsize, "The sparse matrix")
        check_array(arrays["shape"].load()[:1], 16, "The sparse matrix")
    from scipy.sparse import load_npz

    opened.file.seek(0)
    return replace(from_any_array(load_npz(opened.file), request, notes), kind="expression")
