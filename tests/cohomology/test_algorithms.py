import numpy as np
import pytest
from facts import facts
from flint import fmpz_mat
from scipy import sparse

from toral import cohomology as co
from toral.geometry.circle import wrap

ROWS, COLUMNS = 5, 8
POSITIONS = np.indices((ROWS, COLUMNS)).reshape(2, -1).T / [ROWS, COLUMNS]


def torus_triangles():
    here = np.arange(ROWS * COLUMNS).reshape(ROWS, COLUMNS)
    across = np.roll(here, (-1, -1), (0, 1))
    halves = [np.stack([here, np.roll(here, -1, axis), across], axis=2) for axis in (0, 1)]
    return np.reshape(halves, (-1, 3))


TORUS = co.SimplicialComplex(torus_triangles())
TAILS, HEADS = TORUS.edges.T
GENERATORS = -np.rint(POSITIONS[HEADS] - POSITIONS[TAILS]).astype(int)
LOOP = co.SimplicialComplex([(0, 1), (1, 2), (0, 2)])


def assert_angles(radians, turns):
    assert radians.shape == np.shape(turns)
    assert ((radians >= 0) & (radians < 2 * np.pi)).all()
    np.testing.assert_allclose(wrap(radians / (2 * np.pi) - turns), 0, atol=1e-8)


def barycentric(rng):
    """Random points of the torus's triangles: their partition of unity and true positions."""
    corners = TORUS.triangles[rng.integers(0, len(TORUS.triangles), 100)]
    weights, phi = rng.dirichlet(np.ones(3), 100), np.zeros((100, TORUS.n_vertices))
    np.put_along_axis(phi, corners, weights, axis=1)
    first = POSITIONS[corners[:, :1]]
    return phi, (weights[:, :, None] * (first + wrap(POSITIONS[corners] - first))).sum(axis=1)


@pytest.mark.parametrize("mix", [[[1, 0], [0, 1]], [[2, 1], [5, 3]], [[1, 10**9], [1, 10**9 + 1]]])
def test_toroidal_coordinates_unmix_a_torus(mix):
    rng = np.random.default_rng(0)
    tau = rng.integers(-5, 5, (TORUS.n_vertices, 2))
    eta = GENERATORS @ np.transpose(mix) + tau[HEADS] - tau[TAILS]
    basis = co.low_energy_representatives(TORUS, eta).change_of_basis @ mix
    # The class (a, b) has energy a²/5² + b²/8² + (a/5 + b/8)² for each vertex.
    assert (basis * basis[:, 1:]).tolist() == [[0, 1], [-1, 1]]
    assert_angles(co.toroidal_coordinates(TORUS, eta), POSITIONS @ basis.T)
    phi, truth = barycentric(rng)
    assert_angles(co.sparse_toroidal_coordinates(TORUS, eta, phi), truth @ basis.T)


def test_circular_coordinates_keep_each_class():
    mix = np.array([[1, 2, 3], [1, 0, 3]])
    phi, truth = barycentric(np.random.default_rng(1))
    assert_angles(co.circular_coordinates(TORUS, GENERATORS @ mix), POSITIONS @ mix)
    found = co.sparse_circular_coordinates(TORUS, GENERATORS @ mix[:, 0], sparse.csr_matrix(phi))
    assert_angles(found, truth @ mix[:, 0])


@pytest.mark.parametrize("seed", range(10))
def test_the_subgroup_is_kept_and_energy_never_rises(seed):
    rng, k = np.random.default_rng(seed), 2 + seed % 5
    K = co.SimplicialComplex(np.argwhere(np.triu(np.ones((7, 7)), 1)))
    eta, factor = 2 * rng.integers(-3, 4, (21, k)), rng.normal(size=(21, 30))
    W = factor @ factor.T
    before = co.harmonic_representative(K, eta, inner_product=W)
    after = co.low_energy_representatives(K, eta, inner_product=W)
    assert abs(fmpz_mat(after.change_of_basis.tolist()).det()) == 1
    np.testing.assert_allclose(after.cocycles, before @ after.change_of_basis.T, atol=1e-9)
    np.testing.assert_allclose(after.gram, after.cocycles.T @ W @ after.cocycles)
    assert np.trace(after.gram) <= np.trace(before.T @ W @ before) * (1 + 1e-12)
    assert (np.diff(after.gram.diagonal()) >= 0).all()


def test_the_angle_depends_on_neither_path_nor_chart():
    rng = np.random.default_rng(2)
    tau = rng.normal(size=TORUS.n_vertices)
    theta = GENERATORS @ [2, -1] + tau[HEADS] - tau[TAILS]
    at_vertices = co.integrate(TORUS, theta)
    # Agreement along every edge is agreement along every path.
    assert_angles(at_vertices[HEADS], at_vertices[TAILS] / (2 * np.pi) + theta)
    table = np.zeros((TORUS.n_vertices,) * 2)
    table[TAILS, HEADS], table[HEADS, TAILS] = theta, -theta
    phi, _ = barycentric(rng)
    points, charts = np.nonzero(phi)
    by_chart = at_vertices[charts] / (2 * np.pi) + (phi[points] * table[charts]).sum(axis=1)
    assert_angles(co.sparse_integrate(TORUS, theta, phi)[points], by_chart)


def test_disconnected_complexes_and_isolated_vertices():
    K = co.SimplicialComplex([(1, 3), (3, 5), (5, 1), (2, 4), (4, 6), (6, 7), (7, 2)], n_vertices=9)
    eta = K.cochain([(3, 5, 1), (6, 7, 1)])
    expected = [0, 0, 0, 1 / 3, 1 / 4, 2 / 3, 1 / 2, 3 / 4, 0]
    assert_angles(co.circular_coordinates(K, eta), expected)
    theta = co.harmonic_representative(K, eta).astype(np.float32)
    np.testing.assert_allclose(co.integrate(K, theta) / (2 * np.pi), expected, atol=1e-6)


@pytest.mark.parametrize("form", [np.array, np.diag, sparse.diags_array, sparse.coo_array])
def test_ways_to_give_weights(form):
    angles = co.circular_coordinates(LOOP, [0, -1, 0], inner_product=form([1.0, 2.0, 2.0]))
    assert_angles(angles, [0, 0.5, 0.75])


@pytest.mark.parametrize(
    ("cocycles", "message"),
    [
        (GENERATORS.T, facts("column", "class")),
        (GENERATORS[:, :0], "shape"),
        (GENERATORS * np.nan, "NaN"),
        (np.eye(len(TAILS))[0], "not a cocycle"),
        (GENERATORS % 41, "lift_to_integers"),
        (GENERATORS / 2, "not integral"),
        (GENERATORS * 1e30, "too many"),
        (np.sqrt(HEADS) - np.sqrt(TAILS), "trivial"),
        (GENERATORS @ [[1, 0, 2], [0, 1, 3]], "rank 2"),
        (np.column_stack([GENERATORS[:, 0], GENERATORS[:, 0] + HEADS - TAILS]), "rank 1"),
    ],
)
def test_bad_cocycles(cocycles, message):
    with pytest.raises(ValueError, match=message):
        co.toroidal_coordinates(TORUS, cocycles)


@pytest.mark.parametrize(
    ("product", "message"),
    [
        ("uniform", "Pass None"),
        ([1, 1], "3 edge weights"),
        ([1, 0, 1], "positive"),
        ([1, np.inf, 1], "infinity"),
        (np.triu(np.ones((3, 3))), "not symmetric"),
        (np.eye(3) - np.outer([1, -1, 1], [1, -1, 1]), "positive definite"),
    ],
)
def test_bad_inner_products(product, message):
    with pytest.raises(ValueError, match=message):
        co.circular_coordinates(LOOP, [1, 0, 0], inner_product=product)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([1, 0, 0], "shape"),
        ([0.5, 0.4, 0, 0], "sums to 0.9"),
        ([0, 0, 0, 0], "sums to 0 "),
        ([1.5, -0.5, 0, 0], "holds -0.5"),
        ([np.nan, 1, 0, 0], "holds nan"),
        ([0, 0.2, 0.6, 0.2], facts("vertices", 1, 3, "edge")),
        ([0.4, 0.3, 0.3, 0], facts("simplex")),
    ],
)
def test_bad_partitions(row, message):
    K = co.SimplicialComplex([(0, 1), (1, 2), (0, 2), (2, 3)])
    with pytest.raises(ValueError, match=message):
        co.sparse_circular_coordinates(K, [1, 0, 0, 0], [row])
