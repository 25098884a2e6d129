"""Maxmin (farthest-point) sampling, evaluated lazily.

Each point keeps its squared distance to the landmarks it was compared with, an upper bound on
the true one. A round brings only the points with the highest bounds up to date, and picks among
them while the pick beats every bound outside. The landmarks are those of the plain algorithm
(Gonzalez 1985), but a point is visited a few times and not once per landmark.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.geometry.euclidean import (
    MAX_NARROW_FEATURES,
    CoordinateFrame,
    dense,
    euclidean_distances,
    fit_coordinate_frame,
    squared_distance,
)
from toral.geometry.metrics import Metric
from toral.runtime.kernels import int64, kernel, read_only
from toral.runtime.threads import blocks, parallel_map
from toral.runtime.vectors import LANES, WORDS, below, lowest_bit, prefetch

# Squared distances this close are a tie, won by the first row: rounding must not pick the winner.
_TIE_RATIO = 1 - 1e-8
_FLOAT32_MAX = float(np.finfo(np.float32).max)
_CANDIDATES_PER_ROUND = 2048
_PREFETCHED_ROWS = 3  # rows whose coordinates are on their way from memory
_CANDIDATE_BYTES = 2**26
_PICKS_AT_ONCE = 256  # the interpreter looks for Ctrl-C in between


def maxmin(
    X: NDArray, count: int, metric: Metric | None = None, first: int = 0
) -> NDArray[np.intp]:
    """The rows of up to `count` landmarks; fewer once every point coincides with one."""
    if metric is not None and metric.name == "cosine" and issparse(X):
        # Chords order pairs as cosines do, and need not be measured once for each landmark.
        from sklearn.preprocessing import normalize

        X, metric = normalize(X), None
    metric = metric or Metric("euclidean", fit_coordinate_frame(X))
    count = min(count, X.shape[0])
    if metric.frame is not None:
        return (
            _MatrixProductSampler
            if X.shape[1] > MAX_NARROW_FEATURES
            else _TriangleInequalitySampler
        )(X, metric.frame, count).run(first)
    to_nearest = np.full(X.shape[0], np.inf)
    to_nearest[:first] = np.finfo(float).max / 2  # so that `first` is the first of the largest
    if metric.name == "precomputed":
        return np.array(_farthest_first(lambda i: X[i], to_nearest, 0, count))
    pieces = blocks(X.shape[0], 2**22 // X.shape[1])

    def distances(i: int) -> NDArray:
        return np.concatenate([metric(X[i : i + 1], X[piece])[0] for piece in pieces])

    return np.array(_farthest_first(distances, to_nearest, 0, count))


def _farthest_first(
    distances: Callable[[int], NDArray], to_nearest: NDArray, threshold: float, count: int
) -> list[int]:
    """The plain algorithm, until all of `to_nearest`, which it updates, is under `threshold`."""
    picks: list[int] = []
    while len(picks) < count and (largest := to_nearest.max()) >= threshold and largest > 0:
        picks.append(int(np.argmax(to_nearest >= _TIE_RATIO * largest)))
        np.minimum(to_nearest, distances(picks[-1]), out=to_nearest)
        to_nearest[picks[-1]] = 0
    return picks


class _LazySampler:
    n_candidates = _CANDIDATES_PER_ROUND

    def __init__(self, X: NDArray, frame: CoordinateFrame, count: int) -> None:
        self.X, self.frame, self.count = X, frame, 0
        self.chosen = np.empty(count, np.intp)
        self.bounds = np.full(X.shape[0], np.inf)
        self.n_compared = np.zeros(X.shape[0], np.int32)

    def update_bounds(self, rows: NDArray[np.intp], threshold: float) -> None:
        """Bring the bounds of the rows up to date, or at least under `threshold`."""
        raise NotImplementedError

    def pick(self, rows: NDArray[np.intp], threshold: float) -> None:
        """Add landmarks from up-to-date rows while the largest bound is at least `threshold`."""
        raise NotImplementedError

    def run(self, first: int) -> NDArray[np.intp]:
        self.pick(np.array([first]), 0.0)
        stride = max(self.n_candidates // 256, 1)
        while self.count < len(self.chosen) and self.bounds.max() > 0:
            threshold = 0.0
            if len(self.bounds) > self.n_candidates:
                some = self.bounds[::stride]
                rank = len(some) - self.n_candidates // stride
                threshold = float(np.partition(some, rank)[rank])
            rows = np.flatnonzero(self.bounds >= max(_TIE_RATIO * threshold, 5e-324))
            self.update_bounds(rows, _TIE_RATIO * threshold if np.isfinite(threshold) else 0.0)
            if np.isfinite(threshold) and len(
                rows := rows[self.bounds[rows] >= _TIE_RATIO * threshold]
            ):
                self.pick(rows, threshold)
        return self.chosen[: self.count]


class _MatrixProductSampler(_LazySampler):
    """For wide data: all distances come from matrix products."""

    def _squares(self, rows: NDArray[np.intp], others: NDArray[np.intp] | None = None) -> NDArray:
        points = self.X if len(rows) == len(self.bounds) else self.X[rows]
        found = euclidean_distances(self.frame, points, None if others is None else self.X[others])
        return (found / self.frame.unit) ** 2

    def update_bounds(self, rows: NDArray[np.intp], threshold: float) -> None:
        for n_compared in np.setdiff1d(self.n_compared[rows], [self.count]):
            group = rows[self.n_compared[rows] == n_compared]
            for piece in blocks(len(group), _CANDIDATES_PER_ROUND):
                least = self._squares(group[piece], self.chosen[n_compared : self.count]).min(
                    axis=1
                )
                self.bounds[group[piece]] = np.minimum(self.bounds[group[piece]], least)
            self.n_compared[group] = self.count

    def pick(self, rows: NDArray[np.intp], threshold: float) -> None:
        to_nearest, n_wanted = self.bounds[rows], len(self.chosen) - self.count
        if len(rows) > 2 * _CANDIDATES_PER_ROUND:  # So many are ties: take only the first.
            rows = rows[[np.argmax(to_nearest >= _TIE_RATIO * to_nearest.max())]]
            to_nearest, n_wanted = to_nearest.max()[None], 1
        picks = rows[
            _farthest_first(self._squares(rows).__getitem__, to_nearest, threshold, n_wanted)
        ]
        self.chosen[self.count : self.count + len(picks)] = picks
        self.count += len(picks)
        self.bounds[rows], self.n_compared[rows] = to_nearest, self.count


class _TriangleInequalitySampler(_LazySampler):
    """For narrow data: skips landmarks that the triangle inequality rules out."""

    def __init__(self, X: NDArray, frame: CoordinateFrame, count: int) -> None:
        super().__init__(X, frame, count)
        self.n_candidates = max(
            _CANDIDATES_PER_ROUND // 2, min(X.shape[0] // 8, _CANDIDATE_BYTES // (8 * X.shape[1]))
        )
        self.direct = X.dtype == np.float64 and not issparse(X) and X.flags.c_contiguous
        self.nearest = np.zeros(X.shape[0], np.uint32)
        self.points = np.empty((count, X.shape[1]))
        self.separations = np.zeros((count, count + LANES), np.float32)  # (distance / 2)²

    def update_bounds(self, rows: NDArray[np.intp], threshold: float) -> None:
        def piece(part: slice) -> None:
            some = rows[part]
            if self.direct:
                points, positions = self.X, some
            else:
                points = np.asarray(dense(self.X[some]), np.float64)
                positions = np.arange(len(some))
            _update_bounds(
                read_only(points), positions, read_only(self.frame.origin), 1 / self.frame.unit,
                np.empty((1, points.shape[1])), some, threshold, self.points[: self.count],
                self.separations, self.bounds, self.nearest, self.n_compared,
            )  # fmt: skip

        parallel_map(piece, blocks(len(rows), min(4096, 2**17 // self.X.shape[1])))

    def pick(self, rows: NDArray[np.intp], threshold: float) -> None:
        points, before = self.frame(self.X[rows]), -1
        to_nearest, nearest = self.bounds[rows], self.nearest[rows]
        while before < self.count < len(self.chosen):
            before, stop = self.count, min(self.count + _PICKS_AT_ONCE, len(self.chosen))
            self.count = _pick(
                points, rows, to_nearest, nearest, threshold,
                self.chosen, self.points, self.separations, before, stop,
            )  # fmt: skip
        self.bounds[rows], self.nearest[rows] = to_nearest, nearest
        self.n_compared[rows] = self.count


@kernel
def _update_bounds(
    points: NDArray, positions: NDArray, origin: NDArray, factor: float, point: NDArray,
    rows: NDArray, threshold: float, landmarks: NDArray, separations: NDArray, bounds: NDArray,
    nearest: NDArray, n_compared: NDArray,
) -> None:  # fmt: skip
    count = len(landmarks)
    for i, row in enumerate(rows):
        ahead, width = positions[min(i + _PREFETCHED_ROWS, len(rows) - 1)], len(origin)
        for axis in range(0, width, WORDS):
            prefetch(points, ahead * width + axis)
        bound, near = bounds[row], int64(nearest[row])
        start, is_scaled = int64(n_compared[row]), False
        while start < count and bound >= threshold:
            mask = below(separations, near * separations.shape[1] + start, np.float32(bound))
            while mask:
                landmark = start + lowest_bit(mask)
                if landmark >= count:
                    break
                mask &= mask - 1
                if not is_scaled:
                    given, is_scaled = points[positions[i]], True
                    for axis in range(len(origin)):
                        point[0, axis] = (given[axis] - origin[axis]) * factor
                square = squared_distance(point, 0, landmarks, landmark)
                if square < bound:
                    bound, near = square, landmark
                    mask &= below(
                        separations, near * separations.shape[1] + start, np.float32(bound)
                    )
            start += LANES
        bounds[row], nearest[row], n_compared[row] = bound, near, min(start, count)


@kernel
def _pick(
    points: NDArray, rows: NDArray, to_nearest: NDArray, nearest: NDArray, threshold: float,
    chosen: NDArray, landmarks: NDArray, separations: NDArray, count: int, stop: int,
) -> int:  # fmt: skip
    # Floats that are not negative order as their bits do, and an integer maximum vectorises.
    bits = to_nearest.view(np.int64)
    while count < stop:
        top = 0
        for i in range(len(bits)):
            top = max(top, bits[i])
        largest = np.int64(top).view(np.float64)
        if largest < threshold or top == 0:
            break
        best, tie = len(to_nearest), _TIE_RATIO * largest
        for i in range(len(to_nearest)):
            best = min(best, i if to_nearest[i] >= tie else len(to_nearest))
        chosen[count] = rows[best]
        for axis in range(points.shape[1]):
            landmarks[count, axis] = points[best, axis]
        for other in range(count):
            square = squared_distance(landmarks, count, landmarks, other)
            separations[count, other] = separations[other, count] = min(square / 4, _FLOAT32_MAX)
        separation = separations[count]
        for i in range(len(to_nearest)):
            if separation[nearest[i]] < to_nearest[i]:
                square = squared_distance(points, i, landmarks, count)
                if square < to_nearest[i]:
                    to_nearest[i], nearest[i] = square, count
        count += 1
    return count
