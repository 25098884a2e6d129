"""A fitted rhythm, and how it is followed through a recording."""

from dataclasses import dataclass, replace

import numpy as np

from toral.model.dynamics.turning import FREE_RANGE, STEADY_RANGE
from toral.model.rhythm.beats import beat_centre, beat_phase, evened
from toral.model.rhythm.blocks import Blocks
from toral.model.rhythm.constant_frequency import evident_lines, straightened
from toral.model.rhythm.hmm import RhythmHMM
from toral.model.rhythm.refinement import refine
from toral.model.rhythm.supervised import fit_hmm_along
from toral.model.rhythm.track import Track
from toral.model.rhythm.waveform import Waveform
from toral.model.segments import Segments

# Of the variance that is no slower than a rhythm. If it leaves more, a free pace would lose it.
MAX_UNEXPLAINED_IF_FREE = 0.5


@dataclass(frozen=True)
class Rhythm:
    hmm: RhythmHMM
    waveform: Waveform
    beat: float | None = None  # the phase of its beat, if it has one
    is_clock: bool = False  # if so, a new recording is tried as one too

    @property
    def period(self) -> float:
        return self.waveform.period

    @property
    def origin(self) -> float:
        """The phase at which its angle is 0."""
        return self.waveform.peak if self.beat is None else self.beat

    def slower(self, factor: int) -> "Rhythm":
        """For a recording with so many rows in place of each of those that it was fitted to."""
        hmm = replace(self.hmm, stride=self.hmm.stride * factor)
        return replace(self, hmm=hmm, waveform=self.waveform.slower(factor))

    def smooth(self, segments: Segments) -> Track:
        """The phase of the waveform at each row, given all the rows of its segment."""
        blocks = Blocks.of(segments, self.period)
        waveform = self.waveform.slower(1 / blocks.factor)
        if self.is_clock and (lines := evident_lines(blocks.segments, waveform)):
            return blocks.to_rows(lines)
        track = blocks.from_steps(self.hmm.smooth(segments), self.hmm.stride)
        ratio = np.clip(
            track.mean_period(blocks.segments) / waveform.period, 1 / FREE_RANGE, FREE_RANGE
        )
        track = refine(blocks.segments, track, waveform.slower(ratio), self.beat, fitting=False)[1]
        return blocks.to_rows(
            straightened(blocks.segments, track, waveform) if self.is_clock else track
        )

    def angle_of(self, track: Track) -> Track:
        """With the angle that is given out in place of the waveform's phase."""
        return track if self.beat is None else evened(track, self.beat)


def rhythm_along(segments: Segments, track: Track, waveform: Waveform) -> Rhythm:
    """The model of a rhythm whose phase is known."""
    is_dominant = waveform.unexplained_share(segments, track) < MAX_UNEXPLAINED_IF_FREE
    hmm = fit_hmm_along(segments, track, waveform, FREE_RANGE if is_dominant else STEADY_RANGE)
    centre = beat_centre(hmm)
    beat = None if centre is None else beat_phase(centre, waveform)
    return Rhythm(hmm, waveform, beat, bool(track.is_constant.any()))
