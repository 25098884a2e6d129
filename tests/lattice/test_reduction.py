from itertools import combinations, product

import numpy as np
import pytest
from flint import fmpz_mat

from toral.lattice.basis import Basis
from toral.lattice.reduction import reduce_lattice


def unimodular(rng, k, steps):
    matrix = np.eye(k, dtype=np.int64)
    for _ in range(steps):
        i, j = rng.choice(k, 2, replace=False)
        matrix[i] += rng.choice([-1, 1]) * matrix[j]
    return matrix


def energies(change, gram):
    assert abs(fmpz_mat(change.tolist()).det()) == 1
    exact = change.astype(object)
    return (exact @ gram.astype(object) @ exact.T).diagonal().tolist()


def least_energy(gram):
    """Try every basis among the vectors that could be in one no worse than the given basis."""
    k, inverse = len(gram), np.linalg.inv(gram)

    def within(bound):
        reach = np.sqrt(bound * inverse.diagonal() + 1e-9).astype(int)
        grid = np.array(list(product(*(range(-r, r + 1) for r in reach))))
        grid = grid[len(grid) // 2 + 1 :]
        energy = np.einsum("ai,ij,aj->a", grid, gram, grid)
        return grid[energy <= bound], energy[energy <= bound]

    shortest = within(gram.diagonal().min())[1].min()
    vectors, energy = within(np.trace(gram) - (k - 1) * shortest)
    sets = np.array(list(combinations(range(len(vectors)), k)))
    bases = np.abs(np.abs(np.linalg.det(vectors[sets])) - 1) < 1e-6
    return energy[sets[bases]].sum(axis=1).min()


@pytest.mark.parametrize("k", [2, 3, 4])
def test_the_energy_is_the_true_minimum(k):
    rng, beat_lll = np.random.default_rng(k), 0
    for _ in range(60):
        # Near the densest packings, many bases come close to the minimum.
        noise = rng.integers(-15, 16, (k, k))
        gram = 100 * (np.eye(k, dtype=int) + 1) + noise + noise.T
        mix = unimodular(rng, k, 12)
        mixed = mix @ gram @ mix.T
        found = energies(reduce_lattice(mixed), mixed)
        assert found == sorted(found)
        assert sum(found) == least_energy(gram)
        lll = Basis(mixed.tolist())
        lll.lll()
        beat_lll += sum(found) < lll.energy()
    assert beat_lll or k == 2


@pytest.mark.parametrize("k", [5, 8, 20])
def test_higher_ranks_beat_flints_lll(k):
    rng, gains = np.random.default_rng(k), []
    for _ in range(10):
        vectors = rng.integers(-1000, 1000, (k, k))
        gram = vectors @ vectors.T
        reference = fmpz_mat(vectors.tolist()).lll()
        found = energies(reduce_lattice(gram), gram)
        assert found == sorted(found)
        assert sum(found) <= np.trace(gram)
        gains.append(sum(int(entry) ** 2 for entry in reference.entries()) - sum(found))
    assert min(gains) >= 0
    assert max(gains) > 0


def test_lll_meets_its_definition():
    vectors = np.random.default_rng(0).integers(-99, 99, (9, 9))
    basis = Basis((vectors @ vectors.T).tolist())
    assert basis.lll()
    reduced = np.array(basis.rows) @ vectors
    assert (reduced @ reduced.T).tolist() == basis.gram
    r = np.linalg.qr(reduced.T, mode="r")
    assert np.abs(np.triu(r / r.diagonal()[:, None], 1)).max() <= 0.5 + 1e-9
    assert (r.diagonal()[1:] ** 2 + r.diagonal(1) ** 2 >= 0.99 * r.diagonal()[:-1] ** 2).all()


@pytest.mark.parametrize("unit", [1e-300, 1e-200, 1, 1e200, 1e305])
def test_the_papers_bat_matrix_in_any_units(unit):
    gram = np.array([[51.6, -0.9, 2.7], [-0.9, 50.2, -99.7], [2.7, -99.7, 249.8]])
    assert reduce_lattice(gram * unit).tolist() == [[0, 1, 0], [1, 0, 0], [0, 2, 1]]


@pytest.mark.parametrize(
    "gram",
    [
        np.zeros((0, 0)),
        [[3.5]],
        np.eye(7),
        [[2, 1], [1, 2]],
        [[2, -1], [-1, 2]],
        np.eye(4) + 1,
        np.eye(6) + 1,
        np.diag([1e-200, 1, 1e200]),
        np.diag(np.logspace(-200, 200, 6)),
    ],
)
def test_an_optimal_sorted_basis_is_kept(gram):
    change = reduce_lattice(gram)
    assert change.dtype == np.int64
    assert np.array_equal(change, np.eye(len(gram)))


def test_ties_keep_their_order():
    assert reduce_lattice(np.diag([2, 1, 2, 1])).argmax(axis=1).tolist() == [1, 3, 0, 2]


def test_integers_are_exact_beyond_float64():
    n = 10**9
    assert reduce_lattice([[1, n], [n, n * n + 1]]).tolist() == [[1, 0], [n, -1]]


@pytest.mark.parametrize(
    ("gram", "message"),
    [
        (np.ones((2, 3)), "square"),
        ([1, 2], "square"),
        ([[1j]], "real"),
        ([[1, 0.5], [0.2, 1]], "not symmetric"),
        ([[1, np.nan], [np.nan, 1]], "NaN"),
        ([[np.inf]], "infinity"),
        ([[1, 2], [2, 4]], "dependent"),
        ([[1, 2], [2, 1]], "positive definite"),
        (np.zeros((5, 5)), "positive definite"),
        ([[1e-100, 1e-10], [1e-10, 1e100]], "64-bit"),
    ],
)
def test_bad_matrices(gram, message):
    with pytest.raises(ValueError, match=message):
        reduce_lattice(gram)


def test_dependence_hidden_by_rounding_is_refused():
    rng = np.random.default_rng(0)
    for _ in range(100):
        vectors = np.array([[1, 0], [0, 1], [3, -2]]) @ rng.normal(size=(2, 500))
        with pytest.raises(ValueError, match="dependent"):
            reduce_lattice(vectors @ vectors.T)
