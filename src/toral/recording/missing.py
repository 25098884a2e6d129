"""Which rows lack a value."""

from collections.abc import Callable
from typing import Any

import numpy as np


def missing_rows(
    points: Any,
    first_row: int = 0,
    *,
    distances: bool = False,
    place: Callable[[int, int], str] | None = None,
) -> np.ndarray:
    """Which rows have a NaN. Infinity is a value, and is refused unless it is a distance."""
    missing = np.zeros(points.shape[0], bool)
    if points.dtype.kind != "f":
        return missing
    dense = isinstance(points, np.ndarray)
    values = points if dense else points.data[:, None]
    step = max(2**20 // max(values.shape[1], 1), 1)
    for start in range(0, len(values), step):
        block = values[start : start + step]
        if (finite := np.isfinite(block)).all():
            continue
        rows, columns = np.divmod(np.flatnonzero(~finite), block.shape[1])
        odd, rows = block[rows, columns], rows + start
        if not dense:
            rows, columns = np.searchsorted(points.indptr, rows, "right") - 1, points.indices[rows]
        for at in np.flatnonzero(odd == -np.inf if distances else np.isinf(odd))[:1]:
            if place is not None:  # in a table
                where = place(rows[at], columns[at])
                raise ValueError(f"{where}: the value is infinite. Mend or empty the cell.")
            raise ValueError(
                f"Row {first_row + rows[at] + 1:,}, column {columns[at] + 1} (counting from 1) "
                "is infinite. Mend it, or make it NaN to skip the row."
            )
        missing[rows[np.isnan(odd)]] = True
    return missing
