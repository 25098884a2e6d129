"""From cocycles to circle-valued maps."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from toral.cohomology.charts import chart_offsets, home_charts
from toral.cohomology.checks import as_partition, split_integral
from toral.cohomology.complex import SimplicialComplex
from toral.geometry.circle import to_radians


def integrate(complex: SimplicialComplex, cocycles: ArrayLike) -> np.ndarray:
    """Cocycle integration: the sum along a path to each vertex, as an angle.

    Parameters
    ----------
    complex : SimplicialComplex
    cocycles : array-like of shape (m,) or (m, k)
        Real cocycles that sum to an integer round every loop.

    Returns
    -------
    ndarray of shape (n_vertices,) or (n_vertices, k)
        Radians, zero at the lowest vertex of each component.

    Examples
    --------
    >>> K = SimplicialComplex([(0, 1), (1, 2), (0, 2)])
    >>> np.degrees(integrate(K, K.cochain([(0, 1, 0.25), (1, 2, 0.25), (2, 0, 0.5)])))
    array([  0.,  90., 180.])
    """
    return shaped_like(cocycles, to_radians(split_integral(complex, cocycles)[1]))


def sparse_integrate(complex: SimplicialComplex, cocycles: ArrayLike, partition: Any) -> np.ndarray:
    """Sparse cocycle integration: angles for all the points of a cover.

    Parameters
    ----------
    complex : SimplicialComplex
        Contains the nerve of the cover.
    cocycles : array-like of shape (m,) or (m, k)
        Real cocycles that sum to an integer round every loop.
    partition : array-like or sparse matrix of shape (n_points, n_vertices)
        A partition of unity: each row is non-negative, sums to 1, and is positive only on the
        vertices of one simplex.

    Returns
    -------
    ndarray of shape (n_points,) or (n_points, k)
        Radians. A point with all its weight on one vertex has that vertex's angle.

    Examples
    --------
    >>> K = SimplicialComplex([(0, 1), (1, 2), (0, 2)])
    >>> theta = K.cochain([(0, 1, 0.25), (1, 2, 0.25), (2, 0, 0.5)])
    >>> np.degrees(sparse_integrate(K, theta, [[0.5, 0.5, 0], [0.5, 0, 0.5]]))
    array([ 45., 270.])
    """
    tau = split_integral(complex, cocycles)[1]
    theta = np.asarray(cocycles, dtype=np.float64).reshape(len(complex.edges), tau.shape[1])
    return shaped_like(cocycles, extend(complex, as_partition(complex, partition), theta, tau))


def extend(
    complex: SimplicialComplex, partition: sparse.csr_array, theta: np.ndarray, tau: np.ndarray
) -> np.ndarray:
    """τ_y + Σ_z φ_z(b) θ^{yz} in radians, where τ integrates θ and y is a chart that holds b."""
    home = home_charts(partition)
    return to_radians(tau[home] + chart_offsets(complex._index, partition, home) @ theta)


def shaped_like(cocycles: ArrayLike, columns: np.ndarray) -> np.ndarray:
    """A vector for one cocycle given as a vector, and otherwise one column a cocycle."""
    return columns[:, 0] if np.ndim(cocycles) == 1 else columns
