import numpy as np
import pytest

from toral.search.agreement import same_class
from toral.search.candidate import Candidate
from toral.search.graph import NeighborGraph
from toral.search.span import lies_in_span

T = np.random.default_rng(0).random((800, 2))


def circle(turns):
    return np.c_[np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)]


@pytest.mark.parametrize("multiple", [1, 2, 3])
def test_a_harmonic_winds_that_often_and_lifts_to_its_fundamental(multiple):
    windings, lift = NeighborGraph(circle(T[:, 0])).windings(multiple * T[:, :1] % 1)
    assert np.gcd.reduce(windings[:, 0]) == multiple
    assert same_class(lift[:, 0] / multiple, T[:, 0])


def test_the_angle_of_a_helix_unrolls():
    graph = NeighborGraph(np.c_[circle(3 * T[:, 0]), 4 * T[:, 0]])
    assert not graph.windings(3 * T[:, :1] % 1)[0].any()
    closure, potential = graph.hodge(3 * T[:, 0] % 1)
    assert closure < 0.01
    assert np.ptp(potential) > 1


def test_copies_do_not_crowd_out_neighbours():
    turns = np.arange(200) % 10 / 10
    assert NeighborGraph(circle(turns)).windings(turns[:, None])[0].any()


def is_function_of(turns, known):
    return lies_in_span(Candidate(turns, "plane"), [Candidate(t, "plane") for t in known.T])


def test_what_follows_from_known_angles():
    assert not is_function_of(T[:, 1], T[:, :1])
    assert is_function_of(5 * T[:, 0] + np.sin(6 * T[:, 0]) / 9, T[:, :1])
    assert is_function_of(T[:, 0] - T[:, 1], T)
