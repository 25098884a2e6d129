"""The vertices and edges of a complex: components, paths, coboundaries and edge look-up."""

import numpy as np
from scipy import sparse


def component_roots(n_vertices: int, edges: np.ndarray) -> np.ndarray:
    """The lowest vertex of each vertex's connected component."""
    # Hooking and pointer jumping: on a Rips complex the first round leaves almost nothing to do.
    root = np.arange(n_vertices)
    low, high = edges[:, 0], edges[:, 1]
    while len(low):
        np.minimum.at(root, high, low)
        while not np.array_equal(above := root[root], root):
            root = above
        if not root.any():
            break
        low, high = root[low], root[high]
        apart = np.flatnonzero(low != high)
        low, high = np.minimum(low[apart], high[apart]), np.maximum(low[apart], high[apart])
    return root


def coboundary_matrix(n_vertices: int, edges: np.ndarray) -> sparse.csr_array:
    """δ, of shape (m, n_vertices): (δτ)^{ij} = τ_j − τ_i."""
    m = len(edges)
    return sparse.csr_array(
        (np.tile([-1.0, 1.0], m), edges.flatten(), np.arange(0, 2 * m + 1, 2)), (m, n_vertices)
    )


def entries(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """matrix[rows, columns] as a dense vector, which SciPy does not give for empty indices."""
    return np.asarray(matrix[rows, columns]).ravel() if len(rows) else np.zeros(0, matrix.dtype)


class EdgeIndex:
    """Finds the edge between two vertices."""

    def __init__(self, n_vertices: int, edges: np.ndarray) -> None:
        self.n_edges = len(edges)
        numbers = np.arange(1, len(edges) + 1)
        upper = sparse.csr_array((numbers, (edges[:, 0], edges[:, 1])), (n_vertices, n_vertices))
        self._signed = upper - upper.T

    def find(self, tails: np.ndarray, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's edge, and 1 along it, -1 against it, or 0 if there is no such edge."""
        signed = entries(self._signed, tails, heads)
        return np.abs(signed) - 1, np.sign(signed)

    def require(self, tails: np.ndarray, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `find`, for vertices whose sets in a cover meet: distinct ones must have an edge."""
        edge, sign = self.find(tails, heads)
        if (missing := (sign == 0) & (tails != heads)).any():
            first = missing.argmax()
            raise ValueError(
                f"The partition of unity is not subordinate to the complex: vertices "
                f"{tails[first]} and {heads[first]} share a point but no edge. With a Rips "
                "complex at scale ε, use balls of radius at most ε / 2."
            )
        return edge, sign

    def sums(
        self, n_rows: int, rows: np.ndarray, tails: np.ndarray, heads: np.ndarray, by: np.ndarray
    ) -> sparse.csr_array:
        """The matrix (n_rows, m) that adds by · θ^{tail, head} to each row, with θ^{yy} = 0."""
        edge, sign = self.require(tails, heads)
        keep = sign != 0
        return sparse.csr_array(
            ((by * sign)[keep], (rows[keep], edge[keep])), (n_rows, self.n_edges)
        )


class SpanningForest:
    """Breadth-first trees, each grown from the lowest vertex of its component."""

    def __init__(self, n_vertices: int, edges: np.ndarray) -> None:
        from scipy.sparse.csgraph import breadth_first_order

        n = n_vertices
        roots = np.flatnonzero(component_roots(n, edges) == np.arange(n))
        # One search serves all components, from an extra vertex joined to every root.
        tails, heads = np.r_[edges[:, 0], roots], np.r_[edges[:, 1], np.full(len(roots), n)]
        graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), (n + 1, n + 1))
        self._parent = breadth_first_order(graph, n, directed=False)[1][:n].astype(np.intp)
        self._parent[roots] = roots
        self._children = np.flatnonzero(self._parent != np.arange(n))
        self.edges, self._signs = EdgeIndex(n, edges).find(
            self._parent[self._children], self._children
        )

    def path_sums(self, cochains: np.ndarray) -> np.ndarray:
        """The sum (n_vertices, k) of `cochains` (m, k) from the root to each vertex."""
        total = np.zeros((len(self._parent), cochains.shape[1]), dtype=cochains.dtype)
        total[self._children] = cochains[self.edges] * self._signs[:, None]
        ancestor = self._parent
        while not np.array_equal(further := ancestor[ancestor], ancestor):
            total += total[ancestor]
            ancestor = further
        return total
