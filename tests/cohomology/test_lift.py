from itertools import combinations

import numpy as np
import pytest
from flint import fmpz_mat, nmod_mat
from scipy.spatial.distance import cdist

from toral.cohomology import SimplicialComplex, circular_coordinates, lift_to_integers
from toral.geometry.circle import wrap

PROJECTIVE_PLANE = [
    [int(vertex) for vertex in triangle]
    for triangle in ["012", "023", "034", "045", "051", "124", "235", "341", "452", "513"]
]


def wound_band(times):
    """A band whose rim, vertices 3 and up, winds `times` round its core, the loop 0, 1, 2."""
    n = 3 * times
    for i in range(n):
        yield (i % 3, (i + 1) % 3, 3 + i)
        yield ((i + 1) % 3, 3 + i, 3 + (i + 1) % n)


def moore_space(p):
    return [*wound_band(p), *((3 + i, 3 + (i + 1) % (3 * p), 3 + 3 * p) for i in range(3 * p))]


def boundaries(K):
    rows = [K.cochain([(i, j, 1), (j, k, 1), (k, i, 1)]) for i, j, k in K.triangles]
    return np.array(rows)


def cocycles_mod(K, p):
    spanning, nullity = nmod_mat((boundaries(K) % p).tolist(), p).nullspace()
    return np.array([[int(entry) for entry in row[:nullity]] for row in spanning.tolist()])


@pytest.mark.parametrize(
    ("simplices", "p"), [(PROJECTIVE_PLANE, 2), (moore_space(3), 3), (moore_space(41), 41)]
)
def test_torsion_has_no_lift(simplices, p):
    K = SimplicialComplex(simplices)
    with pytest.raises(ValueError, match=f"{p}-torsion"):
        lift_to_integers(K, cocycles_mod(K, p), p)
    other = cocycles_mod(K, 5)
    lifted = lift_to_integers(K, other, 5)
    assert not (boundaries(K) @ lifted).any()
    assert not ((lifted - other) % 5).any()


@pytest.mark.parametrize("p", [2, 3, 41, 2**31 - 1])
def test_lifts_on_random_complexes(p):
    rng, repaired = np.random.default_rng(p), 0
    triples = np.array(list(combinations(range(11), 3)))
    for _ in range(25):
        K = SimplicialComplex([*rng.choice(triples, rng.integers(10, 55)), (11, 12, 13)])
        matrix, basis = boundaries(K), cocycles_mod(K, p)
        if basis.shape[1] > len(K.edges) - fmpz_mat(matrix.tolist()).rank():
            continue  # p-torsion
        mixed = basis.astype(object) @ rng.integers(0, p, (basis.shape[1], 2)) % p
        eta = mixed.astype(np.int64)
        lifted = lift_to_integers(K, eta, p)
        assert not (matrix @ lifted).any()
        assert not ((lifted - eta) % p).any()
        repaired += (matrix @ np.where(2 * eta > p, eta - p, eta)).any()
    assert repaired > 10


def test_a_free_class_lifts_beside_torsion():
    K = SimplicialComplex([*PROJECTIVE_PLANE, (0, 6), (6, 7), (7, 0)])
    eta = (K.cochain([(6, 7, 1)]) + K.edges[:, 1] - K.edges[:, 0]) % 2
    lifted = lift_to_integers(K, eta, 2)
    assert not (boundaries(K) @ lifted).any()
    assert abs(lifted @ K.cochain([(0, 6, 1), (6, 7, 1), (7, 0, 1)])) == 1


@pytest.mark.parametrize("p", [41, 2**31 - 1])
def test_rescaling_finds_the_generator(p):
    K = SimplicialComplex(wound_band(2))
    core, basis = K.cochain([(0, 1, 1), (1, 2, 1), (2, 0, 1)]), cocycles_mod(K, p)
    eta = basis[:, (core @ basis % p).argmax()]
    half = eta * pow(2 * int(core @ eta), -1, p) % p
    assert abs(core @ lift_to_integers(K, half, p)) == p // 2
    assert abs(core @ lift_to_integers(K, half, p, rescale=True)) == 1


@pytest.mark.parametrize("multiple", [1, 17])
def test_ripsers_cocycle_gives_the_angle(multiple):
    ripser = pytest.importorskip("ripser").ripser
    rng = np.random.default_rng(0)
    turns = rng.permutation(120) / 120
    points = np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    distances = cdist(points, points)
    result = ripser(distances, distance_matrix=True, coeff=41, do_cocycles=True)
    K = SimplicialComplex.rips(distances, 1.3)
    longest = np.diff(result["dgms"][1]).argmax()
    eta = K.cochain(result["cocycles"][1][longest], restrict=True) * multiple
    if multiple > 1:
        tau = rng.integers(0, 41, 120)
        eta += tau[K.edges[:, 1]] - tau[K.edges[:, 0]]
    found = circular_coordinates(K, lift_to_integers(K, eta, 41, rescale=multiple > 1))
    errors = [np.abs(wrap(found / (2 * np.pi) - s * (turns - turns[0]))).max() for s in (1, -1)]
    assert min(errors) < 1e-9


@pytest.mark.parametrize(
    ("eta", "p", "message"),
    [
        ([1, 0, 0], 41, "not a cocycle"),
        ([0.5, 0.5, 0], 41, "integers"),
        ([0, 0, 0], 42, "prime is 42"),
        ([0, 0, 0], 0, "prime is 0"),
        ([0, 0], 41, "3 edges"),
    ],
)
def test_bad_input(eta, p, message):
    with pytest.raises(ValueError, match=message):
        lift_to_integers(SimplicialComplex([(0, 1, 2)]), eta, p)
