"""The tests in time keep their level under their nulls, and the period is chosen by prediction."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from toral.model.observations import Observations
from toral.model.runs import Runs
from toral.search.evidence import circulation, feature_ring
from toral.search.evidence.repetition import best_repetition
from toral.search.period_choice import longer_predicts_better
from toral.search.proposers import features
from toral.search.proposers.rotation import rotations

TURN = 2 * np.pi


def segments(*series):
    values = np.vstack([np.reshape(values, (len(values), -1)) for values in series])
    return Observations(values, np.ones(len(values)), Runs.of_lengths([len(s) for s in series]))


def repetition_p_value(*series):
    found = best_repetition(segments(*series))
    return 1 if found is None else found.p_value


@pytest.mark.parametrize("kind", ["white", "red", "walk", "smooth"])
def test_noise_that_favours_no_period_keeps_the_level(kind):
    white = np.random.default_rng(0).normal(size=(50, 300))
    noises = {
        "white": white,
        "red": lfilter([1], [1, -0.9], white),
        "walk": white.cumsum(axis=1),
        "smooth": gaussian_filter1d(white, 10),
    }[kind]
    assert np.mean([repetition_p_value(noise) <= 0.1 for noise in noises]) <= 0.16


def test_three_events_repeat_and_two_are_a_coincidence():
    rows, noise = np.arange(600), np.random.default_rng(1).normal(0, 0.01, 600)
    two, three = (
        np.exp(-np.square((rows[:, None] - times) / 4)).sum(axis=1) + noise
        for times in ([150, 350], [100, 300, 500])
    )
    assert repetition_p_value(two) == 1
    found = best_repetition(segments(three))
    assert found.p_value < 0.02
    assert found.period == pytest.approx(200, abs=4)


def test_short_trials_pool_their_correlations():
    rng = np.random.default_rng(2)
    trials = np.cos(np.arange(60) / 3.5 + rng.uniform(0, TURN, (12, 1))) + rng.normal(
        0, 1, (12, 60)
    )
    assert np.median([repetition_p_value(trial) for trial in trials]) > 0.05
    assert repetition_p_value(*trials) < 0.005


def least_circulation_p_value(values):
    return min(map(circulation.p_value, rotations(values, np.arange(len(values)) == 0, False)))


@pytest.mark.parametrize("seed", range(5))
def test_a_damped_oscillator_circulates_and_a_lagging_channel_does_not(seed):
    rng = np.random.default_rng(seed)
    z = lfilter([1], [1, -0.96 * np.exp(-0.15j)], rng.normal(size=(8000, 2)) @ [1, 1j])
    assert least_circulation_p_value(np.c_[z.real, z.imag] @ rng.normal(size=(2, 5))) < 1e-4
    source = gaussian_filter1d(rng.normal(size=8010), 6)
    assert least_circulation_p_value(np.c_[source[10:], source[:-10]]) > 0.005
    assert least_circulation_p_value(lfilter([1], [1, -0.9], rng.normal(size=(4, 8000))).T) > 0.005


@pytest.mark.parametrize("seed", range(3))
def test_a_bump_makes_a_ring_of_features_and_two_factors_do_not(seed):
    rng, preferred = np.random.default_rng(seed), TURN * np.arange(16) / 16
    z, noise = rng.normal(size=(900, 2)) @ [[1], [1j]], rng.normal(0, 0.1, (900, 16))
    bump = np.abs(z) * np.exp(2 * np.cos(np.angle(z) - preferred) - 2)
    factors = np.abs(z) * np.cos(np.angle(z) - preferred)
    assert feature_ring.p_value(features.feature_ring(bump + noise)) < 0.002
    assert feature_ring.p_value(features.feature_ring(factors + noise)) > 0.5


@pytest.mark.parametrize(("times", "slow", "expected"), [
    (2, 0, False), (3, 0, False), (2, 0.15, True), (3, 0.15, True),
    (7, 0.5, False),  # the faster one is a rhythm of its own
    (7, 2, True),  # unless it is the lesser part of the waveform
])  # fmt: skip
def test_a_multiple_must_predict_held_out_turns_better(times, slow, expected):
    phase = np.arange(6000) / 31.7
    wave = np.cos(TURN * phase) + slow * np.cos(TURN * phase / times)
    series = segments(wave + np.random.default_rng(3).normal(0, 0.1, 6000))
    assert longer_predicts_better(series, phase, phase / times) == expected


def test_alternation_in_a_few_runs_does_not_double_the_period():
    phase, rng = np.arange(8000) / 40, np.random.default_rng(4)
    in_a_run = (phase // 20) % 3 == 0
    wave = np.cos(TURN * phase) + in_a_run * np.cos(np.pi * phase + np.pi * (phase // 60))
    assert not longer_predicts_better(segments(wave + rng.normal(0, 0.1, 8000)), phase, phase / 2)
