"""The pieces of a fit at uneven times, against dense linear algebra and direct sums."""

import numpy as np
import pytest

from toral.model.gaps import bridged, gap_lengths
from toral.model.periodic import harmonics
from toral.model.periodic.noise import OFFSET_VARIANCE, RedNoise, Samples, fit_noise
from toral.model.runs import Runs
from toral.search.proposers.periodogram import FrequencyGrid, fourier_sums

NOISE = RedNoise(white=-1, fast=0.5, fast_time=0, slow=1, slow_time=2.5, roughness=1)


def samples_and_covariance(rng, sizes):
    groups = np.arange(len(sizes)).repeat(sizes)
    times = np.concatenate([np.sort(rng.uniform(-30, 30, size).round(1)) for size in sizes])
    variances, lags = rng.uniform(0.5, 2, len(times)), np.abs(times[:, None] - times)
    white, fast, fast_time, slow, slow_time, ratio = np.exp(list(vars(NOISE).values()))
    smooth = (ratio * np.exp(-lags / slow_time) - np.exp(-lags * ratio / slow_time)) / (ratio - 1)
    shared = fast * np.exp(-lags / fast_time) + slow * smooth
    shared += OFFSET_VARIANCE * (1 + white + fast + slow)
    covariance = shared * (groups[:, None] == groups) + np.diag(variances + white)
    values = np.linalg.cholesky(covariance) @ rng.normal(size=len(times))
    starts = np.diff(groups, prepend=-1) > 0
    return Samples(times, values, variances, starts, np.arange(len(times))), covariance


def test_whitening_is_that_of_the_cholesky_factor():
    samples, covariance = samples_and_covariance(np.random.default_rng(0), [30, 1, 20])
    lower, factor = np.linalg.cholesky(covariance), NOISE.factor(samples)
    expected = np.linalg.solve(lower, samples.values) * ~samples.group_starts
    np.testing.assert_allclose(factor.whitened(samples.values), expected, atol=1e-8)
    np.testing.assert_allclose(factor.variances, lower.diagonal() ** 2)


def test_the_fitted_noise_is_about_as_likely_as_the_true_one():
    samples = samples_and_covariance(np.random.default_rng(1), [400])[0]
    white = NOISE.factor(samples).whitened(samples.values)
    assert -1 < fit_noise(samples)[1] - NOISE.factor(samples).log_likelihood(white @ white) < 8


def test_the_marginal_likelihood_is_that_of_a_larger_covariance():
    samples = samples_and_covariance(np.random.default_rng(2), [18])[0]
    factor, logs = NOISE.factor(samples), []
    white = factor.whitened(samples.values)
    for order in (1, 2, 3):
        numbers = np.arange(1, order + 1)
        phases = 2 * np.pi * 0.37 * np.outer(samples.times, numbers)
        design = factor.whitened(np.c_[np.cos(phases) / numbers, np.sin(phases) / numbers])
        for size in harmonics.PRIOR_SIZES * factor.typical_variance:
            covariance = np.eye(18) + size * design @ design.T
            squares = white @ np.linalg.solve(covariance, white)
            logs.append(factor.log_likelihood(squares) - np.linalg.slogdet(covariance)[1] / 2)
    expected = np.log(np.exp(logs).mean())
    assert harmonics.fit_harmonics(factor, 0.37).log_likelihood == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("first", "stop"), [(0, 64), (1000, 1031)])
def test_the_transform_is_the_direct_sum(first, stop):
    times, weights = np.random.default_rng(3).normal(0, [[300], [1]], (2, 40))
    expected = np.exp(2j * np.pi * 0.013 * np.outer(np.arange(first, stop), times)) @ weights
    np.testing.assert_allclose(
        fourier_sums(times, weights, 0.013, first, stop), expected, atol=1e-3
    )


def test_the_search_ends_at_nyquists_frequency_only_on_a_grid():
    rng = np.random.default_rng(4)
    days = 7.0 * rng.choice(500, 60, replace=False)
    assert FrequencyGrid.for_times(days, 0, np.inf).highest == pytest.approx(1 / 14, rel=0.01)
    assert FrequencyGrid.for_times(days + rng.uniform(0, 1, 60), 0, np.inf).highest > 10


def test_a_gap_keeps_a_trend_and_holds_no_rhythm():
    rows = np.arange(240)
    there = rows % 24 < 12
    there[-1] = True
    np.testing.assert_allclose(
        bridged(np.where(there, 3.0 * rows, np.nan), there, Runs.of_lengths([len(rows)])), 3 * rows
    )
    wave = bridged(np.cos(2 * np.pi * rows / 5), there, Runs.of_lengths([len(rows)]))
    assert np.abs(wave[rows % 24 == 17][:-1]).max() < 0.15
    assert gap_lengths(np.array([1, 1, 0, 1, 0, 0], bool)).tolist() == [2, 2, 0, 1, 0, 0]
