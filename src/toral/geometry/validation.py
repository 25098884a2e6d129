"""Checks on arrays of points and of distances, made block by block to spare memory."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.runtime.threads import blocks, parallel_map

_TILE_ROWS = 256
# Distances that came from float32 matrix products are this far from exact, relative to the largest.
SYMMETRY_TOLERANCE, DIAGONAL_TOLERANCE = 1e-5, 2e-3


def as_csr(matrix: Any) -> sparse.csr_array:
    """A sparse matrix by rows, with sorted, distinct entries. Stored zeros stay."""
    rows = sparse.csr_array(matrix)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows


def _stored(values: Any) -> NDArray:
    return values.data if sparse.issparse(values) else values


def _first_entry(values: Any, wrong: Callable[[NDArray], NDArray]) -> tuple[int, int] | None:
    """The row and column of the first wrong value of an array or a CSR array."""
    if sparse.issparse(values):
        for position in np.flatnonzero(wrong(values.data))[:1]:
            return int(np.searchsorted(values.indptr, position, "right")) - 1, values.indices[
                position
            ]
        return None
    for rows in blocks(len(values), 2**20 // values.shape[1]):
        for row, column in np.argwhere(wrong(values[rows]))[:1]:
            return rows.start + row, column
    return None


def check_finite(values: Any, first_row: int = 0) -> None:
    """Raise on the first NaN or infinity in a block of rows."""
    if values.dtype.kind != "f" or not values.size:
        return
    with np.errstate(all="ignore"):
        if np.isfinite(_stored(values).sum()):
            return
    if entry := _first_entry(values, lambda some: ~np.isfinite(some)):
        found = "NaN" if np.isnan(values[entry]) else "infinity"
        raise ValueError(
            f"The input holds {found} at row {first_row + entry[0]}, column {entry[1]} "
            "(counting from 0). Drop or fill in such rows first."
        )


def check_non_negative(distances: Any, first_row: int = 0) -> None:
    if not distances.size or _stored(distances).min() >= 0:
        return
    if entry := _first_entry(distances, lambda some: ~(some >= 0)):
        seen = "NaN" if np.isnan(distances[entry]) else "Negative values"
        raise ValueError(
            f"{seen} in data passed as distances: entry ({first_row + entry[0]}, {entry[1]}) is "
            f"{distances[entry]:.6g}. Distances must be numbers no less than 0."
        )


def check_distance_matrix(distances: NDArray, *, allow_infinite: bool = False) -> None:
    """Raise unless the matrix is square, non-negative and symmetric, with a zero diagonal."""
    if distances.ndim != 2 or distances.shape[0] != distances.shape[1] or not distances.size:
        raise ValueError(
            f"The distance matrix has shape {distances.shape}, but must be square and not empty. "
            "For points, compute sklearn.metrics.pairwise_distances first; for the result of "
            "pdist, use squareform."
        )
    if distances.dtype.kind not in "fiub":
        raise ValueError(f"The distances have type {distances.dtype}. Give real numbers.")
    check_non_negative(distances)
    largest = float(distances.max())
    if np.isinf(largest):
        if not allow_infinite:
            check_finite(distances)
        largest = float(distances[np.isfinite(distances)].max(initial=0))
    i = int(distances.diagonal().argmax())
    if distances[i, i] > DIAGONAL_TOLERANCE * largest:
        raise ValueError(
            f"Entry ({i}, {i}) of the distance matrix is {distances[i, i]:.6g}, but a point is at "
            "distance 0 from itself. If these are similarities, turn them into distances."
        )

    def check_band(rows: slice) -> None:
        for columns in blocks(rows.stop, _TILE_ROWS):
            tile, mirror = distances[rows, columns], distances[columns, rows].T
            if (tile == mirror).all():
                continue
            close = np.isclose(
                tile.astype(float), mirror, rtol=0, atol=SYMMETRY_TOLERANCE * largest
            )
            for i, j in np.argwhere(~close)[:1] + np.array([rows.start, columns.start]):
                raise ValueError(
                    f"The distance matrix is not symmetric: entry ({i}, {j}) is "
                    f"{distances[i, j]:.6g} and ({j}, {i}) is {distances[j, i]:.6g}. "
                    "Average it with its transpose if that is meant."
                )

    parallel_map(check_band, blocks(len(distances), _TILE_ROWS))
