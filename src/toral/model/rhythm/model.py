"""A rhythm: x_t = g_t f(θ_t) + baseline + noise, where θ only advances, and the gain g varies."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.model.gaps import gap_lengths
from toral.model.interface import AngleModel, OnlineFilter, Posterior, Reliability, circular_sd
from toral.model.observations import Observations
from toral.model.rhythm.beats import evened
from toral.model.rhythm.blocks import Blocks
from toral.model.rhythm.lines import evident_lines, straightened
from toral.model.rhythm.online import OnlineRhythm
from toral.model.rhythm.refinement import refine
from toral.model.rhythm.track import Track
from toral.model.rhythm.tracker import PhaseTracker
from toral.model.rhythm.waveform import Waveform
from toral.model.transitions.turning import FREE_RANGE

CONTEXT_TURNS, MIN_CONTEXT_ROWS = 16, 1024  # beyond which a row's weight is negligible
MAX_BRIDGED_TURNS = 0.4  # a gap that is no longer hides no turn


@dataclass(frozen=True)
class Rhythm(AngleModel):
    """The tracker finds the right turn on a grid, and the waveform the phase between its nodes."""

    tracker: PhaseTracker
    waveform: Waveform
    beat: float | None = None  # the phase of its beat, if it has one
    is_constant: bool = False  # if its frequency was, that of a new recording is tried as so too

    @property
    def rank(self) -> int:
        return 1

    @property
    def period(self) -> float:
        return self.waveform.period

    @property
    def context_rows(self) -> int:
        return max(int(CONTEXT_TURNS * self.period), MIN_CONTEXT_ROWS)

    @property
    def origin(self) -> float:
        """The phase from which its angle should count."""
        return self.waveform.peak if self.beat is None else self.beat

    def slower(self, factor: int) -> "Rhythm":
        """For a recording with so many rows in place of each of those that it was fitted to."""
        tracker = replace(self.tracker, stride=self.tracker.stride * factor)
        return replace(self, tracker=tracker, waveform=self.waveform.slower(factor))

    def posterior(self, rows: Observations) -> Posterior:
        """Its `states` are the waveform's phase and gain. Between beats, the angle is another."""
        track = self._track(rows := rows.bridged())
        angle = track if self.beat is None else evened(track, self.beat)
        assess = partial(self._assess, rows, track, angle)
        return Posterior(angle.phase[:, None], assess, (track.phase, track.gain))

    def predict(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.waveform.series(turns)

    def residuals(self, rows: Observations, posterior: Posterior) -> NDArray[np.float64]:
        return np.asarray(rows.values - self.waveform.values(*posterior.states))

    def online(self, delay: float = 0) -> OnlineFilter:
        return OnlineRhythm(self.tracker, self.waveform, delay)

    def _track(self, rows: Observations) -> Track:
        blocks = Blocks.of(rows, self.period)
        segments, waveform = blocks.segments, self.waveform.slower(1 / blocks.factor)
        if self.is_constant and (lines := evident_lines(segments, waveform)):
            return blocks.to_rows(lines)
        track = blocks.from_steps(self.tracker.smooth(rows), self.tracker.stride)
        ratio = np.clip(track.mean_period(segments) / waveform.period, 1 / FREE_RANGE, FREE_RANGE)
        track = refine(segments, track, waveform.slower(ratio), self.beat, fitting=False)[1]
        return blocks.to_rows(
            straightened(segments, track, waveform) if self.is_constant else track
        )

    def _assess(self, rows: Observations, track: Track, angle: Track) -> Reliability:
        sd = self.tracker.widened(circular_sd(angle.resultant), rows, track)
        return self.reliability(rows, track, sd)

    def reliability(self, rows: Observations, track: Track, sd: NDArray) -> Reliability:
        in_gap = gap_lengths(rows.weights == 0) > MAX_BRIDGED_TURNS * self.period
        shapes = self.waveform.values(track.phase, np.ones(rows.n_rows))
        residuals = self.waveform.subtracted(rows, track).faster_than(self.period).values
        powers = np.vecdot(shapes, shapes)
        gains = track.gain + np.vecdot(residuals, shapes) / (powers + 1e-300)
        return Reliability.of(*(column[:, None] for column in (sd, in_gap, gains, powers)))
