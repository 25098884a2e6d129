from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpq_mat
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from toral.cohomology.graph import coboundary_matrix, component_roots
from toral.cohomology.harmonic import harmonic_cocycles


def random_graph(rng, n, m):
    pairs = np.sort(rng.integers(0, n, (m, 2)), axis=1)
    return rng.permutation(np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0))


@pytest.mark.parametrize("m", [0, 50, 150, 2000])
def test_components_agree_with_scipy(m):
    edges = random_graph(np.random.default_rng(m), 200, m)
    graph = sparse.coo_array((np.ones(len(edges)), edges.T), (200, 200))
    labels = connected_components(graph, directed=False)[1]
    assert np.array_equal(component_roots(200, edges), (labels[:, None] == labels).argmax(axis=1))


@pytest.mark.parametrize(("n", "m"), [(12, 40), (60, 60), (600, 700)])
@pytest.mark.parametrize("kind", ["uniform", "weights", "dense", "sparse"])
def test_harmonic_cocycles_are_orthogonal_to_coboundaries(n, m, kind):
    rng = np.random.default_rng(n)
    edges = random_graph(rng, n, m)
    m, delta = len(edges), coboundary_matrix(n, edges)
    eta, weights = rng.integers(-2, 3, (m, 3)), rng.uniform(0.1, 5, m)
    factor = sparse.random_array((m, m), density=1 / m, random_state=rng)
    full = (factor @ factor.T + sparse.eye_array(m)).tocsr()
    given, matrix = {
        "uniform": (None, np.eye(m)),
        "weights": (weights, np.diag(weights)),
        "dense": (full.toarray(), full),
        "sparse": (full, full),
    }[kind]
    result = harmonic_cocycles(n, edges, eta, given)
    np.testing.assert_allclose(delta.T @ (matrix @ result.cocycles), 0, atol=1e-9)
    np.testing.assert_allclose(result.cocycles, eta + delta @ result.potential, atol=1e-12)
    np.testing.assert_allclose(result.gram, result.cocycles.T @ (matrix @ result.cocycles))
    assert not result.potential[component_roots(n, edges)].any()


@pytest.mark.parametrize("orders", [0, 5, 30, 200])
@pytest.mark.parametrize("n", [7, 20000])
def test_a_loop_shares_its_turn_like_resistors_in_series(n, orders):
    weights = 10 ** np.random.default_rng(0).uniform(-orders / 2, orders / 2, n)
    edges = np.array([*((i, i + 1) for i in range(n - 1)), (0, n - 1)])
    eta = np.zeros((n, 1))
    eta[0] = 1
    theta = harmonic_cocycles(n, edges, eta, weights).cocycles[:, 0]
    np.testing.assert_allclose(np.abs(theta), 1 / weights / (1 / weights).sum(), atol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_wild_weights_against_exact_arithmetic(seed):
    rng, n = np.random.default_rng(seed), 25
    edges = np.unique([*random_graph(rng, n, 25), *((i, i + 1) for i in range(n - 1))], axis=0)
    weights, eta = 10 ** rng.uniform(-60, 60, len(edges)), rng.integers(-2, 3, (len(edges), 1))
    delta = coboundary_matrix(n, edges).toarray().astype(int)[:, 1:]
    exact = [fmpq(*Fraction(w).as_integer_ratio()) for w in weights]
    pull = fmpq_mat([[w * d for w, d in zip(exact, row, strict=True)] for row in delta.T.tolist()])
    tau = (pull * fmpq_mat(delta.tolist())).solve(-pull * fmpq_mat(eta.tolist()))
    expected = [0, *(int(t.p) / int(t.q) for t in tau.entries())]
    found = harmonic_cocycles(n, edges, eta, weights).potential[:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_no_edges():
    result = harmonic_cocycles(3, np.zeros((0, 2), int), np.zeros((0, 2)))
    assert result.potential.tolist() == [[0, 0]] * 3


@pytest.mark.parametrize("product", [[1, 0, 1], [1, -1, 1], [1, np.nan, 1], -np.eye(3)])
def test_inner_products_must_be_positive(product):
    with pytest.raises(ValueError, match="positive"):
        harmonic_cocycles(3, np.array([[0, 1], [0, 2], [1, 2]]), np.eye(3), np.array(product))


def test_factoring_in_panels_gives_the_same_cocycles(monkeypatch):
    rng = np.random.default_rng(0)
    edges = np.argwhere(np.triu(rng.random((90, 90)) < 0.3, 1))
    eta, weights = rng.normal(size=(len(edges), 2)), rng.uniform(1, 2, len(edges))
    whole = harmonic_cocycles(90, edges, eta, weights).cocycles
    monkeypatch.setattr("toral.cohomology.harmonic._PANEL", 16)
    np.testing.assert_allclose(harmonic_cocycles(90, edges, eta, weights).cocycles, whole)
