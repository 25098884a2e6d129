"""The tests of a hole keep their level under their nulls, and see a ring."""

import numpy as np
import pytest
from scipy.stats import hypergeom

from toral.search.evidence import (
    cluster_ring,
    empty_loop,
    even_steps,
    hollow_plane,
    hollow_plane_few,
)
from toral.search.evidence.monte_carlo import monte_carlo_p_value
from toral.search.graph import NeighborGraph
from toral.search.proposers.planes import most_ring_like_planes, whitened

TURN = 2 * np.pi


def sphere(rng, n):
    points = rng.normal(size=(n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def ring(rng, n, noise):
    t = rng.uniform(0, TURN, n)
    return np.c_[np.cos(t), np.sin(t)] + rng.normal(0, noise, (n, 2)), t / TURN


def test_the_held_out_p_value_is_uniform_for_a_spheres_shadow():
    rng, median = np.random.default_rng(0), np.sqrt(3) / 2
    shadows = (sphere(rng, 200)[:, :2] for _ in range(600))
    chances = np.array([hollow_plane.sphere_p_value(shadow, median) for shadow in shadows])
    for level in (0.05, 0.2, 0.5):
        assert np.mean(chances <= level) == pytest.approx(level, abs=3 * np.sqrt(level / 600))


def test_an_empty_middle_has_the_chance_that_every_row_misses_it():
    plane = np.c_[np.full(7, 0.99), np.zeros(7)]
    assert hollow_plane.sphere_p_value(plane, 1) == pytest.approx((2 / 3) ** 7)


@pytest.mark.parametrize(
    "table", [(0, 5, 7, 20), (3, 9, 12, 30), (8, 12, 14, 20), (40, 300, 250, 999)]
)
def test_fishers_test_is_scipys(table):
    both, first, second, n = table
    expected = hypergeom.cdf(both, n, first, second)
    assert hollow_plane._hypergeometric_cdf(*table) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(6))
def test_two_switches_have_a_hole_but_are_no_ring_however_they_are_mixed(seed):
    rng, proposing = np.random.default_rng(seed), np.arange(2000) < 1000
    levels = np.where(
        rng.random((2000, 2)) < 0.2, rng.random((2000, 2)), rng.random((2000, 2)) < 0.5
    )
    mixed = (levels + rng.normal(0, 0.03, levels.shape)) @ rng.normal(size=(2, 2))
    square = most_ring_like_planes(whitened(mixed)[None])[0]
    assert hollow_plane.sphere_p_value(square, hollow_plane.median_radius(square)) < 1e-20
    assert hollow_plane.p_value(square, proposing) > 0.05
    assert hollow_plane.p_value(ring(rng, 2000, 0.2)[0], proposing) < 1e-20


@pytest.mark.parametrize("count", [5, 8, 12])
def test_random_centres_keep_the_level_and_a_sheared_polygon_does_not(count):
    rng = np.random.default_rng(count)
    scattered = rng.normal(size=(300, count, 2)) @ rng.normal(size=(300, 2, 2))
    share = np.mean([cluster_ring.p_value(centres) <= 0.2 for centres in scattered])
    assert share == pytest.approx(0.2, abs=0.09)
    angles = rng.permutation(count) * TURN / count
    polygon = np.c_[np.cos(angles), np.sin(angles)] @ [[2, 1], [0, 0.5]]
    assert cluster_ring.p_value(polygon + rng.normal(0, 0.01, polygon.shape)) < 0.005


def p_value_of_few(points):
    white = whitened(points)
    return hollow_plane_few.p_value(most_ring_like_planes(white[None])[0], white.shape[1])


@pytest.mark.parametrize("width", [2, 4])
def test_the_simulated_p_value_allows_for_the_search(width):
    rng = np.random.default_rng(1)
    samples = [
        np.c_[sphere(rng, n), rng.normal(size=n)][:, :width]
        for n in range(20, 50)
        for _ in range(10)
    ]
    chances = np.array([p_value_of_few(points) for points in samples])
    assert 0.1 < np.mean(chances <= 0.2) < 0.27
    points = np.c_[ring(rng, 30, 0.04)[0], rng.normal(size=(30, 2))][:, :width]
    assert p_value_of_few(points) < 0.005


def test_the_simulation_stops_at_the_tenth_draw_below():
    assert monte_carlo_p_value(0.5, lambda _: np.tile([0.0, 1, 1, 1], 25)) == 10 / 37
    assert monte_carlo_p_value(-1, lambda _: np.zeros(100)) == 1 / 3001


def test_an_angle_round_the_centre_of_a_disc_is_no_loop_but_that_of_a_ring_is():
    rng, seen = np.random.default_rng(2), np.arange(600) < 300
    alarms = 0
    for _ in range(40):
        points, turns = ring(rng, 600, 0)
        disc = points * np.sqrt(rng.random((600, 1)))
        alarms += (
            empty_loop.p_values(disc[seen], turns[seen], disc[~seen], rng.uniform(0.3, 1.5), 0.05)[
                1
            ]
            <= 0.05
        )
    assert alarms <= 4
    points, turns = ring(rng, 600, 0.05)
    assert empty_loop.p_values(points[seen], turns[seen], points[~seen], 1.6, 0.05)[1] < 1e-8


def test_the_null_of_steps_is_that_of_points_scattered_on_a_curve():
    rng, shares = np.random.default_rng(3), []
    for _ in range(100):
        two = NeighborGraph(ring(rng, 60, 0)[0]).neighbors[:, 1:3]
        shares.append(1 - (two[two] == np.arange(len(two))[:, None, None]).any(axis=2).mean())
    assert np.mean(shares) == pytest.approx(even_steps.one_sided_on_a_line(60, 0).mean(), abs=0.012)
    even = TURN * np.arange(60) / 60
    assert even_steps.p_value(NeighborGraph(np.c_[np.cos(even), np.sin(even)])) < 0.001


def test_an_empty_loop_among_many_rows_is_plain():
    """Each sector's counts then sum to far more than 2¹⁶."""
    rng = np.random.default_rng(0)
    turns = rng.random(6000)
    ring = np.c_[np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)] + rng.normal(
        0, 0.1, (6000, 2)
    )
    assert empty_loop.p_values(ring[:1000], turns[:1000], ring[1000:], 1.6, 0.05)[1] < 1e-100
