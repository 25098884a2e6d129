"""A rhythm whose phase is the calendar's, so that only its waveform and its gain are fitted."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from toral.model.calendar import CYCLES
from toral.model.fourier import fit_series, fourier_modes
from toral.model.interface import AngleModel, OnlineFilter, Posterior, Reliability
from toral.model.observations import Observations
from toral.model.rhythm.blocks import Blocks
from toral.model.rhythm.fitting import RhythmFit
from toral.model.rhythm.model import Rhythm
from toral.model.rhythm.track import Track
from toral.model.rhythm.waveform import MAX_HARMONICS, Waveform

CALENDAR_SD = 0.01  # in radians: about how far a leap year moves a date
HUBER_LIMIT = 2.0  # in standard deviations, at which a residual is cut off, as a holiday's is
N_ITERATIONS = 4


def calendar_fit(segments: Observations, period: float, phase: NDArray[np.float64]) -> RhythmFit:
    """The waveform is Huber's robust regression on the `phase`, beside a moving baseline."""
    blocks, exact = Blocks.of(segments, period), Track.of(phase, segments.runs)
    rows, track, period = blocks.segments, blocks.from_steps(exact), period / blocks.factor
    # Up to Nyquist's frequency itself, since a pattern of the quarters has a part there.
    modes = fourier_modes(1, int(np.clip((period + 1 / 10) / 2, 1, MAX_HARMONICS)))
    turns, wave, terms = track.phase[:, None], np.zeros(rows.values.shape), np.zeros((1, 1))
    for iteration in range(N_ITERATIONS):
        left = rows.with_values(rows.values - wave).faster_than(period).values
        spread = np.median(np.abs(left[rows.weights > 0]), axis=0) / ndtri(3 / 4)
        left = left.clip(-HUBER_LIMIT * spread, HUBER_LIMIT * spread) if iteration else left
        step = fit_series(left, turns, modes, rows.weights + 1e-9)
        wave, terms, left = wave + step(turns), terms + step.coefficients, left - step(turns)
    first = Waveform(period, terms[1::2] - 1j * terms[2::2], np.zeros(0, complex))
    cleaned = rows.with_values(wave + left)
    waveform = Waveform.mean_of(period, first.windows_about(cleaned, track)).slower(blocks.factor)
    return RhythmFit(segments, waveform, _with_gain(exact, segments, waveform), is_final=True)


def _with_gain(track: Track, rows: Observations, waveform: Waveform) -> Track:
    blocks = Blocks.of(rows, waveform.period)
    coarse, waveform = blocks.from_steps(track), waveform.slower(1 / blocks.factor)
    windows = waveform.windows_about(blocks.segments, coarse)
    gains = windows.at_rows(waveform.gains(windows, waveform.terms(windows)))
    gain = blocks.to_rows(replace(coarse, gain=gains)).gain
    return replace(track, gain=gain, is_constant=np.ones(len(rows.runs), bool))


@dataclass(frozen=True)
class CalendarRhythm(AngleModel):
    """In rows that have no dates, the `rhythm` is followed as any other is."""

    cycle: str  # among `CYCLES`
    rhythm: Rhythm

    @property
    def rank(self) -> int:
        return 1

    @property
    def context_rows(self) -> int:
        return self.rhythm.context_rows

    def posterior(self, rows: Observations) -> Posterior:
        if rows.dates is None:
            return self.rhythm.posterior(rows)
        exact = Track.of(CYCLES[self.cycle].turns(rows.dates), rows.runs)
        track = _with_gain(exact, rows := rows.bridged(), self.rhythm.waveform)
        assess = partial(self.rhythm.reliability, rows, track, np.full(rows.n_rows, CALENDAR_SD))
        return Posterior(track.phase[:, None], assess, (track.phase, track.gain))

    def predict(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.rhythm.predict(turns)

    def residuals(self, rows: Observations, posterior: Posterior) -> NDArray[np.float64]:
        return self.rhythm.residuals(rows, posterior)

    def online(self, delay: float = 0) -> OnlineFilter:
        return _OnlineCalendar(self.cycle, self.rhythm.online(delay))


@dataclass(frozen=True)
class _OnlineCalendar:
    cycle: str
    tracker: OnlineFilter  # It gives the gain, and the phase of any rows that come with no date.

    def update(self, rows: Observations) -> Posterior:
        followed = self.tracker.update(rows)
        if rows.dates is None:
            return followed
        phase = CYCLES[self.cycle].turns(rows.dates)
        assess = partial(Reliability.of, np.full((rows.n_rows, 1), CALENDAR_SD))
        return Posterior(phase[:, None], assess, (phase, followed.states[1]))
