"""A recording of an object of xarray, pynapple, AnnData or MNE. None of them is imported."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from toral.recording.arrays import from_array
from toral.recording.clock import unit_named_in
from toral.recording.column_roles import role_by_name
from toral.recording.frames import plain_column, with_index, with_times
from toral.recording.recording import Recording

# As MNE, EEGLAB and BrainVision annotate it.
_BREAK = re.compile("EDGE|boundary$|New Segment", re.IGNORECASE)


def from_xarray(array: Any, time_first: bool) -> Recording:
    """The samples lie along the first dimension; with `time_first`, along that of time."""
    if hasattr(array, "data_vars"):
        array = _variables_as_features(array)
    if time_first and (timed := [dim for dim in array.dims if _time_coordinate(array, dim)]):
        time = next((dim for dim in timed if _time_coordinate(array, dim) == dim), timed[0])
        array = array.transpose(time, ...)
    recording, samples = from_array(array.to_numpy()), array.dims[0]
    if array.ndim == 2 and array.dims[1] in array.indexes:
        recording = replace(recording, feature_names=_names(array.indexes[array.dims[1]]))
    elif array.ndim == 1 and array.name is not None:
        recording = replace(recording, feature_names=(str(array.name),))
    annotations = {
        str(name): plain_column(coordinate.to_series())
        for name, coordinate in array.coords.items()
        if coordinate.dims == (samples,) and name != samples
    }
    recording = replace(recording, annotations=annotations)
    if samples in array.indexes:
        recording = with_index(recording, array.indexes[samples])
    if (name := _time_coordinate(array, samples)) is None:
        return recording
    times = array[name].to_numpy()
    if hasattr(times[0], "calendar"):  # A climate model's calendar has no equivalent in NumPy.
        times = (times - times[0]).astype("m8[us]")
    elif times.dtype.kind not in "fiumM":
        times = plain_column(array[name].to_series())
    others = {key: column for key, column in recording.carried.items() if key != name}
    recording = with_times(replace(recording, carried=others), {name: times})
    declared = unit_named_in(str(array[name].attrs.get("units", "")).partition(" since ")[0])
    return replace(recording, time_unit=recording.time_unit or declared)


def _time_coordinate(array: Any, dimension: Any) -> str | None:
    """The name of the coordinate that tells the time along a dimension."""
    for name in dict.fromkeys([dimension, *array.coords]):
        if name not in array.coords or array[name].dims != (dimension,):
            continue
        if array[name].dtype.kind in "mM" or role_by_name(str(name), first=False) == "time":
            return str(name)
    return None


def _variables_as_features(dataset: Any) -> Any:
    variables = list(dataset.data_vars.values())
    if len(variables) == 1:
        return variables[0]
    if not variables or any(v.ndim != 1 or v.dims != variables[0].dims for v in variables):
        raise ValueError(
            f"The Dataset has the variables {list(dataset.data_vars)}, which are not all series "
            "along one dimension. Choose one, as in dataset[name]."
        )
    dates = [variable.name for variable in variables if variable.dtype.kind in "mM"]
    return dataset.set_coords(dates).to_array().T


def from_pynapple(series: Any) -> Recording:
    """The intervals of its time support are the epochs."""
    if not hasattr(series, "values") or callable(series.values) or not hasattr(series, "t"):
        raise ValueError("These are event times. Bin them first, as in spikes.count(0.04).")
    times = np.asarray(series.t)
    return replace(
        from_array(np.asarray(series.values)),
        feature_names=_names(series.columns) if hasattr(series, "columns") else None,
        kind="signal",
        carried={"time": times},
        epochs=np.searchsorted(np.asarray(series.time_support.start), times, "right"),
        time_columns=("time",),
        time_unit="s",
    )


def from_anndata(cells: Any, array: str = "X") -> Recording:
    """Of one of its `anndata_matrices`."""
    matrix, names = (cells.X, cells.var_names) if array == "X" else anndata_matrices(cells)[array]
    if matrix is None:
        raise ValueError("The AnnData has no X. Pass one of its layers or embeddings.")
    return replace(
        from_array(matrix.to_memory() if hasattr(matrix, "to_memory") else matrix),
        feature_names=None if names is None else _names(names),
        kind=None if array.startswith("obs") else "expression",
        carried={str(cells.obs_names.name or "cell"): plain_column(cells.obs_names)},
        annotations={str(name): column.array for name, column in cells.obs.items()},
        index=cells.obs_names,
    )


def anndata_matrices(cells: Any) -> dict[str, tuple[Any, Any]]:
    """Each matrix with a row for each cell, and its columns' names, by its path in a file."""
    matrices = {} if cells.X is None else {"X": (cells.X, cells.var_names)}
    matrices |= {f"layers/{key}": (layer, cells.var_names) for key, layer in cells.layers.items()}
    for group in ("obsm", "obsp"):
        for key, matrix in getattr(cells, group).items():
            matrices[f"{group}/{key}"] = matrix, getattr(matrix, "columns", None)
    if cells.raw is not None:
        matrices["raw/X"] = cells.raw.X, cells.raw.var_names
    return matrices


def matching_matrices(paths: Iterable[str], asked: str) -> list[str]:
    """Those of an AnnData that a name stands for, with or without its group: X_pca, or raw."""
    asked = asked.strip("/")
    found = [p for p in paths if asked in (p, p.partition("/")[2]) or p == f"{asked}/X"]
    return [asked] if asked in found else found


def from_mne(raw: Any) -> Recording:
    """Without stimulus channels and bad channels. A span that is annotated as bad is a gap."""
    if not hasattr(raw, "first_samp"):
        raise ValueError(f"The input is MNE's {type(raw).__name__}. Give a Raw, or an array.")
    left_out = mne_left_out(raw)
    names = [name for name in raw.ch_names if name not in left_out]
    if not names:
        raise ValueError("Every channel is a stimulus channel, or is marked as bad.")
    picks = [raw.ch_names.index(name) for name in names]
    values = raw.get_data(picks, reject_by_annotation="NaN", verbose=False).T
    first_rows = np.rint(np.multiply(mne_breaks(raw), raw.info["sfreq"]))
    return Recording(
        values,
        tuple(names),
        kind="signal",
        carried={"time": np.array(raw.times)},
        epochs=np.searchsorted(first_rows, np.arange(len(values)), "right"),
        time_columns=("time",),
        rate=float(raw.info["sfreq"]),
        time_unit="s",
    )


def mne_left_out(recording: Any) -> dict[str, str]:
    """The channels that are no features, and why."""
    kinds = zip(recording.ch_names, recording.get_channel_types(), strict=True)
    stimuli = {name: "triggers" for name, kind in kinds if kind == "stim"}
    return dict.fromkeys(recording.info["bads"], "bad") | stimuli


def mne_breaks(raw: Any) -> list[float]:
    """The times, from the first sample, at which the recording was joined or resumed."""
    onsets = [mark["onset"] for mark in raw.annotations if _BREAK.match(mark["description"])]
    rate = raw.info["sfreq"]
    return sorted(round((onset - raw.first_time) * rate) / rate for onset in onsets)


def mne_epochs(raw: Any) -> dict[str, list[tuple[float, float]]]:
    """The annotations that last. BrainVision gives a mere marker the length of one sample."""
    epochs: dict[str, list[tuple[float, float]]] = {}
    for mark in raw.annotations:
        if mark["duration"] * raw.info["sfreq"] > 1.5 and not _BREAK.match(mark["description"]):
            start = mark["onset"] - raw.first_time
            epochs.setdefault(mark["description"], []).append((start, start + mark["duration"]))
    return epochs


def _names(labels: Any) -> tuple[str, ...]:
    return tuple(str(label) for label in labels)
