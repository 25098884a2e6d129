"""Short closed paths on which one angle winds once and the others not at all."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from toral.geometry.circle import wrap

_ROOTS = 6


def short_loop(edges: NDArray, lengths: NDArray, turns: NDArray, angle: int) -> NDArray[np.intp]:
    """The vertices in order, the first not repeated; none if the graph has no such path.

    A step costs its squared length, so that the path follows the points and cuts no corner.
    """
    costs = np.square(lengths / lengths.max(initial=5e-324)) + 1e-9
    spread = np.arange(_ROOTS) / _ROOTS
    roots = np.abs(wrap(turns[:, angle, None] - spread)).argmin(axis=0)
    found = [_loop_from(root, edges, costs, turns, angle) for root in np.unique(roots)]
    return min(found, key=lambda loop: loop[0])[1]


def _loop_from(
    root: int, edges: NDArray, costs: NDArray, turns: NDArray, angle: int
) -> tuple[float, NDArray[np.intp]]:
    """Cut each circle opposite the root. The loop crosses one cut, once."""
    lifted = wrap(turns - turns[root])
    crossings = np.rint(lifted[edges[:, 0]] - lifted[edges[:, 1]])
    count = np.count_nonzero(crossings, axis=1)
    inside, across = count == 0, np.flatnonzero((count == 1) & (crossings[:, angle] != 0))
    graph = sparse.csr_array((costs[inside], edges[inside].T.astype(np.int32)), (len(turns),) * 2)
    depth, parent = dijkstra(graph, False, root, return_predecessors=True)
    totals = depth[edges[across]].sum(axis=1) + costs[across]
    if not np.isfinite(totals).any():
        return np.inf, np.empty(0, np.intp)
    edge = across[totals.argmin()]
    out, back = ([end] for end in edges[edge, :: int(crossings[edge, angle])])
    while out[-1] != back[-1]:
        deeper = out if depth[out[-1]] > depth[back[-1]] else back
        deeper.append(parent[deeper[-1]])
    cost = totals.min() - 2 * depth[out[-1]]
    return cost, np.array(out[::-1] + back[:-1], np.intp)
