"""The spectral embedding of the neighbour graph."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from toral.geometry.neighbors import nearest

_COARSE_NODES = 250
_OVERSAMPLED_VECTORS = 8
_POWER_ITERATIONS = 30


def spectral_embedding(
    points: NDArray[np.float64], adjacency: sparse.csr_array, count: int
) -> NDArray[np.float64]:
    """Laplacian eigenmaps: the smoothest eigenvectors that are not constant on components.

    They are found on a coarsened graph, then refined by subspace iteration on the full one. Unlike
    Lanczos's method, this takes no longer on a thin curve, whose eigenvalues lie close together.
    """
    components = connected_components(adjacency, directed=False)[1]
    n, degree = len(points), adjacency.sum(axis=1)
    if n <= _COARSE_NODES:
        cell = np.arange(n)
    else:
        centres = np.random.default_rng(0).choice(n, _COARSE_NODES, replace=False)
        cell = nearest(points, points[centres], 1)[0][:, 0] + _COARSE_NODES * components
    cell = np.unique(cell, return_inverse=True)[1]
    members = sparse.csr_array((np.ones(n), (np.arange(n), cell)))
    n_constant, size = int(components.max()) + 1, members.shape[1]
    if n_constant >= size:
        return np.zeros((n, 1))
    root = np.sqrt(members.T @ degree)
    coarse = (members.T @ adjacency @ members).toarray() / np.outer(root, root)
    wanted = (max(size - n_constant - count - _OVERSAMPLED_VECTORS, 0), size - n_constant - 1)
    vectors = (eigh(coarse, subset_by_index=wanted)[1] / root[:, None])[cell]
    if n > _COARSE_NODES:
        transition = (sparse.diags_array(1 / degree) @ adjacency).tocsr()
        for iteration in range(_POWER_ITERATIONS):
            vectors = transition @ vectors
            if iteration % 10 == 9:
                vectors = _orthonormal(vectors, degree)
        vectors = vectors @ np.linalg.eigh(vectors.T @ (adjacency @ vectors))[1]
    return vectors[:, ::-1][:, :count] * np.sqrt(degree.sum())


def _orthonormal(vectors: NDArray[np.float64], degree: NDArray[np.float64]) -> NDArray[np.float64]:
    values, axes = np.linalg.eigh((vectors.T * degree) @ vectors)
    kept = values > 1e-12 * values[-1]
    return vectors @ (axes[:, kept] / np.sqrt(values[kept]))
