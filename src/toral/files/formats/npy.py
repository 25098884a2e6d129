"""NumPy's .npy."""

import math
from dataclasses import dataclass

import numpy as np

from toral.files.arrays import check_complete, from_any_array, load_npy, npy_layout
from toral.files.opened import Opened
from toral.files.stored_array import StoredArray
from toral.recording.limits import check_values
from toral.recording.recording import Recording
from toral.recording.request import Request


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    return from_any_array(load_npy(opened.file, opened.size), request, notes)


@dataclass(frozen=True)
class _Npy(StoredArray):
    offset: int
    fortran: bool

    def read_stored(self, rows: slice) -> np.ndarray:
        shape, size = self.stored_shape, self.dtype.itemsize
        if self.fortran:  # Its transpose is in C's order.
            shape = shape[::-1]
        # The samples are on the slowest axis, in one run of bytes, or on the fastest.
        slowest, count = self.fortran == self.transposed, rows.stop - rows.start
        frame = shape[1:] if slowest else shape[:-1]
        block = np.empty((count, *frame) if slowest else (*frame, count), self.dtype)
        runs = block.reshape(1 if slowest else math.prod(frame), -1)
        with self.path.open("rb") as file:
            for number, run in enumerate(runs):
                first = (
                    rows.start * math.prod(frame) if slowest else number * shape[-1] + rows.start
                )
                file.seek(self.offset + first * size)
                if file.readinto(run.view(np.uint8).data) < run.nbytes:
                    raise EOFError("the file ends early")
        return block.T if self.fortran else block


def open_source(opened: Opened, request: Request, notes: list[str]) -> _Npy | None:
    shape, fortran, dtype = npy_layout(opened.file)
    offset = opened.file.tell()
    if not dtype.hasobject:
        check_values(shape)
        check_complete(shape, dtype, offset, opened.size)
    return _Npy(opened.path, shape, dtype, request.transpose, None, offset, fortran).if_in_rows()
