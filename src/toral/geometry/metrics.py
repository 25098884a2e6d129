"""Distances from any point to a fixed set of reference points, in any metric."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse
from sklearn import config_context

from toral.geometry.euclidean import (
    CoordinateFrame,
    dense,
    euclidean_distances,
    fit_coordinate_frame,
)
from toral.geometry.graphs import edges_within
from toral.geometry.paths import geodesics_to_landmarks
from toral.geometry.validation import check_distance_matrix, check_non_negative
from toral.runtime.memory import check_memory

MetricName = str | Callable[[NDArray, NDArray], float]

_EUCLIDEAN_METRICS = ("euclidean", "l2", "minkowski", "nan_euclidean")  # NaN is refused before this
_SPARSE_METRICS = ("cosine", "cityblock", "l1", "manhattan")  # need no dense rows
_SCALE_INVARIANT_METRICS = ("cosine", "correlation")


@dataclass(frozen=True)
class Metric:
    """A metric, with whatever it takes from the fitted data held fixed."""

    name: MetricName
    frame: CoordinateFrame | None = None
    # Rows: each column's mean, its standard deviation, and any axes that whiten the result.
    statistic: NDArray[np.float64] | None = None

    def __call__(self, a: NDArray, b: NDArray | None = None) -> NDArray[np.float64]:
        """The distances from the rows of `a` to those of `b`, or among those of `a`."""
        if self.frame is not None:
            return euclidean_distances(self.frame, a, b)
        left, right = self._preprocessed(a), None if b is None else self._preprocessed(b)
        if self.statistic is not None:
            return euclidean_distances(CoordinateFrame(np.zeros(left.shape[1]), 1.0), left, right)
        from sklearn.metrics.pairwise import pairwise_distances

        with config_context(assume_finite=True):
            found = pairwise_distances(left, right, self.name)
        if not (np.isfinite(found).all() and found.min() >= 0):
            seen = found[~(np.isfinite(found) & (found >= 0))][0]
            raise ValueError(
                f"The metric {self.name!r} gave the distance {seen}. Choose a metric that is "
                "finite and not negative on every pair of rows."
            )
        return np.ascontiguousarray(found, dtype=np.float64)

    def _preprocessed(self, points: NDArray) -> NDArray:
        from sklearn.metrics.pairwise import PAIRWISE_BOOLEAN_FUNCTIONS

        if issparse(points) and self.name in _SPARSE_METRICS:
            return points.astype(np.float64)
        floats = np.asarray(dense(points), dtype=np.float64)
        if self.statistic is not None:
            scores, axes = (floats - self.statistic[0]) / self.statistic[1], self.statistic[2:]
            return scores @ axes.T if len(axes) else scores
        if self.name in PAIRWISE_BOOLEAN_FUNCTIONS and ((floats == 0) | (floats == 1)).all():
            return floats == 1
        if self.name not in _SCALE_INVARIANT_METRICS:
            return floats
        # scikit-learn takes very short rows for zero.
        return np.ldexp(floats, -np.frexp(np.abs(floats).max(axis=1, keepdims=True))[1])


def fit_metric(name: MetricName, points: NDArray) -> Metric:
    if name in _EUCLIDEAN_METRICS:
        return Metric("euclidean", fit_coordinate_frame(points))
    if name in ("seuclidean", "mahalanobis"):
        if issparse(points):
            raise ValueError(
                f"The metric {name!r} does not take a sparse matrix. Scale the columns with "
                "StandardScaler(with_mean=False), and use 'euclidean'."
            )
        return Metric(name, statistic=_standardisation(points, whiten=name == "mahalanobis"))
    return Metric(name)


def _standardisation(points: NDArray, whiten: bool) -> NDArray[np.float64]:
    """Columns that do not vary, and directions that vary only by rounding, count for nothing."""
    scores = np.subtract(points, points[0], dtype=np.float64)
    extent = np.abs(scores).max(axis=0)
    varies = extent > 0
    scores /= np.where(varies, extent, 1)  # so that squares neither overflow nor vanish
    mean, deviation = scores.mean(axis=0), np.where(varies, scores.std(axis=0, ddof=1), 1)
    rows = [points[0] + mean * extent, np.where(varies, deviation * extent, np.inf)]
    if whiten:
        scores = (scores - mean) / deviation
        variances, axes = np.linalg.eigh(scores.T @ scores / (len(scores) - 1))
        kept = variances > 1e-12 * variances.max()
        rows.extend((axes[:, kept] / np.sqrt(variances[kept])).T)
    return np.array(rows, dtype=np.float64)


@dataclass(frozen=True)
class ReferencePoints:
    """Points to measure against: their coordinates, or their columns in a precomputed matrix."""

    metric: Metric
    points: NDArray
    # For a neighbourhood graph, as from `graph_voronoi`: distances are then geodesic.
    paths: tuple[NDArray, NDArray, NDArray] | None = None

    def __post_init__(self) -> None:
        # A reference may come from a file, and the kernels check no index.
        if self.paths is not None and self.paths[2].shape != (len(self), len(self)):
            raise ValueError(f"the paths {self.paths[2].shape} do not match the landmarks")

    def __len__(self) -> int:
        return self.points.shape[0]

    def distances(self, rows: Any) -> NDArray[np.float64]:
        if self.metric.name != "precomputed":
            return self.metric(rows, self.points)
        if self.paths is not None:
            return geodesics_to_landmarks(rows, *self.paths)
        if not issparse(rows):
            return np.ascontiguousarray(rows[:, self.points], dtype=np.float64)
        stored = rows[:, self.points].tocoo()
        found = np.full(stored.shape, np.inf)
        found[stored.coords] = stored.data
        return found


def reference_from_rows(
    metric: Metric, X: NDArray, rows: NDArray[np.intp], columns: NDArray[np.intp] | None = None
) -> tuple[ReferencePoints, NDArray[np.float64]]:
    """The given rows as a reference, and the distances among them.

    In a precomputed matrix, `columns` are those of the same points; by default, the same numbers.
    """
    if metric.name != "precomputed":
        if issparse(X):
            needed = 2.0 * len(rows) * X.shape[1] * X.dtype.itemsize
            check_memory(needed, "Keeping the landmarks", "Use fewer landmarks or columns.")
        points = dense(X[rows])
        distances = metric(points)
        if not np.isfinite(distances.max()):
            far = rows[np.argmin(np.isfinite(distances).sum(axis=1))]
            raise ValueError(
                f"Row {far} is so far from the others that its distances overflow. "
                "If it holds a marker for missing values, drop it."
            )
        return ReferencePoints(metric, points), distances
    columns = rows if columns is None else columns
    distances = np.ascontiguousarray(X[np.ix_(rows, columns)], dtype=np.float64)
    check_distance_matrix(distances)
    return ReferencePoints(metric, columns), distances


def check_precomputed(X: NDArray) -> None:
    """Raise unless the columns of X are its first rows, in order."""
    n, m = X.shape
    check_non_negative(X)
    if n < m:
        raise ValueError(
            f"The distance matrix has shape {X.shape}. It needs a row for every point and a "
            "column for each of the first points: transpose it, or give a square matrix."
        )
    try:
        if issparse(X):
            edges_within(X[:m])
        else:
            check_distance_matrix(X[:m], allow_infinite=True)
    except ValueError as error:
        if n == m:
            raise
        raise ValueError(
            f"The distance matrix has shape {X.shape}, so its columns should be the points of its "
            f"first {m} rows. Reorder the rows, or give a square matrix. {error}"
        ) from None
