"""The means of blocks of rows, on which a slow rhythm's waveform is fitted."""

from dataclasses import dataclass, replace

from toral.model.observations import Observations
from toral.model.rhythm.track import Track, increasing
from toral.model.rhythm.waveform import MAX_HARMONICS
from toral.model.runs import Runs

MIN_BLOCKS_PER_TURN = 3 * MAX_HARMONICS  # so that the mean of a block keeps every harmonic
MIN_BLOCKS = 3  # in a segment, since fewer show no speed


@dataclass(frozen=True)
class Blocks:
    segments: Observations
    factor: int  # rows in a block
    rows: Runs

    @classmethod
    def of(cls, segments: Observations, period: float) -> "Blocks":
        factor = block_rows(period)
        return cls(segments.coarser(factor).padded(MIN_BLOCKS), factor, segments.runs)

    def from_steps(self, track: Track, stride: int = 1) -> Track:
        """At each block, from a value for every so many rows."""
        track = track.resampled(stride, self.segments.runs, self.factor)
        return replace(track, phase=increasing(track.phase, track.runs))

    def to_rows(self, track: Track) -> Track:
        return track.resampled(self.factor, self.rows, 1)


def block_rows(period: float) -> int:
    return max(int(period // MIN_BLOCKS_PER_TURN), 1)
