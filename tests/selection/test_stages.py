"""Each stage of the search, against an answer worked out another way."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import eigh, subspace_angles
from scipy.spatial.distance import cdist, pdist
from scipy.stats import binom

from toral.geometry.circle import wrap
from toral.geometry.metrics import fit_metric
from toral.model.series import Series, fit_series, fourier_modes, waves
from toral.selection.circles import Circle
from toral.selection.embedding import embedding_of
from toral.selection.evidence import bar_surprise, evenness, p_value, ring_surprise
from toral.selection.graph import NeighborGraph, nearest
from toral.selection.independence import combination, degree, follows, independent
from toral.selection.planes import in_plane, ring_planes
from toral.selection.space import inliers, principal_space
from toral.selection.spectral import spectral_embedding

TURN = 2 * np.pi


def circles(turns):
    return np.c_[np.cos(TURN * turns), np.sin(TURN * turns)]


@pytest.mark.parametrize(("k", "order"), [(1, 5), (2, 3), (3, 8)])
def test_the_modes_are_half_of_the_hyperbolic_cross(k, order):
    box = product(range(-order, order + 1), repeat=k)
    cross = {m for m in box if 1 < np.prod(1 + np.abs(m)) <= 1 + order}
    modes = fourier_modes(k, order)
    assert 2 * len(modes) == len(cross)
    assert {tuple(m) for m in [*modes, *-modes]} == cross


def test_waves_and_regression():
    rng = np.random.default_rng(0)
    turns, modes = rng.random((300, 2)), fourier_modes(2, 3)
    design, phases = waves(turns, modes), TURN * turns @ modes.T
    np.testing.assert_allclose(design[:, 1::2] + 1j * design[:, 2::2], np.exp(1j * phases))
    coefficients = rng.normal(size=(design.shape[1], 5))
    found = fit_series(design @ coefficients, turns, modes).coefficients
    np.testing.assert_allclose(found, coefficients, atol=1e-3)


def test_projection_finds_the_angles_and_never_moves_a_quarter_turn():
    rng = np.random.default_rng(1)
    modes, turns = fourier_modes(3, 3), rng.random((200, 3))
    decoder = Series(modes, rng.normal(size=(2 * len(modes) + 1, 30)))
    found = decoder.project(decoder(turns), turns + rng.uniform(-0.04, 0.04, turns.shape))
    assert np.abs(found - turns).max() < 1e-4
    assert np.abs(decoder.project(1e6 * rng.normal(size=(200, 30)), turns) - turns).max() < 0.25


@pytest.mark.parametrize("shape", [(50, 8), (20, 300), (700, 650)])
def test_the_principal_space_keeps_distances(shape):
    rng = np.random.default_rng(2)
    points = rng.normal(size=(shape[0], 8)) @ rng.normal(size=(8, shape[1])) + 1e4
    space = principal_space(points)
    np.testing.assert_allclose(pdist(space(points)) * space.unit, pdist(points), rtol=1e-6)
    assert space(points).var(axis=0).sum() == pytest.approx(1)


def test_stray_rows_are_set_aside_but_a_small_distant_cluster_is_not():
    rng = np.random.default_rng(3)
    points = rng.normal(size=(1000, 5))
    points[:5] *= 1e4
    points[5:45] += 500
    assert np.flatnonzero(~inliers(points)).tolist() == [0, 1, 2, 3, 4]


def test_scaling_recovers_euclidean_points_from_their_distances():
    points = np.random.default_rng(4).normal(size=(120, 4))
    distances = cdist(points, points)
    embedding = embedding_of(fit_metric("precomputed", distances), distances, np.arange(30))
    np.testing.assert_allclose(pdist(embedding(distances)), pdist(points), rtol=1e-8)


def test_nearest_agrees_with_sorting():
    points, anchors = np.random.default_rng(5).normal(size=(2, 300, 7))
    columns, distances = nearest(points, anchors, 4)
    np.testing.assert_array_equal(columns, np.argsort(cdist(points, anchors))[:, :4])
    np.testing.assert_allclose(distances, np.sort(cdist(points, anchors))[:, :4])


def test_the_spectral_embedding_spans_the_leading_eigenvectors():
    rng = np.random.default_rng(6)
    graph = NeighborGraph(circles(rng.random(900)) + 0.15 * rng.normal(size=(900, 2)))
    adjacency = graph.adjacency.toarray()
    exact = eigh(adjacency, np.diag(adjacency.sum(axis=1)), subset_by_index=(897, 898))[1]
    assert np.degrees(subspace_angles(spectral_embedding(graph, 2), exact)).max() < 3


def test_closure_tells_a_circle_from_a_helix_with_the_same_shadow():
    turns = np.linspace(0, 3, 601)[:-1]
    assert NeighborGraph(circles(turns / 3)).closure(turns / 3) == pytest.approx(1)
    assert NeighborGraph(np.c_[circles(turns), turns]).closure(turns) < 0.01


def test_pursuit_finds_each_circles_plane_in_a_sheared_torus():
    rng = np.random.default_rng(7)
    turns = rng.random((2000, 4))
    points = circles(turns) @ rng.normal(size=(8, 8)) + 5
    matched = set()
    for plane in ring_planes(points, rng):
        z = in_plane(points, plane) @ [1, 1j]
        np.testing.assert_allclose(np.abs(z), 1, atol=0.05)
        overlaps = np.abs([z, z.conj()] @ np.exp(1j * TURN * turns)).max(axis=0)
        matched.add(overlaps.argmax())
    assert matched == {0, 1, 2, 3}


def test_a_gap_after_two_bars_is_surprising_and_exponential_noise_is_not():
    rng = np.random.default_rng(8)

    def diagram(logs):
        return np.c_[np.ones(len(logs)), np.exp(logs)]

    noise = rng.exponential(0.08, (400, 200))
    assert np.mean([p_value(bar_surprise(diagram(logs))[1].max()) < 0.05 for logs in noise]) < 0.05
    order, surprise = bar_surprise(diagram(np.r_[noise[0], 1.5, 1.6]))
    assert order[:2].tolist() == [201, 200]
    assert surprise.argmax() == 1
    assert p_value(surprise[1]) < 0.001


def test_the_ring_test_is_a_binomial_tail():
    ring = circles(np.arange(240) / 240)  # a disc of radius 1/2 on the circle holds 38 or 39
    expected = [-binom.logsf(held - 1, held + 3, 2 / 3) for held in (38, 39)]
    found = ring_surprise(np.r_[ring, np.full((3, 2), 0.01)], 2)
    assert min(abs(found - value) for value in expected) < 1e-9
    assert ring_surprise(ring[:150], 2) == 0


def test_evenness_is_low_for_an_angle_that_is_mostly_constant():
    turns, rows = np.arange(480) / 480, np.arange(480)
    assert evenness(turns, rows) == 1
    assert evenness(np.clip(8 * turns, 0, 1), rows) < 0.15


def test_combinations_and_functions_follow_but_a_root_ousts_its_multiple():
    rng = np.random.default_rng(9)
    a, b, c = rng.random((3, 2000))
    one, two, three = (Circle(turns, 0.0) for turns in (a, b, c))
    mixed = Circle(wrap(a - 2 * b + 0.3 + 0.03 * rng.normal(size=2000)), 0.0)
    assert combination(mixed, [one, two]).tolist() == [1, -2]
    assert follows(Circle(np.sin(TURN * a) + np.cos(TURN * b) / 2, 0.0), [one, two])
    assert not follows(three, [one, two])
    assert degree(Circle(np.sin(TURN * a) - 2 * a, 0.0), one) == -2
    assert independent([Circle(3 * a, 0.0), two, one, mixed, three]) == [one, two, three]


def test_two_crowded_but_independent_angles_do_not_follow_from_each_other():
    a, b = np.random.default_rng(10).vonmises(0, 3, (2, 2000)) / TURN
    assert not follows(Circle(a, 0.0), [Circle(b, 0.0)])
