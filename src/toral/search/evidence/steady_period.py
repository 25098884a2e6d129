"""Does a waveform of constant period explain the values better than red noise does?

The null is the likeliest noise of `model.periodic.noise`; or that with a wave that is no rhythm,
being too slow or locked to the sampling, if that is likelier still. The alternative is averaged
over the waveform, and over a prior on the frequency that gives each octave the same weight. Their
ratio is a Bayes factor, whose mean under the null is at most 1. So by Markov's inequality its
inverse is a p-value (Shafer, Shen, Vereshchagin and Vovk 2011), and a cautious one.

Noise that is smoother than that null would pass, so two checks may raise the p-value. At the edge
of its spectrum it has more power beside a peak than the null allows, and the log of the
likelihood ratio is divided by that excess, as in quasi-likelihood. And it makes many close rows
look like much evidence, so the test is repeated on their means.
"""

from dataclasses import replace

import numpy as np

from toral.model.periodic.harmonics import HarmonicFit, fit_harmonics, phase_covariance
from toral.model.periodic.noise import Factor, RedNoise, Samples, fit_noise

BINS_PER_TURN = 6  # of the loudest harmonic, within which rows are averaged
MIN_ROWS_PER_BIN = 2.0  # in the mean, for that to be worth doing
FLANK_TURNS = (2, 9)  # by which the flanks' frequencies drift from the peak's over the record
MIN_FLANK_DISTANCE = 0.15  # of the frequency, to clear the band of a rhythm whose frequency drifts
CHANCE_EXCESS = 1.5  # by which the louder flank's mean power may exceed the null's, which is 1


def log_prior_mass(factor: Factor, fit: HarmonicFit, log_range: float) -> float:
    """Of one peak, by Laplace's approximation. The prior spans `log_range` of log frequency."""
    width = np.sqrt(2 * np.pi * phase_covariance(factor, fit)[1, 1])
    return min(float(np.log(width / fit.frequency / log_range)), 0)


def p_value(
    samples: Samples, noise: RedNoise, fit: HarmonicFit, log_mass: float, log_null: float
) -> float:
    """`noise` is what the fit leaves, and `log_mass` is that of the prior within its peak."""
    log_ratio = fit.log_likelihood - log_null
    if log_ratio + log_mass > 0:
        log_ratio /= excess_on_flanks(noise.factor(samples), fit)
        means = _binned(samples, BINS_PER_TURN * fit.loudest_harmonic * fit.frequency)
        if MIN_ROWS_PER_BIN * len(means) <= len(samples):
            log_ratio = min(log_ratio, _log_ratio(means, fit))
    return from_log_odds(log_ratio + log_mass)


def from_log_odds(log_odds: float) -> float:
    return float(np.exp(np.clip(-log_odds, -700, 0)))


def excess_on_flanks(factor: Factor, fit: HarmonicFit) -> float:
    """At least 1: the residuals' power beside the loudest harmonic, over that of the noise."""
    samples, loudest, levels = factor.samples, fit.frequency * fit.loudest_harmonic, [0.0]
    residuals = factor.whitened(samples.values - fit(samples.times))
    distances = np.arange(FLANK_TURNS[0], FLANK_TURNS[1] + 1) / samples.span
    distances += max(MIN_FLANK_DISTANCE * fit.frequency - distances[0], 0)
    for flank in (loudest - distances, loudest + distances):
        if len(flank := flank[flank * samples.span > 1]):
            phases = 2 * np.pi * np.outer(samples.times, flank)
            waves = factor.whitened(np.hstack([np.cos(phases), np.sin(phases)]))
            powers = np.square(residuals @ waves) / (np.square(waves).sum(axis=0) + 1e-300)
            levels.append(powers.mean() * samples.freedom / (residuals @ residuals + 1e-300))
    return max(max(levels) - CHANCE_EXCESS, 1)


def _binned(samples: Samples, rate: float) -> Samples:
    """The weighted means of the rows, in so many bins for each unit of time."""
    is_first = samples.group_starts | (np.diff(np.floor(samples.times * rate), prepend=0) != 0)
    first, weights = np.flatnonzero(is_first), 1 / (samples.variances + 1)
    totals = np.add.reduceat(weights, first)
    times, values = (
        np.add.reduceat(weights * a, first) / totals for a in (samples.times, samples.values)
    )
    variances = np.add.reduceat(weights**2 * samples.variances, first) / totals**2
    return Samples(times, values, variances, samples.group_starts[first], samples.rows[first])


def _log_ratio(samples: Samples, fit: HarmonicFit) -> float:
    if not samples.freedom:
        return 0.0
    noise = fit_noise(replace(samples, values=samples.values - fit(samples.times)))[0]
    own = fit_harmonics(noise.factor(samples), fit.frequency)
    noise = fit_noise(replace(samples, values=samples.values - own(samples.times)), [noise])[0]
    best = max(
        own.log_likelihood, fit_harmonics(noise.factor(samples), fit.frequency).log_likelihood
    )
    return best - max(fit_noise(samples)[1], fit_noise(samples, [noise])[1])
