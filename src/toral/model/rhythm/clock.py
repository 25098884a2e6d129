"""A clock: the rhythm whose speed never changes, so that its phase is a straight line.

Noise, and another rhythm of close period, move a phasor as much in length as in angle, and about a
fixed point. A phase that wanders leaves the length alone, or does not come back.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from toral.geometry.circle import wrap
from toral.model.rhythm.demodulation import HOPS, vertex, windows_of
from toral.model.rhythm.track import Track, mean_period
from toral.model.rhythm.waveform import Waveform
from toral.model.segment import Segment

# The phasors are those of a clock if all of these hold.
MIN_CLOCK_TURNS = 6  # the fewest that can show a phase to be steady
MAX_PHASOR_OVER_LENGTH = 3.0  # of their variances: 2 if noise moves it, and more if it wanders
N_DRIFT_FREQUENCIES = 4  # the slowest ones, which must not hold most of the phase's variance
MAX_PACE_ERROR = 0.12  # relative: a line farther from the expected period is another rhythm's
# A clock is evident if its phasors stray by under this variance, in square radians: 18°.
MAX_EVIDENT_VARIANCE = 0.1
# Otherwise the hidden Markov model's track must bear it out.
MIN_COSINE_TO_TRACK = 0.5
MIN_PRESENCE = 0.95  # a rhythm that comes in bouts starts each at its own phase

MIN_SWELL_RATIO = 2.0  # of the variance in length to that in angle, from which a clock has a gain
N_NOISE_FREQUENCIES = 8  # the slowest ones, whose noise sets the line's error
STUDENT_FACTOR = 1.3  # on that noise: a median of so few has about 8 degrees of freedom
ORIGIN_VARIANCE = 0.1  # of a clock's error, relative to its slope's: the origin is a convention
GAP_VARIANCE = 1e-4  # in square turns, for each turn into a gap, where a clock is only assumed


class _Line(NamedTuple):
    track: Track
    is_evident: bool
    loudest: int  # the harmonic that placed it


def evident_clocks(segments: list[Segment], waveform: Waveform) -> list[Track] | None:
    """The tracks, if every segment shows a clock that needs no other track to bear it out."""
    tracks = []
    for segment in segments:
        if (line := _straight_line(segment, waveform)) is None or not line.is_evident:
            return None
        tracks.append(line.track)
    return tracks


def as_clock(segment: Segment, track: Track, waveform: Waveform) -> Track:
    """A straight line in place of the track, if what bends it is only added to a steady cycle."""
    if (line := _straight_line(segment, waveform)) is None:
        return track
    agreement = np.exp(2j * np.pi * (track.phase - line.track.phase)) @ track.gain
    if abs(agreement) < MIN_COSINE_TO_TRACK * track.gain.sum():
        return track
    if not line.is_evident and track.presence.mean() < MIN_PRESENCE:
        return track
    # The loudest harmonic leaves a choice of phases, and the track makes it.
    shift = np.rint(np.angle(agreement) / (2 * np.pi) * line.loudest) / line.loudest
    return replace(line.track, times=track.times, phase=line.track.phase + shift)


def refitted_to_clocks(
    waveform: Waveform, segments: list[Segment], tracks: list[Track]
) -> Waveform:
    windows = [waveform.windows_about(*pair) for pair in zip(segments, tracks, strict=True)]
    harmonics = Waveform.mean_of(waveform.period, windows).harmonics
    return replace(waveform, harmonics=harmonics, period=mean_period(tracks, segments))


def steady_waveform(segment: Segment, period: float, order: int) -> Waveform | None:
    """The fold at the constant period, near the given one, at which the loudest harmonic peaks."""
    if len(segment) < MIN_CLOCK_TURNS * period:
        return None
    fast, rows = segment.faster_than(period), np.arange(len(segment))
    windows = windows_of(fast, rows / period, order)
    powers = np.abs(windows.harmonics) ** 2
    harmonic, channel = np.unravel_index(powers.sum(axis=0).argmax(), powers.shape[1:])
    frequency = _peak_frequency(windows.harmonics[:, harmonic, channel] * windows.masses)
    speed = 1 / period + frequency / (windows.times[1] * (harmonic + 1))
    if abs(frequency) * HOPS > MAX_PACE_ERROR:  # It may be another rhythm's line.
        return None
    return Waveform.mean_of(1 / speed, [windows_of(fast, rows * speed, order)])


def _straight_line(segment: Segment, waveform: Waveform) -> _Line | None:
    """If the phasors of the loudest harmonic are those of a clock."""
    rows, fast = np.arange(len(segment), dtype=float), segment.faster_than(waveform.period)
    windows = windows_of(fast, rows / waveform.period, len(waveform.harmonics))
    if windows.masses.sum() < MIN_CLOCK_TURNS * HOPS:
        return None
    loudest = int(np.argmax(np.vecdot(waveform.harmonics, waveform.harmonics).real)) + 1
    terms = waveform.terms(windows)
    frequency = _peak_frequency(terms[:, loudest - 1]) / loudest
    orders = np.arange(1, len(waveform.harmonics) + 1)
    terms *= np.exp(-2j * np.pi * frequency * np.outer(np.arange(len(terms)), orders))
    phasors = terms[:, loudest - 1]
    moves = phasors / (phasors.mean() + 1e-300) - windows.masses / windows.masses.mean()
    moves = moves[HOPS:-HOPS]
    spectrum = np.abs(np.fft.rfft(moves.imag)) ** 2
    if abs(frequency) * HOPS > MAX_PACE_ERROR or not _is_added_noise(moves, spectrum):
        return None
    # Of the phases that give the loudest harmonic its angle, the likeliest.
    starts = (np.angle(phasors.mean()) / (2 * np.pi) + np.arange(loudest)) / loudest
    start = starts[np.argmax((np.exp(-2j * np.pi * np.outer(starts, orders)) @ terms.sum(0)).real)]
    phase = start + rows / waveform.period + frequency * rows / windows.times[1]
    gain = ones = np.ones(len(rows))
    if moves.real.var() > MIN_SWELL_RATIO * moves.imag.var():
        gains = waveform.gains(windows, terms * np.exp(-2j * np.pi * start * orders))
        gain = np.interp(rows, windows.times, gains)
    noise = STUDENT_FACTOR * np.median(spectrum[1 : N_NOISE_FREQUENCIES + 1]) / np.log(2)
    variances = _variances(
        noise / (2 * np.pi * loudest * len(moves)) ** 2, segment, waveform.period
    )
    track = Track(rows, phase, variances, gain, ones, ones, is_clock=True)
    return _Line(track, bool(moves.imag.var() < MAX_EVIDENT_VARIANCE), loudest)


def _variances(of_mean: float, segment: Segment, period: float) -> NDArray[np.float64]:
    """At each row, from the variance of the mean phase. They grow towards the ends, and in gaps."""
    from_middle = np.arange(len(segment)) / len(segment) - 1 / 2
    variances = of_mean * (ORIGIN_VARIANCE + 12 * from_middle**2)
    if segment.weights.min() == 0:
        variances += GAP_VARIANCE * distance_transform_edt(segment.weights == 0) / period
    return np.asarray(variances)


def _peak_frequency(phasors: NDArray[np.complex128]) -> float:
    """In turns from one phasor to the next."""
    size = 2 ** int(np.log2(len(phasors)) + 4)
    spectrum = np.abs(np.fft.fft(phasors, size))
    top = int(spectrum.argmax())
    return float(wrap((top + vertex(*spectrum[[top - 1, top, (top + 1) % size]])) / size))


def _is_added_noise(moves: NDArray[np.complex128], spectrum: NDArray[np.float64]) -> bool:
    """`moves` are relative to the mean phasor, and `spectrum` is that of their part in angle."""
    # A change of gain moves the length alone, and slowly. It is no sign of noise in the angle.
    lengths = np.abs(1 + moves)
    powers = np.abs(np.fft.rfft(lengths - lengths.mean())) ** 2
    drift = lengths.var() * powers[:N_DRIFT_FREQUENCIES].sum() / (powers.sum() + 1e-300)
    of_gain = drift if drift > lengths.var() - drift else 0
    return bool(
        np.mean(np.abs(moves) ** 2) - of_gain <= MAX_PHASOR_OVER_LENGTH * (lengths.var() - of_gain)
        and moves.imag.var() <= 1
        and spectrum[:N_DRIFT_FREQUENCIES].sum() <= spectrum[N_DRIFT_FREQUENCIES:].sum()
    )
