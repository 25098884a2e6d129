"""Whether a rhythm's speed is steady, or is better left free."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.model.rhythm.fitting import RhythmFit, free_fit

MIN_UNEXPLAINED_SHARE = 0.02  # a steady fit that leaves less has missed nothing
# A free path replaces the steady one if it leaves under this share as much,
MAX_RESIDUAL_RATIO = 0.5
MIN_BEAT_CONFIDENCE = 0.9  # or if it finds beats with this mean confidence
MIN_EVENT_WEIGHT = 0.7  # of a step: slow noise makes steps alike, but cannot hide a loud event
# Those beats must also be irregular, in one of these ways.
MIN_INTERVAL_RATIO = 1.15  # of some interval to the next, either way, as at a premature beat
MIN_MISTIMING = 0.1  # in turns, by which the steady path misses some beat
# A spectral line keeps so close to a constant frequency, in turns, over so many turns.
MAX_LINE_DEPARTURE, MIN_LINE_TURNS = 0.5, 20
MIN_LINE_SHARE = (
    0.25  # of what a variable frequency adds: the loudest of four further lines has this much
)


def refit_with_variable_frequency(steady: RhythmFit, events: NDArray | None = None) -> RhythmFit:
    """The fit whose frequency varies instead, if that finds beats or explains much more.

    It starts from the phases of any `events`. The likeliest start might pass over ectopic beats.
    """
    if steady.is_final:
        return steady
    steady = replace(steady, is_final=True)
    unexplained = steady.unexplained_share
    if unexplained < MIN_UNEXPLAINED_SHARE:
        return steady
    phases, min_weight = (steady.track.phase, 0) if events is None else (events, MIN_EVENT_WEIGHT)
    free = free_fit(
        steady, steady.waveform.period, phases, guessing=events is None, min_weight=min_weight
    )
    lead = free.track.phase - steady.track.phase
    if steady.is_constant and np.ptp(lead) < 1:
        return steady  # A second line bends the phase of the sum, but never makes it slip a turn.
    left = free.unexplained_share
    explains_more = left < MAX_RESIDUAL_RATIO * unexplained and not _follows_a_beat(free, steady)
    return free if explains_more or _has_irregular_beats(free, steady) else steady


def _follows_a_beat(free: RhythmFit, steady: RhythmFit) -> bool:
    """Whether the steady fit is a spectral line, and what the free one adds is largely another.

    A frequency that varies at random spreads its power over many frequencies.
    """
    runs = steady.segments.runs
    longest = int(runs.lengths.argmax())
    times = np.arange(len(phase := steady.track.phase[runs.labels == longest]))
    departures = phase - np.polynomial.Polynomial.fit(times, phase, 1)(times)
    if np.ptp(phase) < MIN_LINE_TURNS or np.ptp(departures) > MAX_LINE_DEPARTURE:
        return False
    residuals = steady.residuals.only(longest)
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
