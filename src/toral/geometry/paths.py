"""Geodesic (shortest-path) distances in a neighbourhood graph, through its Voronoi cells."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.geometry.graphs import edges_within, sparse_from_edges
from toral.runtime.kernels import kernel, read_only

_TIE_RATIO = 1 - 1e-8  # as in maxmin sampling


def graph_voronoi(
    distances: Any, landmarks: int | NDArray[np.intp]
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64], NDArray[np.float64]]:
    """The Voronoi partition of a graph by landmarks: the given rows, or that many by maxmin.

    Returns their rows; each point's cell, and its radius: its distance from that cell's landmark;
    and the distances between the landmarks, from cell to cell. Infinite where there is no path.
    """
    from scipy.sparse.csgraph import connected_components, shortest_path

    n, (endpoints, lengths) = distances.shape[0], edges_within(distances)
    graph = sparse_from_edges(n, endpoints, lengths)
    indptr, neighbors = graph.indptr.astype(np.int64), graph.indices.astype(np.int32)
    cells, radii = np.zeros(n, np.intp), np.full(n, np.inf)
    queue, queued = np.empty(n + 1, np.int32), np.zeros(n, np.bool_)
    rows: list[int] = []
    given = landmarks if isinstance(landmarks, np.ndarray) else None
    count = len(landmarks) if isinstance(landmarks, np.ndarray) else landmarks
    # Isolated points and small components, each infinitely far, must not use up the landmarks.
    component = connected_components(graph, connection="strong")[1]
    sizes = np.bincount(component)
    eligible = sizes[component] * count >= sizes.max()
    for cell in range(count):
        if given is not None:
            rows.append(int(given[cell]))
        elif (candidates := np.where(eligible, radii, 0)).max() > 0:
            rows.append(int(np.argmax(candidates >= _TIE_RATIO * candidates.max())))
        else:
            break
        _grow_voronoi_cell(
            indptr, neighbors, graph.data, rows[-1], cell, cells, radii, queue, queued
        )
    steps = np.full((len(rows), len(rows)), np.inf)
    np.minimum.at(steps, tuple(cells[endpoints].T), lengths + radii[endpoints].sum(axis=1))
    steps[np.arange(len(rows)), cells[rows]] = 0  # a landmark that was given twice
    positions = np.argwhere(np.isfinite(steps)).T.astype(np.int32)
    between = shortest_path(
        sparse.csr_array((steps[*positions], positions), steps.shape), directed=False
    )
    return np.array(rows, np.intp), cells, radii, np.minimum(between, between.T)


def geodesics(distances: Any, rows: NDArray[np.intp]) -> NDArray[np.float64]:
    """The shortest-path distances among the rows; infinite between components."""
    return graph_voronoi(distances, rows)[-1]


def geodesics_to_landmarks(rows: Any, cells: NDArray, radii: NDArray, between: NDArray) -> NDArray:
    """The distances to the landmarks, from those to some points of the graph."""
    if sparse.issparse(rows):
        (point, column), steps = rows.tocoo().coords, rows.data
    else:
        point, column = np.nonzero(np.isfinite(rows))
        steps = rows[point, column]
    entries = np.full((rows.shape[0], len(between)), np.inf)
    np.minimum.at(entries, (point, cells[column]), steps + radii[column])
    found = entries.copy()
    _min_plus_product(entries, read_only(between), found)
    return found


@kernel
def _grow_voronoi_cell(
    indptr: NDArray, neighbors: NDArray, lengths: NDArray, source: int, cell: int,
    cells: NDArray, radii: NDArray, queue: NDArray, queued: NDArray,
) -> None:  # fmt: skip
    """Give a new landmark the points that it is nearest to: label-correcting shortest paths."""
    queue[0], radii[source], cells[source], head, tail = source, 0, cell, 0, 1
    while head != tail:
        u, head = queue[head], (head + 1) % len(queue)
        queued[u] = False
        for edge in range(indptr[u], indptr[u + 1]):
            v, radius = neighbors[edge], radii[u] + lengths[edge]
            if radius < radii[v]:
                radii[v], cells[v] = radius, cell
                if not queued[v]:
                    queue[tail], queued[v], tail = v, True, (tail + 1) % len(queue)


@kernel
def _min_plus_product(entries: NDArray, between: NDArray, found: NDArray) -> None:
    """found[i, j] = min over k of entries[i, k] + between[k, j]."""
    for i in range(len(entries)):
        row = found[i]
        for cell in range(len(between)):
            entry, onward = entries[i, cell], between[cell]
            if entry < np.inf:
                for landmark in range(len(row)):
                    row[landmark] = min(row[landmark], entry + onward[landmark])
