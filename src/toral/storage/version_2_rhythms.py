"""The rhythms of format version 2, which have only a waveform.

Each gets its hidden Markov model from a recording simulated from the waveform and its noise.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from toral.model.observations import Observations
from toral.model.rhythm.blocks import block_rows
from toral.model.rhythm.fitting import RhythmFit
from toral.model.rhythm.model import Rhythm
from toral.model.rhythm.track import Track
from toral.model.rhythm.waveform import Waveform
from toral.model.runs import Runs

_N_TURNS = 200
_SPEED_SPREAD, _SPEED_MEMORY_TURNS = 0.05, 1.0
_WINDOW_NOISE = 3.0  # the variance of a window's harmonic, for noise of 1 and one row a turn


def rhythm_of_waveform(waveform: Waveform) -> Rhythm:
    in_blocks = waveform.slower(1 / (factor := block_rows(waveform.period)))
    rng, period = np.random.default_rng(0), in_blocks.period
    n_rows, (order, width) = int(_N_TURNS * period), waveform.harmonics.shape
    wobble = gaussian_filter1d(rng.normal(size=n_rows), _SPEED_MEMORY_TURNS * period, mode="wrap")
    track = Track.of(
        np.cumsum(np.exp(_SPEED_SPREAD * wobble / wobble.std())) / period, Runs.of_lengths([n_rows])
    )
    white = np.fft.rfft(rng.normal(size=(n_rows, width)), axis=0)
    nearest = np.rint(np.fft.rfftfreq(n_rows) * period).clip(1, order).astype(np.intp) - 1
    variances, axes = np.linalg.eigh(waveform.precisions)
    colours = axes * np.sqrt(period / _WINDOW_NOISE / variances.clip(1e-30))[:, None]
    noise = np.fft.irfft((colours[nearest] @ white[..., None])[..., 0], n_rows, axis=0)
    segment = Observations.of(in_blocks.values(track.phase, track.gain) + noise)
    tracker = RhythmFit(segment, in_blocks, track).rhythm().slower(factor).tracker
    return Rhythm(tracker, waveform, beat=None, is_constant=True)
