"""A recording of bare numbers: an array, a sparse matrix, a stored array or nested lists."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import check_array

from toral.geometry.validation import as_csr
from toral.recording.recording import Recording
from toral.streaming.rows import is_stored


def from_array(X: Any) -> Recording:
    """Axes after the first are flattened. Masked entries become NaN. Nothing else is copied."""
    values = X if is_stored(X) else real_numbers(X)
    if len(values.shape) == 2:
        return Recording(values)
    if not values.shape or 0 in values.shape:
        raise ValueError(f"The input has shape {values.shape}, so it holds no points.")
    flat = values if is_stored(values) else values.reshape(values.shape[0], -1)
    return Recording(as_csr(flat) if issparse(flat) else flat, sample_shape=values.shape[1:])


def real_numbers(X: Any) -> Any:
    """An ndarray or CSR array, under scikit-learn's rules and with its messages."""
    if isinstance(X, str | bytes) or hasattr(X, "__fspath__"):
        raise ValueError(
            f"The input is the name {str(X)!r}. Give toral.read(name), or use toral.fit(name)."
        )
    has_rows = hasattr(X, "__len__") or hasattr(X, "__array__")
    if not issparse(X) and (isinstance(X, Mapping | Set) or not has_rows):
        raise ValueError(
            f"The input is a {type(X).__name__}. Give an array or a data frame, with one row for "
            "each sample."
        )
    if np.ma.is_masked(X):
        X = np.ma.filled(X.astype(float), np.nan)
    elif isinstance(X, np.matrix):
        X = np.asarray(X)
    values = check_array(
        X,
        accept_sparse=True,
        ensure_2d=False,
        allow_nd=True,
        ensure_all_finite=False,
        input_name="X",
    )
    if issparse(values):
        return as_csr(values)
    if values.dtype.kind in "mMV":
        raise ValueError(f"The input has type {values.dtype}. Give rows of numbers.")
    return values if values.dtype.kind in "fiub" else values.astype(np.float64)  # lists with None
