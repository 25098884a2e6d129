"""Sharpen a path between the nodes of the grid, by Gauss-Newton steps on the waveform's likelihood.

Each window reads how far the phase is off, and a smoother joins the readings. That is a Laplace
approximation to the posterior, with the noise whitened at every harmonic.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from toral.model.rhythm.breaks import rows_at_breaks, smoothed_between
from toral.model.rhythm.demodulation import HOPS, OVERLAP, Windows
from toral.model.rhythm.smoother import Readings, Smoother, likeliest_smoother
from toral.model.rhythm.track import Track, increasing, mean_period
from toral.model.rhythm.waveform import Waveform
from toral.model.segment import Segment

N_ITERATIONS = 4
MAX_SHIFT = 0.25  # in turns, in one Gauss-Newton step, so that it cannot slip a turn
STEP_SLACK = 2.0  # times the likeliest step: some "noise" is a quick change of the rhythm itself
LEVEL_QUANTILE = 0.9  # of the gains, which is a recording's level even if the rhythm comes and goes
USUAL_GAIN_RATIO = 2.0  # to the fitted level, either way, within which the noise is as fitted
QUIET_RATIO = 3.0  # to that level, from which a stretch may have less noise too
NOISE_TURNS = 4  # over which the level of the noise is measured
MIN_NOISE_LEVEL = 1e-4  # of the variance, so that digital silence is not taken to be exact
MISFIT_TURNS = 16  # over which readings that scatter more than they should widen the variance
CAUTION = 1.6  # times the scatter seen, since the smoother's own lag does not shrink with it
MIN_FREEDOM_SHARE = 0.25  # of the independent windows, that a path's residuals are taken to keep
_TRIAL_WINDOWS, _TRIAL_SEGMENTS = 2000, 12


class _Measurement(NamedTuple):
    windows: Windows
    gains: NDArray[np.float64]
    readings: Readings  # of the phase's lead over the mean pace
    noise_ratio: float  # of the residuals' power to that of the model's noise, which has a floor


def refine(
    segments: list[Segment], tracks: list[Track], waveform: Waveform, beat: float | None,
    *, fitting: bool,
) -> tuple[Waveform, list[Track]]:  # fmt: skip
    """Smooth and sharpen the paths of a hidden Markov model. `beat` is the phase of any beat."""
    breaks = [rows_at_breaks(track, beat) for track in tracks]
    tracks = [smoothed_between(*pair, beat) for pair in zip(tracks, breaks, strict=True)]
    return sharpen(segments, tracks, waveform, breaks, fitting=fitting)


def sharpen(
    segments: list[Segment], tracks: list[Track], waveform: Waveform,
    breaks: list[NDArray[np.bool_]] | None = None, *, fitting: bool, adapts: bool = True,
) -> tuple[Waveform, list[Track]]:  # fmt: skip
    """With the waveform refitted, if `fitting`. At the rows of `breaks` a path keeps its shape.

    If it `adapts`, a segment may differ from the waveform in its level and its mean pace.
    """
    breaks = breaks or [np.zeros(len(segment), bool) for segment in segments]
    smoother, likeliest = Smoother(waveform.order, waveform.step, adapts), None
    for _ in range(N_ITERATIONS):
        measured = [
            _measure(*t, waveform, adapts) for t in zip(segments, tracks, breaks, strict=True)
        ]
        if fitting:
            trial = [m.readings.first(_TRIAL_WINDOWS) for m in measured[:_TRIAL_SEGMENTS]]
            likeliest = likeliest_smoother(trial, likeliest)
            smoother = replace(likeliest, step=STEP_SLACK * likeliest.step)
        posteriors = [smoother(measurement.readings) for measurement in measured]
        tracks = [_moved(t, m, *p) for t, m, p in zip(tracks, measured, posteriors, strict=True)]
        if fitting:
            waveform = _refitted(measured, posteriors, mean_period(tracks, segments))
    return replace(waveform, order=smoother.order, step=smoother.step), tracks


def _measure(
    segment: Segment, track: Track, breaks: NDArray[np.bool_], waveform: Waveform, adapts: bool
) -> _Measurement:
    windows, strengths = waveform.windows_about(segment, track), waveform.strengths
    terms, frequencies = waveform.terms(windows), 2 * np.pi * np.arange(1, len(strengths) + 1)
    gains = waveform.gains(windows, terms)
    curvature = windows.masses / OVERLAP * gains * (strengths @ frequencies**2) + 1e-300
    shifts = np.clip(terms.imag @ frequencies / curvature, -MAX_SHIFT, MAX_SHIFT)
    levels = _noise_levels(windows, waveform, gains) if adapts else np.ones(len(gains))
    precisions, shares = curvature * gains / levels, windows.masses / OVERLAP
    residuals = np.abs(terms - np.outer(gains * shares, strengths)) ** 2 @ frequencies**2
    expected = 2 * (strengths @ frequencies**2) * shares**2 * levels
    noise_ratio = float(precisions @ residuals / (precisions @ expected + 1e-300))
    lead = windows.phases - windows.times / waveform.period
    between = np.diff(np.interp(windows.times, track.times, breaks.cumsum())) > 0
    return _Measurement(windows, gains, Readings(lead, shifts, precisions, between), noise_ratio)


def _noise_levels(windows: Windows, waveform: Waveform, gains: NDArray) -> NDArray[np.float64]:
    """The factor on the fitted variance of the noise, which a change of gain scales too."""
    # A recording that is far louder or quieter than the fitted one.
    level = np.quantile(gains, LEVEL_QUANTILE) + 1e-100
    overall = (level / np.clip(level, 1 / USUAL_GAIN_RATIO, USUAL_GAIN_RATIO)) ** 2
    # A stretch in which the rhythm and its residuals are both far quieter than in the rest.
    if gains.min() * QUIET_RATIO > level:
        return np.full(len(gains), overall)
    residuals = windows.harmonics - gains[:, None, None] * waveform.harmonics
    flat = residuals.reshape(len(gains), -1)
    noise = uniform_filter1d(np.vecdot(flat, flat).real, NOISE_TURNS * HOPS)
    loud = np.median(noise[gains * USUAL_GAIN_RATIO >= level - 1e-100]) + 1e-300
    shares = QUIET_RATIO**2 * np.maximum(noise / loud, (gains / level) ** 2)
    return np.asarray(overall * shares.clip(MIN_NOISE_LEVEL, 1))


def _moved(track: Track, measured: _Measurement, shifts: NDArray, variances: NDArray) -> Track:
    windows, gains, readings, _ = measured
    phase = np.interp(track.times, windows.times, windows.phases)
    if readings.breaks.any():
        at_break = readings.breaks[np.searchsorted(windows.times[1:-1], track.times)]
        phase = np.where(at_break, track.phase, phase)
    shift, variance, gain = (
        np.interp(track.times, windows.times, values)
        for values in (shifts, variances * _misfit(measured, shifts, variances), gains)
    )
    return replace(track, phase=increasing(phase + shift), variance=variance, gain=gain)


def _misfit(measured: _Measurement, shifts: NDArray, variances: NDArray) -> NDArray[np.float64]:
    """The factor by which the scatter of the readings about the path corrects its variance.

    Little scatter narrows it only if the residuals are small too. Otherwise the waveform changes,
    and the path may have taken that up.
    """
    readings = measured.readings
    count, squares = len(shifts) / OVERLAP, readings.precisions * (readings.shifts - shifts) ** 2
    freedom = max(count - readings.precisions @ variances, MIN_FREEDOM_SHARE * count) + 1
    local = uniform_filter1d(squares, MISFIT_TURNS * HOPS) * len(squares) / freedom
    overall = CAUTION * max((squares.sum() + 1) / freedom, measured.noise_ratio)
    return np.asarray(np.maximum(local, min(overall, 1)))


def _refitted(measured: list[_Measurement], posteriors: list[tuple], period: float) -> Waveform:
    frequencies = 2 * np.pi * np.arange(1, measured[0].windows.harmonics.shape[1] + 1)
    moments = [
        np.exp(1j * np.outer(shifts, frequencies) - np.outer(variances, frequencies**2 / 2))
        for shifts, variances in posteriors
    ]
    windows, gains = [m.windows for m in measured], [m.gains for m in measured]
    return Waveform.m_step(period, windows, moments, gains)
