"""Checks on arrays of points and of distances, made block by block to spare memory."""

import numpy as np
from numpy.typing import NDArray

from toral.runtime.threads import blocks, parallel_map

_TILE = 256
# Distances that came from float32 matrix products are this far from exact, relative to the largest.
_ASYMMETRY, _DIAGONAL = 1e-5, 2e-3


def check_finite(values: NDArray, first_row: int = 0) -> None:
    """Raise on the first NaN or infinity in a block of rows."""
    if values.dtype.kind != "f" or not values.size:
        return
    with np.errstate(all="ignore"):
        if np.isfinite(values.sum()):
            return
    for rows in blocks(len(values), 2**20 // values.shape[1]):
        for row, column in np.argwhere(~np.isfinite(values[rows]))[:1]:
            found = "NaN" if np.isnan(values[rows][row, column]) else "infinity"
            raise ValueError(
                f"The input holds {found} at row {first_row + rows.start + row}, column {column} "
                "(counting from 0). Drop or fill in such rows first."
            )


def check_non_negative(distances: NDArray, first_row: int = 0) -> None:
    if distances.size and not distances.min() >= 0:
        row, column = np.argwhere(~(distances >= 0))[0]
        seen = "NaN" if np.isnan(distances[row, column]) else "Negative values"
        raise ValueError(
            f"{seen} in data passed as distances: entry ({first_row + row}, {column}) is "
            f"{distances[row, column]:.6g}. Distances must be numbers no less than 0."
        )


def check_distance_matrix(distances: NDArray, *, allow_infinite: bool = False) -> None:
    """Raise unless the matrix is square, non-negative and symmetric, with a zero diagonal."""
    if distances.ndim != 2 or distances.shape[0] != distances.shape[1] or not distances.size:
        raise ValueError(
            f"The distance matrix has shape {distances.shape}, but must be square and not empty. "
            "For points, compute sklearn.metrics.pairwise_distances first."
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
    if distances[i, i] > _DIAGONAL * largest:
        raise ValueError(
            f"Entry ({i}, {i}) of the distance matrix is {distances[i, i]:.6g}, but a point is at "
            "distance 0 from itself. If these are similarities, turn them into distances."
        )

    def check_band(rows: slice) -> None:
        for columns in blocks(rows.stop, _TILE):
            tile, mirror = distances[rows, columns], distances[columns, rows].T
            if (tile == mirror).all():
                continue
            close = np.isclose(tile.astype(float), mirror, rtol=0, atol=_ASYMMETRY * largest)
            for i, j in np.argwhere(~close)[:1] + np.array([rows.start, columns.start]):
                raise ValueError(
                    f"The distance matrix is not symmetric: entry ({i}, {j}) is "
                    f"{distances[i, j]:.6g} and ({j}, {i}) is {distances[j, i]:.6g}. "
                    "Average it with its transpose if that is meant."
                )

    parallel_map(check_band, blocks(len(distances), _TILE))
