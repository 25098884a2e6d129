"""`as_recording`, through which every input enters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from toral.recording.arrays import from_array
from toral.recording.frames import from_frame, named_time_columns, polars_to_pandas
from toral.recording.given import (
    column_names,
    with_error_columns,
    with_given_errors,
    with_given_times,
)
from toral.recording.groups import Groups
from toral.recording.libraries import from_anndata, from_mne, from_pynapple, from_xarray
from toral.recording.names import (
    NameIndex,
    OptionalNames,
    can_match,
    find_names,
    given_names,
    match_names,
)
from toral.recording.recording import Recording
from toral.runtime.wording import listed, quoted

_LIBRARIES = ("pandas", "polars", "xarray", "pynapple", "anndata", "mne")


def as_recording(
    X: Any,
    *,
    groups: Any = None,
    fitted_names: Sequence[str] | None = None,
    fitted_group_column: str | None = None,
    series: bool = False,
    times: Any = None,
    errors: Any = None,
) -> Recording:
    """Any input as a `Recording`.

    Parameters
    ----------
    X : array-like, sparse matrix, stored array, result of `read`, or another library's object
    groups : array-like or str, optional
        A label for each row, or the name of the column that holds them.
    fitted_names : sequence of str, optional
        A model's features. Where X has names too, its own are put in that order, or refused.
    fitted_group_column : str, optional
        The column that held a model's groups. It serves again if X has it and no other groups.
    series : bool, default=False
        The rows are moments. Then a column of numbers that is named as the time is no feature, and
        of named axes, the samples lie along that of time and not along the first.
    times, errors : array-like, or the names of columns, optional
        Each row's time, and each value's standard deviation.
    """
    named = str(groups) if np.isscalar(groups) else None
    if (frame := as_pandas(X)) is not None:
        if named is not None and frame.ndim == 2:  # A misspelling must not be blamed on a column.
            _check_group_column(
                named, [str(name) for name in (*frame.index.names, *frame) if name is not None]
            )
        group_column = fitted_group_column if groups is None else named
        others = column_names(errors) + ([times] if isinstance(times, str) else [])
        recording = _from_pandas(frame, fitted_names, group_column, series, others)
    else:
        recording = _from_other(X, series)
    if times is not None:
        recording = with_given_times(recording, times)
    if errors is None and series and frame is not None and frame.ndim == 2:
        recording = with_error_columns(recording, fitted_names or ())
    if named is not None:
        recording = _grouped_by(recording, named, required=True)
    elif groups is not None:
        recording = _with_groups(recording, Groups.from_labels(groups, len(recording)))
    elif fitted_group_column is not None and recording.groups is None:
        recording = _grouped_by(recording, fitted_group_column, required=False)
    if errors is not None:
        recording = with_given_errors(recording, errors)
    return with_fitted_features(recording, fitted_names)


def paired_recording(X: Any, angles: Any) -> Recording:
    """X with a row for each row of the angles, along whichever of its named axes has as many."""
    return as_recording(X, series=getattr(X, "shape", ())[:1] != np.shape(angles)[:1])


def with_fitted_features(recording: Recording, fitted_names: Sequence[str] | None) -> Recording:
    """With a model's features in its order, if they can be matched by name."""
    names = recording.feature_names
    if fitted_names is None or names is None or not can_match(fitted_names, names):
        return recording
    are_ids = isinstance(fitted_names, OptionalNames) and given_names(names) is not None
    if given_names(fitted_names) is None and len(names) != len(fitted_names) and not are_ids:
        return recording  # Mere positions pick nothing out, so the caller refuses the width.
    found = find_names(fitted_names, names)
    recording = recording.take_features([j for j in found if j is not None])
    if None not in found:
        return recording
    present = [place for place, j in enumerate(found) if j is not None]
    return recording.with_absent_features(tuple(fitted_names), present)


def library_of(X: object) -> str | None:
    """Which of the libraries that Toral knows defines X's class, or one that it derives from."""
    if isinstance(X, np.ndarray) or issparse(X):
        return None
    packages = (kind.__module__.partition(".")[0] for kind in type(X).__mro__)
    return next((package for package in packages if package in _LIBRARIES), None)


def as_pandas(X: Any) -> Any:
    """A frame or series of pandas or polars, or a record array, as pandas'. Otherwise None."""
    if isinstance(X, np.ndarray) and X.dtype.names and X.ndim == 1:
        import pandas as pd

        return pd.DataFrame(X)
    if library_of(X) == "polars":
        return polars_to_pandas(X)
    return X if library_of(X) == "pandas" and hasattr(X, "iloc") else None


def _from_pandas(
    frame: Any,
    fitted_names: Sequence[str] | None,
    group_column: str | None,
    series: bool,
    others: list[str],
) -> Recording:
    """The `others` are columns that the user named, and are no features."""
    if frame.ndim == 1:
        recording = from_frame(frame.to_frame())
        name = None if frame.name is None else recording.feature_names
        return replace(recording, feature_names=name, sample_shape=())
    names = [str(label) for label in frame.columns]
    set_aside = set()
    if given_names(fitted_names) is not None and can_match(fitted_names, names):
        set_aside = set(names) - {names[j] for j in match_names(fitted_names or (), names)}
    elif series and len(names) > 1:
        set_aside = named_time_columns(frame)
    for heading in others if group_column is None else [*others, group_column]:
        if (position := NameIndex(names).find(heading)) is not None:
            set_aside.add(names[position])
    return from_frame(frame, set_aside, group_column)


def _from_other(X: Any, series: bool) -> Recording:
    if isinstance(X, Recording):
        return X
    if hasattr(X, "_as_recording"):  # the result of `read`
        return X._as_recording()
    match library_of(X):
        case "xarray" if hasattr(X, "coords"):
            return from_xarray(X, series)
        case "pynapple":
            return from_pynapple(X)
        case "anndata" if hasattr(X, "obs"):
            return from_anndata(X)
        case "mne":
            return from_mne(X)
    return from_array(X)


def _grouped_by(recording: Recording, name: str, *, required: bool) -> Recording:
    """With the groups in a named column. If that is among the features, it leaves them."""
    columns = {**recording.carried, **recording.annotations}
    headings, features = list(columns), recording.feature_names or ()
    if required:
        _check_group_column(name, [*dict.fromkeys([*headings, *features])])
    if (position := NameIndex(headings).find(name)) is not None:
        name, labels = headings[position], columns[headings[position]]
    elif (position := NameIndex(features).find(name)) is not None:
        name, labels = features[position], recording.values[:, [position]]
        labels = labels.toarray() if issparse(labels) else np.asarray(labels)
        recording = recording.take_features([j for j in range(len(features)) if j != position])
    else:
        return recording
    return _with_groups(recording, Groups.from_labels(labels, len(recording), name))


def _check_group_column(name: str, headings: Sequence[str]) -> None:
    if not headings:
        raise ValueError(f"groups is {name!r}, but no column has a name. Give each row's label.")
    if name not in headings and NameIndex(headings).find(name) is None:
        known = listed([quoted(heading) for heading in headings])
        raise ValueError(f"There is no column {name!r} of groups. The columns are {known}.")


def _with_groups(recording: Recording, groups: Groups) -> Recording:
    """A clock depends on the groups, so any earlier one is dropped."""
    return replace(recording, groups=groups, clock=None)
