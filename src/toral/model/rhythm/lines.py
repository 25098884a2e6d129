"""A rhythm whose frequency never changes, so that in each segment its phase is a straight line.

Noise, and another rhythm of close period, move a phasor as much in length as in angle, and about a
fixed point. A phase that wanders leaves the length alone, or does not come back.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from toral.geometry.circle import wrap
from toral.model.observations import Observations
from toral.model.rhythm.demodulation import HOPS, vertex, windows_of
from toral.model.rhythm.track import Track
from toral.model.rhythm.waveform import Waveform
from toral.model.runs import stacked

# The frequency is constant if all of these hold of the phasors.
MIN_CONSTANT_TURNS = 6  # the fewest that can show a phase to be steady
MAX_PHASOR_OVER_LENGTH = 3.0  # of their variances: 2 if noise moves it, and more if it wanders
N_DRIFT_FREQUENCIES = 4  # the slowest ones, which must not hold most of the phase's variance
MAX_FREQUENCY_ERROR = 0.12  # relative: a line farther from the expected period is another rhythm's
# That is evident if they stray by under this variance, in square radians: 18°.
MAX_EVIDENT_VARIANCE = 0.1
# Otherwise the hidden Markov model's track must bear it out.
MIN_COSINE_TO_TRACK = 0.5
MIN_PRESENCE = 0.95  # a rhythm that comes in bouts starts each at its own phase

MIN_SWELL_RATIO = 2.0  # of the variance in length to that in angle, from which the gain varies
N_NOISE_FREQUENCIES = 8  # the slowest ones, whose noise sets the line's error
STUDENT_FACTOR = 1.3  # on that noise: a median of so few has about 8 degrees of freedom
ORIGIN_VARIANCE = 0.1  # of the line's error, relative to its slope's: the origin is a convention
GAP_VARIANCE = 1e-4  # in square turns, for each turn into a gap, where the line is only assumed


class _Lines(NamedTuple):
    track: Track  # a line in every segment, though only some are `is_constant`
    is_evident: NDArray[np.bool_]
    loudest: int  # the harmonic that placed them


class _LineFits(NamedTuple):
    """Each has a value for each segment."""

    frequency: NDArray[np.float64]  # beyond the expected one, in turns from window to window
    start: NDArray[np.float64]  # the phase at the first row
    variance: NDArray[np.float64]  # of the mean phase
    scatter: NDArray[np.float64]  # of the windows' phases; infinite if the frequency varies
    swells: NDArray[np.float64]  # 1 if the gain varies, and else 0


def evident_lines(segments: Observations, waveform: Waveform) -> Track | None:
    """If every segment shows a constant frequency that needs no other track to bear it out."""
    lines = _straight_lines(segments, waveform)
    return lines.track if lines is not None and lines.is_evident.all() else None


def straightened(segments: Observations, track: Track, waveform: Waveform) -> Track:
    """With a straight line wherever what bends the track is only added to a steady cycle."""
    if (lines := _straight_lines(segments, waveform)) is None:
        return track
    runs, line = track.runs, lines.track
    agreement = runs.sums(np.exp(2j * np.pi * (track.phase - line.phase)) * track.gain)
    taken = line.is_constant & (np.abs(agreement) >= MIN_COSINE_TO_TRACK * runs.sums(track.gain))
    taken &= lines.is_evident | (runs.sums(track.presence) >= MIN_PRESENCE * runs.lengths)
    # The loudest harmonic leaves a choice of phases, and the track makes it.
    shifts = np.rint(np.angle(agreement) / (2 * np.pi) * lines.loudest) / lines.loudest
    return track.where(taken, replace(line, phase=line.phase + runs.spread(shifts)))


def steady_waveform(segments: Observations, period: float, order: int) -> Waveform | None:
    """The fold of the longest segment, at the constant period near the given one at which the
    loudest harmonic peaks."""
    if segments.longest < MIN_CONSTANT_TURNS * period:
        return None
    fast = segments.only(int(segments.runs.lengths.argmax())).faster_than(period)
    windows = windows_of(fast, fast.runs.positions / period, order)
    powers = np.abs(windows.harmonics) ** 2
    harmonic, channel = np.unravel_index(powers.sum(axis=0).argmax(), powers.shape[1:])
    (frequency,) = _peak_frequencies(windows.harmonics[None, :, harmonic, channel] * windows.masses)
    speed = 1 / period + frequency / (windows.times[1] * (harmonic + 1))
    if abs(frequency) * HOPS > MAX_FREQUENCY_ERROR:  # It may be another rhythm's line.
        return None
    return Waveform.mean_of(1 / speed, windows_of(fast, fast.runs.positions * speed, order))


def _straight_lines(segments: Observations, waveform: Waveform) -> _Lines | None:
    """Through the phasors of the loudest harmonic. None if no segment's frequency is constant."""
    runs, period = segments.runs, waveform.period
    if segments.longest <= (MIN_CONSTANT_TURNS - 1) * period:
        return None
    fast = segments.faster_than(period)
    windows = windows_of(fast, runs.positions / period, len(waveform.harmonics))
    loudest = int(np.argmax(np.vecdot(waveform.harmonics, waveform.harmonics).real)) + 1
    terms, fits = waveform.terms(windows), np.zeros((len(_LineFits._fields), len(runs)))
    is_long = windows.runs.sums(windows.masses) >= MIN_CONSTANT_TURNS * HOPS
    for members, rows, length in windows.runs.batches():
        if (some := is_long[members]).any():
            batch = (stacked(values, rows, length)[some] for values in (terms, windows.masses))
            fits[:, members[some]] = _line_fits(next(batch), next(batch), loudest)
    frequency, start, variance, scatter, swells = fits
    if not (is_constant := is_long & (scatter < np.inf)).any():
        return None
    hop_rows = (runs.lengths - 1) / (windows.runs.lengths - 1)
    phase = runs.spread(start) + runs.positions * runs.spread(1 / period + frequency / hop_rows)
    gain = ones = np.ones(len(phase))
    if swells.any():
        shifts = (
            windows.runs.spread(start) + windows.runs.spread(frequency) * windows.runs.positions
        )
        gains = waveform.gains(windows, terms * _harmonics_of(-shifts, terms.shape[1]))
        gain = np.where(
            runs.spread(swells), np.interp(np.arange(len(phase)), windows.times, gains), 1
        )
    track = Track(
        runs, phase, _variances(variance, segments, period), gain, ones, ones, is_constant
    )
    return _Lines(track, is_constant & (scatter < MAX_EVIDENT_VARIANCE), loudest)


def _line_fits(terms: NDArray[np.complex128], masses: NDArray, loudest: int) -> _LineFits:
    """From the windows' `terms` (segments, windows, harmonics) in segments of one length."""
    frequency, order = _peak_frequencies(terms[..., loudest - 1]) / loudest, terms.shape[2]
    terms = terms * _harmonics_of(-np.outer(frequency, np.arange(terms.shape[1])), order)
    phasors = terms[..., loudest - 1]
    mean = phasors.mean(axis=1, keepdims=True)
    moves = (phasors / (mean + 1e-300) - masses / masses.mean(axis=1)[:, None])[:, HOPS:-HOPS]
    spectrum = np.abs(np.fft.rfft(moves.imag)) ** 2
    # Of the phases that give the loudest harmonic its angle, the likeliest.
    starts = (np.angle(mean) / (2 * np.pi) + np.arange(loudest)) / loudest
    logs = np.vecdot(_harmonics_of(starts, order), terms.sum(axis=1, keepdims=True)).real
    noise = STUDENT_FACTOR * np.median(spectrum[:, 1 : N_NOISE_FREQUENCIES + 1], axis=1) / np.log(2)
    is_line = (np.abs(frequency) * HOPS <= MAX_FREQUENCY_ERROR) & _is_added_noise(moves, spectrum)
    scatter = moves.imag.var(axis=1)
    return _LineFits(
        frequency,
        starts[np.arange(len(starts)), logs.argmax(axis=1)],
        noise / (2 * np.pi * loudest * moves.shape[1]) ** 2,
        np.where(is_line, scatter, np.inf),
        1.0 * (is_line & (moves.real.var(axis=1) > MIN_SWELL_RATIO * scatter)),
    )


def _harmonics_of(turns: NDArray[np.float64], order: int) -> NDArray[np.complex128]:
    """exp 2πihθ for h from 1 to the order, along a new last axis."""
    return np.asarray(np.exp(2j * np.pi * turns)[..., None].repeat(order, axis=-1).cumprod(axis=-1))


def _variances(of_mean: NDArray, segments: Observations, period: float) -> NDArray[np.float64]:
    """At each row, from the variance of the mean phase. They grow towards the ends, and in gaps."""
    runs = segments.runs
    from_middle = runs.positions / runs.spread(runs.lengths) - 1 / 2
    variances = runs.spread(of_mean) * (ORIGIN_VARIANCE + 12 * from_middle**2)
    if segments.weights.min() == 0:
        variances += GAP_VARIANCE * distance_transform_edt(segments.weights == 0) / period
    return np.asarray(variances)


def _peak_frequencies(phasors: NDArray[np.complex128]) -> NDArray[np.float64]:
    """Of each row, in turns from one phasor to the next."""
    size = 2 ** int(np.log2(phasors.shape[1]) + 4)
    spectrum = np.abs(np.fft.fft(phasors, size))
    top = spectrum.argmax(axis=1)
    around = np.take_along_axis(spectrum, (top[:, None] + [-1, 0, 1]) % size, axis=1)
    return wrap((top + vertex(*around.T)) / size)


def _is_added_noise(moves: NDArray[np.complex128], spectrum: NDArray) -> NDArray[np.bool_]:
    """`moves` are relative to the mean phasor, and `spectrum` is that of their part in angle."""
    # A change of gain moves the length alone, and slowly. It is no sign of noise in the angle.
    lengths, slow = np.abs(1 + moves), np.arange(spectrum.shape[1]) < N_DRIFT_FREQUENCIES
    powers = np.abs(np.fft.rfft(lengths - lengths.mean(axis=1, keepdims=True))) ** 2
    in_length = lengths.var(axis=1)
    drift = in_length * (powers @ slow) / (powers.sum(axis=1) + 1e-300)
    of_gain = np.where(drift > in_length - drift, drift, 0)
    in_all = np.mean(np.abs(moves) ** 2, axis=1)
    return np.asarray(
        (in_all - of_gain <= MAX_PHASOR_OVER_LENGTH * (in_length - of_gain))
        & (moves.imag.var(axis=1) <= 1)
        & (spectrum @ slow <= spectrum @ ~slow)
    )
