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
