from itertools import combinations
from math import gcd

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_angles import torus
from ripser import ripser
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from toral import persistent_cohomology
from toral.cohomology import SimplicialComplex, filtration, persistence, toroidal_coordinates
from toral.cohomology.graph import SpanningForest

SQUARE = np.array([[0, 1, 2, 1], [1, 0, 1, 2], [2, 1, 0, 1], [1, 2, 1, 0]], dtype=float)
seeds = st.integers(0, 2**32 - 1)


def among(points):
    return squareform(pdist(points))


def assert_equals_ripser(distances):
    # Ripser works in float32 and drops infinite edges only under a threshold.
    distances = distances.astype(np.float32).astype(np.float64)
    largest = np.inf if np.isfinite(distances).all() else distances[np.isfinite(distances)].max()
    expected = ripser(distances, distance_matrix=True, coeff=47, thresh=largest)["dgms"][1]
    found = persistent_cohomology(distances).diagram
    assert sorted(found.tolist()) == sorted(expected.tolist())
    lives = (found[:, 1] - found[:, 0]).astype(np.float32)
    assert (lives[:-1] >= lives[1:]).all()


def random_distances(kind, n, rng):
    if kind == "cloud":
        return among(rng.normal(size=(n, rng.integers(1, 12))))
    if kind == "ring":
        return among(torus(n, noise=0.15, seed=rng)[0])
    if kind == "ties and duplicates":
        return among(rng.integers(0, rng.integers(2, 7), (n, 3)))
    if kind == "clusters":
        return among(torus(n, noise=0.1, seed=rng)[0] + 9 * rng.integers(0, 3, (n, 1)))
    if kind == "not a metric":
        return squareform(rng.random(n * (n - 1) // 2))
    if kind == "few lengths":
        return squareform(rng.integers(0, 6, n * (n - 1) // 2).astype(float))
    distances = among(rng.normal(size=(n, 3)))
    return np.where(distances > rng.uniform(0.5, 2), np.inf, distances)


KINDS = [
    "cloud", "ring", "ties and duplicates", "clusters", "not a metric", "few lengths",
    "disconnected",
]  # fmt: skip


def test_a_square_by_hand():
    result = persistent_cohomology(SQUARE)
    assert result.diagram.tolist() == [[1, 2]]
    edges, cocycle = result.cocycles([0], 1.5)
    assert sorted(edges.tolist()) == [[0, 1], [0, 3], [1, 2], [2, 3]]
    assert sorted(np.abs(cocycle[:, 0])) == [0, 0, 0, 1]


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("length", [0, 1, np.inf])
def test_up_to_three_points_have_no_bar(n, length):
    assert persistent_cohomology(np.where(np.eye(n), 0, length)).diagram.shape == (0, 2)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=60)
@given(n=st.integers(4, 70), seed=seeds)
def test_the_diagram_equals_ripsers(kind, n, seed):
    assert_equals_ripser(random_distances(kind, n, np.random.default_rng(seed)))


def as_sparse(distances, kept):
    """With the zeros among the kept entries stored."""
    return sparse.coo_array((distances[kept], np.nonzero(kept)), distances.shape)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("prime", [None, 2, 3])
def test_sparse_graphs_and_thresholds_equal_ripser_and_give_cocycles(kind, prime, monkeypatch):
    rng = np.random.default_rng(prime or 0)
    for n in rng.integers(4, 70, 16):
        monkeypatch.setattr(persistence, "_DENSE_SHARE", rng.choice([0, 1]))
        distances = random_distances(kind, n, rng).astype(np.float32).astype(np.float64)
        longest = rng.choice(distances[np.isfinite(distances)])
        expected = ripser(distances, distance_matrix=True, coeff=prime or 47, thresh=longest)
        near = distances <= longest
        one_order = np.tril(rng.random((n, n)) < 0.5)
        one_order |= np.tril(~one_order).T
        for given_as, threshold in [
            (distances, longest),
            (np.where(near, distances, np.inf), None),
            (as_sparse(distances, np.isfinite(distances)), longest),
            (as_sparse(distances, near & one_order), None),
        ]:
            result = persistent_cohomology(given_as, threshold=threshold, prime=prime)
            assert sorted(result.diagram.tolist()) == sorted(expected["dgms"][1].tolist())
        if len(result.diagram):
            edges, values = result.cocycles([0], result.diagram[0, 0])
            table, joined = np.zeros((n, n), int), distances <= result.diagram[0, 0]
            table[*edges.T], table[*edges.T[::-1]] = values[:, 0], -values[:, 0]
            i, j, k = np.nonzero(joined[:, :, None] & joined[:, None] & joined)
            assert values.any()
            assert not ((table[i, j] + table[j, k] - table[i, k]) % (prime or 2**40)).any()


def test_a_graph_with_more_vertices_than_a_matrix_may_have():
    n = 70_000
    ring = sparse.coo_array((np.arange(n) + 1.0, (np.arange(n), (np.arange(n) + 1) % n)))
    assert persistent_cohomology(ring).diagram.tolist() == [[n, np.inf]]


def test_a_graph_whose_lunes_have_many_components(monkeypatch):
    monkeypatch.setattr(persistence, "_DENSE_SHARE", 1)
    side = np.arange(200) % 2
    distances = squareform(1 + np.random.default_rng(0).random(19900)) + (side[:, None] == side)
    np.fill_diagonal(distances, 0)
    found = persistent_cohomology(sparse.csr_array(distances)).diagram
    np.testing.assert_array_equal(found, persistent_cohomology(distances).diagram)
    assert len(found) > 9000


def test_one_triangle_stands_for_the_matrix():
    rows = SQUARE.tolist()
    for triangle in [
        np.tril(SQUARE),
        np.triu(SQUARE),
        [row[:i] for i, row in enumerate(rows)],
        [row[:i] for i, row in enumerate(rows)][1:],
        [row[: i + 1] for i, row in enumerate(rows)],
    ]:
        assert persistent_cohomology(triangle).diagram.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "options", [{"prime": 1}, {"prime": 9}, {"prime": 2.0}, {"threshold": -1}, {"threshold": "1"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} is"):
        persistent_cohomology(SQUARE, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_stopping_early_loses_no_bar(kind, monkeypatch):
    # Short stretches give small inputs many chances to stop.
    monkeypatch.setattr(filtration, "_STRETCH", 1)
    rng = np.random.default_rng(1)
    for n in rng.integers(8, 80, 40):
        assert_equals_ripser(random_distances(kind, n, rng))


def test_a_late_class_is_found_after_a_long_quiet_spell(monkeypatch):
    monkeypatch.setattr(filtration, "_STRETCH", 1)
    rng = np.random.default_rng(0)
    corners = [[0, 0], [9, 0], [9, 9], [0, 9]]
    distances = among(np.repeat(corners, 50, axis=0) + 0.1 * rng.normal(size=(200, 2)))
    assert_equals_ripser(distances)
    assert persistent_cohomology(distances).diagram[0, 0] > 8


@pytest.mark.parametrize(("n", "width"), [(513, 3), (700, 8), (1000, 50)])
def test_noise_beyond_one_vector_of_bits_equals_ripser(n, width):
    assert_equals_ripser(among(np.random.default_rng(n).normal(size=(n, width))))


@pytest.mark.parametrize("unit", [2.0**-900, 2.0**900])
def test_units_only_scale_the_diagram(unit):
    distances = among(torus(80, noise=0.2)[0])
    expected = persistent_cohomology(distances).diagram * unit
    np.testing.assert_array_equal(persistent_cohomology(distances * unit).diagram, expected)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=25)
@given(seed=seeds)
def test_cocycles_are_closed_and_form_a_saturated_basis(kind, seed):
    rng = np.random.default_rng(seed)
    distances = random_distances(kind, 30, rng)
    result = persistent_cohomology(distances)
    for scale in rng.permutation(result.diagram[:, 0])[:2]:
        alive = np.flatnonzero((result.diagram[:, 0] <= scale) & (scale < result.diagram[:, 1]))
        classes = rng.permutation(alive)[:2]
        edges, values = result.cocycles(classes, scale)
        joined = distances <= scale
        assert sorted(edges.tolist()) == np.argwhere(np.triu(joined, 1)).tolist()
        table = np.zeros((30, 30, len(classes)), dtype=int)
        table[*edges.T], table[*edges.T[::-1]] = values, -values
        i, j, k = np.nonzero(joined[:, :, None] & joined[:, None] & joined)
        assert not (table[i, j] + table[j, k] - table[i, k]).any()
        # Saturated: the sums round the loops of a spanning forest have coprime maximal minors.
        tau = SpanningForest(30, edges).path_sums(values)
        periods = np.unique(values + tau[edges[:, 0]] - tau[edges[:, 1]], axis=0)
        minors = (round(np.linalg.det(rows)) for rows in combinations(periods, len(classes)))
        assert gcd(*minors) == 1


def test_cocycles_are_accepted_by_the_algorithms_on_a_complex():
    distances = among(torus(150, 2)[0])
    edges, values = persistent_cohomology(distances).cocycles([0, 1], 1.4)
    K = SimplicialComplex.rips(distances, 1.4)
    classes = np.column_stack([K.cochain(np.column_stack([edges, v])) for v in values.T])
    assert toroidal_coordinates(K, classes).shape == (150, 2)


def test_a_scale_just_under_the_death_leaves_out_the_killing_edge():
    edges, _ = persistent_cohomology(SQUARE).cocycles([0], np.nextafter(2, 0))
    assert len(edges) == 4


def changed(row, column, value):
    distances = SQUARE.copy()
    distances[row, column] = value
    return distances


@pytest.mark.parametrize(
    ("distances", "message"),
    [
        (changed(0, 1, np.nan), r"NaN.*\(0, 1\)"),
        (changed(2, 1, -1), r"Negative.*\(2, 1\) is -1"),
        (changed(0, 1, 1.5), "not symmetric.*1.5"),
        (changed(0, 1, np.inf), "not symmetric.*inf"),
        (changed(3, 3, 1), r"\(3, 3\).*similarities"),
        (sparse.csr_array(changed(2, 1, -1)), r"Negative.*\(2, 1\) is -1"),
        (sparse.csr_array(changed(0, 1, 1.5)), "not symmetric.*1.5"),
        (sparse.csr_array(changed(3, 3, 1)), r"\(3, 3\).*similarities"),
        (sparse.csr_array(np.ones((4, 2))), r"\(4, 2\).*square"),
        ([[1], [1, 2], [1, 2]], "grow by one"),
        (np.ones((4, 2)), r"\(4, 2\).*square"),
        (np.ones(6), r"\(6,\).*square"),
        (np.ones((0, 0)), "not empty"),
        (SQUARE.astype(complex), "complex128"),
        (np.broadcast_to(0.0, (10**6, 10**6)), "48,000.0 GB"),
    ],
)
def test_bad_distances_are_refused(distances, message):
    with pytest.raises(ValueError, match=message):
        persistent_cohomology(distances)


@pytest.mark.parametrize(
    ("classes", "scale", "message"),
    [
        ([1], 1.5, "has 1 bar"),
        ([-1], 1.5, "has 1 bar"),
        ([0, 0], 1.5, "dependent"),
        ([], 1.5, "List rows"),
        ([0.0], 1.5, "List rows"),
        ([0], 2, "from 1 to just under 2"),
        ([0], 0.9, "from 1 to just under 2"),
        ([0], np.nan, "scale is nan"),
    ],
)
def test_bad_classes_and_scales_are_refused(classes, scale, message):
    with pytest.raises(ValueError, match=message):
        persistent_cohomology(SQUARE).cocycles(classes, scale)


@pytest.mark.parametrize("seed", range(5))
def test_bars_that_overlap_only_by_rounding_error_are_not_alive_together(seed):
    rng = np.random.default_rng(seed)
    exact = squareform(pdist(rng.integers(2, size=(60, 10))))
    jitter = 1 + 1e-14 * squareform(rng.normal(size=60 * 59 // 2))
    result = persistent_cohomology(exact * jitter)
    assert len(np.unique(result.diagram)) == len(np.unique(result.diagram.round(9))) > 2
    for birth in np.unique(result.diagram[:, 0]):
        alive = np.flatnonzero((result.diagram[:, 0] <= birth) & (birth < result.diagram[:, 1]))
        assert np.linalg.matrix_rank(result.cocycles(alive, birth)[1]) == len(alive)
