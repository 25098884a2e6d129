"""Does a waveform of constant period explain the values better than red noise does?

The null is the likeliest noise of `model.ephemeris.noise`; or that with a wave that is no rhythm,
being too slow or locked to the sampling, if that is likelier still. The alternative is averaged
over the waveform, and over a prior on the frequency that gives each octave the same weight. Their
ratio is a Bayes factor, whose mean under the null is at most 1. So by Markov's inequality its
inverse is a p-value (Shafer, Shen, Vereshchagin and Vovk 2011), and a cautious one.
"""

import numpy as np

from toral.model.ephemeris.harmonics import HarmonicFit, phase_covariance
from toral.model.ephemeris.noise import Factor


def log_evidence(factor: Factor, fit: HarmonicFit, log_range: float) -> float:
    """Of one peak, by Laplace's approximation. The prior spans `log_range` of log frequency."""
    width = np.sqrt(2 * np.pi * phase_covariance(factor, fit)[1, 1])
    return fit.log_likelihood + min(float(np.log(width / fit.frequency / log_range)), 0)


def p_value(log_alternative: float, log_null: float) -> float:
    return float(np.exp(np.clip(log_null - log_alternative, -700, 0)))
