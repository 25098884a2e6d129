"""The means of blocks of rows, on which a slow rhythm's waveform is fitted."""

from dataclasses import dataclass, replace

import numpy as np

from toral.model.rhythm.track import Track, increasing
from toral.model.rhythm.waveform import MAX_HARMONICS
from toral.model.segment import Segment, block_centres

MIN_BLOCKS_PER_TURN = 3 * MAX_HARMONICS  # so that the mean of a block keeps every harmonic


@dataclass(frozen=True)
class Blocks:
    segments: list[Segment]
    factor: int  # rows in a block
    n_rows: list[int]  # in each segment

    @classmethod
    def of(cls, segments: list[Segment], period: float) -> "Blocks":
        factor = block_rows(period)
        return cls([_padded(s.coarser(factor)) for s in segments], factor, list(map(len, segments)))

    def from_rows(self, tracks: list[Track]) -> list[Track]:
        """Tracks with a value for each block, and with times in blocks."""
        pairs = zip(tracks, self.segments, strict=True)
        moved = (track.at(block_centres(len(s), self.factor)) for track, s in pairs)
        return [
            replace(t, times=np.arange(len(t.times), dtype=float), phase=increasing(t.phase))
            for t in moved
        ]

    def to_rows(self, tracks: list[Track]) -> list[Track]:
        return [
            replace(t, times=block_centres(len(t.times), self.factor)).at(np.arange(n, dtype=float))
            for t, n in zip(tracks, self.n_rows, strict=True)
        ]


def block_rows(period: float) -> int:
    return max(int(period // MIN_BLOCKS_PER_TURN), 1)


def _padded(segment: Segment) -> Segment:
    """Under three rows show no speed, so rows of no weight are added."""
    if len(segment) >= 3:
        return segment
    more = (0, 3 - len(segment))
    return Segment(np.pad(segment.values, (more, (0, 0)), "edge"), np.pad(segment.weights, more))
