"""Propose a rhythm of brief events, such as heartbeats, too irregular for a peak or a lag."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from toral.model.segment import Segment, runs_of

MIN_EVENTS = 8  # fewer waits cannot show that they are regular
MIN_LOUDNESS = 12.0  # of an event, in power over the median: Gaussian noise almost never has it
MIN_SHARE_OF_TYPICAL = 0.1  # of a typical event's power: a T wave or an echo has less
LOUD_QUANTILE = 0.98  # of the power, by which the time scale of the events is chosen
JOINING_STEPS = 7  # loud steps that are no farther apart belong to one event
MAX_STEADY_RATIO = 1.25  # of one interval to the next, either way
MIN_IRREGULAR_SHARE = 0.08  # of the intervals that exceed it; a few missed events give less
_SMOOTHING_STEPS = 3
_MIN_STEPS = 128


@dataclass(frozen=True)
class Events:
    period: float  # in rows: the median time from one to the next
    waits: NDArray[np.float64]  # from the end of each to the start of the next
    phases: list[NDArray[np.float64]]  # for each row of each segment: whole turns at the events
    is_irregular: bool


def find_events(segments: list[Segment]) -> Events | None:
    """Where the rows change fastest, at the time scale at which that stands out most."""
    longest, scales = max(map(len, segments)), []
    for stride in (2**j for j in range((longest // _MIN_STEPS).bit_length())):
        powers = [_power_of_change(s.coarser(stride)) for s in segments]
        median, loud = np.quantile(np.concatenate(powers), [1 / 2, LOUD_QUANTILE])
        scales.append((loud / (median + 1e-6 * loud + 1e-300), stride, median, powers))
    if not scales:
        return None
    contrast, stride, median, powers = max(scales, key=lambda scale: scale[0])
    if contrast < MIN_LOUDNESS:
        return None
    peaks = np.concatenate([p[p == maximum_filter1d(p, JOINING_STEPS)] for p in powers])
    peaks = peaks[peaks > MIN_LOUDNESS * median]
    typical = np.quantile(peaks, 1 / 2, weights=np.sqrt(peaks), method="inverted_cdf")
    threshold = max(MIN_LOUDNESS * median, MIN_SHARE_OF_TYPICAL * typical)
    edges = [runs_of(maximum_filter1d(p > threshold, JOINING_STEPS)) for p in powers]
    waits = np.concatenate([e[1:, 0] - e[:-1, 1] for e in edges])
    if len(waits) < MIN_EVENTS:
        return None
    intervals = np.concatenate([np.diff(e[:, 0]) for e in edges])
    period = float(stride * np.median(intervals))
    times = (stride * (1 + _loudest_steps(*pair)) for pair in zip(powers, edges, strict=True))
    phases = [_phase_of(t, len(s), period) for t, s in zip(times, segments, strict=True)]
    changes = np.abs(np.diff(np.log(intervals))) > np.log(MAX_STEADY_RATIO)
    return Events(period, waits - 1 / 2, phases, bool(changes.mean() > MIN_IRREGULAR_SHARE))


def _loudest_steps(power: NDArray, edges: NDArray[np.intp]) -> NDArray[np.intp]:
    return np.array([start + power[start:stop].argmax() for start, stop in edges.tolist()], np.intp)


def _phase_of(times: NDArray, n_rows: int, period: float) -> NDArray[np.float64]:
    """Even between the events, and at the usual pace beyond them."""
    times, rows = times if len(times) else np.zeros(1), np.arange(n_rows)
    beyond = (rows - rows.clip(times[0], times[-1])) / period
    return np.asarray(np.interp(rows, times, np.arange(len(times))) + beyond)


def _power_of_change(segment: Segment) -> NDArray[np.float64]:
    changes = np.diff(segment.values, axis=0, append=segment.values[-1:])
    return np.asarray(uniform_filter1d(np.vecdot(changes, changes), _SMOOTHING_STEPS).clip(0))
