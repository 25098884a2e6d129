"""Propose the phase of a rhythm whose pace changes slowly, from windows of its harmonics.

A window weighs each harmonic by the noise at its own frequency, so a faint rhythm shows beside a
loud one. With four windows in a turn, it is also quick enough to try on every period.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from toral.model.dynamics.wandering import WanderingDynamics, likeliest_step, likelihoods_of
from toral.model.rhythm.demodulation import HOPS, OVERLAP, Windows, windows_of
from toral.model.rhythm.track import Track, increasing
from toral.model.rhythm.waveform import MAX_HARMONICS, Waveform, least_noise
from toral.model.segment import Segment

N_ITERATIONS = 3  # of EM for the waveform and the phase
SLIP_CHANCE = 1e-8  # at each window, that the phase starts afresh
MIN_LOCAL_POWER = 0.02  # of the mean power: a quieter stretch says less about the speed
MIN_TURN_CORRELATION = 0.25  # of one turn with the next, for them to show the local speed
MIN_SHRINKAGE_FACTOR = 0.1  # of a first waveform's harmonics, so that none is lost at the start
MIN_ADVANCE = 1 / 64  # in turns, from one window to the next
_STEPS = 0.1 / 2.0 ** np.arange(7)  # of the phase's random walk, to try: turns in a hop
_TRIAL_WINDOWS = 4000


def propose_phases(
    segments: list[Segment],
    period: float,
    order: int,
    guides: list[NDArray] | None,
    known: Waveform | None = None,
) -> tuple[Waveform, list[Track]]:
    """A waveform of that order, and its phase at each row. `guides` are phases to start from.

    A `known` waveform is not refitted.
    """
    fast = [segment.faster_than(period) for segment in segments]
    phases = bases = guides or [_at_local_speed(segment, period, order) for segment in fast]
    waveform = known
    for _ in range(N_ITERATIONS):
        windows = [windows_of(*pair, order) for pair in zip(fast, phases, strict=True)]
        shifts, moments = _shifts(windows, bases, waveform or _first_waveform(windows, period))
        phases = [_at_rows(*three) for three in zip(windows, shifts, fast, strict=True)]
        gains = [np.ones(len(shift)) for shift in shifts]
        waveform = known or Waveform.m_step(period, windows, moments, gains)
    assert waveform is not None
    return waveform, [Track.of(phase) for phase in phases]


def _at_rows(windows: Windows, shifts: NDArray, segment: Segment) -> NDArray[np.float64]:
    phases = increasing(windows.phases + shifts, MIN_ADVANCE)
    return np.interp(np.arange(len(segment)), windows.times, phases)


def _posterior_moments(
    terms: NDArray[np.complex128], segment_starts: NDArray[np.bool_]
) -> NDArray[np.complex128]:
    """The mean of exp 2πihδ for each shift δ, whose log-likelihood is Re Σ term exp -2πihδ."""
    dynamics = WanderingDynamics(32 * int(np.clip(terms.shape[1] // 6, 1, 3)), 1, 0, SLIP_CHANCE)
    waves = np.exp(2j * np.pi * dynamics.nodes * np.arange(1, terms.shape[1] + 1))
    table, some = waves.view(float).astype("f4"), slice(_TRIAL_WINDOWS)
    likelihoods = likelihoods_of(np.ascontiguousarray(terms).view(float).astype("f4") @ table.T)
    dynamics = likeliest_step(dynamics, _STEPS, likelihoods[some], segment_starts[some])
    return (dynamics.smooth(likelihoods, segment_starts) @ table).astype(float).view(complex)


def _at_local_speed(segment: Segment, period: float, order: int) -> NDArray[np.float64]:
    """The integral of the speed at which each turn best repeats the last. It needs no waveform."""
    phase = np.arange(len(segment)) / period
    for _ in range(2 if phase[-1] > 2 else 0):
        windows = windows_of(segment, phase, min(order, MAX_HARMONICS // 4))
        z = windows.harmonics * np.sqrt(windows.masses)[:, None, None]
        products = np.pad(np.vecdot(z[:-HOPS], z[HOPS:]), ((HOPS // 2, HOPS // 2), (0, 0)))
        powers = uniform_filter1d(np.vecdot(z, z).real, 2 * HOPS, axis=0).clip(0)
        weights = 1 / np.arange(1, z.shape[1] + 1)
        terms = 2 * weights * products / (powers + powers.mean(axis=0) * MIN_LOCAL_POWER + 1e-300)
        moments = _posterior_moments(terms, np.zeros(len(z), bool))
        if np.vecdot(moments, products).real.sum() < MIN_TURN_CORRELATION * powers.sum():
            break  # too faint to show in two turns
        faster = np.angle(moments[:, 0]) / (2 * np.pi) * np.gradient(windows.phases)
        phase = _at_rows(windows, faster.cumsum(), segment)
    return phase


def _first_waveform(windows: list[Windows], period: float) -> Waveform:
    """The mean of whichever run of windows, short or long, is the most coherent."""
    z = np.concatenate([w.harmonics * w.masses[:, None, None] for w in windows])
    powers = np.vecdot(z, z).real.mean(axis=0) + 1e-300
    sums, best, harmonics = np.pad(z.cumsum(axis=0), ((1, 0), (0, 0), (0, 0))), -np.inf, z[0]
    for length in np.unique(np.minimum(2 * HOPS * 2 ** np.arange(16), len(z))).tolist():
        means = (sums[length::HOPS] - sums[:-length:HOPS]) / length
        over_chance = np.vecdot(means, means).real * length / OVERLAP / powers
        scores = np.sqrt(over_chance).clip(1).sum(axis=1)
        if scores.max() > best:
            kept = (1 - 1 / (over_chance[scores.argmax()] + 1e-300)).clip(MIN_SHRINKAGE_FACTOR)
            best, harmonics = scores.max(), means[scores.argmax()] * kept[:, None]
    # What does not repeat from turn to turn is noise.
    repeats = np.abs(np.vecdot(z[:-HOPS], z[HOPS:]).sum(axis=0)) / len(z)
    noise = (powers - repeats) / z.shape[2] + least_noise(harmonics)
    return Waveform(period, harmonics, np.eye(z.shape[2]) / noise[:, None, None] + 0j)


def _shifts(
    windows: list[Windows], bases: list[NDArray], waveform: Waveform
) -> tuple[list[NDArray], list[NDArray]]:
    """For each window, the shift of the phase, and the posterior mean of its harmonics.

    What wanders is the phase's lead over its base, whose speed is about right.
    """
    ends, pairs = np.cumsum([len(w.masses) for w in windows]), zip(windows, bases, strict=True)
    lead = np.concatenate([w.phases - np.interp(w.times, np.arange(len(b)), b) for w, b in pairs])
    waves = np.exp(2j * np.pi * np.outer(lead, np.arange(1, len(waveform.harmonics) + 1)))
    terms = np.concatenate([waveform.terms(w) for w in windows]) * waves
    moments = _posterior_moments(terms, np.isin(np.arange(ends[-1]), ends))
    # A waveform of only every m-th harmonic tells the phase up to 1/m, and the rest is continuity.
    m = max(int(np.gcd.reduce(np.flatnonzero(waveform.strengths > 0) + 1)), 1)
    parts = (np.split(values, ends[:-1]) for values in (moments[:, m - 1], lead))
    shifts = [
        np.unwrap(np.angle(now)) / (2 * np.pi * m) - before
        for now, before in zip(*parts, strict=True)
    ]
    return shifts, np.split(moments * waves.conj(), ends[:-1])
