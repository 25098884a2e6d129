"""The tests of a hole keep their level under their nulls, and see a ring."""

import numpy as np
import pytest

from toral.search.graph import NeighborGraph
from toral.search.holes import held_out_loop, held_out_ring, searched_ring, simulated_chance
from toral.search.planes import whitened
from toral.search.steps import _unreturned_on_a_line, sequence_chance

TURN = 2 * np.pi


def sphere(rng, n):
    points = rng.normal(size=(n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def ring(rng, n, noise):
    t = rng.uniform(0, TURN, n)
    return np.c_[np.cos(t), np.sin(t)] + rng.normal(0, noise, (n, 2)), t / TURN


def test_the_held_out_p_value_is_uniform_for_a_spheres_shadow():
    rng, seen = np.random.default_rng(0), np.arange(2200) < 2000
    chances = np.array([held_out_ring(sphere(rng, 2200)[:, :2], seen)[1] for _ in range(600)])
    for level in (0.05, 0.2, 0.5):
        assert np.mean(chances <= level) == pytest.approx(level, abs=3 * np.sqrt(level / 600))


def test_an_empty_middle_has_the_chance_that_every_row_misses_it():
    z = np.c_[np.r_[np.ones(10), np.full(7, 0.99)], np.zeros(17)]
    assert held_out_ring(z, np.arange(17) < 10)[1] == pytest.approx((2 / 3) ** 7)


@pytest.mark.parametrize("width", [2, 4])
def test_the_simulated_p_value_allows_for_the_search(width):
    rng = np.random.default_rng(1)
    samples = [
        np.c_[sphere(rng, n), rng.normal(size=n)][:, :width]
        for n in range(20, 50)
        for _ in range(10)
    ]
    chances = np.array([searched_ring(whitened(points))[1] for points in samples])
    assert 0.1 < np.mean(chances <= 0.2) < 0.27
    points = np.c_[ring(rng, 30, 0.04)[0], rng.normal(size=(30, 2))][:, :width]
    assert searched_ring(whitened(points))[1] < 0.005


def test_the_simulation_stops_at_the_tenth_draw_below():
    assert simulated_chance(0.5, lambda _: np.tile([0.0, 1, 1, 1], 25)) == 10 / 37
    assert simulated_chance(-1, lambda _: np.zeros(100)) == 1 / 3001


def test_an_angle_round_the_centre_of_a_disc_is_no_loop_but_that_of_a_ring_is():
    rng, seen = np.random.default_rng(2), np.arange(600) < 300
    alarms = 0
    for _ in range(40):
        points, turns = ring(rng, 600, 0)
        disc = points * np.sqrt(rng.random((600, 1)))
        alarms += held_out_loop(disc, turns[seen], seen, rng.uniform(0.3, 1.5))[1] <= 0.05
    assert alarms <= 4
    points, turns = ring(rng, 600, 0.05)
    assert held_out_loop(points, turns[seen], seen, 1.6)[1] < 1e-8


def test_the_null_of_steps_is_that_of_points_scattered_on_a_curve():
    rng, shares = np.random.default_rng(3), []
    for _ in range(100):
        two = NeighborGraph(ring(rng, 60, 0)[0]).neighbors[:, 1:3]
        shares.append(1 - (two[two] == np.arange(len(two))[:, None, None]).any(axis=2).mean())
    assert np.mean(shares) == pytest.approx(_unreturned_on_a_line(60, 0).mean(), abs=0.012)
    even = TURN * np.arange(60) / 60
    assert sequence_chance(NeighborGraph(np.c_[np.cos(even), np.sin(even)])) < 0.001
