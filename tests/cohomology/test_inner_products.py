import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree

from toral.cohomology import SimplicialComplex, dirichlet_inner_product, sparse_integrate
from toral.cohomology.graph import coboundary_matrix
from toral.cohomology.harmonic import harmonic_cocycles
from toral.cohomology.inner_products import density_weights, dirichlet_form
from toral.geometry.circle import wrap


def grid(side):
    return np.indices((side, side)).reshape(2, -1).T / side


def flat_torus(points, rng, side=7, radius=0.15):
    """A complex, a smooth partition of unity at the points, and two rough generating cocycles."""
    landmarks = grid(side)
    K = SimplicialComplex.rips(
        np.linalg.norm(wrap(landmarks[:, None] - landmarks), axis=2), 2 * radius
    )
    bumps = np.maximum(radius**2 - (wrap(points[:, None] - landmarks) ** 2).sum(axis=2), 0) ** 3
    moved = landmarks + 0.02 * rng.normal(size=landmarks.shape)
    theta = wrap(moved[K.edges[:, 1]] - moved[K.edges[:, 0]]) @ [[1, 1], [0, 1]]
    return K, bumps / bumps.sum(axis=1, keepdims=True), theta


def test_the_form_equals_the_papers_sum_over_triples():
    rng = np.random.default_rng(0)
    points = rng.random((90, 2))
    K, phi, theta = flat_torus(points, rng)
    distances, neighbors = (a[:, 1:] for a in KDTree(points, boxsize=1).query(points, 7))
    n, linked = K.n_vertices, np.zeros((90, 90), dtype=bool)
    linked[np.arange(90)[:, None], neighbors] = True
    linked |= linked.T
    table = np.zeros((n, n, 2))
    table[tuple(K.edges.T)], table[tuple(K.edges.T[::-1])] = theta, -theta
    turns, home = sparse_integrate(K, theta, phi) / (2 * np.pi), phi.argmax(axis=1)
    D, across_edges = np.zeros((n, n, n)), np.zeros((2, 2))
    for a, b in np.argwhere(linked):
        charts, change = phi[a] * (phi[b] > 0), phi[b] - phi[a]
        h = np.exp(-(wrap(points[a] - points[b]) ** 2).sum() / 0.2**2) / linked[a].sum()
        if charts.any():
            D += h * np.einsum("w,y,z->wyz", charts / charts.sum(), change, change)
        elif table[home[a], home[b]].any():
            edge = table[home[a], home[b]]
            step = edge + wrap(turns[b] - turns[a] - edge)
            across_edges += h * np.outer(step, step)
    expected = (np.einsum("wyz,wyi,wzj->ij", D, table, table) + across_edges) / 2

    W = dirichlet_form(n, K.edges, sparse.csr_array(phi), neighbors, distances, 0.2)
    assert across_edges.any()
    np.testing.assert_allclose(theta.T @ (W @ theta - W.ridge * theta), expected)
    np.testing.assert_allclose(theta.T @ (W @ theta), expected, rtol=1e-3)
    delta = coboundary_matrix(n, K.edges).toarray()
    np.testing.assert_allclose(W.laplacian.toarray(), delta.T @ (W @ delta), atol=1e-12)
    harmonic = harmonic_cocycles(n, K.edges, theta, W)
    np.testing.assert_allclose(delta.T @ (W @ harmonic.cocycles), 0, atol=1e-10)


def test_isometry_on_a_flat_torus():
    side, step = 100, 1e-6
    points = grid(side)

    def at(shift):
        K, phi, theta = flat_torus(points + shift, np.random.default_rng(0))
        return K, phi, theta, sparse_integrate(K, theta, phi) / (2 * np.pi)

    K, phi, theta, f = at(0)
    shifted = [at(shift) for shift in step * np.eye(2)]
    df = np.array([wrap(other[3] - f) / step for other in shifted])
    dirichlet = np.einsum("xbi,xbj->ij", df, df) / len(points) / 2

    dphi = np.array([(other[1] - phi) / step for other in shifted])
    D = np.array([sum((d.T * weights) @ d for d in dphi) for weights in phi.T]) / len(points)
    table = np.zeros((K.n_vertices, K.n_vertices, 2))
    table[tuple(K.edges.T)], table[tuple(K.edges.T[::-1])] = theta, -theta
    np.testing.assert_allclose(np.einsum("wyz,wyi,wzj->ij", D, table, table) / 2, dirichlet, 1e-4)

    # With the four grid neighbours and h = 1, the estimate is half of a Riemann sum for D.
    X = np.hstack([np.cos(2 * np.pi * points), np.sin(2 * np.pi * points)])
    W = dirichlet_inner_product(K, X, phi, n_neighbors=4, bandwidth=1e9)
    np.testing.assert_allclose(2 * theta.T @ (W @ theta), dirichlet, rtol=0.01)
    least = harmonic_cocycles(K.n_vertices, K.edges, theta, W).gram
    assert np.trace(dirichlet) > np.trace(2 * least) >= 1.5


def test_the_form_does_not_depend_on_units():
    rng = np.random.default_rng(1)
    points = rng.random((300, 2))
    K, phi, theta = flat_torus(points, rng)
    usual, tiny = (dirichlet_inner_product(K, points * unit, phi) @ theta for unit in (1, 1e-200))
    np.testing.assert_allclose(tiny, usual, atol=1e-12)


def test_a_partition_that_never_varies_is_refused():
    K = SimplicialComplex([(0, 1), (1, 2), (0, 2)])
    with pytest.raises(ValueError, match="form is zero"):
        dirichlet_inner_product(K, np.eye(3), [[1, 0, 0]] * 3)


def test_density_weights_undo_uneven_sampling():
    even = np.arange(400) / 400
    x = even + 0.12 * np.sin(2 * np.pi * even)
    distances = np.abs(wrap(x[:, None] - x))
    edges = np.argwhere(np.triu(distances < 0.06, 1))
    eta = -np.rint(x[edges[:, 1]] - x[edges[:, 0]])[:, None]

    def error(weights):
        return np.std(harmonic_cocycles(400, edges, eta, weights).potential[:, 0] - x)

    weights = density_weights(400, edges, distances[tuple(edges.T)], 0.06)
    assert error(weights) < error(None) / 8
    rescaled = density_weights(400, edges, 1e-200 * distances[tuple(edges.T)], 6e-202)
    np.testing.assert_allclose(rescaled, weights)


def test_a_thin_cover_does_not_let_the_angle_jump():
    # Each point lies in one chart only, so no pair that shares a chart sees any change.
    K = SimplicialComplex([(i, (i + 1) % 12) for i in range(12)])
    angles = 2 * np.pi * np.arange(120) / 120
    X, phi = np.column_stack([np.cos(angles), np.sin(angles)]), np.repeat(np.eye(12), 10, axis=0)
    W = dirichlet_inner_product(K, X, phi, n_neighbors=4)
    theta = harmonic_cocycles(12, K.edges, K.cochain([(0, 1, 1)])[:, None], W).cocycles
    np.testing.assert_allclose(np.abs(theta), 1 / 12)
