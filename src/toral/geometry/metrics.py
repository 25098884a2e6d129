"""Distances from any point to a fixed set of reference points, in any metric."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.metrics import pairwise_distances

from toral.geometry.euclidean import Frame, euclidean_distances, frame_of
from toral.geometry.validation import check_distance_matrix, check_non_negative

MetricName = str | Callable[[NDArray, NDArray], float]

_STATISTICS = {"seuclidean": "V", "mahalanobis": "VI"}
_BLIND_TO_LENGTH = ("cosine", "correlation")


@dataclass(frozen=True)
class Metric:
    """A metric, with whatever it takes from the fitted data held fixed."""

    name: MetricName
    frame: Frame | None = None
    statistic: NDArray[np.float64] | None = None

    def __call__(self, a: NDArray, b: NDArray | None = None) -> NDArray[np.float64]:
        """The distances from the rows of `a` to those of `b`, or among those of `a`."""
        if self.frame is not None:
            return euclidean_distances(self.frame, a, b)
        options = {} if self.statistic is None else {_STATISTICS[str(self.name)]: self.statistic}
        with config_context(assume_finite=True):
            found = pairwise_distances(
                self._floats(a), None if b is None else self._floats(b), self.name, **options
            )
        if not (np.isfinite(found).all() and found.min() >= 0):
            seen = found[~(np.isfinite(found) & (found >= 0))][0]
            raise ValueError(
                f"The metric {self.name!r} gave the distance {seen}. Choose a metric that is "
                "finite and not negative on every pair of rows."
            )
        return np.ascontiguousarray(found, dtype=np.float64)

    def _floats(self, points: NDArray) -> NDArray[np.float64]:
        floats = np.asarray(points, dtype=np.float64)
        if self.name not in _BLIND_TO_LENGTH:
            return floats
        # scikit-learn takes very short rows for zero.
        return np.ldexp(floats, -np.frexp(np.abs(floats).max(axis=1, keepdims=True))[1])


def fit_metric(name: MetricName, points: NDArray) -> Metric:
    if name in ("euclidean", "l2", "minkowski"):
        return Metric("euclidean", frame_of(points))
    if name == "seuclidean":
        return Metric(name, statistic=np.var(points, axis=0, ddof=1, dtype=np.float64))
    if name == "mahalanobis":
        return Metric(name, statistic=np.linalg.pinv(np.atleast_2d(np.cov(points.T))))
    return Metric(name)


@dataclass(frozen=True)
class Reference:
    """Points to measure against: their coordinates, or their columns in a precomputed matrix."""

    metric: Metric
    points: NDArray

    def __len__(self) -> int:
        return len(self.points)

    def distances(self, rows: NDArray) -> NDArray[np.float64]:
        if self.metric.name != "precomputed":
            return self.metric(rows, self.points)
        check_non_negative(rows)
        return np.ascontiguousarray(rows[:, self.points], dtype=np.float64)


def reference_among(
    metric: Metric, X: NDArray, rows: NDArray[np.intp], columns: NDArray[np.intp] | None = None
) -> tuple[Reference, NDArray[np.float64]]:
    """The given rows as a reference, and the distances among them.

    In a precomputed matrix, `columns` are those of the same points; by default, the same numbers.
    """
    if metric.name != "precomputed":
        points = X[rows]
        return Reference(metric, points), metric(points)
    columns = rows if columns is None else columns
    distances = np.ascontiguousarray(X[np.ix_(rows, columns)], dtype=np.float64)
    check_distance_matrix(distances)
    return Reference(metric, columns), distances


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
        check_distance_matrix(X[:m])
    except ValueError as error:
        if n == m:
            raise
        raise ValueError(
            f"The distance matrix has shape {X.shape}, so its columns should be the points of its "
            f"first {m} rows. Reorder the rows, or give a square matrix. {error}"
        ) from None
