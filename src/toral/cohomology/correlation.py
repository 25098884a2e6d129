"""The Dirichlet form estimated from points: between angles, and between cocycles."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toral.cohomology.checks import as_partition
from toral.cohomology.complex import SimplicialComplex
from toral.cohomology.inner_products import DirichletForm, dirichlet_form, neighbor_pairs
from toral.geometry.circle import wrap
from toral.geometry.euclidean import dense
from toral.geometry.validation import check_distance_matrix, check_finite
from toral.recording.convert import as_recording, library_of
from toral.runtime.threads import blocks

_NORMS = ("euclidean", "l2", "minkowski", "manhattan", "cityblock", "l1", "chebyshev")
_SCALE_FREE = ("cosine", "correlation")


def dirichlet_correlation(
    X: ArrayLike,
    angles: ArrayLike,
    *,
    n_neighbors: int = 15,
    bandwidth: float | None = None,
    metric: str | Callable[..., float] = "euclidean",
) -> np.ndarray:
    """The Dirichlet correlation matrix of circle-valued maps on a point cloud.

    Entry (f, g) is Σ_a mean_b h(a, b) · (f(b) − f(a)) · (g(b) − g(a)), where b runs over the
    neighbours of a in the undirected nearest-neighbour graph, h = exp(−(distance / bandwidth)²),
    and differences are in turns, the short way round. The diagonal holds the maps' energies. A
    matrix close to diagonal means that they vary in independent directions.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        Points, or their distances (n_samples, n_samples) if `metric` is "precomputed".
    angles : array-like of shape (n_samples, k) or (n_samples,)
        Radians.
    n_neighbors : int, default=15
        Not counting the point itself. With fewer other points, all are neighbours.
    bandwidth : float, optional
        In the units of the distances. By default, the median distance to the last neighbour.
    metric : str or callable, default="euclidean"
        A scikit-learn metric, a function of two points, or "precomputed".

    Returns
    -------
    ndarray of shape (k, k)

    Examples
    --------
    >>> angles = 2 * np.pi * np.random.default_rng(0).random((2000, 2))
    >>> X = np.hstack([np.cos(angles), np.sin(angles)])
    >>> D = dirichlet_correlation(X, angles @ [[1, 1], [0, 1]])
    >>> (D / D[0, 0]).round()
    array([[1., 1.],
           [1., 2.]])
    """
    points, radians = _as_points(X, metric), np.asarray(angles)
    if radians.shape[:1] != (len(points),) or radians.ndim > 2 or radians.dtype.kind not in "iuf":
        raise ValueError(
            f"angles has shape {radians.shape} and type {radians.dtype}, but X has {len(points)} "
            f"rows. Pass radians of shape ({len(points)}, k); after a sliding window, X is the "
            "windows."
        )
    turns = radians.reshape(len(points), -1).astype(np.float64) / (2 * np.pi)
    check_finite(turns)
    pairs, weights = neighbor_pairs(*_nearest(points, n_neighbors, metric), bandwidth)
    # The paper's estimate for maps lacks the factor 1/2 of its estimate for cocycles.
    steps = wrap(turns[pairs[:, 1]] - turns[pairs[:, 0]]) * np.sqrt(2 * weights)[:, None]
    return steps.T @ steps


def dirichlet_inner_product(
    complex: SimplicialComplex,
    X: ArrayLike,
    partition: Any,
    *,
    n_neighbors: int = 15,
    bandwidth: float | None = None,
    metric: str | Callable[..., float] = "euclidean",
) -> DirichletForm:
    """The inner product on cocycles that estimates the Dirichlet form of their sparse integrals.

    It is meant for the sparse algorithms: it does not keep the angles at the vertices smooth.

    Parameters
    ----------
    complex : SimplicialComplex
    X, n_neighbors, bandwidth, metric
        As for `toral.dirichlet_correlation`.
    partition : array-like or sparse matrix of shape (n_samples, n_vertices)
        The partition of unity at the points `X`, as for `sparse_integrate`.

    Returns
    -------
    W : operator of shape (m, m)
        To pass as `inner_product`. The product of two cocycles is ``theta @ (W @ eta)``.

    Examples
    --------
    >>> K = SimplicialComplex([(0, 1), (1, 2), (0, 2)])
    >>> X = [[0.0], [1.0], [2.0]]
    >>> W = dirichlet_inner_product(K, X, [[1, 0, 0], [0.5, 0.5, 0], [0, 1, 0]], n_neighbors=1)
    >>> theta = K.cochain([(0, 1, 1)])
    >>> print(round(theta @ (W @ theta), 2))
    0.14
    """
    points, phi = _as_points(X, metric), as_partition(complex, partition)
    if phi.shape[0] != len(points):
        raise ValueError(
            f"The partition of unity has {phi.shape[0]} rows and X has {len(points)}. "
            "Give its values at the points of X."
        )
    neighbors, distances = _nearest(points, n_neighbors, metric)
    return dirichlet_form(complex.n_vertices, complex.edges, phi, neighbors, distances, bandwidth)


def _as_points(X: ArrayLike, metric: object) -> np.ndarray:
    points = np.asarray(dense(as_recording(X).read()) if library_of(X) else X)
    if points.ndim != 2 or len(points) < 2 or not points.size or points.dtype.kind not in "iufb":
        raise ValueError(
            f"X has shape {points.shape} and type {points.dtype}. Pass a dense array of numbers, "
            "with one row for each of at least 2 points."
        )
    if metric == "precomputed":
        check_distance_matrix(points)
    else:
        check_finite(points)
    return points


def _nearest(points: np.ndarray, count: int, metric: Any) -> tuple[np.ndarray, np.ndarray]:
    """The indices of each point's nearest other points, and their distances."""
    if not isinstance(count, Integral) or count < 1:
        raise ValueError(f"n_neighbors is {count!r}. Use a positive integer.")
    n, count = len(points), min(count, len(points) - 1)
    if metric == "precomputed":
        neighbors = np.empty((n, count), dtype=np.intp)
        for rows in blocks(n, 2**20 // n):
            block = points[rows].astype(np.float64)
            np.fill_diagonal(block[:, rows], np.inf)
            neighbors[rows] = np.argpartition(block, count - 1, axis=1)[:, :count]
        return neighbors, np.take_along_axis(points, neighbors, axis=1)

    from sklearn.neighbors import NearestNeighbors  # slow to import, and needed only here

    points, unit = points.astype(np.float64), 1.0
    # Squared distances cancel far from the origin, and underflow in tiny units.
    if metric in _NORMS:
        points -= np.median(points, axis=0)
        unit = float(np.ldexp(1.0, np.frexp(np.abs(points).max())[1] - 1))
        points /= unit
    elif metric in _SCALE_FREE:
        points = np.ldexp(points, -np.frexp(np.abs(points).max(axis=1, keepdims=True))[1])
    search = NearestNeighbors(
        n_neighbors=count, metric=metric, algorithm="brute" if callable(metric) else "auto"
    )
    distances, neighbors = search.fit(points).kneighbors()
    if not (valid := np.isfinite(distances) & (distances >= 0)).all():
        raise ValueError(
            f"The metric gives the distance {distances[~valid][0]} at point "
            f"{valid.all(axis=1).argmin()}. Use one that is finite and non-negative on all of X."
        )
    return neighbors, distances * unit
