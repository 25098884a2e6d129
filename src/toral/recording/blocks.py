"""Read a range of a series' rows, from any kind of array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.streaming.mapping import dense
from toral.streaming.rows import is_dask, is_stored, rows_of


def read_series(X: Any, rows: slice) -> NDArray:
    """Those rows, in memory, flat and without infinities."""
    if issparse(X):
        block = X[rows].toarray()
    elif is_dask(X):
        block = dense(X[rows].compute())
    else:
        block = rows_of(X).read(rows) if is_stored(X) else X[rows]
    return flat_and_finite(block, rows.start)


def flat_and_finite(block: NDArray, first_row: int) -> NDArray:
    block = block.reshape(len(block), -1)
    if block.dtype.kind == "f" and (infinite := np.isinf(block).any(axis=1)).any():
        raise ValueError(
            f"Row {first_row + infinite.argmax():,} holds infinity. Make it NaN, which is a gap."
        )
    return block.astype(float) if block.dtype.kind == "b" else block
