"""Each kind of noise against its density, as SciPy or a sum gives that."""

import numpy as np
import pytest
from scipy import stats

from toral.model.emissions.factor_gaussian import FactorGaussian, Shrinkage
from toral.model.emissions.gaussian import Gaussian
from toral.model.emissions.interface import Responsibilities
from toral.model.emissions.poisson import Poisson, log_linear_regression
from toral.model.emissions.scaled_gaussian import ScaledGaussian
from toral.model.emissions.student_t import DEGREES_OF_FREEDOM, StudentT
from toral.model.fourier import FourierSeries, fourier_modes, waves
from toral.model.transitions.turning import N_NODES

MODES, NODES = fourier_modes(1, 2), np.arange(N_NODES)[:, None] / N_NODES
RNG = np.random.default_rng(0)
SERIES = FourierSeries(MODES, RNG.normal(0, 0.5, (5, 4)))
MEANS, ROWS = SERIES(NODES), SERIES(RNG.random((6, 1))) + RNG.normal(0, 0.3, (6, 4))
WHITENING = np.eye(4) + RNG.normal(0, 0.2, (4, 4))
COVARIANCE = np.linalg.inv(WHITENING @ WHITENING.T)


def assert_density(noise, rows, expected, tolerance=1e-3):
    """Up to a term of each row's own."""
    found = noise.log_likelihoods(rows, noise.at(NODES))[:, :N_NODES]
    assert np.ptp(found - expected, axis=1).max() < tolerance


def normal(rows, means, covariance):
    return np.array([stats.multivariate_normal(m, covariance).logpdf(rows) for m in means]).T


def test_gaussian():
    assert_density(Gaussian(SERIES, WHITENING), ROWS, normal(ROWS, MEANS, COVARIANCE))


@pytest.mark.parametrize("present", [[1, 1, 1, 1], [1, 0, 1, 1], [0, 0, 1, 0]])
def test_factor_gaussian_with_any_features_left_out(present):
    present, variances, loadings = np.array(present, bool), np.arange(1.0, 5), WHITENING[:, :2]
    noise = FactorGaussian(SERIES, variances, loadings, Shrinkage()).marginal(present)
    covariance = (np.diag(variances) + loadings @ loadings.T)[present][:, present]
    assert_density(noise, ROWS[:, present], normal(ROWS[:, present], MEANS[:, present], covariance))


def test_poisson_without_and_with_a_shared_gain():
    counts, rates = np.random.default_rng(1).poisson(3, (5, 4)), np.exp(MEANS)
    assert_density(
        Poisson(SERIES), counts, stats.poisson.logpmf(counts[:, None], rates).sum(axis=2)
    )
    gains = np.linspace(1e-3, 30, 3000)[:, None, None]
    given_gain = stats.poisson.pmf(counts[:, None], gains[..., None] * rates).prod(axis=3)
    summed = np.log((given_gain * stats.gamma(2, scale=1 / 2).pdf(gains)).sum(axis=0))
    assert_density(Poisson(SERIES, 1 / 2), counts, summed)


def test_scaled_gaussian():
    noise, gains = ScaledGaussian(SERIES, WHITENING, np.full(4, 0.1), 0.04), np.linspace(0, 3, 600)
    means = noise.apex + gains[:, None, None] * (MEANS - noise.apex)
    squares = np.square((ROWS[:, None, None] - means) @ WHITENING).sum(axis=3)
    summed = np.log(np.exp(-(squares + (gains[:, None] - 1) ** 2 / 0.04) / 2).sum(axis=1))
    assert_density(noise, ROWS, summed, 0.01)


def test_student_t():
    variances = 1 + np.cos(2 * np.pi * NODES[:, 0]) / 2
    laws = (
        stats.multivariate_t(mean, variance * np.eye(4), DEGREES_OF_FREEDOM)
        for mean, variance in zip(MEANS, variances, strict=True)
    )
    expected = np.array([law.logpdf(ROWS @ WHITENING) for law in laws]).T
    assert_density(StudentT(SERIES, WHITENING, variances, 0.1), ROWS, expected)


def test_poisson_regression_recovers_log_rates():
    true = np.array([[-1, 2, 0, 0.3, 0], [0.5, 0, -1, 0, 0.2]]).T
    visits = np.linspace(2e3, 9e3, N_NODES)
    totals = visits[:, None] * np.exp(waves(NODES, MODES) @ true)
    found = log_linear_regression(NODES, MODES, visits, totals)
    np.testing.assert_allclose(found.coefficients, true, atol=0.005)


@pytest.mark.parametrize("kind", [Gaussian, FactorGaussian, ScaledGaussian, Poisson, StudentT])
def test_an_m_step_at_the_true_angles_gives_the_true_means(kind):
    rng = np.random.default_rng(2)
    nodes = rng.integers(N_NODES, size=20_000)
    means = np.exp(MEANS + 1) if kind.takes_counts else MEANS
    rows = rng.poisson(means[nodes]) if kind.takes_counts else rng.normal(means[nodes], 0.3)
    given = Responsibilities(NODES, np.eye(N_NODES, dtype="f4")[nodes])
    noise = kind.initial(rows, given, MODES)
    for _ in range(10):
        noise = noise.m_step(rows, given)
    np.testing.assert_allclose(noise.mean(NODES), means, rtol=0.05, atol=0.05)
