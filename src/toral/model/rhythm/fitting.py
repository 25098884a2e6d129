"""Fit a rhythm near a given period: with a steady speed, which is quick, or with a free one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import fourier_modes, least_squares, supported_order, waves
from toral.model.observations import Observations
from toral.model.rhythm.beats import beat_centre, beat_phase, evened
from toral.model.rhythm.blocks import Blocks
from toral.model.rhythm.demodulation import windows_of
from toral.model.rhythm.em import fit_tracker, fit_tracker_along
from toral.model.rhythm.first_phase import first_phase
from toral.model.rhythm.lines import evident_lines, steady_waveform, straightened
from toral.model.rhythm.model import Rhythm
from toral.model.rhythm.refinement import refine, sharpen
from toral.model.rhythm.track import Track
from toral.model.rhythm.tracker import PhaseTracker
from toral.model.rhythm.waveform import MAX_HARMONICS, MIN_ROWS_PER_HARMONIC, Waveform
from toral.model.runs import compared_rows
from toral.model.transitions.turning import FREE_RANGE, STEADY_RANGE

# Of the variance that is no slower than a rhythm. If it leaves more, a free speed would lose it.
MAX_UNEXPLAINED_IF_FREE = 0.5
_MAX_WAVEFORM_ROWS = 8192


@dataclass(frozen=True, eq=False)
class RhythmFit:
    segments: Observations  # to which it was fitted
    waveform: Waveform
    track: Track
    tracker: PhaseTracker | None = None  # if that gave the track
    beat: float | None = None
    is_final: bool = False  # if a free speed has been tried, or its frequency is evidently constant
    converged: bool = True  # whether any EM did

    @cached_property
    def covariance(self) -> NDArray[np.float64]:
        """Of its waveform, by least squares, less what as many terms would explain by chance.

        The fitted waveform is shrunk towards zero, which would make a faint rhythm fainter.
        """
        rows = np.flatnonzero(self.segments.weights > 0)
        rows = rows[compared_rows(len(rows), _MAX_WAVEFORM_ROWS)]
        values = self.segments.faster_than(self.waveform.period).values[rows]
        modes = fourier_modes(1, supported_order(len(rows), 1, len(self.waveform.harmonics)))
        design = self.track.gain[rows, None] * waves(self.track.phase[rows, None], modes)[:, 1:]
        gram = design.T @ design + 1e-12 * np.eye(design.shape[1])
        fitted = design @ least_squares(gram, design.T @ values, modes)
        residuals, chance = values - fitted, design.shape[1] / len(rows)
        return np.asarray(fitted.T @ fitted - chance * residuals.T @ residuals) / len(rows)

    @property
    def variance(self) -> float:
        return float(self.covariance.trace())

    @cached_property
    def unexplained_share(self) -> float:
        """Of the variance that is no slower than the rhythm."""
        before = self.segments.faster_than(self.waveform.period).values
        after = self.residuals.faster_than(self.waveform.period).values
        return float(np.vdot(after, after) / (np.vdot(before, before) + 1e-300))

    @property
    def residuals(self) -> Observations:
        return self.waveform.subtracted(self.segments, self.track)

    @property
    def turns(self) -> NDArray[np.float64]:
        """The angle at every row."""
        return (self.track if self.beat is None else evened(self.track, self.beat)).phase

    @property
    def is_constant(self) -> bool:
        """Whether its frequency is, in most segments."""
        return bool(self.track.is_constant.mean() >= 1 / 2)

    def rhythm(self) -> Rhythm:
        """The model that follows it in any recording."""
        if self.tracker is not None:
            return Rhythm(self.tracker, self.waveform, self.beat)
        speed_range = (
            FREE_RANGE if self.unexplained_share < MAX_UNEXPLAINED_IF_FREE else STEADY_RANGE
        )
        period, order = self.waveform.period, len(self.waveform.harmonics)
        tracker = fit_tracker_along(self.segments, self.track, period, order, speed_range)
        beat = beat_phase(beat_centre(tracker), self.waveform)
        return Rhythm(tracker, self.waveform, beat, bool(self.track.is_constant.any()))


def steady_fit(
    segments: Observations, period: float, guide: NDArray | None = None, shortest: float = 0
) -> RhythmFit:
    """The `guide` is a phase to start from. No harmonic is fitted of under `shortest` rows."""
    blocks = Blocks.of(segments, period)
    period, order = period / blocks.factor, _order(period / blocks.factor, shortest / blocks.factor)
    waveform = steady_waveform(blocks.segments, period, order)
    track = lines = waveform and evident_lines(blocks.segments, waveform)
    if not (waveform and track):
        guide = None if guide is None else blocks.from_steps(Track.of(guide, segments.runs)).phase
        waveform, track = first_phase(blocks.segments, period, order, guide)
    waveform, track = sharpen(blocks.segments, track, waveform, fitting=True)
    track = straightened(blocks.segments, track, waveform)
    if track.is_constant.any():
        refitted = Waveform.mean_of(period, waveform.windows_about(blocks.segments, track))
        period = track.mean_period(blocks.segments)
        waveform = replace(waveform, harmonics=refitted.harmonics, period=period)
    fit = RhythmFit(segments, waveform.slower(blocks.factor), blocks.to_rows(track))
    return replace(fit, is_final=bool(lines) and fit.is_constant)


def free_fit(
    last: RhythmFit, period: float, phase: NDArray, *, guessing: bool, min_weight: float = 0
) -> RhythmFit:
    """To the same rows as the `last` fit. The other arguments are those of `fit_tracker`."""
    segments = last.segments
    tracker, converged = fit_tracker(
        segments, period, phase, guessing=guessing, min_weight=min_weight
    )
    blocks, centre = Blocks.of(segments, period), beat_centre(tracker)
    track, period = (
        blocks.from_steps(tracker.smooth(segments), tracker.stride),
        period / blocks.factor,
    )
    order = min(len(last.waveform.harmonics), _order(period))
    windows = windows_of(blocks.segments.faster_than(period), track.phase, order)
    waveform = Waveform.mean_of(period, windows)
    waveform, track = refine(blocks.segments, track, waveform, centre, fitting=True)
    beat, waveform = beat_phase(centre, waveform), waveform.slower(blocks.factor)
    return RhythmFit(segments, waveform, blocks.to_rows(track), tracker, beat, True, converged)


def _order(period: float, shortest: float = 0) -> int:
    """How many harmonics a period of so many rows can show."""
    return int(np.clip(period / max(shortest, MIN_ROWS_PER_HARMONIC), 1, MAX_HARMONICS))
