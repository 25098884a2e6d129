"""Library-size normalisation and log transform of raw counts. Zeros stay zeros."""

from typing import Any

import numpy as np

from toral.runtime.threads import blocks


def are_counts(matrix: Any) -> bool:
    values = matrix.ravel() if isinstance(matrix, np.ndarray) else matrix.data
    parts = (values[part] for part in blocks(len(values), 2**20))
    return not any(((part < 0) | (np.mod(part, 1) > 0)).any() for part in parts)


def median_total(counts: Any) -> float:
    totals = _totals(counts)
    if not (totals > 0).any():
        raise ValueError("All counts are zero, so there is nothing to normalise.")
    return float(np.median(totals[totals > 0]))


def log_normalized(counts: Any, total: float) -> Any:
    """log(1 + x), once each row is scaled to the same total."""
    totals = _totals(counts)
    scales = (total / np.where(totals > 0, totals, total)).astype(np.float32)
    dense = isinstance(counts, np.ndarray)
    values = (counts if dense else counts.data).astype(np.float32)
    if np.fmin.reduce(values, axis=None, initial=0) < 0:
        raise ValueError("Some values are negative, so they are not counts. Give the raw counts.")
    values *= scales[:, None] if dense else np.repeat(scales, np.diff(counts.indptr))
    np.log1p(values, out=values)
    return values if dense else type(counts)((values, counts.indices, counts.indptr), counts.shape)


def _totals(counts: Any) -> np.ndarray:
    rows = blocks(counts.shape[0], 2**24 // counts.shape[1])
    return np.concatenate([counts[part].astype(float).sum(axis=1) for part in rows])
