"""The neighbour graph of the sample: what the data itself says is near."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

from toral.cohomology.graph import coboundary_matrix
from toral.geometry.circle import wrap
from toral.geometry.landmarks import maxmin
from toral.geometry.neighbors import nearest_columns
from toral.runtime.threads import blocks, parallel_map

SEQUENCE = 0.85  # the mutuality of a sequence; points scattered along a line reach 0.75
_NEIGHBORS, _COVER = 10, 200
_ROWS_AT_ONCE = 128


def nearest(points: NDArray, anchors: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """The `count` anchors nearest to each point, and their distances, for points of unit spread."""
    table = np.vstack([-2 * anchors.T, np.vecdot(anchors, anchors)])

    def search(rows: slice) -> tuple[NDArray, NDArray]:
        block = points[rows]
        columns, values = nearest_columns(np.c_[block, np.ones(len(block))] @ table, count)
        return columns, np.sqrt(np.maximum(values + np.vecdot(block, block)[:, None], 0))

    found = parallel_map(search, blocks(len(points), _ROWS_AT_ONCE))
    return np.vstack([part[0] for part in found]), np.vstack([part[1] for part in found])


def spread_out(points: NDArray[np.float64], count: int) -> NDArray[np.intp]:
    """Maxmin landmarks from the outermost point on, which do not depend on the order of rows."""
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    return maxmin(points, count, first=int(np.argmax(radii >= radii.max() * (1 - 1e-6))))


class NeighborGraph:
    """Joins each point to its nearest neighbours: ten, or fewer in a small sample."""

    def __init__(self, points: NDArray[np.float64]) -> None:
        self.points, n = points, len(points)
        count = min(int(np.clip(np.sqrt(n) / 2, 3, _NEIGHBORS)), n - 1)
        self.neighbors, self.distances = nearest(points, points, count + 1)  # itself included
        tails, heads = np.repeat(np.arange(n), count + 1), self.neighbors.ravel()
        self.mean = sparse.csr_array((np.full(len(tails), 1 / (count + 1)), (tails, heads)), (n, n))
        self.adjacency = ((self.mean + self.mean.T) > 0).astype(float)
        self.edges = np.column_stack(sparse.triu(self.adjacency, 1).nonzero()).astype(np.intp)

    @cached_property
    def dense(self) -> NDArray[np.intp]:
        """The densest 80% of the rows, and any that chance alone makes sparser than those."""
        radii = self.distances[:, -1]
        reach = max(np.quantile(radii, 0.8), 1.35 * np.median(radii))
        return np.flatnonzero(radii <= reach * (1 + 1e-6))

    @cached_property
    def components(self) -> NDArray[np.int32]:
        return connected_components(self.adjacency, directed=False)[1]

    @cached_property
    def cover(self) -> NDArray[np.intp]:
        """Rows spread evenly over the points, whatever their density."""
        return spread_out(self.points, _COVER)

    @cached_property
    def mutuality(self) -> NDArray[np.float64]:
        """For each point, the share of its two nearest that have it among their two nearest."""
        two = self.neighbors[:, 1:3]
        return (two[two] == np.arange(len(two))[:, None, None]).any(axis=2).sum(axis=1) / 2

    @cached_property
    def is_curve(self) -> bool:
        """Whether the points are steps of a sequence, or lie in line with their two nearest."""
        if self.mutuality.mean() >= SEQUENCE or len(self.points) < 3:
            return True
        a, b = (self.points[self.neighbors[:, j]] - self.points for j in (1, 2))
        cosines = np.vecdot(a, b) ** 2 / (np.vecdot(a, a) * np.vecdot(b, b) + 1e-300)
        return bool(np.median(cosines) > 0.8)

    def steps(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """How far each angle turns along each edge."""
        return wrap(turns[self.edges[:, 1]] - turns[self.edges[:, 0]])

    def energies(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """The Dirichlet energy of each angle, once its noise is averaged out over neighbours."""
        smooth = self.mean @ (self.mean @ np.exp(2j * np.pi * turns))
        return np.square(self.steps(np.angle(smooth) / (2 * np.pi))).mean(axis=0)

    def closure(self, turns: NDArray[np.float64], among: NDArray[np.bool_] | bool = True) -> float:
        """The share of an angle's energy that no smoothing removes.

        It is near 1 for an angle that goes round a loop of the graph, and 0 for one that could
        be unrolled, as on a helix. Edges over which the angle jumps close no loop.
        """
        steps = self.steps(turns)
        smooth = (np.abs(steps) < 0.25) & among
        delta = coboundary_matrix(len(turns), self.edges[smooth])
        laplacian = (delta.T @ delta).tocsr()
        jacobi = sparse.diags_array(1 / np.maximum(laplacian.diagonal(), 1))
        potential, _ = cg(laplacian, delta.T @ steps[smooth], rtol=1e-3, maxiter=1000, M=jacobi)
        harmonic = np.zeros(len(steps))
        harmonic[smooth] = steps[smooth] - delta @ potential
        # Among stray points the angle is erratic, so the dense part may speak for itself.
        dense = np.isin(self.edges, self.dense).all(axis=1)
        return max(
            float(np.square(harmonic[part]).sum() / (np.square(steps[part]).sum() + 1e-30))
            for part in (slice(None), dense)
        )
