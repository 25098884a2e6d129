import numpy as np
import pytest

from toral.model.misfit import MisfitCheck, RunningSums, Standardized
from toral.model.observations import Observations

N, SD = 3000, 0.1
ANGLES = np.arange(N)[:, None] / 5 + np.arange(12)
TUNING, NOISE = 2 * np.cos(ANGLES), np.random.default_rng(0).normal(size=(N, 12))


def widened(residuals, window=101):
    """In units of the posterior's own standard deviation."""

    def standardize(rows):
        return Standardized(residuals[rows], TUNING[rows])

    sd = MisfitCheck(window).widened(np.full((N, 1), SD), Observations.of(residuals), standardize)
    return sd[:, 0] / SD


@pytest.mark.parametrize("window", [1, 101])
def test_rows_that_fit_keep_their_posterior(window):
    assert np.mean(widened(NOISE, window) > 1.01) < 0.04


def test_louder_noise_and_shallower_tuning_widen_it_in_proportion():
    assert np.median(widened(3 * NOISE)) == pytest.approx(3, rel=0.1)
    assert np.median(widened(NOISE - 0.4 * TUNING)) == pytest.approx(1 / 0.6, rel=0.1)


def test_a_lasting_residual_as_large_as_the_tuning_could_move_the_angle_anywhere():
    assert widened(NOISE + 2 * np.cos(2 * ANGLES)).min() * SD > 1


def test_only_the_rows_near_a_misfit_are_widened():
    ratios = widened(NOISE + 5 * (np.arange(N)[:, None] // 500 == 2))
    assert ratios[1000:1500].min() > 10
    assert np.median(np.r_[ratios[:900], ratios[1600:]]) == 1


def test_running_sums_are_exponential_however_the_rows_are_cut():
    weights, residuals, tuning = np.linspace(0, 1, 40), NOISE[:40], TUNING[:40]
    lagged = np.vstack([np.zeros(12), residuals[:-1]])
    pairs = [(residuals, residuals), (residuals, lagged), (residuals, tuning), (tuning, tuning)]
    terms = np.column_stack([*(np.vecdot(*pair) for pair in pairs), np.full(40, 12)])
    expected = np.tril(0.9 ** np.subtract.outer(range(40), range(40))) @ (weights[:, None] * terms)
    sums, cuts = RunningSums(0.9), [slice(0, 1), slice(1, 17), slice(17, 40)]
    found = [sums(Standardized(residuals[cut], tuning[cut]), weights[cut]) for cut in cuts]
    np.testing.assert_allclose(np.vstack(found), expected)
