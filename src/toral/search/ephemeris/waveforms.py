"""From a peak to a rhythm: its whole period, and its waveform in each channel."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.ephemeris.harmonics import HarmonicFit, fit_harmonics, phase_covariance, refined
from toral.model.ephemeris.noise import RedNoise, Samples, fit_noise
from toral.model.fourier import FourierSeries, fourier_modes
from toral.search.ephemeris.peaks import Peak, with_outliers_discounted
from toral.search.ephemeris.pooling import Observations

MIN_ODDS_TO_DOUBLE = 100.0  # the Bayes factor by which alternate turns must differ


@dataclass(frozen=True, eq=False)
class SteadyRhythm:
    pooled: HarmonicFit  # to the series in which it was found
    noise: RedNoise
    covariance: NDArray[np.float64]  # of its phase at time 0, and its frequency
    waveforms: FourierSeries  # of all the channels, in their own units

    @property
    def frequency(self) -> float:
        return self.pooled.frequency

    def __call__(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.waveforms((self.frequency * times)[:, None])


def whole_period(peak: Peak, samples: Samples, lowest: float) -> float:
    """The peak's frequency; or half of it, if its turns alternate, as two unequal eclipses do.

    So slight a difference gets a prior of its own size, and not that of the whole waveform.
    """
    if peak.frequency / 2 < lowest:
        return peak.frequency
    residuals = samples.values - peak.fit(samples.times)
    left = with_outliers_discounted(replace(samples, values=residuals), peak.noise, residuals)
    noise, log_null = fit_noise(left, [peak.noise])
    odd = fit_harmonics(noise.factor(left), peak.frequency / 2, only_odd=True)
    alternates = odd.log_likelihood - log_null > np.log(MIN_ODDS_TO_DOUBLE)
    return peak.frequency / 2 if alternates else peak.frequency


def fit_rhythm(
    observations: Observations, samples: Samples, frequency: float, noise: RedNoise
) -> SteadyRhythm:
    """Outliers are told by their residuals here, so that an eclipse is none."""
    fit = fit_harmonics(noise.factor(samples), frequency)
    for _ in range(2):
        residuals = samples.values - fit(samples.times)
        robust = with_outliers_discounted(samples, noise, residuals)
        noise = fit_noise(replace(robust, values=residuals), [noise])[0]
        fit = refined(factor := noise.factor(robust), fit.frequency)
    coefficients = np.zeros((1 + 2 * fit.order, observations.values.shape[1]))
    for j, scale in enumerate(observations.scales.tolist()):
        if (channel := observations.channel(j)) is not None:
            coefficients[:, j] = scale * _in_channel(fit, channel, noise)
    waveforms = FourierSeries(fourier_modes(1, fit.order), coefficients)
    return SteadyRhythm(fit, noise, phase_covariance(factor, fit), waveforms)


def _in_channel(pooled: HarmonicFit, channel: Samples, noise: RedNoise) -> NDArray[np.float64]:
    """A multiple of the pooled waveform, and as much of its own shape as its rows bear out."""
    shared = pooled(channel.times)
    residuals = channel.values - shared * (shared @ channel.values) / (shared @ shared + 1e-300)
    factor = noise.factor(with_outliers_discounted(channel, noise, residuals))
    white, values = factor.whitened(np.c_[shared, channel.values]).T
    gain = white @ values / (white @ white + 1e-300)
    left = replace(factor.samples, values=channel.values - gain * shared)
    own = fit_harmonics(replace(factor, samples=left), pooled.frequency, pooled.order)
    coefficients = gain * pooled.series.coefficients[:, 0]
    coefficients[: 1 + 2 * own.order] += own.series.coefficients[:, 0]
    return np.asarray(coefficients)
