"""Nearest neighbours among points of unit spread, by one matrix product."""

import numpy as np
from numpy.typing import NDArray

from toral.geometry.neighbors import nearest_columns
from toral.runtime.threads import blocks, parallel_map

_ROWS_AT_ONCE = 128


def nearest(points: NDArray, anchors: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """The `count` anchors nearest to each point, and their distances."""
    table = np.vstack([-2 * anchors.T, np.vecdot(anchors, anchors)])

    def search(rows: slice) -> tuple[NDArray, NDArray]:
        block = points[rows]
        columns, values = nearest_columns(np.c_[block, np.ones(len(block))] @ table, count)
        return columns, np.sqrt(np.maximum(values + np.vecdot(block, block)[:, None], 0))

    found = parallel_map(search, blocks(len(points), _ROWS_AT_ONCE))
    return np.vstack([part[0] for part in found]), np.vstack([part[1] for part in found])
