"""The one EM, against sums over all paths and against the parameters that made the data."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from toral.model.emissions.gaussian import Gaussian
from toral.model.emissions.interface import Responsibilities
from toral.model.fourier import FourierSeries, fourier_modes
from toral.model.hmm import HiddenMarkovModel, fit_em
from toral.model.observations import Observations
from toral.model.runs import Runs
from toral.model.transitions.wandering import Wandering

MODES = fourier_modes(1, 1)
CIRCLE = FourierSeries(MODES, np.array([[0.0, 0], [1, 0], [0, 1]]))


def walk(n, step, noise, seed):
    rng = np.random.default_rng(seed)
    turns = rng.normal(0, step, (n, 1)).cumsum(axis=0)
    return Observations.of(rng.normal(CIRCLE(turns), noise)), turns


def start(rows, turns):
    emissions = Gaussian.initial(rows.values, Responsibilities.at(turns, rows.weights), MODES)
    return HiddenMarkovModel(emissions, Wandering(48, 1))


def test_the_posterior_is_the_sum_over_all_paths():
    transitions, values = Wandering(8, 1, 0.12, 0.01), walk(4, 0.1, 0.5, 0)[0].values
    rows = Observations(values, np.array([1, 0.5, 0, 1]), Runs.of_lengths([4]))
    model = HiddenMarkovModel(Gaussian(CIRCLE, 2 * np.eye(2)), transitions, weight=0.8)
    laws = [multivariate_normal(mean, 0.25) for mean in CIRCLE(transitions.nodes)]
    emitted = np.array([law.pdf(values) for law in laws]).T ** (0.8 * rows.weights[:, None])
    moves = np.empty((8, 8))
    for node in range(8):  # One step from a known node, with a row that says nothing.
        seen = np.array([np.arange(8) == node, np.ones(8)], "f4")
        moves[node] = transitions.filter(seen, transitions.initial_belief())[1]
    expected = np.zeros((4, 8))
    for path in product(range(8), repeat=4):
        expected[range(4), path] += (
            emitted[range(4), path].prod() * moves[path[:-1], path[1:]].prod()
        )
    expected /= expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(model.smooth(rows).nodes, expected, atol=1e-4)


def test_em_finds_the_step_and_the_noise_from_rough_angles():
    rows, turns = walk(4000, 0.04, 0.4, 1)
    rough = turns + np.random.default_rng(2).normal(0, 0.15, turns.shape)
    found = fit_em(start(rows, rough), rows, n_iterations=30).model
    whitening = found.emissions.whitening
    np.testing.assert_allclose(np.linalg.inv(whitening @ whitening.T), 0.16 * np.eye(2), atol=0.015)
    assert found.transitions.step == pytest.approx(0.04, rel=0.25)
    assert np.linalg.norm(found.emissions.mean(turns), axis=1) == pytest.approx(1, abs=0.07)


def test_what_is_fixed_stays_and_a_tolerance_stops_it():
    rows, turns = walk(500, 0.04, 0.4, 3)
    first = start(rows, turns)
    fit = fit_em(first, rows, n_iterations=50, tolerance=0.1, fixed=["emissions"])
    assert fit.converged
    assert fit.model.emissions is first.emissions
    assert fit.model.log_likelihood(rows) > first.log_likelihood(rows)
    assert not fit_em(first, rows, n_iterations=1, tolerance=0.1).converged


def test_a_few_labels_set_the_origin():
    rows, turns = walk(1500, 0.04, 0.3, 4)
    labels = np.where(np.arange(1500)[:, None] % 10 == 0, turns, np.nan)
    fit = fit_em(start(rows, turns + 0.1), rows, labels, n_iterations=40)
    np.testing.assert_allclose(fit.model.emissions.mean(turns), CIRCLE(turns), atol=0.12)
