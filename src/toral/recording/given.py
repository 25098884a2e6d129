"""Times and errors that the user passes beside the rows, or names among their columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from toral.errors import InputError
from toral.geometry.euclidean import dense
from toral.recording.cells import plain_column
from toral.recording.choice import choose_columns
from toral.recording.column_names import holds_dates
from toral.recording.errors import checked_errors
from toral.recording.recording import Recording
from toral.recording.time.clock import unit_named_in
from toral.runtime.wording import counted, quoted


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
        name, times = _carried_column(recording, times)
    elif hasattr(times, "mjd"):  # astropy's Time
        times, unit = np.asarray(times.mjd), "d"
    elif hasattr(times, "to_value"):  # and its Quantity
        times, unit = np.asarray(times.value), unit_named_in(str(times.unit))
    elif isinstance(getattr(times, "name", None), str):
        name = times.name
    column = _as_column(times, len(recording))
    timed = replace(
        recording,
        carried={name: column} | {key: c for key, c in recording.carried.items() if key != name},
        time_columns=(name,),
        time_unit="s" if holds_dates(column) else unit,
        times_are_given=True,
        rate=None,
        clock=None,
        parsed_times=None,
    )
    if timed.times is None or not np.isfinite(timed.times.values).all():
        row = 0 if timed.times is None else int(np.isfinite(timed.times.values).argmin())
        raise InputError(
            f"times holds {quoted(str(column[row]))} in row {row + 1:,}, or other cells that are "
            "no time. Give a number or a date for every row."
        )
    return timed


def _as_column(times: Any, n_rows: int) -> Any:
    import pandas as pd

    if np.ndim(times) == 2 and np.shape(times)[1] == 1:
        times = np.asarray(times)[:, 0]
    if np.shape(times) != (n_rows,):
        raise InputError(
            f"times has shape {np.shape(times)}, but there are {counted(n_rows, 'row')}. Give one "
            "time for each."
        )
    is_pandas = isinstance(times, pd.Series | pd.Index | pd.api.extensions.ExtensionArray | list)
    if not is_pandas:
        times = np.asarray(times)
        times = times.astype(times.dtype.newbyteorder("="), copy=False)  # as from a FITS file
    return plain_column(pd.Series(times))


def with_errors(recording: Recording, errors: Any = None) -> Recording:
    """`errors` are standard deviations, or the names of their columns in the features' order.

    By default they are those that the source states, if it does.
    """
    if names := column_names(errors):
        errors = np.column_stack([_carried_column(recording, name)[1] for name in names])
    elif errors is None and recording.errors is None:
        errors = recording.stated_errors()
    if errors is None:
        return recording
    values = np.asarray(dense(recording.read()), float)
    return replace(recording, errors=checked_errors(errors, values, recording.describe_feature))


def _carried_column(recording: Recording, name: str) -> tuple[str, Any]:
    headings = list(recording.carried)
    heading = headings[choose_columns([name], headings, len(headings))[0]]
    return heading, recording.carried[heading]
