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
MISFIT_TURNS = 16  # over which readings that scatter more than they should widen the variance
MIN_FREEDOM_SHARE = 0.25  # of the independent windows, that a path's residuals are taken to keep
_TRIAL_WINDOWS, _TRIAL_SEGMENTS = 2000, 12


class _Measurement(NamedTuple):
    windows: Windows
    gains: NDArray[np.float64]
    readings: Readings  # of the phase's lead over the mean pace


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
    # A recording that is far louder or quieter than the fitted one has its noise scaled too.
    level = np.quantile(gains, LEVEL_QUANTILE) + 1e-100 if adapts else 1.0
    precisions = (
        curvature * gains * (np.clip(level, 1 / USUAL_GAIN_RATIO, USUAL_GAIN_RATIO) / level) ** 2
    )
    lead = windows.phases - windows.times / waveform.period
    between = np.diff(np.interp(windows.times, track.times, breaks.cumsum())) > 0
    return _Measurement(windows, gains, Readings(lead, shifts, precisions, between))


def _moved(track: Track, measured: _Measurement, shifts: NDArray, variances: NDArray) -> Track:
    windows, gains, readings = measured
    phase = np.interp(track.times, windows.times, windows.phases)
    if readings.breaks.any():
        at_break = readings.breaks[np.searchsorted(windows.times[1:-1], track.times)]
        phase = np.where(at_break, track.phase, phase)
    shift, variance, gain = (
        np.interp(track.times, windows.times, values)
        for values in (shifts, variances * _misfit(readings, shifts, variances), gains)
    )
    return replace(track, phase=increasing(phase + shift), variance=variance, gain=gain)


def _misfit(readings: Readings, shifts: NDArray, variances: NDArray) -> NDArray[np.float64]:
    """The factor by which the scatter of the readings about the path corrects its variance.

    The noise's floor and the slack steps are cautious, so less scatter narrows it, by its root.
    """
    count, squares = len(shifts) / OVERLAP, readings.precisions * (readings.shifts - shifts) ** 2
    freedom = max(count - readings.precisions @ variances, MIN_FREEDOM_SHARE * count) + 1
    local = uniform_filter1d(squares, MISFIT_TURNS * HOPS) * len(squares) / freedom
    return np.asarray(np.maximum(local, np.sqrt(min((squares.sum() + 1) / freedom, 1))))


def _refitted(measured: list[_Measurement], posteriors: list[tuple], period: float) -> Waveform:
    frequencies = 2 * np.pi * np.arange(1, measured[0].windows.harmonics.shape[1] + 1)
    moments = [
        np.exp(1j * np.outer(shifts, frequencies) - np.outer(variances, frequencies**2 / 2))
        for shifts, variances in posteriors
    ]
    windows, gains = [m.windows for m in measured], [m.gains for m in measured]
    return Waveform.m_step(period, windows, moments, gains)
