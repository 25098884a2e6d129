"""Dense or sparse rows as points, with the columns that were asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from toral.files.data import Data, Request
from toral.files.limits import check_array
from toral.files.tables.choice import group_column, unique_names, wanted_columns
from toral.recording.missing import missing_rows


def from_matrix(
    matrix: Any, names: Sequence[str] | None, request: Request, units: Sequence[str] = ()
) -> Data:
    """Points from dense or sparse rows, whose columns are all features unless some are chosen."""
    if 0 in matrix.shape:
        raise ValueError(f"The array has shape {matrix.shape}, so it holds no points.")
    if matrix.dtype.kind not in "iufb":
        remedy = "real and imaginary parts as columns" if matrix.dtype.kind == "c" else "numbers"
        raise ValueError(f"The array has type {matrix.dtype}. Save it with {remedy}.")
    dense = isinstance(matrix, np.ndarray)
    points: Any = _flat(matrix) if dense else _compressed(matrix)
    width = points.shape[1]
    unique, carried, group = None if names is None else unique_names(names, width), {}, None
    if (
        names is not None
        or request.columns is not None
        or request.carry
        or request.groups is not None
    ):
        headings = unique or unique_names(None, width)
        chosen, carry = wanted_columns(unique, width, request)
        for j in carry:
            carried[headings[j]] = (
                points[:, j].copy() if dense else points[:, [j]].toarray().ravel()
            )
        if (position := group_column(unique, width, request)) is not None:
            group = headings[position]
        chosen = [j for j in range(width) if j not in carry] if chosen is None else chosen
        if not chosen:
            raise ValueError("No column is left as a feature. Carry fewer columns.")
        if chosen != list(range(width)):
            points = points.take(chosen, axis=1) if dense else points[:, chosen]
            unique, units = (
                unique and [unique[j] for j in chosen],
                units and [units[j] for j in chosen],
            )
    return Data(
        points,
        missing_rows(points, request.first_row, distances=request.distances),
        feature_names=None if unique is None else tuple(unique),
        carried=carried,
        units=tuple(units) if any(units) else None,
        group_column=group,
    )


def _flat(array: np.ndarray) -> np.ndarray:
    if not (array.flags.c_contiguous and array.dtype.isnative):
        check_array(array.shape, array.dtype.itemsize)
        array = np.ascontiguousarray(array, array.dtype.newbyteorder("="))
    return array.reshape(len(array), -1)


def _compressed(matrix: Any) -> Any:
    from scipy.sparse import csr_array

    check_array((max(matrix.shape),), 100, "The sparse matrix's index")
    if hasattr(matrix, "check_format"):
        try:
            matrix.check_format()  # SciPy's loops trust the indices.
        except ValueError as error:
            raise ValueError(f"The sparse matrix is damaged: {error}.") from None
    points = csr_array(matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix)
    points.sum_duplicates()
    return points
