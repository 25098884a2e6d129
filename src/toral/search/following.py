"""Fit a rhythm to a proposed period: first as one of steady pace, and then freely if need be."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import fourier_modes, supported_order, waves
from toral.model.rhythm.beats import beat_centre, beat_phase, evened
from toral.model.rhythm.blocks import Blocks
from toral.model.rhythm.constant_frequency import evident_lines, steady_waveform, straightened
from toral.model.rhythm.demodulation import windows_of
from toral.model.rhythm.em import fit_hmm
from toral.model.rhythm.hmm import RhythmHMM
from toral.model.rhythm.model import Rhythm, rhythm_along
from toral.model.rhythm.refinement import refine, sharpen
from toral.model.rhythm.track import Track
from toral.model.rhythm.waveform import MAX_HARMONICS, MIN_ROWS_PER_HARMONIC, Waveform
from toral.model.segments import Segments
from toral.runtime.threads import parallel_map
from toral.search.agreement import compared_rows
from toral.search.period_choice import longer_predicts_better
from toral.search.proposers.phase import propose_phases

MIN_UNEXPLAINED_SHARE = 0.02  # a steady fit that leaves less has missed nothing
# A free path replaces the steady one if it leaves under this share as much,
MAX_RESIDUAL_RATIO = 0.5
MIN_BEAT_CONFIDENCE = 0.9  # or if it finds beats with this mean confidence
MIN_EVENT_WEIGHT = 0.7  # of a step: slow noise makes steps alike, but cannot hide a loud event
# Those beats must also be irregular, in one of these ways.
MIN_INTERVAL_RATIO = 1.15  # of some interval to the next, either way, as at a premature beat
MIN_MISTIMING = 0.1  # in turns, by which the steady path misses some beat
# A spectral line keeps so close to a constant pace, in turns, over so many turns.
MAX_LINE_DEPARTURE, MIN_LINE_TURNS = 0.5, 20
MIN_LINE_SHARE = 0.25  # of what a free pace adds: the loudest of four further lines has this much
MAX_TURNS_IN_ONE = 3  # that a free path may take for one, besides its loudest harmonic's
_MAX_WAVEFORM_ROWS = 8192


@dataclass(frozen=True, eq=False)
class RhythmFit:
    segments: Segments  # to which it was fitted
    waveform: Waveform
    track: Track
    hmm: RhythmHMM | None = None  # if that gave the tracks
    beat: float | None = None
    is_final: bool = False  # if a free pace has been tried, or it is evidently a clock

    @cached_property
    def covariance(self) -> NDArray[np.float64]:
        """Of its waveform, by least squares, less what as many terms would explain by chance.

        The fitted waveform is shrunk towards zero, which would make a faint rhythm fainter.
        """
        values = self.segments.faster_than(self.waveform.period).values
        rows = compared_rows(len(values), _MAX_WAVEFORM_ROWS)
        modes = fourier_modes(1, supported_order(len(rows), 1, len(self.waveform.harmonics)))
        design = self.track.gain[rows, None] * waves(self.track.phase[rows, None], modes)[:, 1:]
        fitted = design @ np.linalg.lstsq(design.T @ design, design.T @ values[rows])[0]
        residuals, chance = values[rows] - fitted, design.shape[1] / len(rows)
        return np.asarray(fitted.T @ fitted - chance * residuals.T @ residuals) / len(rows)

    @property
    def variance(self) -> float:
        return float(self.covariance.trace())

    @property
    def turns(self) -> NDArray[np.float64]:
        """The angle at every row."""
        return (self.track if self.beat is None else evened(self.track, self.beat)).phase

    @property
    def is_clock(self) -> bool:
        return bool(self.track.is_constant[0])

    def rhythm(self) -> Rhythm:
        """The model that follows it in any recording."""
        if self.hmm is None:
            return rhythm_along(self.segments, self.track, self.waveform)
        return Rhythm(self.hmm, self.waveform, self.beat)


def steady_fit(
    segments: Segments, period: float, guide: NDArray | None = None, shortest: float = 0
) -> RhythmFit:
    """The `guide` is a phase to start from. No harmonic is fitted of under `shortest` rows."""
    blocks = Blocks.of(segments, period)
    period, order = period / blocks.factor, _order(period / blocks.factor, shortest / blocks.factor)
    waveform = steady_waveform(blocks.segments, period, order)
    track = lines = waveform and evident_lines(blocks.segments, waveform)
    if not (waveform and track):
        guide = None if guide is None else blocks.from_steps(Track.of(guide, segments.runs)).phase
        waveform, track = propose_phases(blocks.segments, period, order, guide)
    waveform, track = sharpen(blocks.segments, track, waveform, fitting=True)
    track = straightened(blocks.segments, track, waveform)
    if track.is_constant.any():
        refitted = Waveform.mean_of(period, waveform.windows_about(blocks.segments, track))
        period = track.mean_period(blocks.segments)
        waveform = replace(waveform, harmonics=refitted.harmonics, period=period)
    fit = RhythmFit(segments, waveform.slower(blocks.factor), blocks.to_rows(track))
    return replace(fit, is_final=bool(lines) and fit.is_clock)


def freed(steady: RhythmFit, events: NDArray | None = None) -> RhythmFit:
    """The fit whose pace is free instead, if that finds beats or explains much more.

    It starts from the phases of any `events`. The likeliest start might pass over ectopic beats.
    """
    if steady.is_final:
        return steady
    steady = replace(steady, is_final=True)
    unexplained = steady.waveform.unexplained_share(steady.segments, steady.track)
    if unexplained < MIN_UNEXPLAINED_SHARE:
        return steady
    phases, min_weight = (steady.track.phase, 0) if events is None else (events, MIN_EVENT_WEIGHT)
    free = _free_fit(
        steady, steady.waveform.period, phases, guessing=events is None, min_weight=min_weight
    )
    lead = free.track.phase - steady.track.phase
    if steady.is_clock and np.ptp(lead) < 1:
        return steady  # A second line bends the phase of the sum, but never makes it slip a turn.
    left = free.waveform.unexplained_share(free.segments, free.track)
    explains_more = left < MAX_RESIDUAL_RATIO * unexplained and not _follows_a_beat(free, steady)
    return (
        _with_single_turns(free) if explains_more or _has_irregular_beats(free, steady) else steady
    )


def _follows_a_beat(free: RhythmFit, steady: RhythmFit) -> bool:
    """Whether the steady fit is a spectral line, and what the free one adds is largely another.

    A pace that varies at random spreads its power over many frequencies.
    """
    runs = steady.segments.runs
    longest = int(runs.lengths.argmax())
    times = np.arange(len(phase := steady.track.phase[runs.labels == longest]))
    departures = phase - np.polynomial.Polynomial.fit(times, phase, 1)(times)
    if np.ptp(phase) < MIN_LINE_TURNS or np.ptp(departures) > MAX_LINE_DEPARTURE:
        return False
    residuals = steady.waveform.subtracted(steady.segments, steady.track).only(longest)
    values = residuals.faster_than(steady.waveform.period).values
    spectrum = np.fft.rfft(values, 2 * len(values), axis=0) / len(values)
    strongest_line = 2 * np.square(np.abs(spectrum)).sum(axis=1).max()
    return bool(strongest_line > MIN_LINE_SHARE * (free.variance - steady.variance))


def _has_irregular_beats(free: RhythmFit, steady: RhythmFit) -> bool:
    """Regular ones keep the steady fit, whose stiffer pace is more precise live."""
    track = free.track
    if free.beat is None or track.confidence.sum() <= MIN_BEAT_CONFIDENCE * track.presence.sum():
        return False
    times, owners = track.passes(free.beat)
    changes = np.diff(np.log(np.diff(times) + 1e-300))[owners[2:] == owners[:-2]]
    if (np.abs(changes) > np.log(MIN_INTERVAL_RATIO)).any():
        return True
    at_beats = (np.diff(np.floor(free.turns - free.beat)) > 0) & (track.gain[1:] > 1 / 2)
    at_beats &= ~track.runs.starts[1:]
    leads = np.exp(2j * np.pi * (free.turns - steady.turns))[1:][at_beats]
    return bool((np.abs(np.angle(leads * leads.sum().conj())) > 2 * np.pi * MIN_MISTIMING).any())


def _with_single_turns(free: RhythmFit) -> RhythmFit:
    """Any multiple of a period fits as well as the period, and EM may have settled on one."""
    loudest = int(np.linalg.norm(free.waveform.harmonics, axis=1).argmax()) + 1
    fractions = sorted({loudest, *range(2, MAX_TURNS_IN_ONE + 1)} - {1}, reverse=True)
    periods = [free.waveform.period / times for times in fractions]
    trials = [times * free.track.phase for times in fractions]
    verdicts = parallel_map(
        lambda t: longer_predicts_better(free.segments, t, free.track.phase), trials
    )
    for period, faster, is_worse in zip(periods, trials, verdicts, strict=True):
        if period > MIN_ROWS_PER_HARMONIC and not is_worse:
            return _free_fit(free, period, faster, guessing=False)
    return free


def _free_fit(
    last: RhythmFit, period: float, phases: NDArray, *, guessing: bool, min_weight: float = 0
) -> RhythmFit:
    hmm = fit_hmm(last.segments, period, phases, guessing=guessing, min_weight=min_weight)
    blocks, centre = Blocks.of(last.segments, period), beat_centre(hmm)
    track, period = blocks.from_steps(hmm.smooth(last.segments), hmm.stride), period / blocks.factor
    order = min(len(last.waveform.harmonics), _order(period))
    windows = windows_of(blocks.segments.faster_than(period), track.phase, order)
    waveform = Waveform.mean_of(period, windows)
    waveform, track = refine(blocks.segments, track, waveform, centre, fitting=True)
    beat = None if centre is None else beat_phase(centre, waveform)
    waveform, track = waveform.slower(blocks.factor), blocks.to_rows(track)
    return RhythmFit(last.segments, waveform, track, hmm, beat, is_final=True)


def _order(period: float, shortest: float = 0) -> int:
    """How many harmonics a period of so many rows can show."""
    return int(np.clip(period / max(shortest, MIN_ROWS_PER_HARMONIC), 1, MAX_HARMONICS))
