"""Which triangles matter in degree 1.

The lune of an edge uv is the graph on the common neighbours of u and v at the moment uv enters.
If it is empty, uv joins two components or starts a class. Otherwise a vertex w of it, the apex,
defines the edge: uv = uw + wv. Two adjacent vertices of the lune give the same definition, so
only each further connected component gives a relation. Lunes are independent of one another,
which lets threads take a stretch of the filtration each.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.filtration import MatrixFiltration
from toral.runtime.kernels import int64, kernel
from toral.runtime.threads import parallel_map, stop_if_abandoned
from toral.runtime.vectors import WORDS, aligned, intersect, lowest_bit, subtract

_EDGES_AT_ONCE = 2**16  # the interpreter looks for Ctrl-C in between


@dataclass(frozen=True)
class Presentation:
    """Generators and relations for the first homology of each step of a filtration.

    An edge goes by its place e in the order, and runs upward. Run backward, it is ~e.
    """

    sides: NDArray[np.int32]  # for each edge uv, the edges uw and wv; equal if its lune is empty
    forest: NDArray[np.int64]  # the edges that join components
    generators: NDArray[np.int64]  # the edges that start a class
    relations: NDArray[np.int64]  # rows (uv, uw, wv): uw + wv - uv is a boundary

    @property
    def n_edges(self) -> int:
        return len(self.sides)

    def first(self, count: int) -> "Presentation":
        """That of the first `count` edges."""
        return Presentation(
            self.sides[:count],
            self.forest[self.forest < count],
            self.generators[self.generators < count],
            self.relations[: np.searchsorted(self.relations[:, 0], count)],
        )


@kernel
def oriented(side: int) -> tuple[int, int]:
    """The place of a side, and 1 if it runs upward or else -1."""
    back = int64(side) >> 63
    return side ^ back, back | 1


def forest_and_generators(
    bare: NDArray[np.int64], ends: NDArray[np.int64], parent: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Part the edges with empty lunes. `parent` holds the components so far, and is updated."""
    joins = _joins_components(np.ascontiguousarray(ends), parent, np.empty(len(bare), np.bool_))
    return bare[joins], bare[~joins]


def presentations(filtration: MatrixFiltration) -> Iterator[Presentation]:
    """Presentations of ever more of the filtration, each extending the last."""
    keys, n = filtration.keys, filtration.n_vertices
    sides = np.empty((len(keys), 2), np.int32)
    rank = np.empty((n, n), np.int32)  # rank[j, i], for i < j, is the place of the edge
    vertices, parent = np.arange(n), np.arange(n)
    seating, seat = filtration.seating, np.argsort(filtration.seating)
    # Rows and bits of `adjacency` go by seat; all else goes by vertex.
    adjacency = np.zeros((n, WORDS * -(-n // (64 * WORDS))), np.int64)
    adjacency[vertices, vertices >> 6] = 1 << (vertices & 63)

    def examine(job: tuple[slice, NDArray[np.int64]]) -> NDArray[np.int64]:
        stretch, graph = job
        filtration.sort(stretch)
        start, found, room = stretch.start, [], np.empty((2 * n + 1024, 3), np.int64)
        while start < stretch.stop:
            stop_if_abandoned()
            stop = min(start + _EDGES_AT_ONCE, stretch.stop)
            start, count = _examine_lunes(
                keys, start, stop, seating, seat, graph, sides, rank, room
            )
            found.append(room[:count].copy())
        return np.concatenate(found)

    def name_sides(job: tuple[slice, NDArray[np.int64]]) -> NDArray[np.int64]:
        stretch, found = job
        bare = np.empty(stretch.stop - stretch.start, np.int64)
        return bare[: _name_sides(keys, stretch.start, stretch.stop, rank, sides, found, bare)]

    forest = generators = np.empty(0, np.int64)
    relations, done = np.empty((0, 3), np.int64), 0
    yield Presentation(sides[:0], forest, generators, relations)
    while wave := filtration.stretches[done : done + min(4 + done // 8 * 2, 16)]:
        jobs = []
        for stretch in wave:
            jobs.append((stretch, _aligned_copy(adjacency)))
            _add_edges(keys[stretch], seat, adjacency)
        found = parallel_map(examine, jobs)
        bare = np.concatenate([name_sides(job) for job in zip(wave, found, strict=True)])
        joining, starting = forest_and_generators(bare, filtration.edges(bare), parent)
        forest, generators = np.append(forest, joining), np.append(generators, starting)
        relations, done = np.concatenate([relations, *found]), done + len(wave)
        yield Presentation(sides[: wave[-1].stop], forest, generators, relations)


def _aligned_copy(adjacency: NDArray[np.int64]) -> NDArray[np.int64]:
    """A copy that starts on a cache line, with two more rows for the search to work in."""
    n, width = adjacency.shape
    copy = aligned(n + 2, width, np.int64)
    copy[:n] = adjacency
    return copy


@kernel
def _add_edges(keys: NDArray, seat: NDArray, adjacency: NDArray) -> None:
    for key in keys:
        u, v = seat[key & 0xFFFF], seat[key >> 16 & 0xFFFF]
        adjacency[u, v >> 6] |= 1 << (v & 63)
        adjacency[v, u >> 6] |= 1 << (u & 63)


@kernel
def _examine_lunes(
    keys: NDArray, start: int, stop: int, seating: NDArray, seat: NDArray,
    graph: NDArray, sides: NDArray, rank: NDArray, out: NDArray,
) -> tuple[int, int]:  # fmt: skip
    """Find the components of each lune. Returns where `out` ran short of room, and its length.

    Apexes are left where the sides will be, since other threads are still placing edges.
    """
    n, width = len(rank), graph.shape[1]
    unreached, unused = graph[n], graph[n + 1]
    count = 0
    for edge in range(start, stop):
        if count + n > len(out):
            return edge, count
        i, j = keys[edge] & 0xFFFF, keys[edge] >> 16 & 0xFFFF
        u, v, left = seat[i], seat[j], 0
        for at in range(0, width, WORDS):
            intersect(unused, at, graph, u * width + at, v * width + at)
            left |= intersect(unreached, at, graph, u * width + at, v * width + at)
        sides[edge, 0] = -1
        while left:
            word = 0
            while not unreached[word]:
                word += 1
            ready = unreached[word] & -unreached[word]
            if sides[edge, 0] < 0:
                sides[edge, 0] = seating[64 * word + lowest_bit(ready)]
            else:
                out[count, 0], out[count, 1] = edge, seating[64 * word + lowest_bit(ready)]
                count += 1
            # Go round the words, spreading from reached vertices, until a round finds none.
            idle = 0
            while left and idle < width:
                if ready:
                    idle, w = 0, 64 * word + lowest_bit(ready)
                    unused[word] ^= ready & -ready
                    left = 0
                    for at in range(0, width, WORDS):
                        left |= subtract(unreached, at, graph, w * width + at)
                else:
                    idle, word = idle + 1, word + 1 if word + 1 < width else 0
                ready = unused[word] & ~unreached[word]
        graph[u, v >> 6] |= 1 << (v & 63)
        graph[v, u >> 6] |= 1 << (u & 63)
        rank[j, i] = edge
    return stop, count


@kernel
def _side(rank: NDArray, u: int, v: int) -> int:
    return rank[max(u, v), min(u, v)] ^ -int64(u > v)


@kernel
def _name_sides(
    keys: NDArray, start: int, stop: int, rank: NDArray, sides: NDArray, relations: NDArray,
    bare: NDArray,
) -> int:  # fmt: skip
    """Replace each apex by its two sides. Lists the edges that have none, and counts them."""
    count = 0
    for edge in range(start, stop):
        u, v, w = keys[edge] & 0xFFFF, keys[edge] >> 16 & 0xFFFF, int64(sides[edge, 0])
        if w < 0:
            sides[edge, 1], bare[count] = w, edge
            count += 1
        else:
            sides[edge, 0], sides[edge, 1] = _side(rank, u, w), _side(rank, w, v)
    for row in range(len(relations)):
        key, w = keys[relations[row, 0]], relations[row, 1]
        relations[row, 1] = _side(rank, key & 0xFFFF, w)
        relations[row, 2] = _side(rank, w, key >> 16 & 0xFFFF)
    return count


@kernel
def _joins_components(ends: NDArray, parent: NDArray, joins: NDArray) -> NDArray:
    """Kruskal's algorithm: which of the edges make the spanning forest."""
    for place in range(len(ends)):
        u, v = ends[place, 0], ends[place, 1]
        while parent[u] != u:
            parent[u] = parent[parent[u]]
            u = parent[u]
        while parent[v] != v:
            parent[v] = parent[parent[v]]
            v = parent[v]
        joins[place] = u != v
        parent[u] = v
    return joins
