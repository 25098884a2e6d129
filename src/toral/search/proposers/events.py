"""Propose a rhythm of brief events, such as heartbeats, too irregular for a peak or a lag."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from toral.model.observations import Observations
from toral.model.runs import Runs, stretches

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
    phases: NDArray[np.float64]  # for each row: whole turns at the events
    is_irregular: bool


def find_events(segments: Observations) -> Events | None:
    """Where the rows change fastest, at the time scale at which that stands out most."""
    scales = []
    for stride in (2**j for j in range((segments.longest // _MIN_STEPS).bit_length())):
        coarse = segments.coarser(stride)
        power = coarse.runs.each(_power_of_change, coarse.values)
        median, loud = np.quantile(power, [1 / 2, LOUD_QUANTILE])
        scales.append((loud / (median + 1e-6 * loud + 1e-300), stride, median, power, coarse.runs))
    if not scales:
        return None
    contrast, stride, median, power, runs = max(scales, key=lambda scale: scale[0])
    if contrast < MIN_LOUDNESS:
        return None
    highest = runs.each(lambda some: maximum_filter1d(some, JOINING_STEPS), power)
    peaks = power[power == highest]
    peaks = peaks[peaks > MIN_LOUDNESS * median]
    typical = np.quantile(peaks, 1 / 2, weights=np.sqrt(peaks), method="inverted_cdf")
    threshold = max(MIN_LOUDNESS * median, MIN_SHARE_OF_TYPICAL * typical)
    edges = stretches(highest > threshold, runs)
    owners = runs.labels[edges[:, 0]]
    follows = owners[1:] == owners[:-1]
    waits, intervals = (edges[1:, 0] - edges[:-1, 1])[follows], np.diff(edges[:, 0])[follows]
    if len(waits) < MIN_EVENTS:
        return None
    period = float(stride * np.median(intervals))
    times = stride * (1 + runs.positions[_loudest_steps(power, edges)])
    phases = _phases_of(times, owners, segments.runs, period)
    changes = np.abs(np.diff(np.log(intervals))) > np.log(MAX_STEADY_RATIO)
    return Events(period, waits - 1 / 2, phases, bool(changes.mean() > MIN_IRREGULAR_SHARE))


def _loudest_steps(power: NDArray, edges: NDArray[np.intp]) -> NDArray[np.intp]:
    return np.array([start + power[start:stop].argmax() for start, stop in edges.tolist()], np.intp)


def _phases_of(times: NDArray, owners: NDArray, runs: Runs, period: float) -> NDArray[np.float64]:
    """Even between a segment's events, and at the usual speed beyond them."""
    phases, bounds = runs.positions / period, np.searchsorted(owners, np.arange(len(runs) + 1))
    for run in np.unique(owners).tolist():
        own, rows = times[bounds[run] : bounds[run + 1]], np.arange(runs.lengths[run])
        beyond = (rows - rows.clip(own[0], own[-1])) / period
        phases[runs.firsts[run] + rows] = np.interp(rows, own, np.arange(len(own))) + beyond
    return phases


def _power_of_change(stack: NDArray[np.float64]) -> NDArray[np.float64]:
    changes = np.diff(stack, axis=1, append=stack[:, -1:])
    return np.asarray(uniform_filter1d(np.vecdot(changes, changes), _SMOOTHING_STEPS).clip(0))
