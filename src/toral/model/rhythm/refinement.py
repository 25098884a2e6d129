"""Sharpen a path between the nodes of the grid, by Gauss-Newton steps on the waveform's likelihood.

Each window reads how far the phase is off, and a smoother joins the readings. That is a Laplace
approximation to the posterior, with the noise whitened at every harmonic.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from toral.model.observations import Observations
from toral.model.rhythm.breaks import rows_at_breaks, smoothed_between
from toral.model.rhythm.demodulation import HOPS, OVERLAP, Windows
from toral.model.rhythm.smoother import Readings, Smoother, likeliest_smoother
from toral.model.rhythm.track import Track, increasing
from toral.model.rhythm.waveform import Waveform

N_ITERATIONS = 4
MAX_SHIFT = 0.25  # in turns, in one Gauss-Newton step, so that it cannot slip a turn
STEP_SLACK = 2.0  # times the likeliest step: some "noise" is a quick change of the rhythm itself
LEVEL_QUANTILE = 0.9  # of the gains, which is a recording's level even if the rhythm comes and goes
USUAL_GAIN_RATIO = 2.0  # to the fitted level, either way, within which the noise is as fitted
QUIET_RATIO = 3.0  # to that level, from which a stretch may have less noise too
NOISE_TURNS = 4  # over which the level of the noise is measured
MIN_NOISE_LEVEL = 1e-4  # of the variance, so that digital silence is not taken to be exact
DISPERSION_TURNS = 16  # over which readings that scatter more than they should widen the variance
VARIANCE_INFLATION = (
    1.6  # times the scatter seen, since the smoother's own lag does not shrink with it
)
MIN_FREEDOM_SHARE = 0.25  # of the independent windows, that a path's residuals are taken to keep
_TRIAL_WINDOWS_OF_SEGMENT, _TRIAL_WINDOWS = 2000, 8000


class _Measurement(NamedTuple):
    windows: Windows
    gains: NDArray[np.float64]
    readings: Readings  # of the phase's lead over the mean speed
    # In each segment: of the residuals' power to that of the model's noise, which has a floor.
    noise_ratios: NDArray[np.float64]


def refine(
    segments: Observations, track: Track, waveform: Waveform, beat: float | None, *, fitting: bool
) -> tuple[Waveform, Track]:
    """Smooth and sharpen the path of a hidden Markov model. `beat` is the phase of any beat."""
    breaks = rows_at_breaks(track, beat)
    return sharpen(
        segments, smoothed_between(track, breaks, beat), waveform, breaks, fitting=fitting
    )


def sharpen(
    segments: Observations, track: Track, waveform: Waveform,
    breaks: NDArray[np.bool_] | None = None, *, fitting: bool,
) -> tuple[Waveform, Track]:  # fmt: skip
    """With the waveform refitted, if `fitting`. The path keeps its shape at `breaks`."""
    breaks = np.zeros(segments.n_rows, bool) if breaks is None else breaks
    smoother, likeliest = Smoother(waveform.order, waveform.step), None
    for _ in range(N_ITERATIONS):
        measured = _measure(segments, track, breaks, waveform)
        if fitting:
            trial = np.flatnonzero(measured.windows.runs.positions < _TRIAL_WINDOWS_OF_SEGMENT)
            likeliest = likeliest_smoother(
                measured.readings.take(trial[:_TRIAL_WINDOWS]), likeliest
            )
            smoother = replace(likeliest, step=STEP_SLACK * likeliest.step)
        shifts, variances = smoother(measured.readings)
        track = _moved(track, measured, shifts, variances)
        if fitting:
            frequencies = 2 * np.pi * np.arange(1, len(waveform.harmonics) + 1)
            moments = np.exp(
                1j * np.outer(shifts, frequencies) - np.outer(variances, frequencies**2 / 2)
            )
            period = track.mean_period(segments)
            waveform = Waveform.m_step(period, measured.windows, moments, measured.gains)
    return replace(waveform, order=smoother.order, step=smoother.step), track


def _measure(
    segments: Observations, track: Track, breaks: NDArray[np.bool_], waveform: Waveform
) -> _Measurement:
    windows, strengths = waveform.windows_about(segments, track), waveform.strengths
    terms, frequencies = waveform.terms(windows), 2 * np.pi * np.arange(1, len(strengths) + 1)
    gains, runs = waveform.gains(windows, terms), windows.runs
    curvature = windows.masses / OVERLAP * gains * (strengths @ frequencies**2) + 1e-300
    shifts = np.clip(terms.imag @ frequencies / curvature, -MAX_SHIFT, MAX_SHIFT)
    levels = runs.each(partial(_noise_levels, waveform), gains, windows.harmonics)
    precisions, shares = curvature * gains / levels, windows.masses / OVERLAP
    residuals = np.abs(terms - np.outer(gains * shares, strengths)) ** 2 @ frequencies**2
    expected = 2 * (strengths @ frequencies**2) * shares**2 * levels
    noise_ratios = runs.sums(precisions * residuals) / (runs.sums(precisions * expected) + 1e-300)
    lead = windows.phases - windows.times / waveform.period
    between = np.diff(windows.of_rows(breaks.cumsum()), prepend=np.inf) > 0
    readings = Readings(lead, shifts, precisions, between, runs)
    return _Measurement(windows, gains, readings, noise_ratios)


def _noise_levels(waveform: Waveform, gains: NDArray, harmonics: NDArray) -> NDArray[np.float64]:
    """The factor on the fitted variance of the noise, which a change of gain scales too.

    `gains` are (segments, windows).
    """
    # A segment that is far louder or quieter than the fitted ones.
    level = np.quantile(gains, LEVEL_QUANTILE, axis=1, keepdims=True) + 1e-100
    overall = (level / np.clip(level, 1 / USUAL_GAIN_RATIO, USUAL_GAIN_RATIO)) ** 2
    # A stretch in which the rhythm and its residuals are both far quieter than in the rest.
    if (gains * QUIET_RATIO > level).all():
        return np.asarray(overall * np.ones(gains.shape))
    residuals = (harmonics - gains[..., None, None] * waveform.harmonics).reshape(*gains.shape, -1)
    noise = uniform_filter1d(np.vecdot(residuals, residuals).real, NOISE_TURNS * HOPS)
    is_loud = gains * USUAL_GAIN_RATIO >= level - 1e-100
    loud = np.nanmedian(np.where(is_loud, noise, np.nan), axis=1, keepdims=True) + 1e-300
    shares = QUIET_RATIO**2 * np.maximum(noise / loud, (gains / level) ** 2)
    return np.asarray(overall * shares.clip(MIN_NOISE_LEVEL, 1))


def _moved(track: Track, measured: _Measurement, shifts: NDArray, variances: NDArray) -> Track:
    windows, gains, readings, _ = measured
    phase = windows.at_rows(windows.phases)
    if readings.breaks.any():
        following = np.searchsorted(windows.times, np.arange(len(phase))) + track.runs.starts
        phase = np.where(readings.breaks[following], track.phase, phase)
    return replace(
        track,
        phase=increasing(phase + windows.at_rows(shifts), track.runs),
        variance=windows.at_rows(variances * _dispersion(measured, shifts, variances)),
        gain=windows.at_rows(gains),
    )


def _dispersion(measured: _Measurement, shifts: NDArray, variances: NDArray) -> NDArray[np.float64]:
    """The factor by which the scatter of the readings about the path corrects its variance.

    Little scatter narrows it only if the residuals are small too. Otherwise the waveform changes,
    and the path may have taken that up.
    """
    readings, runs = measured.readings, measured.readings.runs
    counts, squares = runs.lengths / OVERLAP, readings.precisions * (readings.shifts - shifts) ** 2
    spent = runs.sums(readings.precisions * variances)
    freedom = np.maximum(counts - spent, MIN_FREEDOM_SHARE * counts) + 1
    local = runs.moving_means(squares, DISPERSION_TURNS * HOPS) * runs.spread(
        runs.lengths / freedom
    )
    overall = VARIANCE_INFLATION * np.maximum(
        (runs.sums(squares) + 1) / freedom, measured.noise_ratios
    )
    return np.asarray(np.maximum(local, runs.spread(overall.clip(0, 1))))
