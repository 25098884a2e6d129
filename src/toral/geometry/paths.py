"""Lengths of paths through near pairs, which stand in for the distances that were not given."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.geometry.graphs import edges_within, symmetric
from toral.runtime.kernels import kernel, read_only

_TIE = 1 - 1e-8  # as in maxmin sampling


def cells_of(
    distances: Any, landmarks: int | NDArray[np.intp]
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64], NDArray[np.float64]]:
    """Part a graph among landmarks: the given rows, or that many by maxmin sampling.

    Returns their rows; each point's nearest landmark and its distance from it; and the distances
    among the landmarks, along paths from one cell to the next. Infinite where there is no path.
    """
    from scipy.sparse.csgraph import connected_components, shortest_path

    n, (ends, lengths) = distances.shape[0], edges_within(distances)
    graph = symmetric(n, ends, lengths)
    starts, neighbors = graph.indptr.astype(np.int64), graph.indices.astype(np.int32)
    cells, depths = np.zeros(n, np.intp), np.full(n, np.inf)
    queue, queued = np.empty(n + 1, np.int32), np.zeros(n, np.bool_)
    rows: list[int] = []
    given = landmarks if isinstance(landmarks, np.ndarray) else None
    count = len(landmarks) if isinstance(landmarks, np.ndarray) else landmarks
    # Stray points and small islands, each infinitely far, must not use up the landmarks.
    island = connected_components(graph, connection="strong")[1]
    sizes = np.bincount(island)
    eligible = sizes[island] * count >= sizes.max()
    for cell in range(count):
        if given is not None:
            rows.append(int(given[cell]))
        elif (gaps := np.where(eligible, depths, 0)).max() > 0:
            rows.append(int(np.argmax(gaps >= _TIE * gaps.max())))
        else:
            break
        _claim(starts, neighbors, graph.data, rows[-1], cell, cells, depths, queue, queued)
    steps = np.full((len(rows), len(rows)), np.inf)
    np.minimum.at(steps, tuple(cells[ends].T), lengths + depths[ends].sum(axis=1))
    steps[np.arange(len(rows)), cells[rows]] = 0  # a landmark that was given twice
    places = np.argwhere(np.isfinite(steps)).T.astype(np.int32)
    among = shortest_path(sparse.csr_array((steps[*places], places), steps.shape), directed=False)
    return np.array(rows, np.intp), cells, depths, np.minimum(among, among.T)


def geodesics(distances: Any, rows: NDArray[np.intp]) -> NDArray[np.float64]:
    """The lengths of paths among the rows; infinite between components."""
    return cells_of(distances, rows)[-1]


def through_cells(rows: Any, cells: NDArray, depths: NDArray, among: NDArray) -> NDArray:
    """The distances to the landmarks, from those to some points of the graph."""
    if sparse.issparse(rows):
        (point, column), steps = rows.tocoo().coords, rows.data
    else:
        point, column = np.nonzero(np.isfinite(rows))
        steps = rows[point, column]
    entries = np.full((rows.shape[0], len(among)), np.inf)
    np.minimum.at(entries, (point, cells[column]), steps + depths[column])
    found = entries.copy()
    _onward(entries, read_only(among), found)
    return found


@kernel
def _claim(
    starts: NDArray, neighbors: NDArray, lengths: NDArray, source: int, cell: int,
    cells: NDArray, depths: NDArray, queue: NDArray, queued: NDArray,
) -> None:  # fmt: skip
    """Give a new landmark the points that it is nearest to, by correcting labels breadth first."""
    queue[0], depths[source], cells[source], head, tail = source, 0, cell, 0, 1
    while head != tail:
        u, head = queue[head], (head + 1) % len(queue)
        queued[u] = False
        for link in range(starts[u], starts[u + 1]):
            v, depth = neighbors[link], depths[u] + lengths[link]
            if depth < depths[v]:
                depths[v], cells[v] = depth, cell
                if not queued[v]:
                    queue[tail], queued[v], tail = v, True, (tail + 1) % len(queue)


@kernel
def _onward(entries: NDArray, among: NDArray, found: NDArray) -> None:
    for i in range(len(entries)):
        row = found[i]
        for cell in range(len(among)):
            entry, onward = entries[i, cell], among[cell]
            if entry < np.inf:
                for landmark in range(len(row)):
                    row[landmark] = min(row[landmark], entry + onward[landmark])
