"""Do the rows follow an angle that is known in advance, as that of the week is?

The rows are averaged in a few bins of each turn. Groups that share a bin are averaged too, as they
may share their noise. The null is then red noise, as in `steady_period`, and the p-value is the
inverse of a Bayes factor; but no frequency was searched, so none is paid for. Of several channels,
the mixture is tested that follows the angle best, and that choice is paid for.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.special import betaincc, logsumexp

from toral.model.fourier import fit_series, fourier_modes, waves
from toral.model.groups import group_means
from toral.model.periodic.harmonics import fit_harmonics
from toral.model.periodic.noise import (
    Samples,
    fit_noise,
    log_likelihood,
    with_outliers_discounted,
)
from toral.model.runs import excerpts
from toral.search.detrending import without_moving_mean
from toral.search.evidence.steady_period import excess_on_flanks, from_log_odds

MIN_BINS_PER_CHANNEL = 12  # with fewer, some mixture of the channels would follow any angle
MAX_ORDER = 6
SCREENING_LEVEL = 0.02  # of a quick test, beyond which the Bayes factor is not worth its time
MAX_BINS, _N_STRETCHES = 720, 4  # that are tested, from all over a longer record


@dataclass(frozen=True)
class Fold:
    """The means of the rows in each bin."""

    turns: NDArray[np.float64]  # rising, and not wrapped
    values: NDArray[np.float64]
    counts: NDArray[np.intp]
    order: int  # of the harmonics that the bins resolve

    @classmethod
    def of(cls, turns: NDArray[np.float64], values: NDArray, per_turn: int) -> "Fold":
        bins = np.unique(np.floor(turns * per_turn + 1e-6), return_inverse=True)[1]
        counts = np.bincount(bins)
        kept = excerpts(len(counts), MAX_BINS, _N_STRETCHES)
        means, counts = group_means(np.c_[turns, values], bins)[kept], counts[kept]
        per_turn = min(per_turn, len(np.unique(np.floor(means[:, 0] % 1 * per_turn + 1e-6))))
        return cls(
            means[:, 0] - np.floor(means[0, 0]), means[:, 1:], counts, max((per_turn - 1) // 2, 1)
        )


class Outcome(NamedTuple):
    p_value: float
    variance: float  # of the waveform, in all the channels
    powers: NDArray[np.float64]  # of its harmonics, in the mixture that was tested


def outcome_of(fold: Fold) -> Outcome:
    turns, modes = fold.turns[:, None], fourier_modes(1, fold.order)
    fast = without_moving_mean(fold.turns, fold.values)
    series = fit_series(fast, turns, modes)
    fitted = series(turns) - series.coefficients[0]
    width = int(np.clip(len(fast) // MIN_BINS_PER_CHANNEL, 1, fast.shape[1]))
    between, total = (part[:, :width].T @ part[:, :width] for part in (fitted, fast))
    mixture = eigh(between, total + (1e-9 * total.trace() + 1e-30) * np.eye(width))[1][:, -1]
    values, wave = fold.values[:, :width] @ mixture, fitted[:, :width] @ mixture
    rows = np.arange(len(values))
    samples = Samples(fold.turns, values, np.median(fold.counts) / fold.counts, rows == 0, rows)
    is_promising = _rough_p_value(values, wave, fold, width) < SCREENING_LEVEL
    log_odds = _log_bayes_factor(samples, wave) if is_promising else 0.0
    powers = np.square(series.coefficients[1:, :width] @ mixture).reshape(-1, 2).sum(axis=1)
    return Outcome(from_log_odds(_over_mixtures(log_odds, width)), fitted.var(axis=0).sum(), powers)


def _rough_p_value(values: NDArray, wave: NDArray, fold: Fold, width: int) -> float:
    """The F test of the first harmonic or of all, in AR(1) noise (Cochrane and Orcutt 1949)."""
    left = values - wave - np.mean(values - wave)
    correlation = left[1:] @ left[:-1] / (left @ left + 1e-300)
    columns = np.c_[values, waves(fold.turns[:, None], fourier_modes(1, fold.order))[:, 1:]]
    white = columns[1:] - correlation * columns[:-1]
    white, p_values = white - white.mean(axis=0), [1.0]
    for n_terms in (2, 2 * fold.order):
        design, spent = white[:, 1 : 1 + n_terms], n_terms + width - 1
        fitted = design @ np.linalg.lstsq(design, white[:, 0])[0]
        share, freedom = (
            fitted @ fitted / (white[:, 0] @ white[:, 0] + 1e-300),
            len(white) - 1 - spent,
        )
        p_values += [betaincc(spent / 2, freedom / 2, min(share, 1))] * (freedom > 0)
    return float(min(p_values))


def _log_bayes_factor(samples: Samples, wave: NDArray[np.float64]) -> float:
    """`wave` is a first estimate of the waveform at each sample."""
    residuals = samples.values - wave
    noise = fit_noise(replace(samples, values=residuals))[0]
    samples = with_outliers_discounted(samples, noise, residuals)
    fit = fit_harmonics(noise.factor(samples), 1, MAX_ORDER)
    if fit.log_likelihood <= log_likelihood(noise, samples):
        return 0.0
    noise = fit_noise(replace(samples, values=samples.values - fit(samples.times)), [noise])[0]
    fit = fit_harmonics(factor := noise.factor(samples), 1, MAX_ORDER)
    log_null = max(fit_noise(samples)[1], fit_noise(samples, [noise])[1])
    return max(fit.log_likelihood - log_null, 0) / excess_on_flanks(factor, fit)


def _over_mixtures(log_odds: float, width: int) -> float:
    """The mean of the Bayes factor over all mixtures of so many channels.

    One at an angle φ from the best keeps cos² φ of its logarithm, and cos² φ has a beta law.
    """
    if width == 1:
        return log_odds
    edges = np.linspace(0, 1, 257)
    chances = -np.diff(betaincc(1 / 2, (width - 1) / 2, edges))
    return float(logsumexp(log_odds * edges[:-1], b=chances))
