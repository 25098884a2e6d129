"""A recording of an array or a sparse matrix, whose columns are features unless some are chosen."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from toral.errors import InputError
from toral.geometry.validation import as_csr
from toral.recording.cells import plain_column
from toral.recording.choice import group_column, split_choices, unique_names, wanted_columns
from toral.recording.limits import check_array
from toral.recording.names import NameIndex
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.wording import listed, option, quoted
from toral.streaming.arrays import is_stored

MIN_WIDTH_RATIO = 5  # of columns to rows
MIN_CORRELATION = 0.3  # between neighbours along a row
_INSPECTED_ROWS, _INSPECTED_COLUMNS = 256, 4096


def from_array(array: Any, request: Request, notes: list[str]) -> Recording:
    """The first axis counts the samples; or the last, if it is to be transposed."""
    if request.transpose and issparse(array):
        array = array.T
    elif request.transpose and array.ndim:
        array = np.moveaxis(np.asarray(array), -1, 0)
    if len(array.shape) > 2:
        size = " × ".join(map(str, array.shape[1:]))
        notes.append(f"Read {array.shape[0]:,} frames of {size} values.")
    return from_matrix(array, None, request)


def from_matrix(
    matrix: Any,
    names: Sequence[str] | None,
    request: Request,
    units: Sequence[str] = (),
    **fields: Any,
) -> Recording:
    """With its columns' names, and any further `fields` of the recording."""
    if not matrix.shape or 0 in matrix.shape:
        raise InputError(f"The array has shape {matrix.shape}, so it holds no points.")
    if matrix.dtype.kind not in "iufb":
        remedy = "real and imaginary parts as columns" if matrix.dtype.kind == "c" else "numbers"
        raise InputError(f"The array has type {matrix.dtype}. Give real numbers: {remedy}.")
    shape = None if len(matrix.shape) == 2 else tuple(matrix.shape[1:])
    if issparse(matrix):
        matrix = _compressed(matrix)
    elif not is_stored(matrix):
        matrix = matrix.astype(matrix.dtype.newbyteorder("="), copy=False)
    recording = Recording.of(
        matrix,
        feature_names=None if names is None else tuple(unique_names(names, len(names))),
        sample_shape=shape,
        units=tuple(units) if any(units) else None,
        **fields,
    )
    return with_chosen_columns(recording, request)


def _compressed(matrix: Any) -> Any:
    check_array((max(matrix.shape),), 100, "The sparse matrix's index")
    if hasattr(matrix, "check_format"):
        try:
            matrix.check_format()  # SciPy's loops trust the indices.
        except ValueError as error:
            raise InputError(f"The sparse matrix is damaged: {error}.") from None
    return as_csr(matrix if matrix.ndim == 2 else matrix.reshape(matrix.shape[0], -1))


def with_chosen_columns(recording: Recording, request: Request) -> Recording:
    """The features, the carried columns and the groups that were asked for.

    A name is sought among the labels that the rows have already, and then among the features.
    """
    labels = {**recording.annotations, **recording.carried}
    headings, names, width = list(labels), recording.feature_names, recording.n_features
    index = NameIndex(headings)

    def label(choice: str | int | None) -> str | None:
        place = index.find(choice) if isinstance(choice, str) else None
        return None if place is None else headings[place]

    carry, group = split_choices(request.carry), label(request.groups)
    carried = {name: plain_column(labels[name]) for name in [*map(label, carry), group] if name}
    rest = replace(
        request,
        carry=[choice for choice in carry if label(choice) is None],
        groups=None if group else request.groups,
    )
    features, taken = wanted_columns(names, width, rest, beside=headings)
    if taken:
        own, values = names or unique_names(None, width), recording.values[:, taken]
        values = values.toarray() if issparse(values) else values
        carried |= {own[j]: column.copy() for j, column in zip(taken, values.T, strict=True)}
        group = group or (None if (j := group_column(names, width, rest)) is None else own[j])
        features = [j for j in range(width) if j not in taken] if features is None else features
    if features == []:
        raise InputError("No column is left as a feature. Carry fewer columns.")
    recording = replace(
        recording if features is None else recording.take_features(features),
        carried={**recording.carried, **carried},
        asked=recording.asked | (set(carried) - {group if request.fitted_groups else None}),
    )
    if group is None or (request.fitted_groups and recording.groups is not None):
        return recording
    return recording.grouped_by(group)


def choose_array(shapes: Mapping[str, tuple[int, ...]], request: Request) -> str:
    """The name of the array that was asked for, or of the only one."""
    chosen = arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    if request.array is not None:
        chosen = [name for name in shapes if name == request.array.lstrip("/")]
    if len(chosen) == 1:
        return chosen[0]
    if not arrays:
        raise InputError("There is no array of numbers. Pickled objects are never loaded.")
    cause = "are several arrays" if request.array is None else f"is no array {request.array!r}"
    found = [f"{quoted(name)} ({' × '.join(map(str, shapes[name]))})" for name in arrays]
    raise InputError(f"There {cause}. Choose with {option('array=...')} among {listed(found, 30)}.")


def real_numbers(X: Any) -> Any:
    """Of what a user passed as an array, under scikit-learn's rules and with its messages.

    Masked entries become NaN. Nothing else is copied, and a stored array is not read.
    """
    from sklearn.utils import check_array as checked

    if is_stored(X):
        return X
    if isinstance(X, str | bytes) or hasattr(X, "__fspath__"):
        raise InputError(
            f"The input is the name {str(X)!r}. Give toral.read(name), or use toral.fit(name)."
        )
    has_rows = hasattr(X, "__len__") or hasattr(X, "__array__")
    if not issparse(X) and (isinstance(X, Mapping | Set) or not has_rows):
        raise InputError(
            f"The input is a {type(X).__name__}. Give an array or a data frame, with one row for "
            "each sample."
        )
    if np.ma.is_masked(X):
        X = np.ma.filled(X.astype(float), np.nan)
    elif isinstance(X, np.matrix):
        X = np.asarray(X)
    values = checked(
        X, accept_sparse=True, ensure_2d=False, allow_nd=True, ensure_all_finite=False,
        input_name="X",
    )  # fmt: skip
    return values.astype(np.float64) if values.dtype == object else values  # lists with None


def note_if_transposed(data: Recording, n_rows: int, request: Request, notes: list[str]) -> None:
    """`data` may be only the first of the `n_rows`."""
    points, width = data.read(), data.n_features
    is_plain = isinstance(points, np.ndarray) and not (data.kind or data.sample_shape)
    is_settled = request.transpose or request.distances or request.fitted_width is not None
    if not is_plain or is_settled or data.time_columns or width < MIN_WIDTH_RATIO * max(n_rows, 4):
        return
    corner = np.nan_to_num(points[:_INSPECTED_ROWS, :_INSPECTED_COLUMNS].astype(float))
    if _smoothness(corner) > max(MIN_CORRELATION, _smoothness(corner.T)):
        notes.append(
            f"The array has {width:,} columns for {n_rows:,} rows, and is smooth along each row. "
            f"If the rows are channels or cells, use {option('transpose', True)}."
        )


def _smoothness(rows: np.ndarray) -> float:
    """The typical row's correlation with itself one column on."""
    scaled = rows / (abs(rows).max(axis=1, keepdims=True) + 1e-300)
    centred = scaled - scaled.mean(axis=1, keepdims=True)
    lagged = np.vecdot(centred[:, 1:], centred[:, :-1])
    return float(np.median(lagged / (np.vecdot(centred, centred) + 1e-300)))
