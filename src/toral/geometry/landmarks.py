"""Maxmin (farthest-point) sampling, evaluated lazily.

Each point keeps its squared distance to the landmarks that it has seen, which bounds the true one
from above. A round brings only the points with the highest bounds up to date, and picks among
them while the pick beats every bound outside. The landmarks are those of the plain algorithm
(Gonzalez 1985), but a point is visited a few times and not once per landmark.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.geometry.euclidean import (
    WIDE,
    Frame,
    dense,
    euclidean_distances,
    frame_of,
    squared_distance,
)
from toral.geometry.metrics import Metric
from toral.runtime.kernels import int64, kernel, read_only
from toral.runtime.threads import blocks, parallel_map
from toral.runtime.vectors import LANES, WORDS, below, lowest_bit, prefetch

# Squared distances this close are a tie, won by the first row: rounding must not pick the winner.
_TIE = 1 - 1e-8
_LARGEST_SPAN = float(np.finfo(np.float32).max)
_POOL = 2048
_AHEAD = 3  # rows whose coordinates are on their way from memory
_POOL_BYTES = 2**26
_PICKS_AT_ONCE = 256  # the interpreter looks for Ctrl-C in between


def maxmin(
    X: NDArray, count: int, metric: Metric | None = None, first: int = 0
) -> NDArray[np.intp]:
    """The rows of up to `count` landmarks; fewer once every point coincides with one."""
    if metric is not None and metric.name == "cosine" and issparse(X):
        # Chords order pairs as cosines do, and need not be measured once for each landmark.
        from sklearn.preprocessing import normalize

        X, metric = normalize(X), None
    metric = metric or Metric("euclidean", frame_of(X))
    count = min(count, X.shape[0])
    if metric.frame is not None:
        return (_Products if X.shape[1] > WIDE else _Pruned)(X, metric.frame, count).run(first)
    gaps = np.full(X.shape[0], np.inf)
    gaps[:first] = np.finfo(float).max / 2  # so that `first` is the first of the largest
    if metric.name == "precomputed":
        return np.array(_farthest_first(lambda i: X[i], gaps, 0, count))
    pieces = blocks(X.shape[0], 2**22 // X.shape[1])

    def distances(i: int) -> NDArray:
        return np.concatenate([metric(X[i : i + 1], X[piece])[0] for piece in pieces])

    return np.array(_farthest_first(distances, gaps, 0, count))


def _farthest_first(
    distances: Callable[[int], NDArray], gaps: NDArray, floor: float, count: int
) -> list[int]:
    """The plain algorithm, until the largest gap falls under `floor`. Updates `gaps`."""
    picks: list[int] = []
    while len(picks) < count and (largest := gaps.max()) >= floor and largest > 0:
        picks.append(int(np.argmax(gaps >= _TIE * largest)))
        np.minimum(gaps, distances(picks[-1]), out=gaps)
        gaps[picks[-1]] = 0
    return picks


class _LazySampler:
    pool = _POOL

    def __init__(self, X: NDArray, frame: Frame, count: int) -> None:
        self.X, self.frame, self.count = X, frame, 0
        self.chosen = np.empty(count, np.intp)
        self.bounds = np.full(X.shape[0], np.inf)
        self.seen = np.zeros(X.shape[0], np.int32)

    def refresh(self, rows: NDArray[np.intp], floor: float) -> None:
        """Bring the bounds of the rows up to date, or at least under `floor`."""
        raise NotImplementedError

    def pick(self, rows: NDArray[np.intp], floor: float) -> None:
        """Add landmarks from up-to-date rows while the largest bound is at least `floor`."""
        raise NotImplementedError

    def run(self, first: int) -> NDArray[np.intp]:
        self.pick(np.array([first]), 0.0)
        stride = max(self.pool // 256, 1)
        while self.count < len(self.chosen) and self.bounds.max() > 0:
            floor = 0.0
            if len(self.bounds) > self.pool:
                some = self.bounds[::stride]
                place = len(some) - self.pool // stride
                floor = float(np.partition(some, place)[place])
            rows = np.flatnonzero(self.bounds >= max(_TIE * floor, 5e-324))
            self.refresh(rows, _TIE * floor if np.isfinite(floor) else 0.0)
            if np.isfinite(floor) and len(rows := rows[self.bounds[rows] >= _TIE * floor]):
                self.pick(rows, floor)
        return self.chosen[: self.count]


class _Products(_LazySampler):
    """For wide data: all distances come from matrix products."""

    def _squares(self, rows: NDArray[np.intp], others: NDArray[np.intp] | None = None) -> NDArray:
        points = self.X if len(rows) == len(self.bounds) else self.X[rows]
        found = euclidean_distances(self.frame, points, None if others is None else self.X[others])
        return (found / self.frame.unit) ** 2

    def refresh(self, rows: NDArray[np.intp], floor: float) -> None:
        for seen in np.setdiff1d(self.seen[rows], [self.count]):
            group = rows[self.seen[rows] == seen]
            for piece in blocks(len(group), _POOL):
                least = self._squares(group[piece], self.chosen[seen : self.count]).min(axis=1)
                self.bounds[group[piece]] = np.minimum(self.bounds[group[piece]], least)
            self.seen[group] = self.count

    def pick(self, rows: NDArray[np.intp], floor: float) -> None:
        gaps, room = self.bounds[rows], len(self.chosen) - self.count
        if len(rows) > 2 * _POOL:  # a mass of ties: take the first, and let the rest catch up
            rows, gaps, room = rows[[np.argmax(gaps >= _TIE * gaps.max())]], gaps.max()[None], 1
        picks = rows[_farthest_first(self._squares(rows).__getitem__, gaps, floor, room)]
        self.chosen[self.count : self.count + len(picks)] = picks
        self.count += len(picks)
        self.bounds[rows], self.seen[rows] = gaps, self.count


class _Pruned(_LazySampler):
    """For narrow data: a landmark more than twice a point's gap from its nearest is skipped."""

    def __init__(self, X: NDArray, frame: Frame, count: int) -> None:
        super().__init__(X, frame, count)
        self.pool = max(_POOL // 2, min(X.shape[0] // 8, _POOL_BYTES // (8 * X.shape[1])))
        self.direct = X.dtype == np.float64 and not issparse(X) and X.flags.c_contiguous
        self.nearest = np.zeros(X.shape[0], np.uint32)
        self.points = np.empty((count, X.shape[1]))
        self.spans = np.zeros((count, count + LANES), np.float32)  # squared half distances

    def refresh(self, rows: NDArray[np.intp], floor: float) -> None:
        def piece(part: slice) -> None:
            some = rows[part]
            if self.direct:
                points, places = self.X, some
            else:
                points, places = np.asarray(dense(self.X[some]), np.float64), np.arange(len(some))
            _refresh(
                read_only(points), places, read_only(self.frame.origin), 1 / self.frame.unit,
                np.empty((1, points.shape[1])), some, floor, self.points[: self.count], self.spans,
                self.bounds, self.nearest, self.seen,
            )  # fmt: skip

        parallel_map(piece, blocks(len(rows), min(4096, 2**17 // self.X.shape[1])))

    def pick(self, rows: NDArray[np.intp], floor: float) -> None:
        points, before = self.frame(self.X[rows]), -1
        gaps, nearest = self.bounds[rows], self.nearest[rows]
        while before < self.count < len(self.chosen):
            before, stop = self.count, min(self.count + _PICKS_AT_ONCE, len(self.chosen))
            self.count = _pick(
                points, rows, gaps, nearest, floor,
                self.chosen, self.points, self.spans, before, stop,
            )  # fmt: skip
        self.bounds[rows], self.nearest[rows], self.seen[rows] = gaps, nearest, self.count


@kernel
def _refresh(
    points: NDArray, places: NDArray, origin: NDArray, factor: float, point: NDArray, rows: NDArray,
    floor: float, landmarks: NDArray, spans: NDArray, bounds: NDArray, nearest: NDArray,
    seen: NDArray,
) -> None:  # fmt: skip
    count = len(landmarks)
    for i, row in enumerate(rows):
        ahead, width = places[min(i + _AHEAD, len(rows) - 1)], len(origin)
        for axis in range(0, width, WORDS):
            prefetch(points, ahead * width + axis)
        gap, near, start, placed = bounds[row], int64(nearest[row]), int64(seen[row]), False
        while start < count and gap >= floor:
            mask = below(spans, near * spans.shape[1] + start, np.float32(gap))
            while mask:
                landmark = start + lowest_bit(mask)
                if landmark >= count:
                    break
                mask &= mask - 1
                if not placed:
                    given, placed = points[places[i]], True
                    for axis in range(len(origin)):
                        point[0, axis] = (given[axis] - origin[axis]) * factor
                square = squared_distance(point, 0, landmarks, landmark)
                if square < gap:
                    gap, near = square, landmark
                    mask &= below(spans, near * spans.shape[1] + start, np.float32(gap))
            start += LANES
        bounds[row], nearest[row], seen[row] = gap, near, min(start, count)


@kernel
def _pick(
    points: NDArray, rows: NDArray, gaps: NDArray, nearest: NDArray, floor: float,
    chosen: NDArray, landmarks: NDArray, spans: NDArray, count: int, stop: int,
) -> int:  # fmt: skip
    # Floats that are not negative order as their bits do, and an integer maximum vectorises.
    bits = gaps.view(np.int64)
    while count < stop:
        top = 0
        for i in range(len(bits)):
            top = max(top, bits[i])
        largest = np.int64(top).view(np.float64)
        if largest < floor or top == 0:
            break
        best, tie = len(gaps), _TIE * largest
        for i in range(len(gaps)):
            best = min(best, i if gaps[i] >= tie else len(gaps))
        chosen[count] = rows[best]
        for axis in range(points.shape[1]):
            landmarks[count, axis] = points[best, axis]
        for other in range(count):
            square = squared_distance(landmarks, count, landmarks, other)
            spans[count, other] = spans[other, count] = min(square / 4, _LARGEST_SPAN)
        span = spans[count]
        for i in range(len(gaps)):
            if span[nearest[i]] < gaps[i]:
                square = squared_distance(points, i, landmarks, count)
                if square < gaps[i]:
                    gaps[i], nearest[i] = square, count
        count += 1
    return count
