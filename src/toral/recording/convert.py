"""Any object in memory as a `Recording`, by the rules that hold for a file with its contents."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from toral.errors import warn
from toral.geometry.graphs import as_distances
from toral.recording.arrays import from_array, note_if_transposed, real_numbers, with_chosen_columns
from toral.recording.column_names import holds_dates
from toral.recording.data import Data
from toral.recording.given import column_names, with_errors, with_given_times
from toral.recording.groups import Groups
from toral.recording.libraries import from_anndata, from_mne, from_pynapple, from_xarray
from toral.recording.missing import note_missing, without_codes
from toral.recording.names import find_names, is_matched_by_name
from toral.recording.recording import Recording
from toral.recording.request import Request, inapplicable
from toral.recording.tables.assembly import from_frame, from_table
from toral.recording.tables.table import Table, record_table
from toral.runtime.wording import listed, quoted

# Each library's reader, and the options that it takes besides those that every source takes.
_LIBRARIES = {
    "pandas": (from_frame, "transpose bin during"),
    "polars": (from_frame, "transpose bin during"),
    "xarray": (from_xarray, "array transpose"),
    "pynapple": (from_pynapple, "bin during"),
    "anndata": (from_anndata, "array"),
    "mne": (from_mne, "during"),
}


def read_object(source: Any, request: Request, notes: list[str]) -> Recording:
    """A stored array stays where it is."""
    if isinstance(source, Data):
        request.check_options("", "the result of `read`")
        notes += source.notes
        source = source._recording
    if isinstance(source, Recording):
        return with_chosen_columns(source, request)
    if isinstance(source, Table):
        return from_table(source, request, notes)
    library = library_of(source)
    reader, options = _LIBRARIES.get(library or "", (None, "transpose"))
    request.check_options(options, f"the {type(source).__name__}")
    if library == "polars":
        source = (source.collect() if hasattr(source, "collect") else source).to_pandas()
    if reader is not None:
        return reader(source, request, notes)
    if isinstance(source, np.ndarray) and source.dtype.names:
        return from_table(record_table(source), request, notes)
    if request.distances and isinstance(source, list | tuple):
        source = as_distances(source)
    return from_array(real_numbers(source), request, notes)


def finished(recording: Recording, request: Request, notes: list[str]) -> Recording:
    """The last step for any source that was read whole: its options, its shape and its gaps."""
    for name in ("bin", "during"):
        if getattr(request, name) is not None and recording.kind is None:
            raise inapplicable(name, ", since this is no recording, nor a table of spike times")
    if request.min_likelihood is not None and recording.kind != "poses":
        raise inapplicable("min_likelihood", ", since these are no poses")
    if request.errors and not recording.error_columns:
        raise inapplicable("errors", ", since this is no table")
    note_if_transposed(recording, len(recording), request, notes)
    recording = without_codes(recording, request, notes)
    note_missing(recording, request, notes)
    return recording


def as_recording(
    X: Any,
    request: Request | None = None,
    *,
    groups: Any = None,
    series: bool = False,
    times: Any = None,
    errors: Any = None,
    fitting: bool = False,
) -> Recording:
    """The input of an estimator or a plot, with a row for each of its own.

    Parameters
    ----------
    X : array-like, sparse matrix, stored array, result of `read`, or another library's object
    request : Request, optional
        What a model knows: its features, which X's own are matched to, and its column of groups.
    groups : array-like or str, optional
        A label for each row, or the name of the column that holds them.
    series : bool, default=False
        The rows are moments. They lie along any axis of time, and codes such as -999 are gaps.
    times, errors : array-like, or the names of columns, optional
        Each row's time, and each value's standard deviation.
    fitting : bool, default=False
        Warn of columns of numbers that are no features, since there are no notes to say so.
    """
    request = replace(
        request or Request(),
        carry=[*([times] if isinstance(times, str) else []), *column_names(errors)],
        has_times=times is not None,
        keeps_rows=True,
        time_first=series,
    )
    if groups is not None:
        named = str(groups) if np.isscalar(groups) else None
        request = replace(request, groups=named, fitted_groups=False)
    recording = read_object(X, request, [])
    if not isinstance(X, Recording | Data):
        if fitting and library_of(X) in ("pandas", "polars"):
            _warn_of_columns_set_aside(recording, X, series)
        if series and recording.values.in_memory:
            recording = without_codes(recording, request, notes := list[str]())
            for note in notes:
                warn(note)
        if any(holds_dates(recording.carried[name]) for name in recording.time_columns):
            recording = replace(recording, time_unit="s")
    if times is not None:
        recording = with_given_times(recording, times)
    if groups is not None and request.groups is None:
        recording = replace(
            recording, groups=Groups.from_labels(groups, len(recording)), clock=None
        )
    return with_fitted_features(with_errors(recording, errors), request.fitted_names)


def _warn_of_columns_set_aside(recording: Recording, frame: Any, series: bool) -> None:
    used = {*(recording.feature_names or ()), *recording.asked}
    used |= {*recording.time_columns, *recording.error_columns} if series else set()
    others = [
        quoted(name)
        for name in map(str, getattr(frame, "columns", ()))
        if name not in used and recording.carried.get(name, np.zeros(0)).dtype.kind in "fiub"
    ]
    if others:
        warn(
            f"These columns hold times, ids, errors or no values, and are not features: "
            f"{listed(others)}. To fit all the columns, give their values as an array."
        )


def paired_recording(X: Any, angles: Any) -> Recording:
    """X with a row for each row of the angles, along whichever of its named axes has as many."""
    return as_recording(X, series=getattr(X, "shape", ())[:1] != np.shape(angles)[:1])


def with_fitted_features(recording: Recording, fitted_names: Sequence[str] | None) -> Recording:
    """With a model's features in its order, if they can be matched by name."""
    names = recording.feature_names
    if fitted_names is None or names is None or not is_matched_by_name(fitted_names, names):
        return recording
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
    library = next((package for package in packages if package in _LIBRARIES), None)
    # Their other classes, such as an index or a bare variable, are only arrays.
    mark = {"pandas": "iloc", "xarray": "coords", "anndata": "obs"}.get(library or "")
    return library if mark is None or hasattr(X, mark) else None
