"""Times and errors that the user passes beside the rows, or names among their columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from toral.recording.clock import unit_named_in
from toral.recording.errors import are_errors, checked_errors, error_columns
from toral.recording.frames import plain_column, with_times
from toral.recording.names import NameIndex
from toral.recording.recording import Recording
from toral.runtime.wording import counted, listed, quoted


def column_names(given: Any) -> list[str]:
    """Those that an argument names; none if it holds the values themselves."""
    if isinstance(given, str):
        return [given]
    is_list = isinstance(given, list | tuple) and all(isinstance(name, str) for name in given)
    return list(given) if is_list else []


def with_given_times(recording: Recording, times: Any) -> Recording:
    """`times` are numbers, dates or durations, or the name of their column."""
    name, unit = "times", None
    if isinstance(times, str):
        name, times = _named_column(recording, times, "times")
    elif hasattr(times, "mjd"):  # astropy's Time
        times, unit = np.asarray(times.mjd), "d"
    elif hasattr(times, "to_value"):  # and its Quantity
        times, unit = np.asarray(times.value), unit_named_in(str(times.unit))
    elif isinstance(getattr(times, "name", None), str):
        name = times.name
    column = _as_column(times, len(recording))
    others = {key: c for key, c in recording.carried.items() if key != name}
    timed = with_times(replace(recording, carried=others, rate=None, clock=None), {name: column})
    timed = replace(timed, time_unit=timed.time_unit or unit, times_are_given=True)
    if timed.times is None or not np.isfinite(timed.times.values).all():
        row = 0 if timed.times is None else int(np.isfinite(timed.times.values).argmin())
        raise ValueError(
            f"times holds {quoted(str(column[row]))} in row {row + 1:,}, or other cells that are "
            "no time. Give a number or a date for every row."
        )
    return timed


def _as_column(times: Any, n_rows: int) -> Any:
    import pandas as pd

    if np.ndim(times) == 2 and np.shape(times)[1] == 1:
        times = np.asarray(times)[:, 0]
    if np.shape(times) != (n_rows,):
        raise ValueError(
            f"times has shape {np.shape(times)}, but there are {counted(n_rows, 'row')}. Give one "
            "time for each."
        )
    is_pandas = isinstance(times, pd.Series | pd.Index | pd.api.extensions.ExtensionArray | list)
    if not is_pandas:
        times = np.asarray(times)
        times = times.astype(times.dtype.newbyteorder("="), copy=False)  # as from a FITS file
    return plain_column(pd.Series(times))


def with_given_errors(recording: Recording, errors: Any) -> Recording:
    """`errors` are standard deviations, or the names of their columns in the features' order."""
    if names := column_names(errors):
        errors = np.column_stack([_named_column(recording, n, "errors")[1] for n in names])
    values = recording.read()
    values = np.asarray(values.toarray() if issparse(values) else values, float)
    return replace(recording, errors=checked_errors(errors, values, recording.feature_names))


def with_error_columns(recording: Recording, fitted_names: Sequence[str]) -> Recording:
    """In a table with times, columns that are named as errors hold those, and are no features."""
    columns = dict(zip(recording.feature_names or (), recording.values.T, strict=True))
    n_features = len(columns)
    columns |= {n: c for n, c in recording.annotations.items() if c.dtype.kind in "fiu"}
    names, values = list(columns), list(columns.values())
    pairs = {
        j: k
        for j, k in error_columns(names).items()
        if j < n_features and names[k] not in fitted_names and are_errors(values[k])
    }
    if not (recording.time_columns and pairs and n_features == recording.n_features):
        return recording
    kept = [j for j in range(n_features) if j not in pairs.values()]
    nothing = np.full(len(recording), np.nan)
    errors = np.column_stack([values[pairs[j]] if j in pairs else nothing for j in kept])
    return with_given_errors(recording.take_features(kept), errors)


def _named_column(recording: Recording, name: str, argument: str) -> tuple[str, Any]:
    columns = {**recording.carried, **recording.annotations}
    headings: Sequence[str] = list(columns)
    if (position := NameIndex(headings).find(name)) is None:
        known = listed([quoted(h) for h in (*headings, *(recording.feature_names or ()))])
        remedy = f"The columns are {known}." if known else "Give the values themselves."
        raise ValueError(f"There is no column {name!r} of {argument} beside the features. {remedy}")
    return headings[position], columns[headings[position]]
