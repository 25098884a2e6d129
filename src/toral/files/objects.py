"""An object in memory, read under the same options and rules as a file with its contents."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from toral.files.arrays import choose_array, from_array
from toral.files.catalogue import check_options
from toral.files.data import Data, Request, check_errors_were_read
from toral.files.limits import check_array
from toral.files.matrices import from_matrix
from toral.files.missing import mark_missing
from toral.files.orientation import note_if_transposed
from toral.files.signals import from_signals
from toral.files.spikes import bin_width
from toral.files.streamed import StreamedData, is_large
from toral.files.tables.choice import split_choices
from toral.files.tables.columns import assemble
from toral.files.tables.long_table import channel_column
from toral.files.tables.table import Table
from toral.geometry.graphs import as_distances
from toral.recording.convert import as_pandas, as_recording, library_of
from toral.recording.frames import holds_dates, plain_column, with_index
from toral.recording.libraries import anndata_matrices, from_anndata, matching_matrices, mne_epochs
from toral.recording.names import can_match, given_names
from toral.recording.recording import Recording
from toral.runtime.wording import NO_STREAMING
from toral.streaming.mapping import dense
from toral.streaming.rows import aligned_blocks, check_stored, is_dask, is_stored, rows_of

# The options that apply, besides those that every source takes.
_OPTIONS = {
    None: "transpose",
    "pandas": "transpose bin during",
    "polars": "transpose bin during",
    "xarray": "array transpose",
    "anndata": "array",
    "pynapple": "bin during",
    "mne": "during",
}


def read_object(source: Any, request: Request) -> tuple[Recording, list[str]]:
    """With notes on what was assumed. Columns of times, ids and labels are no features."""
    notes: list[str] = []
    if isinstance(source, Data):
        check_options(request, "", "the result of `read`")
        notes += source.notes
    else:
        check_options(request, _OPTIONS[library_of(source)], f"the {type(source).__name__}")
    if request.distances and isinstance(source, list | tuple):
        source = as_distances(source)
    if (frame := as_pandas(source)) is not None and not _is_sparse(frame):
        frame = frame.to_frame() if frame.ndim == 1 else frame
        frame = frame.T if request.transpose else frame
        labelled = with_index(Recording(np.empty((len(frame), 0))), frame.index)
        headings = [str(name) for name in (*frame.index.names, *frame.columns)]
        if labelled.time_columns and channel_column(headings) is not None:  # It may be long.
            frame = frame.reset_index(names=list(labelled.carried))
            labelled = Recording(labelled.values)
        request = replace(request, has_times=bool(labelled.time_columns))
        rest, labels = _split_labels(labelled, replace(request, transpose=False))
        data = assemble(_table_of(frame, request), rest, notes)
    else:
        labelled = _chosen_part(source, request, notes)
        rest, labels = _split_labels(labelled, request)
        if library_of(source) in ("pynapple", "mne"):
            return _read_signals(source, labelled, rest, notes), notes
        data = _read_matrix(labelled, rest, notes)
    if (request.bin is not None or request.during is not None) and data.kind is None:
        option = request.spell("during" if request.bin is None else "bin")
        raise ValueError(
            f"{option} does not apply, since this is no table of units and spike times."
        )
    check_errors_were_read(data, request)
    if not (isinstance(source, Data) or labelled.kind or labelled.time_columns):
        note_if_transposed(data, len(data), request, notes)
    data = mark_missing(data, request, notes)
    if data.kind in ("spikes", "signal"):  # Its rows are bins or moments, and not the source's.
        return data._as_recording(), notes
    group_column = request.groups if rest.groups is None else data.group_column
    return _with_labels(data, labelled, labels, group_column), notes


def _is_sparse(frame: Any) -> bool:
    return frame.ndim == 2 and {type(dtype).__name__ for dtype in frame.dtypes} == {"SparseDtype"}


def _table_of(frame: Any, request: Request) -> Table:
    if 0 in frame.shape:
        raise ValueError(f"The data frame has shape {frame.shape}, so it holds no points.")
    columns = [plain_column(column) for _, column in frame.items()]
    if any(column.dtype.kind == "c" for column in columns):
        raise ValueError("A column is complex. Give its real and imaginary parts as two columns.")
    names = _usable_names([str(label) for label in frame.columns], request)
    is_label = [dtype in ("category", "bool") for dtype in map(str, frame.dtypes)]
    return Table(
        None if names is None else list(names),
        columns,
        roles={} if all(is_label) else dict.fromkeys(np.flatnonzero(is_label).tolist(), "label"),
        settled=frozenset(range(len(columns))),
    )


def _usable_names(names: Any, request: Request) -> Any:
    """None for mere positions, where a model has true names."""
    if request.fitted_names is not None and given_names(names) is None:
        return names if can_match(request.fitted_names, names) else None
    return names


def _chosen_part(source: Any, request: Request, notes: list[str]) -> Recording:
    """The layer, the variable or the binned spikes that the request asks for."""
    library = library_of(source)
    if library == "anndata" and request.array is not None:
        shapes = {path: matrix.shape for path, (matrix, _) in anndata_matrices(source).items()}
        matches = matching_matrices(shapes, request.array)
        return from_anndata(
            source, matches[0] if len(matches) == 1 else choose_array(shapes, request)
        )
    if library == "xarray" and request.array is not None:
        variables = getattr(source, "data_vars", {})
        source = source[choose_array({str(k): v.shape for k, v in variables.items()}, request)]
    if library == "pynapple" and hasattr(source, "to_tsd"):  # the spike times of several units
        width = bin_width(request)
        notes.append(
            f"Counted spikes in bins of {width:g} s. To change that, use {request.spell('bin')}."
        )
        source = source.count(width)
    elif library == "pynapple" and request.bin is not None:
        raise ValueError(f"{request.spell('bin')} does not apply, since these are no spike times.")
    if not request.transpose:
        return as_recording(source, series=True)
    if library == "xarray" and hasattr(source, "dtype"):
        return as_recording(source.transpose(source.dims[-1], ...))
    recording = as_recording(source)
    if recording.sample_shape is None:
        return Recording(_in_memory(recording).T)
    frames = _in_memory(recording).reshape(len(recording), *recording.sample_shape)
    return as_recording(np.moveaxis(frames, -1, 0))


def _split_labels(labelled: Recording, request: Request) -> tuple[Request, dict[str, Any]]:
    """The request for the matrix; and the columns that it names among the rows' own labels."""
    import pandas as pd

    known = {**labelled.annotations, **labelled.carried}
    carry = split_choices(request.carry)
    names = [name for name in (*carry, request.groups) if isinstance(name, str) and name in known]
    rest = replace(
        request,
        carry=[choice for choice in carry if choice not in names],
        groups=None if request.groups in names else request.groups,
    )
    return rest, {name: plain_column(pd.Series(known[name])) for name in names}


def _in_memory(recording: Recording) -> Any:
    if not is_stored(recording.values):
        return recording.values
    check_stored(recording.values)
    check_array(recording.values.shape, recording.values.dtype.itemsize)
    return np.asarray(recording.values).reshape(len(recording), -1)


def _read_matrix(recording: Recording, request: Request, notes: list[str]) -> Data:
    values, request = _in_memory(recording), replace(request, transpose=False)
    if recording.sample_shape and recording.feature_names is None:
        return from_array(values.reshape(len(values), *recording.sample_shape), request, notes)
    return from_matrix(values, _usable_names(recording.feature_names, request), request)


def _read_signals(source: Any, signals: Recording, request: Request, notes: list[str]) -> Recording:
    times, names = signals.carried["time"], _usable_names(signals.feature_names, request)
    epochs = mne_epochs(source) if library_of(source) == "mne" else {}
    data = from_signals(
        signals.values, names, request, notes, rate=signals.rate, times=times, epochs=epochs
    )
    data = mark_missing(data, request, notes)
    assert signals.epochs is not None
    rows = np.searchsorted(times, data.carried["time"])
    whole = data.points.shape[1] == signals.n_features
    return replace(
        data._as_recording(),
        epochs=signals.epochs[rows],
        sample_shape=signals.sample_shape if whole else None,
    )


def _with_labels(data: Data, labelled: Recording, labels: dict[str, Any], group: Any) -> Recording:
    """Dates are counted in the unit that suits their step, as a file's are."""
    times = [labelled.carried[name] for name in labelled.time_columns]
    recording = replace(
        data,
        carried={**labelled.carried, **labels, **data.carried},
        time_columns=labelled.time_columns or data.time_columns,
        kind=labelled.kind,
        rate=labelled.rate,
        time_unit=None if any(map(holds_dates, times)) else labelled.time_unit,
        group_column=group,
    )._as_recording()
    is_whole = recording.n_features == labelled.n_features
    errors = labelled.errors if recording.errors is None and is_whole else recording.errors
    return replace(recording, groups=recording.groups or labelled.groups, errors=errors)


@dataclass(frozen=True)
class _ArraySource:
    """An array that the user opened, as a source of blocks."""

    array: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    def blocks(self) -> list[slice]:
        if not is_dask(self.array):
            return rows_of(self.array).blocks()
        return aligned_blocks(self.shape[0], math.prod(self.shape[1:]), max(self.array.chunks[0]))

    def read(self, rows: slice) -> np.ndarray:
        if is_dask(self.array):
            return dense(self.array[rows].compute())
        return rows_of(self.array).read(rows).reshape(-1, *self.shape[1:])

    def expansion(self) -> tuple[int, int]:
        return 1, 1


def stream_object(source: Any, request: Request, insist: bool) -> StreamedData | None:
    """A stored array, if it is large. To insist is to stream any plain array, at any size."""
    if (is_stored(source) or type(source) is np.ndarray) and not request.transpose:
        if insist or (is_stored(source) and is_large(math.prod(source.shape))):
            check_options(request, "", "an array")
            check_stored(source)
            return StreamedData("The array", _ArraySource(source), request, [])
    elif insist:
        raise ValueError(
            f"Of objects, only a NumPy, HDF5, Zarr or Dask array can be streamed, and not with "
            f"transpose=True. {NO_STREAMING}"
        )
    return None
