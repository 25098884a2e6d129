"""Beats: a waveform that is mostly one brief event, as a heartbeat or a glottal pulse is.

A longer turn is then a longer wait, and not a slower event. So the angle advances evenly from each
beat to the next, whatever the waveform's phase does between them.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from toral.geometry.circle import wrap
from toral.model.emissions.student_t import StudentT
from toral.model.rhythm.track import Track
from toral.model.rhythm.tracker import PhaseTracker
from toral.model.rhythm.waveform import TABLE_PHASES, Waveform
from toral.model.transitions.turning import N_NODES

BEAT_TURNS = 0.25  # the longest that a beat may last
MIN_BEAT_SHARE = 0.6  # of the filtered signal's power, within that time: a sine has 0.41
MIN_STEPS_PER_BEAT = 3.0  # within that time, for it to be told from a longer event


def loudest_part(emissions: StudentT, period: float) -> NDArray[np.float64] | None:
    """The power at each node of the beat, and 0 at the others; or None if there is no beat."""
    span = round(BEAT_TURNS * N_NODES)
    power = np.square(emissions.means).mean(axis=1) + emissions.variances
    sums = uniform_filter1d(power, span, mode="wrap") * span
    if BEAT_TURNS * period < MIN_STEPS_PER_BEAT or sums.max() < MIN_BEAT_SHARE * power.sum():
        return None
    return np.asarray(power * ((np.arange(N_NODES) - sums.argmax() + span // 2) % N_NODES < span))


def beat_centre(tracker: PhaseTracker) -> float | None:
    """The phase at the middle of the beat, if there is one."""
    if (power := loudest_part(tracker.emissions, tracker.transitions.period)) is None:
        return None
    return float(np.angle(power @ np.exp(2j * np.pi * tracker.node_phases)) / (2 * np.pi))


def beat_phase(centre: float | None, waveform: Waveform) -> float | None:
    """That of the beat's extreme, up or down."""
    if centre is None:
        return None
    sizes = np.linalg.norm(waveform.table, axis=1)
    return float(
        TABLE_PHASES[np.argmax(sizes * (np.abs(wrap(TABLE_PHASES - centre)) < BEAT_TURNS / 2))]
    )


def evened(track: Track, beat: float) -> Track:
    """With the phase and its uncertainty interpolated between beats, where the rhythm is there."""
    passes, rows = track.passes(beat), np.arange(len(track.phase))
    if len(passes.times) < 2:
        return track
    intervals, own_interval = passes.interval_of_rows(track.runs)
    is_even = np.bincount(own_interval, track.presence < 1 / 2, intervals.n_rows) == 0
    is_even &= ~intervals.spread(track.is_constant)
    is_even[intervals.firsts] = is_even[intervals.lasts] = False
    phase, variance, confidence = (
        np.where(
            is_even[own_interval],
            np.interp(rows, passes.times, np.interp(passes.times, rows, v)),
            v,
        )
        for v in (track.phase, track.variance, track.confidence)
    )
    return replace(track, phase=phase, variance=variance, confidence=confidence)
