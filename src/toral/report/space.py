"""Positions in three dimensions, for looking at points or at distances."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse
from sklearn.utils.extmath import randomized_svd

from toral.geometry.euclidean import dense
from toral.model.groups import without_group_means
from toral.model.space import centred

_MOST_DISTANCES, _MOST_FEATURES = 500, 20_000


def without_offsets(points: NDArray, groups: NDArray | None) -> NDArray:
    """Each group moved so that its mean is that of all."""
    if groups is None:
        return points
    middle = np.ma.masked_invalid(points := points.astype(float)).mean(axis=0).filled(0)
    return np.asarray(without_group_means(points, groups) + middle)


def principal_positions(points: Any) -> NDArray[np.float64]:
    """The points themselves if they have at most 3 columns, and else 3 principal components."""
    if issparse(points) and min(points.shape) > 3 and points.count_nonzero():
        from sklearn.decomposition import PCA

        # This solver centres the matrix without making it dense.
        return np.asarray(PCA(3, svd_solver="arpack", random_state=0).fit_transform(points), float)
    points = dense(points)
    if points.shape[1] <= 3:
        return np.asarray(points, dtype=np.float64)
    if points.shape[1] > _MOST_FEATURES:  # so many columns keep the shape of all
        points = _some_columns(points, _MOST_FEATURES)
    offsets = np.subtract(points, points.mean(axis=0, dtype=np.float64), dtype=np.float64)
    directions, sizes = _leading(offsets)
    return directions * sizes


def scaled_positions(distances: NDArray) -> NDArray[np.float64]:
    """Classical scaling, from each row's distances to a sample of the same population."""
    chosen = _some_columns(distances, _MOST_DISTANCES).astype(np.float64)
    squares = (chosen / (chosen.max() or 1)) ** 2
    # Centred both ways, squared distances are -2 times the inner products.
    directions, sizes = _leading(centred(squares))
    return directions * np.sqrt(sizes)


def _some_columns(matrix: NDArray, most: int) -> NDArray:
    return matrix[:, np.sort(np.random.default_rng(0).permutation(matrix.shape[1])[:most])]


def _leading(matrix: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    unit = max(matrix.max(), -matrix.min()) or 1
    matrix /= unit
    directions, sizes, _ = randomized_svd(matrix, min(3, *matrix.shape), random_state=0)
    return directions, sizes * unit
