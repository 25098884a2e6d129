"""Where a path halts or skips. Everywhere else it is smoothed, since the grid makes it jitter."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from toral.model.rhythm.beats import evened
from toral.model.rhythm.demodulation import HOPS
from toral.model.rhythm.track import Track, increasing

# Of a duration to the usual one, either way, from which the path has a break.
BREAK_RATIO = 2.5  # for a quarter turn
BEAT_BREAK_RATIO = 1.1  # for the time between beats, which the path gives closely
USUAL_DURATION_TURNS = 4  # round about, whose median duration is the usual one
MAX_UNEVEN_SHARE = 0.25  # of the time: with more, beats have no usual turn to be smoothed towards


def rows_at_breaks(track: Track, beat: float | None) -> NDArray[np.bool_]:
    """`beat` is the phase of the rhythm's beat, if it has one."""
    ratio, per_turn = (BREAK_RATIO, HOPS) if beat is None else (BEAT_BREAK_RATIO, 1)
    times = track.passes(beat or 0, per_turn)
    if len(times) < 2:
        return np.ones(len(track.phase), bool)
    logs = np.log(np.diff(np.r_[track.times[0], times, track.times[-1]]) + 1e-9)
    usual = median_filter(logs[1:-1], USUAL_DURATION_TURNS * per_turn + 1, mode="reflect")
    # The two ends are cut short, so they can only be too long.
    excess = np.r_[logs[0] - usual[0], np.abs(logs[1:-1] - usual), logs[-1] - usual[-1]]
    breaks = excess[np.searchsorted(times, track.times)] > np.log(ratio)
    return np.asarray(breaks | (beat is not None and breaks.mean() > MAX_UNEVEN_SHARE))


def smoothed_between(track: Track, breaks: NDArray[np.bool_], beat: float | None) -> Track:
    """Without the unevenness within a turn, which no window would see and so correct."""
    if beat is not None:
        phase = np.where(breaks, track.phase, evened(track, beat).phase)
        return replace(track, phase=increasing(phase))
    if len(times := track.passes(0, HOPS)) <= HOPS:
        return track
    means = np.convolve(times, np.r_[1 / 2, np.ones(HOPS - 1), 1 / 2] / HOPS, "valid")
    n_before = np.interp(times, track.times, breaks.cumsum())
    moves = (means - times[HOPS // 2 : -HOPS // 2]) * (n_before[HOPS:] == n_before[:-HOPS])
    moves = np.pad(moves, HOPS // 2)
    sources = track.times - np.interp(track.times, times + moves, moves)
    return replace(track, phase=increasing(np.interp(sources, track.times, track.phase)))
