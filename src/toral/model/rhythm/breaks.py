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
    passes, runs = track.passes(beat or 0, per_turn), track.runs
    intervals, own_interval = passes.interval_of_rows(runs)
    n_earlier = intervals.edges - np.arange(len(runs) + 1)
    begins = np.insert(passes.times, n_earlier[:-1], runs.firsts)
    logs = np.log(np.insert(passes.times, n_earlier[1:], runs.lasts) - begins + 1e-9)
    width = USUAL_DURATION_TURNS * per_turn + 1
    excess = intervals.each(lambda some: _excess_over_usual(some, width), logs)
    breaks = excess[own_interval] > np.log(ratio)
    if beat is None:
        return np.asarray(breaks)
    return np.asarray(breaks | runs.spread(runs.sums(breaks) > MAX_UNEVEN_SHARE * runs.lengths))


def _excess_over_usual(logs: NDArray[np.float64], width: int) -> NDArray[np.float64]:
    """Of log durations (segments, intervals). The ends are cut short, so can only be too long."""
    if logs.shape[1] < 3:
        return np.full(logs.shape, np.inf)
    padded = np.pad(logs[:, 1:-1], ((0, 0), (width // 2, width // 2)), "symmetric")
    usual = median_filter(padded.ravel(), width).reshape(padded.shape)  # Flat is far quicker.
    excess = logs - np.pad(usual[:, width // 2 : -(width // 2)], ((0, 0), (1, 1)), "edge")
    excess[:, 1:-1] = np.abs(excess[:, 1:-1])
    return np.asarray(excess)


def smoothed_between(track: Track, breaks: NDArray[np.bool_], beat: float | None) -> Track:
    """Without the unevenness within a turn, which no window would see and so correct."""
    if beat is not None:
        phase = np.where(breaks, track.phase, evened(track, beat).phase)
        return replace(track, phase=increasing(phase, track.runs))
    (times, owners), rows = track.passes(0, HOPS), np.arange(len(breaks))
    if len(times) <= HOPS:
        return track
    means = np.convolve(times, np.r_[1 / 2, np.ones(HOPS - 1), 1 / 2] / HOPS, "valid")
    n_before = np.interp(times, rows, breaks.cumsum()) + owners
    moves = (means - times[HOPS // 2 : -HOPS // 2]) * (n_before[HOPS:] == n_before[:-HOPS])
    moves = np.pad(moves, HOPS // 2)
    sources = rows - np.interp(rows, times + moves, moves)
    return replace(track, phase=increasing(np.interp(sources, rows, track.phase), track.runs))
