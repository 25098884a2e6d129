"""The dynamics of angle and speed, against the forward-backward algorithm with dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from toral.model.runs import Runs
from toral.model.transitions import turning
from toral.model.transitions.turning import FREE_RANGE, N_NODES, Turning

N_SPEEDS = 26  # 25 that move and a halt; then a row for the rhythm's absence


def transition_parts(dynamics, time):
    """The matrix from state to state as the sum of: staying, drifting, redrawing, and the rest."""
    period, eye, anywhere = dynamics.period, np.eye(N_NODES), np.full((N_NODES,) * 2, 1 / N_NODES)
    rates = turning.VANISHING_RATE, turning.RETURNING_RATE, turning.SLIP_RATE
    vanish, come_back, slip = np.array(rates) / period
    redraw, resume = dynamics.redraw_rates / period, turning.RESUMING_PROBABILITY
    drifts = np.pad(np.eye(25, k=1) + np.eye(25, k=-1), (0, 2)) * dynamics.drift_rate / period / 2
    is_present = np.arange(N_SPEEDS + 1) < N_SPEEDS
    stays, drawn = np.diag(is_present - drifts.sum(axis=1)), np.r_[dynamics.speed_probabilities, 0]
    kept = np.diag(1 - redraw - vanish - slip)
    rest = (
        sparse.kron(np.outer(is_present, drawn), slip * anywhere)
        + sparse.kron(np.outer(is_present, ~is_present), vanish * eye)
        + sparse.kron(
            np.outer(~is_present, drawn), come_back * (resume * eye + (1 - resume) * anywhere)
        )
        + sparse.kron(np.diag(~is_present), (1 - come_back) * eye)
    )
    redraws = sparse.kron(np.outer(is_present, drawn), np.diag(redraw))
    speeds = np.r_[np.geomspace(1 / FREE_RANGE, FREE_RANGE, 25), 0, 0] * N_NODES / period
    shifts = np.floor((time + 1) * speeds + 0.5) - np.floor(time * speeds + 0.5)
    move = sparse.block_diag([np.roll(eye, int(shift), axis=1) for shift in shifts], "csr")
    return [
        m.tocsr() @ move
        for m in (sparse.kron(stays, kept), sparse.kron(drifts, kept), redraws, rest)
    ]


def test_it_is_forward_backward_with_the_whole_matrix():
    rng, n = np.random.default_rng(0), 7
    dynamics = Turning.before_fitting(11.3, FREE_RANGE, may_halt=True)
    dynamics = replace(dynamics, redraw_rates=rng.uniform(0.1, 3, N_NODES))
    likelihoods = rng.random((n, N_NODES + 1)).astype("f4") ** 4
    by_state = np.c_[np.tile(likelihoods[:, :-1], N_SPEEDS), likelihoods[:, -1:].repeat(N_NODES, 1)]
    absence = turning.INITIAL_ABSENCE
    first = np.r_[(1 - absence) * dynamics.speed_probabilities, absence].repeat(N_NODES) / N_NODES
    parts = [transition_parts(dynamics, time) for time in range(1, n)]
    forward, backward = [first * by_state[0]], [np.ones(len(first))]
    for t in range(1, n):
        forward.append(forward[-1] @ sum(parts[t - 1]) * by_state[t])
        backward.insert(0, sum(parts[-t]) @ (by_state[-t] * backward[0]))
    evidence = forward[-1].sum()
    joint = (np.multiply(forward, backward) / evidence).reshape(n, -1, N_NODES)
    found = dynamics.smooth(likelihoods, Runs.of_lengths([n]))
    assert found.log_likelihood == pytest.approx(np.log(evidence), abs=1e-4)
    np.testing.assert_allclose(found.nodes, joint.sum(axis=1), atol=1e-5)
    np.testing.assert_allclose(found.presence, 1 - joint[:, -1].sum(axis=1), atol=1e-5)
    filtered = (np.array(forward) / np.sum(forward, axis=1, keepdims=True)).reshape(joint.shape)
    online = dynamics.filter(likelihoods, dynamics.initial_belief())
    np.testing.assert_allclose(online, filtered.sum(axis=1), atol=1e-5)
    drifts, redraws = (
        sum(forward[t] @ parts[t][j] @ (by_state[t + 1] * backward[t + 1]) for t in range(n - 1))
        for j in (1, 2)
    )
    assert found.counts.drifts == pytest.approx(drifts / evidence, rel=1e-3)
    assert found.counts.redraws_at_node.sum() == pytest.approx(redraws / evidence, rel=1e-3)
    assert found.counts.redraws_to_speed.sum() == pytest.approx(redraws / evidence, rel=1e-3)


def test_segments_are_independent_and_checkpoints_do_not_show():
    likelihoods = np.random.default_rng(1).random((300, N_NODES + 1)).astype("f4") ** 2
    dynamics = Turning.before_fitting(30.0, FREE_RANGE, may_halt=True)
    alone = dynamics.smooth(likelihoods, Runs.of_lengths([300]))
    after = dynamics.smooth(np.r_[likelihoods[:50], likelihoods], Runs.of_lengths([50, 300]))
    np.testing.assert_allclose(after.nodes[50:], alone.nodes, atol=1e-5)


def test_likelihoods_of_another_shape_are_refused():
    dynamics = Turning.before_fitting(30.0, FREE_RANGE, may_halt=False)
    with pytest.raises(ValueError, match="do not match"):
        dynamics.smooth(np.ones((5, N_NODES + 1), "f4"), Runs.of_lengths([6]))
