"""The coordinates in which the search works: leading principal components, of unit spread."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.geometry.euclidean import (
    CoordinateFrame,
    euclidean_distances,
    fit_coordinate_frame,
    inner_products,
)
from toral.runtime.threads import blocks

MAX_COMPONENTS = 96  # principal components in which distances are measured
MAX_MODEL_DIMENSIONS = 32  # of those, the ones in planes and in the model: room for 16 circles
BULK_QUANTILE = 0.9  # of the rows' distances from their mean, which outliers do not move
MAX_RADIUS_OVER_BULK = 4.0  # a row farther out than this would own a principal component
MIN_DISTANT_CLUSTER_ROWS = 12  # so many distant rows near each other are no outliers
_EXACT = 600  # the largest matrix that is diagonalised in full
_NEGLIGIBLE = 1e-10  # a variance this small beside the largest is rounding error
_COLUMNS_AT_ONCE = 4096


@dataclass(frozen=True)
class Space:
    """An affine map that keeps distances, up to `unit`, within the leading components."""

    frame: CoordinateFrame
    axes: NDArray[np.float64]  # (features, dimensions)
    offset: NDArray[np.float64]
    unit: float  # the length, in the data's units, of one unit here

    def __call__(self, points: NDArray) -> NDArray[np.float64]:
        total = -self.offset
        for columns in blocks(len(self.axes), _COLUMNS_AT_ONCE):
            total = total + self.frame(points, columns) @ self.axes[columns]
        return total

    def displacements(self, moves: NDArray[np.float64]) -> NDArray[np.float64]:
        """Moves along the leading dimensions, as moves of the data."""
        axes = self.axes[:, : moves.shape[1]]
        return moves / (np.square(axes).sum(axis=0) + 1e-300) @ axes.T * self.frame.unit


def principal_space(points: NDArray) -> Space:
    frame = fit_coordinate_frame(points)
    n, width = points.shape
    if width <= min(n, _EXACT):
        placed = frame(points)
        placed -= placed.mean(axis=0)
        _, axes = leading_eigenvectors(placed.T @ placed, MAX_COMPONENTS)
    else:
        values, vectors = leading_eigenvectors(
            centred(inner_products(frame, points)[0]), MAX_COMPONENTS
        )
        vectors = (vectors - vectors.mean(axis=0)) / np.sqrt(values)
        axes = np.vstack([frame(points, c).T @ vectors for c in blocks(width, _COLUMNS_AT_ONCE)])
    if not axes.size:  # every point is the same
        return Space(frame, np.zeros((width, 1)), np.zeros(1), 1.0)
    scores = Space(frame, axes, np.zeros(axes.shape[1]), 1.0)(points)
    mean, spread = scores.mean(axis=0), float(np.sqrt(scores.var(axis=0).sum()))
    factor = skew_signs(scores - mean) / spread
    return Space(frame, axes * factor, mean * factor, spread * frame.unit)


def skew_signs(scores: NDArray[np.float64]) -> NDArray[np.int64]:
    """Signs for centred columns that follow from the points alone, whatever their rotation."""
    return np.where(np.einsum("ij,ij,ij->j", scores, scores, scores) < 0, -1, 1)


def centred(gram: NDArray[np.float64]) -> NDArray[np.float64]:
    """Inner products about the mean, in place."""
    gram -= gram.mean(axis=0)
    gram -= gram.mean(axis=1, keepdims=True)
    return gram


def leading_eigenvectors(matrix: NDArray[np.float64], count: int) -> tuple[NDArray, NDArray]:
    """Up to `count` positive eigenvalues of a Gram matrix, largest first, and their vectors."""
    if len(matrix) <= _EXACT:
        values, vectors = np.linalg.eigh(matrix)
        values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    else:
        from sklearn.utils.extmath import randomized_svd

        vectors, values, _ = randomized_svd(matrix, count, n_iter=2, random_state=0)
    kept = values > max(_NEGLIGIBLE * values[0], 0)
    return values[kept], vectors[:, kept]


def squared_radii(frame: CoordinateFrame, points: NDArray, among: NDArray[np.bool_]) -> NDArray:
    """In the frame's unit, from the mean of the rows that are `among`."""
    squares = np.zeros(len(points))
    for columns in blocks(points.shape[1], _COLUMNS_AT_ONCE):
        placed = frame(points, columns)
        placed -= among @ placed / among.sum()
        squares += np.vecdot(placed, placed)
    return squares


def inliers(points: NDArray) -> NDArray[np.bool_]:
    """False for the few stray rows that lie so far out that they would own the components."""
    frame, near = fit_coordinate_frame(points), np.ones(len(points), bool)
    for _ in range(3):
        squares = squared_radii(frame, points, near)
        reach = float(np.quantile(squares, BULK_QUANTILE))
        if (near := squares <= MAX_RADIUS_OVER_BULK**2 * reach).all() or reach == 0:
            return np.ones(len(points), bool)
    if (~near).sum() > MIN_DISTANT_CLUSTER_ROWS:  # a small, distant cluster is not stray
        gaps = (
            np.sort(euclidean_distances(frame, points[~near]), axis=1)[:, MIN_DISTANT_CLUSTER_ROWS]
            / frame.unit
        )
        near[~near] = (gaps > 0) & (gaps < 2 * np.sqrt(reach))
    return near
