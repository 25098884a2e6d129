"""The rows of a series, moved to the steps of its grid."""

import numpy as np
from numpy.typing import NDArray

from toral.geometry.euclidean import dense
from toral.recording.errors import means_by_step
from toral.recording.time.clock import Clock
from toral.streaming.rows import Rows, aligned_blocks


class GriddedRows(Rows):
    """A row for each step: the mean of the rows there, or NaN."""

    dtype = np.dtype(float)

    def __init__(self, values: Rows, clock: Clock, errors: NDArray[np.float64] | None) -> None:
        self._values, self._errors = values, errors
        self.shape = len(clock.segment_starts), values.shape[1]
        self._steps = clock.at_rows(np.arange(self.shape[0]))

    def blocks(self) -> list[slice]:
        return aligned_blocks(len(self), self.shape[1], 1)

    def read(self, rows: slice) -> NDArray[np.float64]:
        count = rows.stop - rows.start
        own = np.flatnonzero((self._steps >= rows.start) & (self._steps < rows.stop))
        if not len(own):
            return np.full((count, self.shape[1]), np.nan)
        values = dense(self._values[slice(None) if len(own) == len(self._steps) else own])
        errors = None if self._errors is None else self._errors[own]
        return means_by_step(values, errors, self._steps[own] - rows.start, count)
