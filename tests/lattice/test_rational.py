import numpy as np

from toral.lattice.rational import lift_residues

PRIME = 2**31 - 1


def test_a_vector_divided_by_an_integer_comes_back():
    rng = np.random.default_rng(0)
    for divisor in rng.integers(1, 30000, 50).tolist():
        vector = rng.integers(-1000, 1000, 20) * rng.integers(0, 2, 20)
        lifted = lift_residues(vector * pow(divisor, -1, PRIME) % PRIME, PRIME)
        assert np.array_equal(lifted, vector // np.gcd.reduce(vector))


def test_small_cases():
    assert lift_residues([21, 1, 40], 41).tolist() == [1, 2, -2]
    assert lift_residues([6, -9, 0], PRIME).tolist() == [2, -3, 0]
    assert lift_residues([0, 0], PRIME).tolist() == [0, 0]


def test_no_small_fraction():
    fractions = {a * pow(b, -1, 41) % 41 for a in range(-4, 5) for b in range(1, 5)}
    assert {r for r in range(41) if lift_residues([r], 41) is not None} == fractions


def test_overflow_gives_none():
    assert lift_residues([pow(d, -1, PRIME) for d in range(30001, 30009)], PRIME) is None
