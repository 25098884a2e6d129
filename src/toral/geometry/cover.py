"""The cover by balls around landmarks, and its partitions of unity, a block of rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.geometry.euclidean import MAX_NARROW_FEATURES, squared_distance
from toral.geometry.metrics import ReferencePoints
from toral.runtime.kernels import int64, kernel
from toral.runtime.threads import blocks, parallel_map
from toral.runtime.vectors import LANES, aligned, below, list_bits, product_below

Result = TypeVar("Result")
Bump = Callable[[NDArray[np.float64]], NDArray[np.float64]]

# Each takes distance / radius, in [0, 1), and falls to 0 at 1.
BUMP_FUNCTIONS: dict[str, Bump] = {
    "linear": lambda t: 1 - t,
    "quadratic": lambda t: (1 - t) ** 2,
    "exponential": lambda t: np.exp(1 / (t * t - 1)),
    "gaussian": lambda t: np.expm1(4 * (1 - t * t)),
}

_PAIRS_AT_ONCE = 2**20
_ROWS_IN_CACHE = 192
_BLOCKS_PER_TASK = 4
# With up to this many axes, a product costs less to compute again than to store.
_MAX_FUSED_AXES = 12
_TRIAL_ROWS = 32  # on which the cost of each projection is estimated
_MIN_ROWS_TO_PROJECT = 4096  # with fewer, choosing a projection costs more than it saves
_EXACT_DISTANCE_COST = 400  # one exact distance costs as much as this many terms of a product


@dataclass(frozen=True)
class BallMembership:
    """For each row of a block, the balls that contain it, laid out as a CSR matrix."""

    indptr: NDArray[np.int64]
    landmarks: NDArray[np.int32]
    relative_distances: NDArray[np.float64]  # distance / radius
    nearest: NDArray[np.int32]  # the nearest landmark, at any distance; -1 if all are at infinity


def map_over_cover(
    X: NDArray,
    reference: ReferencePoints,
    radius: float,
    visit: Callable[[slice, BallMembership], Result],
) -> list[Result]:
    """Call `visit` on each block of rows. The balls that it is given last only for that call."""
    count, radius = len(reference), float(radius)  # any other type would compile anew
    size = min(max(_PAIRS_AT_ONCE // count, 64), 4096)
    narrow = reference.metric.frame is not None and X.shape[1] <= MAX_NARROW_FEATURES
    search = _euclidean_search(reference, radius, X) if narrow else _dense_search(reference, radius)
    if not narrow:
        size = min(size, 2048 if sparse.issparse(X) else 512)

    def task(pieces: list[slice]) -> Iterator[Result]:
        most = min(size, X.shape[0])
        capacity = most * count + 2 * LANES  # a row's candidates are listed with their padding
        indptr, nearest = np.zeros(most + 1, np.int64), np.empty(most, np.int32)
        landmarks, ratios = np.empty(capacity, np.int32), np.empty(capacity)
        for rows in pieces:
            n = rows.stop - rows.start
            search(X[rows], indptr, landmarks, ratios, nearest)
            n_entries = indptr[n]
            yield visit(
                rows,
                BallMembership(
                    indptr[: n + 1], landmarks[:n_entries], ratios[:n_entries], nearest[:n]
                ),
            )

    pieces = blocks(X.shape[0], size)
    tasks = [pieces[part] for part in blocks(len(pieces), min(_BLOCKS_PER_TASK, len(pieces) // 4))]
    return [result for done in parallel_map(lambda t: list(task(t)), tasks) for result in done]


def in_cover(reference: ReferencePoints, radius: float, X: NDArray) -> NDArray[np.bool_]:
    """Whether some ball holds each row."""
    inside = map_over_cover(X, reference, radius, lambda _, balls: np.diff(balls.indptr) > 0)
    return np.concatenate([np.empty(0, np.bool_), *inside])


def partition_of_unity(
    X: NDArray, reference: ReferencePoints, radius: float, bump: Bump
) -> sparse.csr_array:
    """The sparse (rows, landmarks) partition; a row in no ball goes to its nearest landmark."""

    def visit(_: slice, balls: BallMembership) -> sparse.csr_array:
        shape = (len(balls.nearest), len(reference))
        weights = sparse.csr_array(
            (bump(balls.relative_distances), balls.landmarks, balls.indptr), shape
        )
        uncovered = np.flatnonzero(weights.sum(axis=1) == 0)
        weights = weights + sparse.csr_array(
            (np.ones(len(uncovered)), (uncovered, np.maximum(balls.nearest[uncovered], 0))), shape
        )
        return sparse.diags_array(1 / weights.sum(axis=1)) @ weights

    return sparse.vstack(map_over_cover(X, reference, radius, visit), format="csr")


def _dense_search(reference: ReferencePoints, radius: float) -> Callable[..., None]:
    def search(rows: NDArray, *out: NDArray) -> None:
        distances, nearest = reference.distances(rows), out[-1][: rows.shape[0]]
        _balls_from_distances(distances, radius, *out)
        if reference.metric.name == "precomputed":
            nearest[np.isinf(distances[np.arange(len(nearest)), nearest])] = -1

    return search


def _screening_axes(points: NDArray, trial_rows: NDArray, radius: float) -> NDArray | None:
    """The principal axes along which landmarks are ruled out most cheaply; None for all axes."""

    def cost(axes: NDArray | None) -> float:
        a, b = _lower_bound_projection(trial_rows, axes), _lower_bound_projection(points, axes)
        squares = np.vecdot(a, a)[:, None] + np.vecdot(b, b) - 2 * a @ b.T
        return a.shape[1] + _EXACT_DISTANCE_COST * float(np.mean(squares < radius**2))

    with np.errstate(all="ignore"):
        if not np.isfinite(moments := points.T @ points).all():
            return None
        leading = np.linalg.eigh(moments)[1][:, ::-1]
        counts = [count for count in (2, 4, 6, 10, 16, 32, 64) if 2 * count < len(leading)]
        return min([None, *(leading[:, :count].copy() for count in counts)], key=cost)


def _lower_bound_projection(points: NDArray, axes: NDArray | None) -> NDArray:
    """Coordinates along the axes, and the residual's norm. No distance or norm grows under it."""
    if axes is None:
        return points
    along = points @ axes
    rest = np.vecdot(points, points) - np.einsum("ij,ij->i", along, along)
    return np.column_stack([along, np.sqrt(np.maximum(rest, 0))])


def _euclidean_search(reference: ReferencePoints, radius: float, X: NDArray) -> Callable[..., None]:
    """A float32 matrix product rules out most landmarks; the rest are measured exactly."""
    frame = reference.metric.frame
    assert frame is not None
    points = frame(reference.points)
    axes = None
    if X.shape[0] >= _MIN_ROWS_TO_PROJECT and points.shape[1] > _MAX_FUSED_AXES:
        axes = _screening_axes(points, frame(X[:: X.shape[0] // _TRIAL_ROWS]), radius / frame.unit)
    projected = _lower_bound_projection(points, axes)
    count, width = projected.shape
    # |l|² - 2 x·l as one product, lowered by its rounding error. Padding is at infinity.
    rounding = 4 * (width + 4) * float(np.finfo(np.float32).eps)
    table = aligned(width + 1, LANES * -(-count // LANES), np.float32)
    table[:width], table[width] = 0, np.inf
    with np.errstate(over="ignore"):  # a landmark too far for float32 is at infinity too
        table[:width, :count] = -2 * projected.T
        table[width, :count] = np.vecdot(points, points) * (1 - rounding)

    def search(
        rows: NDArray, indptr: NDArray, landmarks: NDArray, ratios: NDArray, nearest: NDArray
    ) -> None:
        scaled, augmented = frame(rows), np.ones((rows.shape[0], width + 1), np.float32)
        products = aligned(
            1 if width <= _MAX_FUSED_AXES else _ROWS_IN_CACHE, table.shape[1], np.float32
        )
        with np.errstate(all="ignore"):  # a row too far for float32 is in no ball
            augmented[:, :width] = _lower_bound_projection(scaled, axes)
            for part in blocks(
                len(scaled), len(scaled) if width <= _MAX_FUSED_AXES else _ROWS_IN_CACHE
            ):
                if width > _MAX_FUSED_AXES:
                    np.matmul(augmented[part], table, out=products[: part.stop - part.start])
                _balls_by_screening(
                    scaled[part], points, augmented[part], table, products, radius / frame.unit,
                    rounding, indptr[part.start :], landmarks, ratios, nearest[part],
                )  # fmt: skip

    return search


@kernel
def _balls_from_distances(
    distances: NDArray, radius: float,
    indptr: NDArray, landmarks: NDArray, ratios: NDArray, nearest: NDArray,
) -> None:  # fmt: skip
    n_entries = 0
    for i in range(len(distances)):
        near = 0
        for landmark in range(distances.shape[1]):
            if distances[i, landmark] < distances[i, near]:
                near = landmark
            landmarks[n_entries], ratios[n_entries] = landmark, distances[i, landmark] / radius
            n_entries += ratios[n_entries] < 1
        indptr[i + 1], nearest[i] = n_entries, near


@kernel
def _nearest_by_product(
    augmented: NDArray, i: int, table: NDArray, products: NDArray, count: int
) -> int:
    row, least = products[min(i, len(products) - 1)], 0
    if len(products) == 1:
        row[:] = 0
        for axis in range(len(table)):
            for landmark in range(count):
                row[landmark] += augmented[i, axis] * table[axis, landmark]
    for landmark in range(count):
        if row[landmark] < row[least]:
            least = landmark
    return least


@kernel
def _balls_by_screening(
    rows: NDArray, points: NDArray, augmented: NDArray, table: NDArray, products: NDArray,
    radius: float, rounding: float,
    indptr: NDArray, landmarks: NDArray, ratios: NDArray, nearest: NDArray,
) -> None:  # fmt: skip
    """`products` holds augmented @ table, unless it has room for only one row."""
    fused = len(products) == 1
    n_entries, count, stride = indptr[0], len(points), products.shape[1]
    inverse = 1 / radius**2
    for i in range(len(rows)):
        norm = 0.0
        for axis in range(rows.shape[1]):
            norm += rows[i, axis] ** 2
        norm *= 1 - rounding
        limit, least, near = radius**2, np.inf, 0
        for _ in range(2):
            # Listed first and measured after, so that no measurement waits on a branch.
            first = listed = np.uint64(n_entries)
            for start in range(0, stride, LANES):
                if fused:
                    mask = product_below(augmented, i, table, start, np.float32(limit - norm))
                else:
                    mask = below(products, i * stride + start, np.float32(limit - norm))
                listed += np.uint64(list_bits(landmarks, int64(listed), mask, start))
            for entry in range(first, listed):
                landmark = min(int64(landmarks[entry]), count - 1)
                ratios[entry] = squared_distance(rows, i, points, landmark)
            for entry in range(first, listed):
                landmark, square = min(int64(landmarks[entry]), count - 1), ratios[entry]
                near, least = landmark if square < least else near, min(least, square)
                landmarks[np.uint64(n_entries)], ratios[np.uint64(n_entries)] = (
                    landmark,
                    square * inverse,
                )
                n_entries += square * inverse < 1 - 1e-15
            if least <= limit:
                break
            # In no ball: look again, as far as the landmark that seems nearest.
            if least == np.inf:
                near = _nearest_by_product(augmented, i, table, products, count)
                least = squared_distance(rows, i, points, near)
            limit = least
        indptr[i + 1], nearest[i] = n_entries, near
    new = ratios[indptr[0] : n_entries]
    for entry in range(len(new)):
        new[entry] = np.sqrt(new[entry])
