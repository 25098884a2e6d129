"""Inner products on cocycles other than the uniform one."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from scipy import sparse

from toral.cohomology.charts import chart_offsets, home_charts
from toral.cohomology.graph import EdgeIndex, coboundary_matrix, entries
from toral.runtime.threads import blocks

_DENSITY_WIDTH = 0.6
# The share of the Dirichlet form's trace that the uniform product adds, to make it definite.
_RIDGE = 1e-4
_PAIRS_AT_ONCE = 4096


def density_weights(
    n_vertices: int, edges: np.ndarray, lengths: np.ndarray, scale: float
) -> np.ndarray:
    """Edge weights g(d) / (q_i q_j) that cancel the density of the vertices.

    g(d) = exp(-(d / 0.6 scale)²), and q is the degree under g: Coifman and Lafon's
    normalisation with α = 1.
    """
    if not scale > 0:
        raise ValueError(f"scale is {scale}. Density weights need a positive scale.")
    kernel = np.exp(-np.square(np.asarray(lengths, dtype=np.float64) / (_DENSITY_WIDTH * scale)))
    tails, heads = edges[:, 0], edges[:, 1]
    degree = np.bincount(tails, kernel, n_vertices) + np.bincount(heads, kernel, n_vertices)
    return kernel / (degree[tails] * degree[heads])


def neighbor_pairs(
    neighbors: np.ndarray, distances: np.ndarray, bandwidth: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The edges a < b of the undirected neighbour graph, and their weights in a Dirichlet form.

    An edge counts once from each end, so it weighs h(a, b) (1 / N(a) + 1 / N(b)) / 2, where
    h = exp(-(d / bandwidth)²) and N is the degree. The default bandwidth is the median distance
    to a point's farthest neighbour.
    """
    n_points, count = neighbors.shape
    distances = np.asarray(distances, dtype=np.float64)
    if bandwidth is None:
        reach = distances.max(axis=1, initial=0.0)
        bandwidth = float(np.median(reach[reach > 0])) if reach.any() else 1.0
    elif not isinstance(bandwidth, Real) or not float(bandwidth) > 0:
        raise ValueError(f"bandwidth is {bandwidth!r}. Use a positive distance, or None.")
    a, b = np.repeat(np.arange(n_points), count), neighbors.ravel()
    keys, first = np.unique(np.minimum(a, b) * n_points + np.maximum(a, b), return_index=True)
    pairs = np.column_stack(np.divmod(keys, n_points))
    degree = np.bincount(pairs.ravel(), minlength=n_points)
    with np.errstate(over="ignore"):
        kernel = np.exp(-np.square(distances.ravel()[first] / bandwidth))
    return pairs, kernel * (1 / degree[pairs]).mean(axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class DirichletForm:
    """⟨θ, η⟩ = Σ weight · Δθ · Δη + ridge · Σ θ^{ij} η^{ij}; `form @ θ` applies its matrix.

    Δθ is the change in θ's sparse integral between two neighbouring points: the change in their
    offsets from their home charts, plus the transition between those charts.
    """

    edges: np.ndarray  # (m, 2)
    offsets: sparse.csr_array  # (n_points, m)
    differences: sparse.csr_array  # (n_pairs, n_points)
    transitions: sparse.csr_array  # (n_pairs, m)
    weights: np.ndarray  # (n_pairs,)
    ridge: float
    laplacian: sparse.csr_array  # δᵀWδ, (n_vertices, n_vertices)
    roughness: sparse.csr_array | None = None  # R, (n_vertices, m), which adds Rθ · Rη

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.edges), len(self.edges)

    def __matmul__(self, cocycles: np.ndarray) -> np.ndarray:
        change = self.differences @ (self.offsets @ cocycles) + self.transitions @ cocycles
        flux = (change.T * self.weights).T
        pulled = self.offsets.T @ (self.differences.T @ flux) + self.transitions.T @ flux
        if self.roughness is not None:
            pulled += self.roughness.T @ (self.roughness @ cocycles)
        return pulled + self.ridge * cocycles


def dirichlet_form(
    n_vertices: int,
    edges: np.ndarray,
    partition: sparse.csr_array,
    neighbors: np.ndarray,
    distances: np.ndarray,
    bandwidth: float | None = None,
) -> DirichletForm:
    """The paper's estimate of the Dirichlet inner product, on one neighbour graph of all points.

    Σ_y (φ_y(b) − φ_y(a)) θ^{wy} is the same in each chart w that holds both a and b, so the sum
    over D_wyz collapses to one square a pair. A pair that shares no chart counts through the
    edge between its home charts, if there is one: on a thin cover that is half of all pairs, and
    without them the angles are free to jump between charts.

    The form sees only the sparse integral at the points. Its harmonic cocycles make that smooth,
    but their potential on the vertices can swing widely from one vertex to the next.
    """
    partition = sparse.csr_array(partition, dtype=np.float64, copy=True)
    partition.sum_duplicates()
    partition.eliminate_zeros()
    pairs, weights = neighbor_pairs(neighbors, distances, bandwidth)
    index, home = EdgeIndex(n_vertices, edges), home_charts(partition)
    offsets = chart_offsets(index, partition, home)
    shared = _shared_charts(partition, home, pairs)
    covered = (np.diff(partition.indptr) > 0)[pairs].all(axis=1)
    bridged = (shared < 0) & covered & (index.find(*home[pairs].T)[1] != 0)
    shared[bridged] = home[pairs[bridged, 0]]
    pairs, weights, shared = pairs[shared >= 0], weights[shared >= 0], shared[shared >= 0]
    transitions = index.sums(
        len(pairs),
        np.repeat(np.arange(len(pairs)), 2),
        np.repeat(shared, 2),
        home[pairs].ravel(),
        np.tile([-1.0, 1.0], len(pairs)),
    )
    differences = coboundary_matrix(len(home), pairs)
    on_points = (differences.T @ (differences * weights[:, None])).tocsr()
    laplacian = partition.T.tocsr() @ (on_points @ partition)
    if not laplacian.trace() > 1e-12 * weights.sum():
        raise ValueError(
            "The estimated Dirichlet form is zero: the partition of unity does not vary between "
            "neighbouring points in nearby charts. Use a larger scale, bandwidth or number of "
            "neighbours, or another inner product."
        )
    ridge = _RIDGE * laplacian.trace() / (2 * len(edges))
    delta = coboundary_matrix(n_vertices, edges)
    laplacian = laplacian + ridge * (delta.T @ delta)
    return DirichletForm(edges, offsets, differences, transitions, weights, ridge, laplacian)


def steadied(form: DirichletForm) -> DirichletForm:
    """The form plus a penalty on each vertex's difference from the mean of its neighbours.

    New points at the rim of the cover, or outside it, take the potential of a single vertex, so
    that must not swing. The penalty costs a lone spike as much as the form does on average, and
    a smooth potential next to nothing.
    """
    n, m = form.laplacian.shape[0], len(form.edges)
    delta = coboundary_matrix(n, form.edges)
    degree = np.maximum(np.bincount(form.edges.ravel(), minlength=n), 1)
    roughness = (delta * np.sqrt(form.laplacian.trace() / (2 * m) / degree)).T.tocsr()
    on_vertices = (roughness @ delta).toarray()
    laplacian = form.laplacian + sparse.csr_array(on_vertices.T @ on_vertices)
    return replace(form, roughness=roughness, laplacian=laplacian)


def _shared_charts(partition: sparse.csr_array, home: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """A chart that holds both points of each pair, or -1."""
    a, b = pairs.T
    covered = np.diff(partition.indptr)[a] > 0
    shared = np.where(covered & (entries(partition, b, home[a]) > 0), home[a], -1)
    rest, holds = np.flatnonzero(shared < 0), partition.astype(bool)
    for block in blocks(len(rest), _PAIRS_AT_ONCE):
        chosen = rest[block]
        both = holds[a[chosen]].multiply(holds[b[chosen]])
        found = np.diff(both.indptr) > 0
        shared[chosen[found]] = both.indices[both.indptr[:-1][found]]
    return shared
