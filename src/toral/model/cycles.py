"""The whole turns of an angle."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap

MAX_UNSEEN_SHARE = 1 / 3  # of a turn's rows: with more, it spans a pause or a gap


class Cycles(NamedTuple):
    starts: NDArray[np.float64]  # in rows, between which they fall
    durations: NDArray[np.float64]

    def sums(self, values: NDArray) -> NDArray[np.float64]:
        """Over the rows of each."""
        totals = np.r_[0, np.cumsum(values, dtype=float)]
        first, after = (
            np.ceil(t).astype(np.intp) for t in (self.starts, self.starts + self.durations)
        )
        return np.asarray(totals[after] - totals[first])


def cycles_of(
    turns: NDArray[np.float64], seen: NDArray[np.bool_], segment_starts: NDArray[np.bool_]
) -> Cycles:
    """From each arrival at 0 to the next that is a whole turn away, where the angle is `seen`."""
    phase = turns + np.r_[0, np.cumsum(np.rint(wrap(np.diff(turns)) - np.diff(turns)))]
    whole = np.floor(phase)
    before = np.flatnonzero((np.diff(whole) != 0) & ~segment_starts[1:])
    zeros, segments = np.maximum(whole[before], whole[before + 1]), segment_starts.cumsum()[before]
    times = before + (zeros - phase[before]) / (phase[before + 1] - phase[before])
    # An angle that wanders may cross the same zero many times.
    arrives = (np.diff(zeros, prepend=np.inf) != 0) | (np.diff(segments, prepend=-1) != 0)
    times, within = times[arrives], np.diff(segments[arrives]) == 0
    found = Cycles(times[:-1][within], np.diff(times)[within])
    kept = found.sums(~seen) <= MAX_UNSEEN_SHARE * found.durations
    return Cycles(found.starts[kept], found.durations[kept])
