"""The rhythms of format version 2, which have only a waveform, and turn on through a silence.

Each gets its hidden Markov model from a recording simulated from the waveform and its noise.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from toral.model.rhythm.blocks import Blocks, block_rows
from toral.model.rhythm.constant_frequency import straightened
from toral.model.rhythm.model import Rhythm, rhythm_along
from toral.model.rhythm.refinement import sharpen
from toral.model.rhythm.track import Track
from toral.model.rhythm.waveform import Waveform
from toral.model.runs import Runs
from toral.model.segments import Segments
from toral.search.proposers.phase import propose_phases

_N_TURNS = 200
_PACE_SPREAD, _PACE_MEMORY_TURNS = 0.05, 1.0
_WINDOW_NOISE = 3.0  # the variance of a window's harmonic, for noise of 1 and one row a turn


@dataclass(frozen=True)
class Version2Rhythm(Rhythm):
    """The proposer's path keeps its angles as they were. The model says where it is absent."""

    def smooth(self, segments: Segments) -> Track:
        blocks = Blocks.of(segments, self.period)
        waveform, order = self.waveform.slower(1 / blocks.factor), len(self.waveform.harmonics)
        track = propose_phases(blocks.segments, waveform.period, order, None, waveform)[1]
        track = sharpen(blocks.segments, track, waveform, fitting=False, adapts=False)[1]
        path = blocks.from_steps(self.hmm.smooth(segments), self.hmm.stride)
        track = replace(track, confidence=path.presence)
        return blocks.to_rows(straightened(blocks.segments, track, waveform))


def rhythm_of_waveform(waveform: Waveform) -> Version2Rhythm:
    in_blocks = waveform.slower(1 / (factor := block_rows(waveform.period)))
    rng, period = np.random.default_rng(0), in_blocks.period
    n_rows, (order, width) = int(_N_TURNS * period), waveform.harmonics.shape
    wobble = gaussian_filter1d(rng.normal(size=n_rows), _PACE_MEMORY_TURNS * period, mode="wrap")
    track = Track.of(
        np.cumsum(np.exp(_PACE_SPREAD * wobble / wobble.std())) / period, Runs.of_lengths([n_rows])
    )
    white = np.fft.rfft(rng.normal(size=(n_rows, width)), axis=0)
    nearest = np.rint(np.fft.rfftfreq(n_rows) * period).clip(1, order).astype(np.intp) - 1
    variances, axes = np.linalg.eigh(waveform.precisions)
    colours = axes * np.sqrt(period / _WINDOW_NOISE / variances.clip(1e-30))[:, None]
    noise = np.fft.irfft((colours[nearest] @ white[..., None])[..., 0], n_rows, axis=0)
    segment = Segments.whole(in_blocks.values(track) + noise)
    return Version2Rhythm(rhythm_along(segment, track, in_blocks).slower(factor).hmm, waveform)
