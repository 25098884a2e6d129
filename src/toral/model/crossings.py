"""How an angle goes round, by the thirds of the circle that it crosses."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MIN_NET_CROSSINGS = 0.7  # the share of the crossings that no reverse one cancels, if it turns


class Crossings(NamedTuple):
    thirds: NDArray[np.intp]
    directions: NDArray[np.intp]  # 1 or -1
    # In rows, from first reaching one end of the third to first reaching the other.
    durations: NDArray[np.intp]

    @property
    def go_one_way(self) -> bool:
        return bool(abs(self.directions.sum()) > MIN_NET_CROSSINGS * len(self.directions))

    @property
    def usual_period(self) -> float:
        """In rows, of a whole turn without a rest."""
        return 3 * float(np.median(self.durations))

    @property
    def passes(self) -> NDArray[np.intp]:
        """How often each third is crossed, either way."""
        return np.bincount(self.thirds, minlength=3)


def crossings_of(turns: NDArray[np.float64], segments: NDArray[np.intp]) -> Crossings:
    """Those within a segment."""
    sixths = np.floor(turns * 6).astype(np.intp) % 6
    # From one even sixth to the next, so that jitter at one border is no crossing.
    rows = np.flatnonzero(sixths % 2 == 0)
    rows = rows[np.diff(sixths[rows] + 6 * segments[rows], prepend=-1) != 0]
    marks = sixths[rows] // 2
    moves, within = (np.diff(marks) + 1) % 3 - 1, np.diff(segments[rows]) == 0
    thirds = np.where(moves == 1, marks[:-1], marks[1:])
    return Crossings(thirds[within], moves[within], np.diff(rows)[within])
