"""A first phase for a rhythm whose speed changes slowly, from windows of its harmonics.

A window weighs each harmonic by the noise at its own frequency, so a faint rhythm shows beside a
loud one. With four windows in a turn, it is also quick enough to try on every period.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.model.observations import Observations
from toral.model.rhythm.demodulation import HOPS, OVERLAP, Windows, windows_of
from toral.model.rhythm.track import Track, increasing, speeds
from toral.model.rhythm.waveform import MAX_HARMONICS, Waveform, least_noise
from toral.model.runs import Runs
from toral.model.transitions.interface import likelihoods_of, mean_phasors
from toral.model.transitions.wandering import Wandering

N_ITERATIONS = 3  # of EM for the waveform and the phase
SLIP_PROBABILITY = 1e-8  # at each window, that the phase starts afresh
MIN_LOCAL_POWER = 0.02  # of the mean power: a quieter stretch says less about the speed
MIN_TURN_CORRELATION = 0.25  # of one turn with the next, for them to show the local speed
MIN_SHRINKAGE_FACTOR = 0.1  # of a first waveform's harmonics, so that none is lost at the start
MIN_ADVANCE = 1 / 64  # in turns, from one window to the next
_STEPS = 0.1 / 2.0 ** np.arange(7)  # of the phase's random walk, to try: turns in a hop
_TRIAL_WINDOWS = 4000


def first_phase(
    segments: Observations,
    period: float,
    order: int,
    guide: NDArray | None,
) -> tuple[Waveform, Track]:
    """A waveform of that order, and its phase at each row. The `guide` is a phase to start from."""
    fast = segments.faster_than(period)
    phase = base = _at_local_speed(fast, period, order) if guide is None else guide
    waveform = None
    for _ in range(N_ITERATIONS):
        windows = windows_of(fast, phase, order)
        shifts, moments = _shifts(windows, base, waveform or _first_waveform(windows, period))
        phase = _at_rows(windows, shifts)
        waveform = Waveform.m_step(period, windows, moments, np.ones(len(shifts)))
    assert waveform is not None
    return waveform, Track.of(phase, segments.runs)


def _at_rows(windows: Windows, shifts: NDArray) -> NDArray[np.float64]:
    return windows.at_rows(increasing(windows.phases + shifts, windows.runs, MIN_ADVANCE))


def _posterior_moments(terms: NDArray[np.complex128], runs: Runs) -> NDArray[np.complex128]:
    """The mean of exp 2πihδ for each shift δ, whose log-likelihood is Re Σ term exp -2πihδ."""
    walk = Wandering(32 * int(np.clip(terms.shape[1] // 6, 1, 3)), 1, jump=SLIP_PROBABILITY)
    harmonics = walk.nodes * np.arange(1, terms.shape[1] + 1)
    table = np.exp(2j * np.pi * harmonics).view(float).astype("f4")
    likelihoods = likelihoods_of(np.ascontiguousarray(terms).view(float).astype("f4") @ table.T)[0]
    trial = likelihoods[:_TRIAL_WINDOWS], runs.first(_TRIAL_WINDOWS)
    walk = max(
        (replace(walk, step=step) for step in _STEPS), key=lambda w: w.log_likelihood(*trial)
    )
    return mean_phasors(walk.smooth(likelihoods, runs).nodes, harmonics)


def _at_local_speed(segments: Observations, period: float, order: int) -> NDArray[np.float64]:
    """The integral of the speed at which each turn best repeats the last. It needs no waveform."""
    phase = segments.runs.positions / period
    is_clear = phase[segments.runs.lasts] > 2
    for _ in range(2):
        windows = windows_of(segments, phase, min(order, MAX_HARMONICS // 4))
        z, runs = windows.harmonics * np.sqrt(windows.masses)[:, None, None], windows.runs
        products = np.zeros(z.shape[:2], complex)
        earlier = np.flatnonzero(runs.labels[HOPS:] == runs.labels[:-HOPS])
        products[earlier + HOPS // 2] = np.vecdot(z[:-HOPS], z[HOPS:])[earlier]
        powers = runs.moving_means(np.vecdot(z, z).real, 2 * HOPS).clip(0)
        floors = runs.spread(runs.sums(powers) / runs.lengths[:, None]) * MIN_LOCAL_POWER + 1e-300
        terms = 2 / np.arange(1, z.shape[1] + 1) * products / (powers + floors)
        moments = _posterior_moments(terms, runs)
        repeats = runs.sums(np.vecdot(moments, products).real)
        is_clear &= repeats >= MIN_TURN_CORRELATION * runs.sums(powers.sum(axis=1))
        if not is_clear.any():  # too faint to show in two turns
            break
        faster = np.angle(moments[:, 0]) / (2 * np.pi) * speeds(windows.phases, runs)
        moved = _at_rows(windows, runs.each(lambda some: some.cumsum(axis=1), faster))
        phase = np.where(segments.runs.spread(is_clear), moved, phase)
    return phase


def _first_waveform(windows: Windows, period: float) -> Waveform:
    """The mean of whichever run of windows, short or long, is the most coherent."""
    z = windows.harmonics * windows.masses[:, None, None]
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


def _shifts(windows: Windows, base: NDArray, waveform: Waveform) -> tuple[NDArray, NDArray]:
    """For each window, the shift of the phase, and the posterior mean of its harmonics.

    What wanders is the phase's lead over its base, whose speed is about right.
    """
    lead = windows.phases - windows.of_rows(base)
    waves = np.exp(2j * np.pi * np.outer(lead, np.arange(1, len(waveform.harmonics) + 1)))
    moments = _posterior_moments(waveform.terms(windows) * waves, windows.runs)
    # A waveform of only every m-th harmonic tells the phase up to 1/m, and the rest is continuity.
    m = max(int(np.gcd.reduce(np.flatnonzero(waveform.strengths > 0) + 1)), 1)
    angles = windows.runs.each(np.unwrap, np.angle(moments[:, m - 1]))
    return angles / (2 * np.pi * m) - lead, moments * waves.conj()
