"""The cocycle of least norm in a cohomology class."""

from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from toral.cohomology.graph import coboundary_matrix, component_roots
from toral.cohomology.inner_products import DirichletForm
from toral.runtime.threads import blocks, parallel_map

InnerProduct: TypeAlias = np.ndarray | sparse.sparray | sparse.spmatrix | DirichletForm | None

# Weights within this ratio can be added without losing the smaller.
_WEIGHT_RANGE = 1e6
_PANEL = 512
# A factorisation costs as much as n³ / 60 visits to an edge. On a Rips graph, iterating takes 10
# to 50 rounds of those.
_VISITS, _FEWEST_ROUNDS = 60, 20
_INDEFINITE = (
    "The inner product is not positive definite on coboundaries. Pass positive edge weights or "
    "a positive definite matrix; adding a small multiple of the identity mends a semi-definite one."
)


@dataclass(frozen=True, eq=False)
class Harmonic:
    """Harmonic cocycles θ = η + δτ (m, k), their potential τ (n_vertices, k) and Gram matrix.

    τ is zero at the lowest vertex of each component. For integral η, τ mod 1 is the integral of θ.
    """

    cocycles: np.ndarray
    potential: np.ndarray
    gram: np.ndarray


def harmonic_cocycles(
    n_vertices: int, edges: np.ndarray, cocycles: np.ndarray, inner_product: InnerProduct = None
) -> Harmonic:
    """Minimise the norm of each column of `cocycles` (m, k) within its class.

    `inner_product` is None (uniform), positive edge weights (m,), a symmetric matrix (m, m) or a
    DirichletForm. Edges (m, 2) are distinct and have i < j.
    """
    # Column-major, so that each end of the edges and each class is contiguous.
    edges = np.asfortranarray(edges, dtype=np.intp)
    theta = np.array(cocycles, dtype=np.float64, order="F")
    root = component_roots(n_vertices, edges)
    weights = None
    if isinstance(inner_product, np.ndarray) and inner_product.ndim == 1:
        weights = inner_product
    if theta.size == 0:
        potential = np.zeros((n_vertices, theta.shape[1]))
    elif inner_product is None or weights is not None:
        potential = _weighted_potential(edges, root, theta, weights)
    else:
        potential = _general_potential(edges, root, theta, inner_product)
    potential = potential - potential[root]
    for column, tau in zip(theta.T, np.ascontiguousarray(potential.T), strict=True):
        column += tau.take(edges[:, 1])
        column -= tau.take(edges[:, 0])
    if weights is not None:
        gram = (theta.T * weights) @ theta
    else:
        gram = theta.T @ (theta if inner_product is None else inner_product @ theta)
    return Harmonic(theta, potential, gram / 2 + gram.T / 2)


def _weighted_potential(
    edges: np.ndarray, root: np.ndarray, eta: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    n, tails, heads = len(root), edges[:, 0], edges[:, 1]
    if weights is not None:
        lightest, heaviest = float(weights.min()), float(weights.max())
        if not 0 < lightest <= heaviest < np.inf:
            raise ValueError(
                f"The edge weights run from {lightest} to {heaviest}. Use finite, positive weights."
            )
        if heaviest / lightest > _WEIGHT_RANGE:
            return _graded_potential(edges, root, eta, weights)
        weights = weights / heaviest
    divergence = np.empty((n, eta.shape[1]), order="F")
    for c, column in enumerate(eta.T):
        support = np.flatnonzero(column != 0)
        flow = column[support] if weights is None else column[support] * weights[support]
        divergence[:, c] = np.bincount(tails[support], flow, n)
        divergence[:, c] -= np.bincount(heads[support], flow, n)
    degree = np.bincount(tails, weights, n) + np.bincount(heads, weights, n)
    rounds = min(n**3 // (_VISITS * len(edges) * eta.shape[1]), n)
    if _suits_dense(n, len(edges)) and rounds >= _FEWEST_ROUNDS:
        from toral.cohomology.descent import conjugate_gradients  # loads Numba

        found = conjugate_gradients(edges, weights, degree, divergence, rounds)
        if found is not None:
            return found
    diagonal = degree + _grounding(degree, root)
    if _suits_dense(n, len(edges)):
        lower = np.zeros(n * n)
        lower[tails * n + heads] = -1.0 if weights is None else -weights
        lower[:: n + 1] = diagonal
        return _solve_dense(lower.reshape(n, n).T, divergence)
    values = np.ones(len(edges)) if weights is None else weights
    upper = sparse.csr_array((values, (tails, heads)), (n, n))
    return _solve(sparse.diags_array(diagonal, dtype=float) - upper - upper.T, divergence)


def _graded_potential(
    edges: np.ndarray, root: np.ndarray, eta: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Solve with weights of very different sizes, where the Laplacian would round light edges away.

    Edges join in bands, heaviest first. Each cluster that a band merges into another gets one
    unknown, which shifts the cluster whole. Heavier edges, being inside it, drop out exactly.
    """
    n = len(root)
    cluster, waiting = np.arange(n), np.arange(len(edges))
    members, unknowns = [], []
    while len(waiting):
        heavy = weights[waiting] >= weights[waiting].max() / _WEIGHT_RANGE
        merged = component_roots(n, np.sort(cluster[edges[waiting[heavy]]], axis=1))[cluster]
        members.append(np.flatnonzero(merged != cluster))
        unknowns.append(cluster[members[-1]])
        cluster = merged
        waiting = waiting[cluster[edges[waiting, 0]] != cluster[edges[waiting, 1]]]
    rows, columns = np.concatenate(members), np.concatenate(unknowns)
    shifts = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (n, n))
    shifts = shifts[:, np.flatnonzero(root != np.arange(n))]
    roots = np.sqrt(weights, dtype=np.float64)[:, None]
    design = ((coboundary_matrix(n, edges) @ shifts) * roots).tocsr()
    unit = 1 / abs(design).max(axis=0).toarray().ravel()
    design = (design * unit).tocsr()
    return shifts @ (unit[:, None] * _solve(design.T @ design, -(design.T @ (roots * eta))))


def _general_potential(
    edges: np.ndarray,
    root: np.ndarray,
    eta: np.ndarray,
    form: np.ndarray | sparse.sparray | sparse.spmatrix | DirichletForm,
) -> np.ndarray:
    delta = coboundary_matrix(len(root), edges)
    if isinstance(form, DirichletForm):
        laplacian = form.laplacian
    else:
        laplacian = sparse.csr_array(delta.T @ form @ delta)
    degree = laplacian.diagonal()
    grounded = laplacian + sparse.diags_array(_grounding(degree, root))
    return _solve(grounded, -(delta.T @ (form @ eta)))


def _grounding(degree: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Added to the diagonal, this holds τ at zero on each root and changes nothing else."""
    return np.where(root == np.arange(len(root)), np.where(degree > 0, degree, 1.0), 0.0)


def _suits_dense(n: int, n_edges: int) -> bool:
    """Sparse factors of a graph fill in once more than about 1 pair in 100 is an edge."""
    return n <= 400 or n * n <= 200 * n_edges


def _solve(matrix: sparse.sparray, right: np.ndarray) -> np.ndarray:
    """Solve a sparse positive definite system."""
    if _suits_dense(matrix.shape[0], matrix.nnz // 2):
        return _solve_dense(matrix.toarray(order="F"), right)
    from scipy.sparse.linalg import splu

    try:
        factors = splu(
            sparse.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise ValueError(_INDEFINITE) from error
    if not (factors.U.diagonal() > 0).all():
        raise ValueError(_INDEFINITE)
    return factors.solve(right)


def _solve_dense(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Cholesky, in place, on the lower triangle of a column-major matrix."""
    # In panels if it is large, so that threads share the work and Ctrl-C gets a turn.
    panels = blocks(len(lower), _PANEL if len(lower) > 4 * _PANEL else len(lower))
    for place, panel in enumerate(panels):
        corner, failed = lapack.dpotrf(lower[panel, panel], lower=True, overwrite_a=True)
        if failed:
            raise ValueError(_INDEFINITE)
        lower[panel, panel] = corner
        if later := panels[place + 1 :]:
            below = lower[panel.stop :, panel]
            below[:] = blas.dtrsm(1.0, corner, below, side=True, lower=True, trans_a=True)
            parallel_map(partial(_eliminate, lower, panel), later)
    return lapack.dpotrs(lower, right, lower=True)[0]


def _eliminate(lower: np.ndarray, done: slice, panel: slice) -> None:
    rows = slice(panel.start, None)
    lower[rows, panel] -= (lower[panel, done] @ lower[rows, done].T).T
