"""Each point's nearest neighbours, in any metric, without holding all distances."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from toral.geometry.metrics import ReferencePoints
from toral.runtime.kernels import kernel, read_only
from toral.runtime.threads import blocks, parallel_map

_MAX_TREE_DIMENSIONS, _MIN_TREE_POINTS = 4, 500  # where a k-d tree beats all the distances


def nearest_columns(distances: NDArray, count: int) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The columns and values of the `count` smallest entries of each row, smallest first."""
    count = min(count, distances.shape[1])
    columns, values = np.zeros((len(distances), count), np.intp), np.empty((len(distances), count))
    _partial_sort(read_only(np.asarray(distances, dtype=np.float64)), columns, values)
    return columns, values


def nearest_neighbors(
    X: NDArray, reference: ReferencePoints, count: int
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The `count` reference points nearest to each row, and their distances."""
    found = parallel_map(
        lambda rows: nearest_columns(reference.distances(X[rows]), count),
        blocks(X.shape[0], max(2**18 // len(reference), 64)),
    )
    return np.concatenate([part[0] for part in found]), np.concatenate([part[1] for part in found])


def nearest(points: NDArray, anchors: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """The `count` anchors nearest to each point, and their distances, for points of unit spread."""
    if anchors.shape[1] <= _MAX_TREE_DIMENSIONS and len(anchors) >= _MIN_TREE_POINTS:
        distances, columns = KDTree(anchors).query(points, range(1, min(count, len(anchors)) + 1))
        return columns, distances
    table = np.vstack([-2 * anchors.T, np.vecdot(anchors, anchors)])
    lifted = np.hstack([points, np.ones((len(points), 1))])

    def search(rows: slice) -> tuple[NDArray, NDArray]:
        return nearest_columns(lifted[rows] @ table, count)

    found = parallel_map(search, blocks(len(points), max(2**18 // len(anchors), 64)))
    columns, values = map(np.vstack, zip(*found, strict=True))
    return columns, np.sqrt(np.maximum(values + np.vecdot(points, points)[:, None], 0))


@kernel
def _partial_sort(distances: NDArray, columns: NDArray, values: NDArray) -> None:
    last = columns.shape[1] - 1
    for i in range(len(distances)):
        values[i] = worst = np.inf
        for column, distance in enumerate(distances[i]):
            if distance < worst:
                position = last
                while position and values[i, position - 1] > distance:
                    values[i, position], columns[i, position] = (
                        values[i, position - 1],
                        columns[i, position - 1],
                    )
                    position -= 1
                values[i, position], columns[i, position] = distance, column
                worst = values[i, last]
