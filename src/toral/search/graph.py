"""The neighbour graph of the sample: what the data itself says is near."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from toral.cohomology.descent import conjugate_gradients
from toral.geometry.circle import wrap
from toral.geometry.landmarks import maxmin
from toral.geometry.neighbors import nearest

N_NEIGHBORS = (
    12  # with fewer, the graph of points that are scattered along a curve breaks by chance
)
DENSE_SHARE = 0.8  # of the rows, that the dense views keep, so a fifth may be outliers
MAX_EDGE_STEP = 0.25  # in turns: neighbours that differ by more do not say which way the angle went
MAX_DIMENSION = 4.0  # of a shape, in which its density is measured: any further ones are noise
COPY_RESOLUTION = 2.0**-10  # of the spread: points that agree this closely are copies
_HODGE_TOLERANCE = 1e-3


def spread_out(points: NDArray[np.float64], count: int) -> NDArray[np.intp]:
    """Maxmin landmarks from the outermost point on, which do not depend on the order of rows."""
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    return maxmin(points, count, first=int(np.argmax(radii >= radii.max() * (1 - 1e-6))))


def without_copies(points: NDArray[np.float64]) -> NDArray[np.intp]:
    """The first row of each set of points, of unit spread, that are all but the same."""
    keys = np.rint(points / COPY_RESOLUTION) @ np.random.default_rng(0).normal(size=points.shape[1])
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-np.inf) > 1e-7)
    return np.sort(np.minimum.reduceat(order, starts))


class NeighborGraph:
    """Joins each point to its nearest neighbours, of which a small sample has fewer."""

    def __init__(self, points: NDArray[np.float64]) -> None:
        self.points = points

    @cached_property
    def _nearest(self) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        distinct = without_copies(self.points)
        count = min(-(-len(distinct) // 3), N_NEIGHBORS, len(distinct) - 1)
        nearby, distances = nearest(self.points, self.points[distinct], count + 1)
        return distinct[nearby], distances

    @property
    def neighbors(self) -> NDArray[np.intp]:
        """Of each point, from itself outwards."""
        return self._nearest[0]

    @property
    def distances(self) -> NDArray[np.float64]:
        return self._nearest[1]

    @cached_property
    def mean(self) -> sparse.csr_array:
        """The matrix that averages over each point's neighbours."""
        n, count = self.neighbors.shape
        starts = np.arange(n + 1) * count
        return sparse.csr_array(
            (np.full(n * count, 1 / count), self.neighbors.flatten(), starts), (n, n)
        )

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        return ((self.mean + self.mean.T) > 0).astype(float)

    @cached_property
    def edges(self) -> NDArray[np.intp]:
        return np.column_stack(sparse.triu(self.adjacency, 1).nonzero()).astype(np.intp)

    @cached_property
    def dense(self) -> NDArray[np.intp]:
        radii = self.distances[:, -1]
        return np.flatnonzero(radii <= np.quantile(radii, DENSE_SHARE) * (1 + 1e-6))

    @cached_property
    def relative_density(self) -> NDArray[np.float64]:
        """At each point, over the median. The dimension is Levina and Bickel's estimate (2004)."""
        distances = self.distances[:, 1:].clip(1e-12)
        dimension = 1 / max(np.log(distances[:, -1:] / distances[:, :-1]).mean(), 1 / MAX_DIMENSION)
        spacing = distances[:, -1] / np.median(distances[:, -1])
        return np.asarray(spacing**-dimension)

    def steps(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """How far each angle turns along each edge."""
        return wrap(turns[self.edges[:, 1]] - turns[self.edges[:, 0]])

    def gram(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """The angles' Dirichlet inner products, once their noise is averaged over neighbours."""
        steps = self.steps(np.angle(self.mean @ self.phasors(turns)) / (2 * np.pi))
        return steps.T @ steps / max(len(steps), 1)

    def phasors(self, turns: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The mean of exp 2πiθ over each point's neighbours."""
        return np.asarray(self.mean @ np.exp(2j * np.pi * turns))

    def hodge(self, turns: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        """The share of an angle's energy that is harmonic, and the potential of the rest."""
        # Farther neighbours may be short cuts, as between the layers of a rolled-up sheet.
        heads = self.neighbors[:, 1 : (2 * self.neighbors.shape[1] + 2) // 3]
        edges = np.c_[np.arange(len(heads)).repeat(heads.shape[1]), heads.ravel()]
        steps = wrap(turns[edges[:, 1]] - turns[edges[:, 0]])
        smooth = np.abs(steps) < MAX_EDGE_STEP
        edges, n = np.asfortranarray(edges[smooth]), len(turns)
        divergence = np.bincount(edges[:, 1], steps[smooth], n) - np.bincount(
            edges[:, 0], steps[smooth], n
        )
        degrees = np.bincount(edges.ravel(), minlength=n)
        found = (
            conjugate_gradients(edges, None, degrees, divergence[:, None], 4 * n, _HODGE_TOLERANCE)
            if len(edges)
            else None
        )
        potential = np.zeros(n) if found is None else found[:, 0]
        harmonic = steps[smooth] - np.diff(potential[edges])[:, 0]
        return float(harmonic @ harmonic / (steps @ steps + 1e-30)), potential

    def windings(
        self, turns: NDArray[np.float64], among: NDArray[np.bool_] | bool = True
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """How often each angle winds on each of a basis of loops; and the angles' lifts to a tree.

        An angle that can be unrolled, as on an arc or a helix, has only zeros. An m-th harmonic has
        only multiples of m, and its lift over m is the fundamental.
        """
        n, steps = len(self.points), self.steps(turns)
        kept = (np.abs(steps) < MAX_EDGE_STEP).all(axis=1) & among
        (tails, heads), steps = self.edges[kept].T, steps[kept]
        links = sparse.csr_array((np.ones(len(tails)), (tails, heads)), (n + 1, n + 1))
        roots = np.unique(connected_components(links, directed=False)[1], return_index=True)[1]
        stems = sparse.csr_array(
            (np.ones(len(roots)), (np.full(len(roots), n), roots)), links.shape
        )
        parents = breadth_first_order(links + stems, n, directed=False)[1]
        parents[n], values = n, np.pad(turns, ((0, 1), (0, 0)))
        lift = wrap(values - values[parents])
        while (parents != n).any():  # sums along the spanning tree, by doubling
            lift, parents = lift + lift[parents], parents[parents]
        windings = np.rint(steps - lift[heads] + lift[tails]).astype(np.int64)
        return windings, lift[:n]
