"""Cup products against linear algebra on every triangle."""

from itertools import combinations, product

import numpy as np
import pytest
from flint import nmod_mat
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from toral import persistent_cohomology
from toral.cohomology import cup_products, persistence


def is_zero(distances, scale, edges, alpha, beta):
    """Whether α(uv) β(vw) is a coboundary on the Rips complex."""
    number = {(i, j): e for e, (i, j) in enumerate(edges.tolist())}
    near = np.triu(distances <= scale, 1)
    triangles = np.argwhere(near[:, :, None] & near[:, None] & near).tolist()
    system = np.zeros((len(triangles) + 1, len(edges) + 1), int)
    for row, (u, v, w) in zip(system, triangles, strict=False):
        row[[number[u, v], number[v, w], number[u, w]]] = 1, 1, -1
        row[-1] = alpha[number[u, v]] * beta[number[v, w]]
    ranks = [nmod_mat(part.tolist(), 1_000_003).rank() for part in (system, system[:, :-1])]
    return ranks[0] == ranks[1]


def assert_equals_brute_force(distances, result, classes):
    found = cup_products(result, classes)
    last = distances[distances < result.diagram[classes, 1].min()].max()
    edges, cocycles = result.cocycles(classes, last, saturate=False)
    for a, b in combinations(range(len(classes)), 2):
        pair, birth = (edges, cocycles[:, a], cocycles[:, b]), found[a, b]
        assert is_zero(distances, min(np.nextafter(birth, 0), last), *pair)
        assert np.isinf(birth) or not is_zero(distances, birth, *pair)
    assert np.array_equal(found, found.T)
    assert np.isinf(found.diagonal()).all()
    return np.isfinite(found)


def torus_graph(rank, side=4):
    """The edges of a flag triangulation."""
    cells = np.array(list(product(range(side), repeat=rank)))
    up = ((cells[:, None] - cells) % side <= 1).all(axis=2)
    return up | up.T


def glued(first, second, pairs):
    """Two graphs, with each (vertex of the first, vertex of the second) made one."""
    new = np.setdiff1d(np.arange(len(second)), [b for _, b in pairs])
    place = np.empty(len(second), int)
    place[new], place[[b for _, b in pairs]] = (
        len(first) + np.arange(len(new)),
        [a for a, _ in pairs],
    )
    joined = np.pad(first, (0, len(new)))
    joined[np.ix_(place, place)] |= second
    return joined


def genus_two():
    holed = torus_graph(2, 5)
    holed[0, 6] = holed[6, 0] = False
    return glued(holed, holed, [(v, v) for v in (0, 1, 5, 6)])


def sphere_with_two_loops():
    octahedron = np.abs(np.arange(6)[:, None] - np.arange(6)) != 3
    return glued(glued(octahedron, torus_graph(1), [(0, 0)]), torus_graph(1), [(3, 0)])


@pytest.mark.parametrize("dense_share", [0, 1])
@pytest.mark.parametrize(
    ("graph", "rank", "fewest_products"),
    [
        (torus_graph(2), 2, 1),
        (torus_graph(3), 3, 3),
        (genus_two(), 4, 2),
        (glued(torus_graph(1), torus_graph(1), [(0, 0)]), 2, 0),
        (sphere_with_two_loops(), 2, 0),
    ],
    ids=["torus", "3-torus", "genus two", "wedge", "sphere with two loops"],
)
def test_known_complexes(graph, rank, fewest_products, dense_share, monkeypatch):
    monkeypatch.setattr(persistence, "_DENSE_SHARE", dense_share)
    rng, n = np.random.default_rng(dense_share), len(graph)
    distances = np.where(graph, squareform(1.0 + rng.permutation(n * (n - 1) // 2)), np.inf)
    result = persistent_cohomology(distances)
    assert np.isinf(result.diagram[:, 1]).sum() == rank
    count = assert_equals_brute_force(distances, result, list(range(rank))).sum() // 2
    assert count >= fewest_products if fewest_products else count == 0


def test_random_complexes():
    rng, outcomes = np.random.default_rng(0), []
    for draw in range(60):
        if draw % 2:
            angles = np.indices((6, 6)).reshape(2, -1).T + rng.normal(0, 0.2, (36, 2))
            points = np.exp(2j * np.pi * np.ascontiguousarray(angles) / 6).view(float)
            distances = squareform(np.rint(100 * pdist(points)))
        else:
            distances = squareform(1.0 + rng.permutation(20 * 19 // 2))
        result = persistent_cohomology(sparse.csr_array(distances))
        scale = result.diagram[:3, 0].max()
        alive = np.flatnonzero((result.diagram[:, 0] <= scale) & (scale < result.diagram[:, 1]))
        outcomes.append(assert_equals_brute_force(distances, result, alive[: 2 + draw % 3]).any())
    assert 5 < sum(outcomes) < 55


def test_classes_modulo_a_prime_are_refused():
    square = squareform([1, 2, 1, 1, 2, 1])
    with pytest.raises(ValueError, match="no prime"):
        cup_products(persistent_cohomology(square, prime=2), [0])
