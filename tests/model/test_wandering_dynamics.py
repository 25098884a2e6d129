"""The dynamics of a walk, and the smoother of a path, against dense linear algebra."""

import numpy as np
import pytest
from scipy.linalg import expm

from toral.model.rhythm.smoother import BREAK_STEP, DRIFT_SPREAD, Readings, Smoother
from toral.model.runs import Runs
from toral.model.transitions.interface import near
from toral.model.transitions.wandering import Wandering


@pytest.mark.parametrize(("size", "rank"), [(24, 1), (8, 2)])
def test_the_chain_is_forward_backward_with_a_dense_matrix(size, rank):
    rng, chain, count = (
        np.random.default_rng(0),
        Wandering(size, rank, 0.04, 0.01),
        size**rank,
    )
    likelihoods, segment_starts = rng.random((9, count)).astype("f4") ** 4, np.arange(9) % 6 == 0
    shifts = [np.roll(np.eye(count), size**j, axis=0) for j in range(rank)]
    heat = expm(sum(s + s.T - 2 * np.eye(count) for s in shifts) * (0.04 * size) ** 2 / 2)
    moves = [
        np.full((count, count), 1 / count) if f else 0.99 * heat + 0.01 / count
        for f in segment_starts
    ]
    forward, backward = [np.full(count, 1 / count)], [np.ones(count)]
    for t in range(9):
        forward.append(forward[-1] @ moves[t] * likelihoods[t])
        backward.insert(0, moves[8 - t] @ (likelihoods[8 - t] * backward[0]))
    evidence, runs = forward[-1].sum(), Runs.starting_at(segment_starts)
    assert chain.log_likelihood(likelihoods, runs) == pytest.approx(np.log(evidence), abs=0.02)
    right = np.multiply(forward[1:], backward[1:]) / evidence
    np.testing.assert_allclose(chain.smooth(likelihoods, runs).nodes, right, atol=0.01)


def test_a_shift_of_the_nodes_moves_one_angle():
    nodes = Wandering(10, 2, 0.1, 0).nodes
    np.testing.assert_allclose(
        (np.roll(nodes, -10, axis=0) - nodes + 0.5) % 1 - 0.5, [[0, 0.1]] * 100, atol=1e-12
    )
    np.testing.assert_allclose((np.roll(nodes, -1, axis=0) - nodes) % 1, [[0.1, 0.01]] * 100)


@pytest.mark.parametrize("order", [1, 2])
def test_the_smoother_is_the_gaussian_posterior(order):
    rng = np.random.default_rng(1)
    path, shifts = rng.normal(0, 0.01, (2, 30))
    precisions, breaks = 1e4 * rng.random(30) * (rng.random(30) < 0.7), np.arange(29) == 12
    readings = Readings(path, shifts, precisions, np.r_[False, breaks], Runs.of_lengths([30]))
    # The unknowns are the shifts and a drift, which only a random walk has.
    differences = np.c_[np.diff(np.eye(30), order, axis=0), np.full(30 - order, order - 2)]
    loose = np.convolve(breaks, np.ones(order), "valid") > 0
    stiffness = np.where(loose, BREAK_STEP, 0.003) ** -2
    own = np.diag(np.r_[precisions, DRIFT_SPREAD**-2])
    covariance = np.linalg.inv(differences.T * stiffness @ differences + own)
    pull = np.r_[precisions * shifts, 0] - differences.T @ (
        stiffness * np.diff(path, order) * ~loose
    )
    mean, variances = Smoother(order, 0.003)(readings)
    np.testing.assert_allclose(mean, (covariance @ pull)[:30], atol=1e-7)
    np.testing.assert_allclose(variances, covariance.diagonal()[:30], rtol=1e-4)


@pytest.mark.parametrize("step", [0.01, 0.06])
def test_the_m_step_finds_the_step_of_a_walk(step):
    rng, chain = np.random.default_rng(2), Wandering(96, 1)
    seen = rng.normal(0, step, (2000, 1)).cumsum(axis=0) + rng.normal(0, 0.03, (2000, 1))
    smoothed = chain.smooth(near(seen, chain.nodes, 0.03), Runs.of_lengths([2000]))
    assert chain.m_step(smoothed).step == pytest.approx(step, rel=0.25)
