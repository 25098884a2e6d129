"""A recording of an object of xarray, pynapple, AnnData or MNE. None of them is imported."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from toral.errors import InputError
from toral.recording.arrays import choose_array, from_matrix, real_numbers
from toral.recording.cells import plain_column
from toral.recording.column_names import holds_dates, role_by_name
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request, inapplicable
from toral.recording.signals import Channel, from_channels, from_signals
from toral.recording.spikes import bin_width, check_bins
from toral.recording.tables.assembly import index_fields
from toral.recording.time.clock import unit_named_in
from toral.runtime.wording import listed, option, quoted

_FIF_UNITS = {107: "V", 112: "T", 201: "T/m"}
# As MNE, EEGLAB and BrainVision annotate it.
_BREAK = re.compile("EDGE|boundary$|New Segment", re.IGNORECASE)


def from_xarray(array: Any, request: Request, notes: list[str]) -> Recording:
    variables = getattr(array, "data_vars", None)
    if request.array is not None:
        array = array[
            choose_array({str(k): v.shape for k, v in (variables or {}).items()}, request)
        ]
    elif variables is not None:
        array = _variables_as_features(array)
    if array.ndim and (request.transpose or request.time_first):
        samples = array.dims[-1] if request.transpose else _time_dimension(array)
        array = array.transpose(samples, ...)
    values, samples, names = real_numbers(array.to_numpy()), array.dims[0], None
    if array.ndim == 2 and array.dims[1] in array.indexes:
        names = _names(array.indexes[array.dims[1]])
    elif array.ndim == 1 and array.name is not None:
        names = [str(array.name)]
    fields = index_fields(array.indexes[samples]) if samples in array.indexes else {}
    if (name := _time_coordinate(array, samples)) is not None:
        times = array[name].to_numpy()
        if hasattr(times[0], "calendar"):  # A climate model's calendar has no equivalent in NumPy.
            times = (times - times[0]).astype("m8[us]")
        times, units = plain_column(times), str(array[name].attrs.get("units", ""))
        fields["carried"] = fields.get("carried", {}) | {name: times}
        unit = None if holds_dates(times) else unit_named_in(units.partition(" since ")[0])
        fields |= {"time_columns": (name,), "time_unit": unit}
    annotations = {
        str(name): coordinate.to_numpy()
        for name, coordinate in array.coords.items()
        if coordinate.dims == (samples,) and name != samples
    }
    return from_matrix(values, names, request, annotations=annotations, **fields)


def _time_dimension(array: Any) -> Any:
    """One that is itself the time; or else one along which there are times; or else the first."""

    def merit(dimension: Any) -> tuple[bool, bool]:
        coordinate = _time_coordinate(array, dimension)
        is_named = str(dimension).lower() == "t" or _names_the_time(dimension)
        return is_named or coordinate == dimension, coordinate is not None

    return max(array.dims, key=merit)


def _time_coordinate(array: Any, dimension: Any) -> str | None:
    """The name of the coordinate that tells the time along a dimension."""
    for name in dict.fromkeys([dimension, *array.coords]):
        is_along = name in array.coords and array[name].dims == (dimension,)
        if is_along and (array[name].dtype.kind in "mM" or _names_the_time(name)):
            return str(name)
    return None


def _names_the_time(name: Any) -> bool:
    return role_by_name(str(name), first=False) == "time"


def _variables_as_features(dataset: Any) -> Any:
    variables = list(dataset.data_vars.values())
    if len(variables) == 1:
        return variables[0]
    if not variables or any(v.ndim != 1 or v.dims != variables[0].dims for v in variables):
        raise InputError(
            f"The Dataset has the variables {list(dataset.data_vars)}, which are not all series "
            "along one dimension. Choose one, as in dataset[name]."
        )
    dates = [variable.name for variable in variables if variable.dtype.kind in "mM"]
    return dataset.set_coords(dates).to_array().T


def from_pynapple(series: Any, request: Request, notes: list[str]) -> Recording:
    """Time does not run from one interval of its time support into the next."""
    if hasattr(series, "to_tsd") and not request.keeps_rows:  # the spike times of several units
        width = bin_width(request)
        check_bins(series.time_support.tot_length() / width, len(series))
        notes.append(
            f"Counted spikes in bins of {width:g} s. To change that, use {option('bin=...')}."
        )
        series = series.count(width)
    elif request.bin is not None:
        raise inapplicable("bin", ", since these are no spike times")
    if not hasattr(series, "values") or callable(series.values) or not hasattr(series, "t"):
        raise InputError("These are event times. Bin them first, as in spikes.count(0.04).")
    return from_signals(
        real_numbers(np.asarray(series.values)),
        _names(series.columns) if hasattr(series, "columns") else None,
        request,
        notes,
        rate=None,
        times=np.asarray(series.t),
        breaks=np.asarray(series.time_support.start).tolist(),
    )


def from_anndata(cells: Any, request: Request, notes: list[str]) -> Recording:
    matrices = {} if cells.X is None else {"X": (cells.X, cells.var_names)}
    if request.array is not None or not matrices:
        matrices |= {f"layers/{k}": (layer, cells.var_names) for k, layer in cells.layers.items()}
        for group in ("obsm", "obsp"):
            for key, matrix in getattr(cells, group).items():
                matrices[f"{group}/{key}"] = matrix, getattr(matrix, "columns", None)
        if cells.raw is not None:
            matrices["raw/X"] = cells.raw.X, cells.raw.var_names
    name = choose_matrix({path: m.shape for path, (m, _) in matrices.items()}, request, "X")
    matrix, genes = matrices[name]
    matrix = real_numbers(matrix.to_memory() if hasattr(matrix, "to_memory") else matrix)
    return from_annotated(name, matrix, genes, cells.obs, request)


def from_annotated(path: str, matrix: Any, genes: Any, obs: Any, request: Request) -> Recording:
    """Of the matrix at that path in an AnnData, whether an object or a file."""
    if matrix.shape[0] != len(obs):
        raise InputError(
            f"{quoted(path)} has {matrix.shape[0]:,} rows, but there are {len(obs):,} cells."
        )
    return from_matrix(
        matrix,
        None if genes is None else _names(genes),
        request,
        kind=None if path.startswith("obs") else "expression",
        carried={str(obs.index.name or "cell"): plain_column(obs.index)},
        annotations={str(name): column.array for name, column in obs.items()},
        index=obs.index,
    )


def choose_matrix(shapes: Mapping[str, tuple[int, ...]], request: Request, usual: str) -> str:
    found = matching_matrices(shapes, request.array or usual)
    return found[0] if len(found) == 1 else choose_array(shapes, request)


def matching_matrices(paths: Iterable[str], asked: str) -> list[str]:
    """Those that a name stands for, with or without its group: X_pca, or raw."""
    asked = asked.strip("/")
    found = [p for p in paths if asked in (p, p.partition("/")[2]) or p == f"{asked}/X"]
    return [asked] if asked in found else found


def _names(labels: Any) -> list[str]:
    return [str(label) for label in labels]


def from_mne(source: Any, request: Request, notes: list[str]) -> Recording:
    """Triggers and bad channels are left out, and a span that is annotated as bad is a gap."""
    is_raw = hasattr(source, "first_samp")
    if not (is_raw or (hasattr(source, "event_id") and not request.keeps_rows)):
        raise InputError(f"The input is MNE's {type(source).__name__}. Give a Raw, or an array.")
    rate, n_trials = float(source.info["sfreq"]), 1 if is_raw else len(source.events)
    length = source.n_times if is_raw else len(source.times)
    check_array((n_trials * length, len(source.ch_names)), 32, "The recording")

    @cache
    def samples() -> np.ndarray:
        if is_raw:
            return np.asarray(source.get_data(reject_by_annotation="NaN", verbose="error"))
        return np.hstack(source.get_data(verbose="error"))

    types = dict(zip(source.ch_names, source.get_channel_types(), strict=True))
    left_out = dict.fromkeys(source.info["bads"], "bad")
    left_out |= {name: "triggers" for name, kind in types.items() if kind == "stim"}
    units = [_FIF_UNITS.get(channel["unit"], "") for channel in source.info["chs"]]
    channels = [
        Channel(name, rate, units[j], partial(lambda j: samples()[j], j), left_out.get(name, ""))
        for j, name in enumerate(source.ch_names)
    ]
    tally = Counter(kind for name, kind in types.items() if name not in left_out)
    if len(tally) > 1 and request.columns is None and request.fitted_names is None:
        notes.append(
            f"The channels are of several types: {listed([f'{n} {k}' for k, n in tally.items()])}. "
            f"To fit one, use {option('columns=...')}."
        )
    if is_raw:
        return from_channels(channels, length / rate, request, notes, *_annotations(source))
    starts, seconds = np.arange(n_trials) * length / rate, length / rate
    conditions = {
        name: [(start, start + seconds) for start in starts[source.events[:, 2] == code]]
        for name, code in source.event_id.items()
    }
    found = from_channels(channels, n_trials * seconds, request, notes, conditions, starts.tolist())
    notes.append("The trials follow each other in 'time'. Each is a group, numbered in 'trial'.")
    trials = np.searchsorted(starts, found.carried["time"] + 1 / (2 * rate))
    found = replace(found, carried={**found.carried, "trial": trials})
    return (
        found if found.groups and found.groups.column != "interval" else found.grouped_by("trial")
    )


def _annotations(raw: Any) -> tuple[dict[str, list[tuple[float, float]]], list[float]]:
    """Those that last, as epochs; and the times at which the recording was joined or resumed."""
    rate, epochs, breaks = raw.info["sfreq"], dict[str, list[tuple[float, float]]](), []
    for mark in raw.annotations:
        start = mark["onset"] - raw.first_time
        if _BREAK.match(mark["description"]):
            breaks.append(round(start * rate) / rate)
        elif mark["duration"] * rate > 1.5:  # BrainVision gives a mere marker one sample.
            epochs.setdefault(mark["description"], []).append((start, start + mark["duration"]))
    return epochs, breaks
