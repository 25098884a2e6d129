"""Conjugate gradients on a graph's Laplacian."""

import numpy as np

from toral.runtime.kernels import kernel
from toral.runtime.threads import blocks, parallel_map, stop_if_abandoned

_RESIDUAL = 1e-13
_VISITS_AT_ONCE = 2**25  # to an edge; the interpreter looks for Ctrl-C in between


def conjugate_gradients(
    edges: np.ndarray,
    weights: np.ndarray | None,
    degree: np.ndarray,
    right: np.ndarray,
    rounds: int,
    tolerance: float = _RESIDUAL,
) -> np.ndarray | None:
    """A solution for each column of `right`, or None if one takes more than `rounds`."""
    ends = edges.T.astype(np.uint32)
    given = np.empty(0) if weights is None else weights.astype(np.float64)
    inverse = 1 / np.where(degree > 0, degree, 1.0)

    def solve(column: np.ndarray) -> np.ndarray | None:
        vectors = np.zeros((4, len(column)))
        vectors[1], vectors[2] = column, inverse * column
        enough = tolerance**2 * (vectors[1] @ vectors[2])
        for some in blocks(rounds, _VISITS_AT_ONCE // len(edges)):
            stop_if_abandoned()
            if _descend(ends, given, inverse, vectors, enough, some.stop - some.start):
                return vectors[0]
        return None

    columns = [x for x in parallel_map(solve, right.T) if x is not None]
    return np.column_stack(columns) if len(columns) == right.shape[1] else None


@kernel
def _descend(
    ends: np.ndarray, weights: np.ndarray, inverse: np.ndarray, vectors: np.ndarray,
    enough: float, rounds: int,
) -> bool:  # fmt: skip
    """Some rounds, with the inverse degrees as preconditioner. No weights are equal ones."""
    x, residual, direction, image = vectors[0], vectors[1], vectors[2], vectors[3]
    size = 0.0
    for v in range(len(x)):
        size += inverse[v] * residual[v] ** 2
    for _ in range(rounds):
        if size <= enough:
            break
        image[:], curvature = 0, 0.0
        for edge in range(ends.shape[1]):
            i, j = ends[0, edge], ends[1, edge]
            flow = (direction[i] - direction[j]) * (weights[edge] if len(weights) else 1.0)
            image[i] += flow
            image[j] -= flow
        for v in range(len(x)):
            curvature += direction[v] * image[v]
        if curvature <= 0:
            break
        step, before, size = size / curvature, size, 0.0
        for v in range(len(x)):
            x[v] += step * direction[v]
            residual[v] -= step * image[v]
            size += inverse[v] * residual[v] ** 2
        for v in range(len(x)):
            direction[v] = inverse[v] * residual[v] + size / before * direction[v]
    return size <= enough
