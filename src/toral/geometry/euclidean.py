"""Euclidean distances that are accurate whatever the data's origin, units or type."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.runtime.kernels import kernel, read_only
from toral.runtime.threads import blocks, parallel_map
from toral.runtime.vectors import WORDS, squared_gap

# With more features than this, every distance comes from a matrix product.
MAX_NARROW_FEATURES = 256
_COLUMNS_AT_ONCE = 2048
_PRODUCTS_AT_ONCE = 4
# A squared distance this small beside the squared norms is rounding error.
_CANCELLATION_TOLERANCE = 1e-13


@dataclass(frozen=True)
class CoordinateFrame:
    """Centres and scales points, so that squared distances neither overflow nor lose digits."""

    origin: NDArray[np.float64]
    unit: float  # a power of two, so that dividing by it is exact

    def __call__(self, points: NDArray, columns: slice = slice(None)) -> NDArray[np.float64]:
        if points.shape[1] != len(self.origin):
            raise ValueError(f"Got {points.shape[1]} features, but {len(self.origin)} were fitted.")
        some = points if columns == slice(None) else points[:, columns]
        if some.dtype == np.float64 and not issparse(some) and some.flags.c_contiguous:
            scaled = np.empty(some.shape)
            _center_and_scale(
                read_only(some), read_only(self.origin[columns]), 1 / self.unit, scaled
            )
            return scaled
        scaled = np.subtract(dense(some), self.origin[columns], dtype=np.float64, order="C")
        scaled *= 1 / self.unit
        return scaled


def dense(rows: Any) -> NDArray:
    """A few rows as an array."""
    return rows.toarray() if issparse(rows) else rows


def fit_coordinate_frame(points: Any) -> CoordinateFrame:
    some = np.asarray(dense(points[:: -(-points.shape[0] // 33)]), dtype=np.float64)
    origin = np.sort(some, axis=0)[len(some) // 2]
    # Medians, so that an outlier sets neither.
    spread = np.sort(np.abs(some - origin).max(axis=1))[len(some) // 2] or max(
        np.abs(dense(extreme) - origin).max() for extreme in (points.max(0), points.min(0))
    )
    return CoordinateFrame(origin, 2.0 ** int(np.clip(np.frexp(spread)[1], -1000, 1000)))


def inner_products(
    frame: CoordinateFrame, a: NDArray, b: NDArray | None = None
) -> tuple[NDArray, ...]:
    """a @ b.T in the frame, with the squared norms of both, converting few columns at a time."""

    def partial(columns: slice) -> tuple[NDArray, ...]:
        if issparse(a):
            return _sparse_products(frame, a, a if b is None else b, columns)
        left = frame(a, columns)
        right = left if b is None else frame(b, columns)
        with np.errstate(over="ignore", invalid="ignore"):
            return left @ right.T, np.vecdot(left, left), np.vecdot(right, right)

    if issparse(a):
        width = a.shape[1] if b is None or issparse(b) else 2**22 // len(b)
        chunks = blocks(a.shape[1], width)
    else:
        chunks = blocks(a.shape[1], _COLUMNS_AT_ONCE)
    totals = partial(chunks.pop(0))
    for batch in blocks(len(chunks), _PRODUCTS_AT_ONCE):
        for parts in parallel_map(partial, chunks[batch]):
            for total, part in zip(totals, parts, strict=True):
                total += part
    return totals


def _sparse_products(frame: CoordinateFrame, a: Any, b: Any, columns: slice) -> tuple[NDArray, ...]:
    """As `inner_products`, on some columns. The origin is taken off after the product."""
    left, right = (points[:, columns].astype(np.float64) / frame.unit for points in (a, b))
    origin = frame.origin[columns] / frame.unit
    with np.errstate(over="ignore", invalid="ignore"):
        products, middle = dense(left @ right.T), origin @ origin / 2
        shifts = [points @ origin - middle for points in (left, right)]
        products -= shifts[0][:, None]
        products -= shifts[1]
        norms = [(points * points).sum(axis=1) for points in (left, right)]
        return products, norms[0] - 2 * shifts[0], norms[1] - 2 * shifts[1]


def euclidean_distances(
    frame: CoordinateFrame, a: NDArray, b: NDArray | None = None
) -> NDArray[np.float64]:
    """The distances from the rows of `a` to those of `b` (or `a`), in the data's units."""
    if a.shape[1] > MAX_NARROW_FEATURES:
        squares, norms_a, norms_b = inner_products(frame, a, b)
        norms = norms_a[:, None] + norms_b
        with np.errstate(over="ignore", invalid="ignore"):
            squares *= -2
            squares += norms
        if issparse(a):
            norms += np.square(frame.origin / frame.unit).sum()
        squares[squares < _CANCELLATION_TOLERANCE * norms] = 0
        if not np.isfinite(norms_a.max() + norms_b.max()):
            squares[~np.isfinite(norms)] = np.inf
        return np.sqrt(squares, out=squares) * frame.unit
    left, right = frame(a), np.ascontiguousarray(frame(a if b is None else b).T)
    out = np.empty((len(left), right.shape[1]))
    parallel_map(
        lambda rows: _pairwise_distances(left[rows], right, frame.unit, out[rows]),
        blocks(len(left), min(2**23 // right.size, 2**18 // right.shape[1])),
    )
    return out


@kernel
def squared_distance(a: NDArray, i: int, b: NDArray, j: int) -> float:
    """Between rows of two contiguous float64 arrays."""
    width, total = a.shape[1], 0.0
    if width >= WORDS:
        return squared_gap(a, i * width, b, j * width, width)
    for axis in range(width):
        total += (a[np.uint64(i), axis] - b[np.uint64(j), axis]) ** 2
    return total


@kernel
def _center_and_scale(points: NDArray, origin: NDArray, factor: float, out: NDArray) -> None:
    for i in range(len(points)):
        for axis in range(len(origin)):
            out[i, axis] = (points[i, axis] - origin[axis]) * factor


@kernel
def _pairwise_distances(rows: NDArray, columns: NDArray, unit: float, out: NDArray) -> None:
    for i in range(len(rows)):
        line = out[i]
        line[:] = 0
        # Four axes at once, since otherwise the sums' trips to memory set the pace.
        for axis in range(0, len(columns) - 3, 4):
            x, y = rows[i, axis : axis + 4], columns[axis : axis + 4]
            a, b, c, d = x[0], x[1], x[2], x[3]
            for j in range(len(line)):
                some = (a - y[0, j]) ** 2 + (b - y[1, j]) ** 2
                line[j] += some + (c - y[2, j]) ** 2 + (d - y[3, j]) ** 2
        for axis in range(len(columns) // 4 * 4, len(columns)):
            here, there = rows[i, axis], columns[axis]
            for j in range(len(line)):
                line[j] += (here - there[j]) ** 2
        for j in range(len(line)):
            line[j] = np.sqrt(line[j]) * unit
