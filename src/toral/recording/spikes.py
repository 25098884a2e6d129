"""Spike times, counted in bins. Time in which a unit was not observed is no silence."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from toral.errors import InputError
from toral.recording.arrays import from_matrix
from toral.recording.epochs import (
    Epochs,
    Intervals,
    complement,
    lie_within,
    wanted_intervals,
    with_intervals,
    with_seconds,
    with_segments,
)
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.wording import counted, listed, option, quoted

# A head or a limb moves little in this time, and a cell that fires fast has a spike or two in it.
BIN_SECONDS = 0.04
EDGE_TOLERANCE = 1e-6  # of a bin: a time that is so close below an edge was rounded from it
MIN_PAUSE_SECONDS = 600.0  # of a silence of all units that may be a pause in the recording
MAX_STRAY_SHARE = 0.01  # of the spikes: fewer, beyond such a pause, have wrong times


@dataclass(frozen=True)
class Spikes:
    times: np.ndarray  # in seconds
    units: np.ndarray  # of each spike
    silent: Sequence[Any] = ()  # further units, which may have no spike
    trials: Mapping[str, np.ndarray] = field(default_factory=dict)  # each spike's, in any columns
    observed: Mapping[Any, Intervals] = field(default_factory=dict)  # of units that were not always
    invalid: Intervals = ()


@dataclass(frozen=True)
class _Bins:
    centres: np.ndarray
    intervals: np.ndarray  # the number of each bin's
    of_spikes: np.ndarray  # each spike's bin, or -1


def bin_width(request: Request) -> float:
    """The seconds in which spikes are counted."""
    width = BIN_SECONDS if request.bin is None else request.bin
    if not 0 < width < math.inf:
        raise InputError(f"{option('bin', width)} is not a length of time. Give seconds.")
    return width


def check_bins(n_bins: float, n_units: int) -> None:
    remedy = (
        f"Use a longer {option('bin=...')} or a shorter {option('during=...')}, and check that the "
        "times are in seconds."
    )
    check_array((int(min(n_bins, 1e18)), n_units + 8), 4, "The table of counts", remedy)


def from_spikes(spikes: Spikes, epochs: Epochs, request: Request, notes: list[str]) -> Recording:
    """A row for each bin and a column for each unit."""
    width, times = bin_width(request), spikes.times
    if not len(times):
        raise InputError("There are no spikes.")
    if not np.isfinite(times).all():
        raise InputError(f"Spike {np.isfinite(times).argmin() + 1:,} has no time. Remove it.")
    if np.spacing(abs(times).max()) > width:
        raise InputError(
            f"{option('bin', width)} is shorter than the times can tell. Give seconds."
        )
    labels = np.unique(np.concatenate([spikes.units, np.array(spikes.silent, spikes.units.dtype)]))
    wanted = wanted_intervals(epochs, *_span(times, width), request, notes)
    trials = trial_numbers(spikes.trials, len(times))
    intervals, owners = _recorded_intervals(times, trials, wanted, request, notes)
    bins = _bins(times, trials, intervals, owners, len(labels), request)
    inside = bins.of_spikes >= 0
    counts = np.zeros((len(bins.centres), len(labels)), np.int32)
    places = bins.of_spikes[inside], np.searchsorted(labels, spikes.units[inside])
    np.add.at(counts, places, np.int32(1))
    notes.append(
        f"Counted {counted(inside.sum(), 'spike')} of {counted(len(labels), 'unit')} in bins of "
        f"{width:g} s. To change that, use {option('bin=...')}."
    )
    values, kept = _observed_counts(counts, labels, bins.centres, width, spikes, notes)
    names = [label if isinstance(label, str) else f"unit_{label}" for label in labels.tolist()]
    data = from_matrix(values, names, replace(request, groups=None) if spikes.trials else request)
    data = with_seconds(data, "spikes", bins.centres[kept].round(9), 1 / width, epochs, request)
    numbers = bins.intervals[kept]
    n_left_out_before = kept - np.arange(len(kept))
    data = with_segments(data, numbers, n_left_out_before)
    if not spikes.trials:
        return with_intervals(data, numbers, notes)
    first_spikes = np.unique(trials, return_index=True)[1][owners[numbers]]
    return _with_trials(
        data, {k: c[first_spikes] for k, c in spikes.trials.items()}, request, notes
    )


def _span(times: np.ndarray, width: float) -> tuple[float, float]:
    """From the first spike's bin to the last one's, on a grid from time 0."""
    first, last = np.floor(np.array([times.min(), times.max()]) / width + EDGE_TOLERANCE)
    return float(first * width), float((last + 1) * width)


def trial_numbers(columns: Mapping[str, np.ndarray], n_spikes: int) -> np.ndarray:
    """Each spike's, from 0 in the order of the trials' labels."""
    trials = np.zeros(n_spikes, np.intp)
    for column in columns.values():
        labels, codes = np.unique(column, return_inverse=True)
        trials = np.unique(trials * len(labels) + codes, return_inverse=True)[1]
    return trials


def _spikes_by_trial(trials: np.ndarray) -> list[Any]:
    if not trials.any():
        return [slice(None)]
    return np.split(np.argsort(trials, kind="stable"), np.bincount(trials).cumsum()[:-1])


def _recorded_intervals(
    times: np.ndarray, trials: np.ndarray, wanted: np.ndarray, request: Request, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Trial by trial, the intervals that are binned; and the trial that each belongs to."""
    width, found = bin_width(request), []
    for own in _spikes_by_trial(trials):
        if request.during is None:
            found.append(_without_pauses(times[own], width, notes))
        else:
            found.append(np.minimum(wanted, _span(times[own], width)[1]))
    return np.vstack(found), np.arange(len(found)).repeat([len(some) for some in found])


def _without_pauses(times: np.ndarray, width: float, notes: list[str]) -> np.ndarray:
    """The stretches between any silences that are each longer than all the rest of the time."""
    if np.ptp(times) < MIN_PAUSE_SECONDS:
        return np.array([_span(times, width)])
    gaps = np.diff(times := np.sort(times))
    ordered = np.sort(gaps)
    is_pause = ordered > np.maximum(ordered.cumsum() - ordered, MIN_PAUSE_SECONDS)
    is_pause[: len(ordered) // 2] = False  # Most spikes follow another within a stretch.
    shortest = ordered[is_pause].min(initial=np.inf)
    stretches = np.split(times, np.flatnonzero(gaps >= shortest) + 1)
    least = max(MAX_STRAY_SHARE * len(times), 1)
    kept = [some for some in stretches if len(some) > least] or stretches
    if len(stretches) > 1:
        spans = [f"{some[0]:g} to {some[-1]:g} s" for some in kept]
        n_strays = len(times) - sum(map(len, kept))
        strays = f", without {counted(n_strays, 'stray spike')}" if n_strays else ""
        notes.append(
            f"No unit fires for {gaps.max():,.0f} s on end, so what is read is {listed(spans)}"
            f"{strays}. To choose, use {option('during=...')}."
        )
    return np.array([_span(some, width) for some in kept])


def _bins(
    times: np.ndarray,
    trials: np.ndarray,
    intervals: np.ndarray,
    owners: np.ndarray,
    n_units: int,
    request: Request,
) -> _Bins:
    """Each interval is cut into whole bins, from its start."""
    width = bin_width(request)
    # Times since 1970 have lost more digits than the tolerance allows for.
    slack = EDGE_TOLERANCE + 4 * np.spacing(abs(intervals).max()) / width
    sizes = np.floor(np.diff(intervals)[:, 0] / width + min(slack, 1 / 2))
    if not sizes.any():
        raise InputError(f"No interval is as long as {option('bin', width)}. Use a shorter one.")
    check_bins(sizes.sum(), n_units)
    sizes = sizes.astype(np.intp)
    first_bins, of_spikes = sizes.cumsum() - sizes, np.empty(len(times), np.intp)
    bounds = np.searchsorted(owners, np.arange(owners[-1] + 2))
    for own, low, high in zip(_spikes_by_trial(trials), bounds, bounds[1:], strict=False):
        shifted = times[own] + slack * width
        numbers = low + (np.searchsorted(intervals[low:high, 0], shifted, "right") - 1).clip(0)
        places = np.floor((shifted - intervals[numbers, 0]) / width)
        inside = (places >= 0) & (places < sizes[numbers])
        of_spikes[own] = np.where(inside, first_bins[numbers] + places, -1)
    numbers = np.arange(len(sizes)).repeat(sizes)
    centres = intervals[numbers, 0] + (np.arange(len(numbers)) - first_bins[numbers] + 0.5) * width
    return _Bins(centres, numbers, of_spikes)


def _observed_counts(
    counts: np.ndarray,
    labels: np.ndarray,
    centres: np.ndarray,
    width: float,
    spikes: Spikes,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The bins in which some unit was observed throughout, with NaN for the other units."""
    if not (spikes.observed or len(spikes.invalid)):
        return counts, np.arange(len(counts))
    check_array(counts.shape, 10, "The table of counts")
    edges = [centres + side * width * (1 / 2 - 1e-3) for side in (-1, 1)]
    is_valid = lie_within(edges[0], edges[1], complement(spikes.invalid))
    is_observed = np.repeat(is_valid[:, None], len(labels), axis=1)
    for j, label in enumerate(labels.tolist()):
        if label in spikes.observed:
            is_observed[:, j] &= lie_within(edges[0], edges[1], spikes.observed[label])
    if not len(kept := np.flatnonzero(is_observed.any(axis=1))):
        raise InputError("No unit was observed for a whole bin of valid time. Use a shorter one.")
    if len(kept) < len(counts):
        notes.append(
            f"Left out {counted(len(counts) - len(kept), 'bin')} that the file marks as invalid, "
            "or in which no unit was observed. Time does not run across them."
        )
    if is_observed[kept].all():
        return counts[kept], kept
    notes.append("Some units were not observed all the time, so they have missing values.")
    return np.where(is_observed[kept], counts[kept], np.float32(np.nan)), kept


def _with_trials(
    data: Recording, columns: dict[str, np.ndarray], request: Request, notes: list[str]
) -> Recording:
    """The last column is the group, unless it takes several to tell the trials apart."""
    group, shown = list(columns)[-1], listed([quoted(name) for name in columns])
    if len(columns) > 1 and request.groups is None:
        group = "/".join(columns)
        cells = zip(*columns.values(), strict=True)
        columns = columns | {group: np.array(["/".join(map(str, row)) for row in cells], object)}
    notes.append(f"Each trial is counted apart, by {shown}, and the groups are {quoted(group)}.")
    asked = data.asked if request.groups is None or request.fitted_groups else {*data.asked, group}
    data = replace(data, carried={**data.carried, **columns}, asked=frozenset(asked))
    return data.grouped_by(group)
