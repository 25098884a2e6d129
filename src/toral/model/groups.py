"""Groups of rows, such as subjects or batches, that differ by an offset and share the angles."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


def group_means(
    values: NDArray, groups: NDArray[np.intp], weights: NDArray | None = None
) -> NDArray[np.float64]:
    """A row for each number up to the largest in `groups`; zeros for one that does not occur."""
    weights = np.ones(len(groups)) if weights is None else weights
    totals = np.maximum(np.bincount(groups, weights), np.finfo(float).tiny)
    return sparse.csr_array((weights / totals[groups], (groups, np.arange(len(groups))))) @ values


def without_group_means(values: NDArray, groups: NDArray[np.intp]) -> NDArray[np.float64]:
    """NaN stays so, and has no part in a mean."""
    if (is_there := ~np.isnan(values)).all():
        return np.asarray(values - group_means(values, groups)[groups])
    sums = group_means(np.where(is_there, values, 0.0), groups)
    return np.asarray(values - (sums / group_means(1.0 * is_there, groups).clip(1e-300))[groups])
