"""The cover by balls around landmarks, and its partitions of unity, a block of rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.geometry.euclidean import WIDE, squared_distance
from toral.geometry.metrics import Reference
from toral.runtime.kernels import int64, kernel
from toral.runtime.threads import blocks, parallel_map
from toral.runtime.vectors import LANES, aligned, below, list_bits, product_below

Result = TypeVar("Result")
Bump = Callable[[NDArray[np.float64]], NDArray[np.float64]]

# Each takes distance / radius, in [0, 1), and falls to 0 at 1.
BUMPS: dict[str, Bump] = {
    "linear": lambda t: 1 - t,
    "quadratic": lambda t: (1 - t) ** 2,
    "exponential": lambda t: np.exp(1 / (t * t - 1)),
    "gaussian": lambda t: np.expm1(4 * (1 - t * t)),
}

_PAIRS_AT_ONCE = 2**20
_ROWS_IN_CACHE = 192
_BLOCKS_PER_TASK = 4
_FUSED = 12  # with up to this many axes, a product costs less to compute again than to store
_PROBES, _WORTH_PROBING = 32, 4096  # rows
_MEASURING = 400  # one exact distance costs as much as this many terms of a product


@dataclass(frozen=True)
class Balls:
    """For each row of a block, the balls that hold it, laid out as the rows of a sparse matrix."""

    starts: NDArray[np.int64]
    landmarks: NDArray[np.int32]
    depths: NDArray[np.float64]  # distance / radius
    nearest: NDArray[
        np.int32
    ]  # the nearest landmark, in reach or not; -1 if all are infinitely far


def over_cover(
    X: NDArray, reference: Reference, radius: float, visit: Callable[[slice, Balls], Result]
) -> list[Result]:
    """Call `visit` on each block of rows. The balls that it is given last only for that call."""
    count, radius = len(reference), float(radius)  # any other type would compile anew
    size = min(max(_PAIRS_AT_ONCE // count, 64), 4096)
    narrow = reference.metric.frame is not None and X.shape[1] <= WIDE
    search = _euclidean_search(reference, radius, X) if narrow else _dense_search(reference, radius)
    if not narrow:
        size = min(size, 2048 if sparse.issparse(X) else 512)

    def task(pieces: list[slice]) -> Iterator[Result]:
        most = min(size, X.shape[0])
        room = most * count + 2 * LANES  # a row's candidates are listed with their padding
        starts, nearest = np.zeros(most + 1, np.int64), np.empty(most, np.int32)
        landmarks, depths = np.empty(room, np.int32), np.empty(room)
        for rows in pieces:
            n = rows.stop - rows.start
            search(X[rows], starts, landmarks, depths, nearest)
            held = starts[n]
            yield visit(rows, Balls(starts[: n + 1], landmarks[:held], depths[:held], nearest[:n]))

    pieces = blocks(X.shape[0], size)
    tasks = [pieces[part] for part in blocks(len(pieces), min(_BLOCKS_PER_TASK, len(pieces) // 4))]
    return [result for done in parallel_map(lambda t: list(task(t)), tasks) for result in done]


def in_cover(reference: Reference, radius: float, X: NDArray) -> NDArray[np.bool_]:
    """Whether some ball holds each row."""
    held = over_cover(X, reference, radius, lambda _, balls: np.diff(balls.starts) > 0)
    return np.concatenate([np.empty(0, np.bool_), *held])


def partition_of_unity(
    X: NDArray, reference: Reference, radius: float, bump: Bump
) -> sparse.csr_array:
    """The sparse (rows, landmarks) partition; a row in no ball goes to its nearest landmark."""

    def visit(_: slice, balls: Balls) -> sparse.csr_array:
        shape = (len(balls.nearest), len(reference))
        weights = sparse.csr_array((bump(balls.depths), balls.landmarks, balls.starts), shape)
        alone = np.flatnonzero(weights.sum(axis=1) == 0)
        weights = weights + sparse.csr_array(
            (np.ones(len(alone)), (alone, np.maximum(balls.nearest[alone], 0))), shape
        )
        return sparse.diags_array(1 / weights.sum(axis=1)) @ weights

    return sparse.vstack(over_cover(X, reference, radius, visit), format="csr")


def _dense_search(reference: Reference, radius: float) -> Callable[..., None]:
    def search(rows: NDArray, *out: NDArray) -> None:
        distances, nearest = reference.distances(rows), out[-1][: rows.shape[0]]
        _within(distances, radius, *out)
        if reference.metric.name == "precomputed":
            nearest[np.isinf(distances[np.arange(len(nearest)), nearest])] = -1

    return search


def _sketch_axes(points: NDArray, probes: NDArray, radius: float) -> NDArray | None:
    """The principal axes along which landmarks are ruled out most cheaply; None for all axes."""

    def cost(axes: NDArray | None) -> float:
        a, b = _sketch(probes, axes), _sketch(points, axes)
        squares = np.vecdot(a, a)[:, None] + np.vecdot(b, b) - 2 * a @ b.T
        return a.shape[1] + _MEASURING * float(np.mean(squares < radius**2))

    with np.errstate(all="ignore"):
        if not np.isfinite(moments := points.T @ points).all():
            return None
        leading = np.linalg.eigh(moments)[1][:, ::-1]
        counts = [count for count in (2, 4, 6, 10, 16, 32, 64) if 2 * count < len(leading)]
        return min([None, *(leading[:, :count].copy() for count in counts)], key=cost)


def _sketch(points: NDArray, axes: NDArray | None) -> NDArray:
    """Coordinates along the axes, and the length of the rest. No distance grows, nor any norm."""
    if axes is None:
        return points
    along = points @ axes
    rest = np.vecdot(points, points) - np.einsum("ij,ij->i", along, along)
    return np.column_stack([along, np.sqrt(np.maximum(rest, 0))])


def _euclidean_search(reference: Reference, radius: float, X: NDArray) -> Callable[..., None]:
    """A float32 matrix product rules out most landmarks; the rest are measured exactly."""
    frame = reference.metric.frame
    assert frame is not None
    points = frame(reference.points)
    axes = None
    if X.shape[0] >= _WORTH_PROBING and points.shape[1] > _FUSED:
        axes = _sketch_axes(points, frame(X[:: X.shape[0] // _PROBES]), radius / frame.unit)
    sketched = _sketch(points, axes)
    count, width = sketched.shape
    # |l|² - 2 x·l as one product, lowered by its rounding error. Padding is out of every reach.
    slack = 4 * (width + 4) * float(np.finfo(np.float32).eps)
    table = aligned(width + 1, LANES * -(-count // LANES), np.float32)
    table[:width], table[width] = 0, np.inf
    with np.errstate(over="ignore"):  # a landmark too far for float32 is out of reach too
        table[:width, :count] = -2 * sketched.T
        table[width, :count] = np.vecdot(points, points) * (1 - slack)

    def search(
        rows: NDArray, starts: NDArray, landmarks: NDArray, depths: NDArray, nearest: NDArray
    ) -> None:
        placed, lifted = frame(rows), np.ones((rows.shape[0], width + 1), np.float32)
        room = aligned(1 if width <= _FUSED else _ROWS_IN_CACHE, table.shape[1], np.float32)
        with np.errstate(all="ignore"):  # a row too far for float32 is in no ball
            lifted[:, :width] = _sketch(placed, axes)
            for part in blocks(len(placed), len(placed) if width <= _FUSED else _ROWS_IN_CACHE):
                if width > _FUSED:
                    np.matmul(lifted[part], table, out=room[: part.stop - part.start])
                _near(
                    placed[part], points, lifted[part], table, room, radius / frame.unit, slack,
                    starts[part.start :], landmarks, depths, nearest[part],
                )  # fmt: skip

    return search


@kernel
def _within(
    distances: NDArray, radius: float,
    starts: NDArray, landmarks: NDArray, depths: NDArray, nearest: NDArray,
) -> None:  # fmt: skip
    held = 0
    for i in range(len(distances)):
        near = 0
        for landmark in range(distances.shape[1]):
            if distances[i, landmark] < distances[i, near]:
                near = landmark
            landmarks[held], depths[held] = landmark, distances[i, landmark] / radius
            held += depths[held] < 1
        starts[i + 1], nearest[i] = held, near


@kernel
def _least_product(lifted: NDArray, i: int, table: NDArray, products: NDArray, count: int) -> int:
    row, least = products[min(i, len(products) - 1)], 0
    if len(products) == 1:
        row[:] = 0
        for axis in range(len(table)):
            for landmark in range(count):
                row[landmark] += lifted[i, axis] * table[axis, landmark]
    for landmark in range(count):
        if row[landmark] < row[least]:
            least = landmark
    return least


@kernel
def _near(
    rows: NDArray, points: NDArray, lifted: NDArray, table: NDArray, products: NDArray,
    radius: float, slack: float,
    starts: NDArray, landmarks: NDArray, depths: NDArray, nearest: NDArray,
) -> None:  # fmt: skip
    """`products` holds lifted @ table, unless it has room for only one row."""
    fused = len(products) == 1
    held, count, stride = starts[0], len(points), products.shape[1]
    inverse = 1 / radius**2
    for i in range(len(rows)):
        norm = 0.0
        for axis in range(rows.shape[1]):
            norm += rows[i, axis] ** 2
        norm *= 1 - slack
        reach, least, near = radius**2, np.inf, 0
        for _ in range(2):
            # Listed first and measured after, so that no measurement waits on a branch.
            first = listed = np.uint64(held)
            for start in range(0, stride, LANES):
                if fused:
                    mask = product_below(lifted, i, table, start, np.float32(reach - norm))
                else:
                    mask = below(products, i * stride + start, np.float32(reach - norm))
                listed += np.uint64(list_bits(landmarks, int64(listed), mask, start))
            for place in range(first, listed):
                landmark = min(int64(landmarks[place]), count - 1)
                depths[place] = squared_distance(rows, i, points, landmark)
            for place in range(first, listed):
                landmark, square = min(int64(landmarks[place]), count - 1), depths[place]
                near, least = landmark if square < least else near, min(least, square)
                landmarks[np.uint64(held)], depths[np.uint64(held)] = landmark, square * inverse
                held += square * inverse < 1 - 1e-15
            if least <= reach:
                break
            # In no ball: look again, as far as the landmark that seems nearest.
            if least == np.inf:
                near = _least_product(lifted, i, table, products, count)
                least = squared_distance(rows, i, points, near)
            reach = least
        starts[i + 1], nearest[i] = held, near
    new = depths[starts[0] : held]
    for place in range(len(new)):
        new[place] = np.sqrt(new[place])
