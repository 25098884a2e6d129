"""The lunes of a sparse graph, from lists of neighbours: memory follows the number of edges."""

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.filtration import GraphFiltration
from toral.cohomology.lunes import Presentation, forest_and_generators, oriented
from toral.runtime.kernels import int64, kernel
from toral.runtime.threads import blocks, parallel_map, stop_if_abandoned
from toral.runtime.vectors import WORDS, prefetch

_TASKS = 16
_VERTICES_AT_ONCE = 1024  # the interpreter looks for Ctrl-C in between
_ABSENT = 2**31 - 1  # a side later than any


def graph_presentation(filtration: GraphFiltration) -> Presentation:
    n, ends = filtration.n_vertices, filtration.edges(slice(None))
    degrees = np.bincount(ends.ravel(), minlength=n)
    starts = np.r_[0, np.cumsum(degrees)]
    links = np.empty((2 * len(ends), 2), np.int32)
    _link(ends, starts[:-1].copy(), links)
    sides, most = np.empty((len(ends), 2), np.int32), int(degrees.max())

    def examine(vertices: slice) -> NDArray[np.int64]:
        spokes, waiting = np.full(n, _ABSENT, np.int32), np.zeros(n, np.bool_)
        lune, queue = np.empty(most, np.uint32), np.empty(most + 1, np.int32)
        start, found, room = vertices.start, [], np.empty((4096, 3), np.int64)
        while start < vertices.stop:
            stop_if_abandoned()
            stop = min(start + _VERTICES_AT_ONCE, vertices.stop)
            start, count = _examine_stars(
                starts, links, start, stop, spokes, waiting, lune, queue, sides, room
            )
            found.append(room[:count].copy())
            if start < stop:
                room = np.empty((2 * len(room), 3), np.int64)
        return np.concatenate(found)

    relations = np.concatenate(parallel_map(examine, blocks(n, -(-n // _TASKS))))
    bare = np.flatnonzero(sides[:, 0] == sides[:, 1])
    forest, generators = forest_and_generators(bare, ends[bare], np.arange(n))
    order = np.argsort(relations[:, 0], kind="stable")
    return Presentation(sides, forest, generators, relations[order])


@kernel
def _link(ends: NDArray, places: NDArray, links: NDArray) -> None:
    """List each vertex's neighbours, with the side that leads to each, earliest first."""
    for edge in range(len(ends)):
        u, v = ends[edge, 0], ends[edge, 1]
        links[places[u], 0], links[places[u], 1] = v, edge
        links[places[v], 0], links[places[v], 1] = u, ~edge
        places[u] += 1
        places[v] += 1


@kernel
def _examine_stars(
    starts: NDArray, links: NDArray, first: int, last: int, spokes: NDArray, waiting: NDArray,
    lune: NDArray, queue: NDArray, sides: NDArray, out: NDArray,
) -> tuple[int, int]:  # fmt: skip
    """The lunes of the edges at each vertex u. Returns where `out` filled up, and its length."""
    count = 0
    for u in range(first, last):
        star, before = links[starts[u] : starts[u + 1]], count
        for place in range(len(star)):
            v = star[place, 0]
            for link in range(starts[v], min(starts[v + 1], starts[v] + 4 * WORDS), WORDS):
                prefetch(links, 2 * link)
        for place in range(len(star)):
            v, (edge, sign) = star[place, 0], oriented(int64(star[place, 1]))
            # An edge is left to its end with more neighbours, so that the shorter list is read.
            if 2 * (starts[v + 1] - starts[v]) < 2 * len(star) + sign:
                size, other = 0, links[starts[v] : starts[v + 1]]
                for link in range(len(other)):
                    if oriented(int64(other[link, 1]))[0] >= edge:
                        break
                    lune[np.uint64(size)] = link
                    size += spokes[np.uint32(other[link, 0])] != _ABSENT
                for member in range(size):
                    waiting[other[lune[member], 0]] = True
                sides[edge, 0], sides[edge, 1], left = 0, 0, size
                for member in range(size):
                    if not left:
                        break
                    w, vw = other[lune[member], 0], other[lune[member], 1]
                    if not waiting[w]:
                        continue
                    near, far = (spokes[w], vw) if sign > 0 else (vw, spokes[w])
                    if member == 0:
                        sides[edge, 0], sides[edge, 1] = near, ~far
                    else:
                        if count < len(out):
                            out[count, 0], out[count, 1], out[count, 2] = edge, near, ~far
                        count += 1
                    left = _spread(starts, links, edge, w, left, waiting, queue)
            spokes[v] = star[place, 1]
        for place in range(len(star)):
            spokes[star[place, 0]] = _ABSENT
        if count > len(out):
            return u, before
    return last, count


@kernel
def _spread(
    starts: NDArray, links: NDArray, edge: int, source: int, left: int, waiting: NDArray,
    queue: NDArray,
) -> int:  # fmt: skip
    """Strike off the component of `source` in the lune. Returns how many vertices still wait."""
    queue[0], waiting[source], done, reached = source, False, 0, 1
    while done < reached < left:
        star = links[starts[queue[done]] : starts[queue[done] + 1]]
        for link in range(len(star)):
            if oriented(int64(star[link, 1]))[0] >= edge:
                break
            w = queue[np.uint64(reached)] = np.uint32(star[link, 0])
            reached += waiting[w]
            waiting[w] = False
        done += 1
    return left - reached
