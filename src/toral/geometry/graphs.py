"""Incomplete distance matrices: one triangle, or the edge lengths of a neighbourhood graph.

A pair is missing if its distance is infinite, or if a sparse matrix stores it in neither order. A
zero that a sparse matrix does store is a distance.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.geometry.validation import (
    DIAGONAL_TOLERANCE,
    SYMMETRY_TOLERANCE,
    as_csr,
    check_non_negative,
)
from toral.runtime.threads import blocks


def as_distances(given: Any) -> Any:
    """A CSR array; or an array, in which one triangle has been mirrored if the other is empty."""
    if sparse.issparse(given):
        return as_csr(given)
    if isinstance(given, list | tuple) and len(given) > 1 and np.ndim(given[0]) == 1:
        given = from_lower_triangle(given) if len(given[0]) < len(given[1]) else given
    matrix = np.asarray(given)
    if matrix.ndim == 2 and 2 < len(matrix) == matrix.shape[1] and matrix.dtype.kind in "fiu":
        for half in (matrix, matrix.T):
            if half[-1].any() and not any(row[i:].any() for i, row in enumerate(half)):
                return half + half.T
    return matrix


def from_lower_triangle(rows: Any) -> NDArray[np.float64]:
    """The matrix whose lower triangle has these rows, with or without the diagonal."""
    sizes = np.array([len(row) for row in rows])
    if sizes[0] > 1 or (np.diff(sizes) != 1).any():
        raise ValueError(
            f"The rows of distances have lengths {sizes[:6].tolist()}, and so on. Give a square "
            "matrix, or a lower triangle whose rows grow by one entry each."
        )
    skipped = int(sizes[0] == 1 and any(row[-1] for row in rows))  # the first row, which is empty
    matrix = np.zeros((len(rows) + skipped,) * 2)
    for i, row in enumerate(rows, skipped):
        matrix[i, : len(row)] = row
    return matrix + matrix.T


def has_missing_pairs(distances: Any) -> bool:
    return sparse.issparse(distances) or bool(np.isinf(distances.max()))


def edges_within(distances: Any, longest: float = np.inf) -> tuple[NDArray, NDArray[np.float64]]:
    """The endpoints i < j, sorted by j and then i, and lengths of the edges up to `longest`.

    A CSR array is checked here. A dense matrix must be known to be valid.
    """
    longest = min(longest, np.finfo(float).max)
    if sparse.issparse(distances):
        endpoints, lengths = _stored_edges(distances)
        near = lengths <= longest
        return (endpoints, lengths) if near.all() else (endpoints[near], lengths[near])
    found = [
        np.argwhere(np.tril(distances[rows] <= np.float64(longest), rows.start - 1))[:, ::-1]
        + np.array([0, rows.start])
        for rows in blocks(len(distances), 2**22 // len(distances))
    ]
    endpoints = np.concatenate(found)
    return endpoints, distances[endpoints[:, 1], endpoints[:, 0]].astype(np.float64)


def _stored_edges(graph: sparse.csr_array) -> tuple[NDArray, NDArray[np.float64]]:
    n = graph.shape[0]
    if graph.shape != (n, n) or not n or graph.dtype.kind not in "fiub":
        raise ValueError(
            f"The sparse distance matrix has shape {graph.shape} and type {graph.dtype}, but must "
            "be square, not empty, and real."
        )
    check_non_negative(graph)
    values = graph.data.astype(np.float64, copy=False)
    largest = values.max(initial=0, where=np.isfinite(values))
    if (diagonal := graph.diagonal()).max() > DIAGONAL_TOLERANCE * largest:
        i = diagonal.argmax()
        raise ValueError(
            f"Entry ({i}, {i}) of the distance matrix is {diagonal[i]:.6g}, but a point is at "
            "distance 0 from itself. If these are similarities, turn them into distances."
        )
    rows = np.repeat(np.arange(n), np.diff(graph.indptr))
    # The entries under the diagonal are in order, as are those above it once transposed.
    positions = sparse.csr_array((np.arange(len(rows)), graph.indices, graph.indptr), (n, n))
    mirrored = positions.tocsc().data
    kept = np.r_[np.flatnonzero(rows > graph.indices), mirrored[(rows < graph.indices)[mirrored]]]
    kept = kept[np.isfinite(values)[kept]]
    rows, columns = rows[kept], graph.indices[kept]
    pairs = np.maximum(rows, columns) << 32 | np.minimum(rows, columns)
    order = np.argsort(pairs, kind="stable")  # which merges the two runs
    pairs, values = pairs[order], values[kept[order]]
    repeated = np.flatnonzero(pairs[1:] == pairs[:-1])
    for position in repeated[
        np.abs(values[repeated] - values[repeated + 1]) > SYMMETRY_TOLERANCE * largest
    ][:1]:
        j, i = divmod(int(pairs[position]), 2**32)
        raise ValueError(
            f"The distance matrix is not symmetric: entry ({i}, {j}) is {graph[i, j]:.6g} and "
            f"({j}, {i}) is {graph[j, i]:.6g}. Keep one of the two, or make them equal."
        )
    values[repeated + 1] = np.maximum(values[repeated], values[repeated + 1])
    pairs = np.delete(pairs, repeated)
    return np.column_stack([pairs & 0xFFFFFFFF, pairs >> 32]), np.delete(values, repeated)


def dense_from_edges(n: int, endpoints: NDArray, lengths: NDArray) -> NDArray[np.float64]:
    """The dense matrix of a list of edges."""
    matrix = np.full((n, n), np.inf)
    np.fill_diagonal(matrix, 0)
    matrix[*endpoints.T] = matrix[*endpoints.T[::-1]] = lengths
    return matrix


def symmetrized(graph: sparse.csr_array) -> sparse.csr_array:
    """A graph's symmetric matrix, with a stored zero diagonal. Any other matrix is left as it is.

    The distances from new points may be square by chance, but then disagree with their transpose.
    """
    try:
        endpoints, lengths = _stored_edges(graph)
    except ValueError:
        return graph
    rows, columns = graph.tocoo().coords
    mirrored = len(endpoints) < np.count_nonzero(rows != columns)
    if not (mirrored or (rows <= columns).all() or (rows >= columns).all()):
        return graph
    return sparse_from_edges(graph.shape[0], endpoints, lengths)


def sparse_from_edges(n: int, endpoints: NDArray, lengths: NDArray) -> sparse.csr_array:
    """The sparse matrix of a list of edges, with its zero diagonal stored."""
    diagonal = np.arange(n)
    positions = np.array(
        [
            np.r_[endpoints[:, 1], diagonal, endpoints[:, 0]],
            np.r_[endpoints[:, 0], diagonal, endpoints[:, 1]],
        ],
        np.int32,
    )
    return sparse.csr_array((np.r_[lengths, np.zeros(n), lengths], positions), (n, n))
