"""Checks on the cocycles, inner products and partitions of unity that users supply."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from toral.cohomology.complex import SimplicialComplex, triangle_sides
from toral.cohomology.graph import SpanningForest
from toral.cohomology.harmonic import InnerProduct
from toral.cohomology.inner_products import DirichletForm
from toral.runtime.threads import blocks

# In turns. Wide enough for float32 input, and far below any fraction that is meant.
_TOLERANCE = 1e-5


def as_cochains(complex: SimplicialComplex, cochains: ArrayLike) -> np.ndarray:
    """Cochains (m,) or (m, k) as a finite array (m, k)."""
    _check_complex(complex)
    values, m = np.asarray(cochains), len(complex.edges)
    shaped = values.shape[:1] == (m,) and values.ndim <= 2 and 0 not in values.shape[1:]
    if not shaped or values.dtype.kind not in "iufb":
        raise ValueError(
            f"The cocycles have shape {values.shape} and type {values.dtype}, but the complex has "
            f"{m} edges. Pass numbers of shape ({m},) or ({m}, k), one column a class; "
            "SimplicialComplex.cochain converts rows (i, j, value)."
        )
    if not np.isfinite(values).all():
        raise ValueError("The cocycles hold NaN or infinity. Give each edge a finite value.")
    return values if values.ndim == 2 else values[:, None]


def check_closed(
    complex: SimplicialComplex, cochains: np.ndarray, prime: int | None = None
) -> None:
    """Raise unless the cochains (m, k) sum to zero round each triangle, modulo `prime` if given."""
    columns = np.ascontiguousarray(cochains.T)
    for sides in triangle_sides(complex):
        for c, column in enumerate(columns):
            total = column[sides[:, 0]] + column[sides[:, 1]] - column[sides[:, 2]]
            wrong = total % prime != 0 if prime else np.abs(total) > _TOLERANCE
            if not wrong.any():
                continue
            t = wrong.argmax()
            remedy = (
                f"Check that it was computed modulo {prime}, and that its bar is alive at the "
                "scale of the complex."
                if prime
                else "Check the orientations, and pass a cocycle mod p through lift_to_integers."
            )
            raise ValueError(
                f"Cochain {c} is not a cocycle: it sums to {total[t]:.6g} round the triangle "
                f"{np.unique(complex.edges[sides[t]]).tolist()}. {remedy}"
            )


def split_integral(
    complex: SimplicialComplex, cocycles: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Write cocycles as η + δτ, with η (m, k) integral and zero on a spanning forest."""
    theta = as_cochains(complex, cocycles).astype(np.float64)
    tau = SpanningForest(complex.n_vertices, complex.edges).path_sums(theta)
    if (largest := max(np.abs(theta).max(initial=0), np.abs(tau).max(initial=0))) >= 2.0**51:
        raise ValueError(
            f"The cocycles reach {largest:.3g} turns, too many to add exactly. "
            "Pass smaller representatives."
        )
    check_closed(complex, theta)
    periods = theta - (tau[complex.edges[:, 1]] - tau[complex.edges[:, 0]])
    eta = np.rint(periods)
    for edge, c in np.argwhere(np.abs(periods - eta) > _TOLERANCE)[:1]:
        raise ValueError(
            f"The class of cocycle {c} is not integral: it sums to {periods[edge, c]:.8g} round a "
            f"loop through the edge {complex.edges[edge].tolist()}. Cocycles count turns, so "
            "divide radians by 2π."
        )
    return eta, tau


def as_inner_product(complex: SimplicialComplex, inner_product: Any) -> InnerProduct:
    """None, weights, a symmetric matrix or a Dirichlet form, fit for the complex's edges."""
    m = len(complex.edges)
    if inner_product is None:
        return None
    if isinstance(inner_product, DirichletForm):
        if not np.array_equal(inner_product.edges, complex.edges):
            raise ValueError(
                "The Dirichlet inner product was estimated on another complex. "
                "Call dirichlet_inner_product with this one."
            )
        return inner_product
    form: Any = inner_product if sparse.issparse(inner_product) else np.asarray(inner_product)
    if form.shape not in ((m,), (m, m)) or form.dtype.kind not in "iufb":
        raise ValueError(
            f"inner_product has shape {form.shape} and type {form.dtype}. Pass None, {m} edge "
            f"weights, a matrix of shape ({m}, {m}), or the result of dirichlet_inner_product."
        )
    form = form.astype(np.float64)
    if sparse.issparse(form):
        form = sparse.csr_array(form) if form.ndim == 2 else form.toarray()
    if not np.isfinite(form.data if sparse.issparse(form) else form).all():
        raise ValueError("inner_product holds NaN or infinity. Pass finite values.")
    if form.ndim == 1:
        return form
    if (gap := abs(form - form.T).max()) > 1e-6 * abs(form).max():
        raise ValueError(
            f"inner_product is not symmetric: it differs from its transpose by {gap:.3g}. "
            "Average it with its transpose if that is meant."
        )
    if (form != 0).sum() == np.count_nonzero(form.diagonal()) == m:
        return form.diagonal()
    return form / 2 + form.T / 2


def as_partition(complex: SimplicialComplex, partition: Any) -> sparse.csr_array:
    """A partition of unity (n_points, n_vertices) whose nerve lies in the complex."""
    _check_complex(complex)
    given = partition if sparse.issparse(partition) else np.asarray(partition)
    if given.ndim != 2 or given.shape[1] != complex.n_vertices or given.dtype.kind not in "iufb":
        raise ValueError(
            f"The partition of unity has shape {given.shape} and type {given.dtype}. Pass numbers "
            f"of shape (n_points, {complex.n_vertices}), one column a vertex."
        )
    phi = sparse.csr_array(given.astype(np.float64))
    phi.sum_duplicates()
    phi.eliminate_zeros()
    if not (phi.data > 0).all():
        raise ValueError(
            f"The partition of unity holds {phi.data[(phi.data > 0).argmin()]}. Its values must "
            "lie in [0, 1]; NaN often comes from a point that no set of the cover holds."
        )
    sums = phi.sum(axis=1)
    for point in np.flatnonzero(np.abs(sums - 1) > _TOLERANCE)[:1]:
        raise ValueError(
            f"The partition of unity sums to {sums[point]:.6g} at point {point}, not to 1. "
            "Cover every point, and divide each row by its sum."
        )
    phi.data /= np.repeat(sums, np.diff(phi.indptr))
    _check_subordinate(complex, phi.astype(bool))
    return phi


def _check_subordinate(complex: SimplicialComplex, holds: sparse.csr_array) -> None:
    members = holds.T.tocsr()
    meeting = sparse.triu(members @ holds, 1, format="coo")
    complex._index.require(meeting.row, meeting.col)
    if complex._listed is None:
        return
    # A point in s sets needs all C(s, 3) of their triangles.
    s = np.diff(holds.indptr).astype(np.int64)
    lacking = s * (s - 1) * (s - 2) // 6
    for block in blocks(len(complex._listed), 4096):
        i, j, k = complex._listed[block].T
        inside = members[i].multiply(members[j]).multiply(members[k])
        lacking -= np.bincount(inside.indices, minlength=len(s))
    for point in np.flatnonzero(lacking)[:1]:
        raise ValueError(
            f"The partition of unity is not subordinate to the complex: point {point} is in the "
            f"sets of vertices {holds[[point]].indices.tolist()}, which do not span a simplex. "
            "Add that simplex, or shrink the cover."
        )


def _check_complex(complex: object) -> None:
    if not isinstance(complex, SimplicialComplex):
        raise ValueError(
            f"The complex is a {type(complex).__name__}. Build one with SimplicialComplex"
            "(simplices) or SimplicialComplex.rips(distances, scale)."
        )
