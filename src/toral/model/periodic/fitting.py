"""Fit rhythms of constant frequency: each one's waveform in each channel, and their model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.calendar import CYCLES
from toral.model.channels import Channels
from toral.model.fourier import FourierSeries, fit_series, fourier_modes
from toral.model.periodic.harmonics import HarmonicFit, fit_harmonics, phase_covariance, refined
from toral.model.periodic.model import ConstantFrequency, changes_since_last
from toral.model.periodic.noise import RedNoise, Samples, fit_noise, with_outliers_discounted
from toral.model.periodic.pooling import TimedRows, pooled_series
from toral.model.rhythm.waveform import TABLE_PHASES
from toral.model.series import Amplitude, SeriesModel

ROUGH_ORDER = 2  # of the waveforms that choose a mixture of the channels
MIN_NOISE_SHARE = 1e-3  # of a channel's variance, since no waveform repeats exactly


@dataclass(frozen=True, eq=False)
class SteadyRhythm:
    pooled: HarmonicFit  # to the series in which it was found
    noise: RedNoise
    covariance: NDArray[np.float64]  # of its phase at time 0, and its frequency
    waveforms: FourierSeries  # of all the channels, in their own units
    cycle: str = ""  # the calendar's, if its angle is that

    @property
    def frequency(self) -> float:
        return self.pooled.frequency

    def turns(self, rows: TimedRows) -> NDArray[np.float64]:
        if self.cycle and rows.dates is not None:
            return CYCLES[self.cycle].turns(rows.dates)
        return self.frequency * rows.times

    def __call__(self, rows: TimedRows) -> NDArray[np.float64]:
        return self.waveforms(self.turns(rows)[:, None])


def fit_rhythm(
    observations: TimedRows,
    samples: Samples,
    frequency: float,
    noise: RedNoise,
    *,
    is_exact: bool = False,
) -> SteadyRhythm:
    """Outliers are told by their residuals here, so that an eclipse is none."""
    fit = fit_harmonics(noise.factor(samples), frequency)
    for _ in range(2):
        residuals = samples.values - fit(samples.times)
        robust = with_outliers_discounted(samples, noise, residuals)
        noise = fit_noise(replace(robust, values=residuals), [noise])[0]
        fit = (fit_harmonics if is_exact else refined)(
            factor := noise.factor(robust), fit.frequency
        )
    coefficients = np.zeros((1 + 2 * fit.order, observations.values.shape[1]))
    for j, scale in enumerate(observations.scales.tolist()):
        if (channel := observations.channel(j)) is not None:
            coefficients[:, j] = scale * _in_channel(fit, channel, noise)
    waveforms = FourierSeries(fourier_modes(1, fit.order), coefficients)
    covariance = phase_covariance(factor, fit)
    if is_exact:
        covariance = np.diag([1 / np.linalg.inv(covariance)[0, 0], 0])
    return SteadyRhythm(fit, noise, covariance, waveforms)


def fit_exact_rhythm(
    observations: TimedRows, turns: NDArray[np.float64], period: float, cycle: str
) -> SteadyRhythm:
    """Its angle is `turns`, which the calendar may bend a little."""
    whole = np.rint(np.mean(turns - observations.times / period))
    rows = replace(observations, times=(turns - whole) * period)
    rough = fit_series(rows.standardized, turns[:, None], fourier_modes(1, ROUGH_ORDER))
    waveforms = replace(
        rough, coefficients=rough.coefficients * np.nan_to_num(rows.scales, posinf=0)
    )
    samples = rows.along(waveforms) or pooled_series(rows)[0][0]
    rhythm = fit_rhythm(rows, samples, 1 / period, fit_noise(samples)[0], is_exact=True)
    return replace(rhythm, cycle=cycle)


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


def model_of(
    observations: TimedRows, epoch: float, rhythms: Sequence[SteadyRhythm],
    confidences: Sequence[float], n_idle: int,
) -> SeriesModel:  # fmt: skip
    """Each angle is 0 where its pooled waveform peaks. A further `n_idle` never turn."""
    k, width = len(rhythms) + n_idle, observations.values.shape[1]
    (frequencies, phases), covariances = np.zeros((2, k)), np.zeros((k, 2, 2))
    # Of the calendar's angles over a constant frequency, which stands in if there is no date.
    leads = [np.mean(r.turns(observations) - r.frequency * observations.times) for r in rhythms]
    cycles = [""] * k
    modes, terms = [np.zeros((0, k), np.int64)], []
    residuals, amplitudes = observations.values, [Amplitude(0.0, 0)] * k
    for j, rhythm in enumerate(rhythms):
        peak = TABLE_PHASES[rhythm.pooled.series(TABLE_PHASES[:, None]).argmax()]
        frequencies[j], covariances[j], cycles[j] = (
            rhythm.frequency,
            rhythm.covariance,
            rhythm.cycle,
        )
        phases[j] = leads[j] - peak
        ranges = np.ptp(rhythm.waveforms(TABLE_PHASES[:, None]), axis=0)
        feature = int((ranges / observations.scales).argmax())
        amplitudes[j] = Amplitude(float(ranges[feature] / 2), feature)
        modes.append(rhythm.waveforms.modes * np.eye(1, k, j, np.int64))
        terms.append(rhythm.waveforms.shifted(peak).coefficients[1:])
        residuals = residuals - rhythm(observations)
    counts = observations.is_there.sum(axis=0).clip(1)
    mean, scales = np.nansum(residuals, axis=0) / counts, observations.scales
    changes = changes_since_last(residuals / scales, observations.is_there)
    squares = np.nansum(changes[np.diff(observations.groups) == 0] ** 2, axis=0)
    series = FourierSeries(np.vstack(modes), np.vstack([mean.reshape(1, width), *terms]))
    model = ConstantFrequency(
        epoch, frequencies, phases, covariances, np.pad(confidences, (0, n_idle)), series,
        noise=np.sqrt(squares / counts + MIN_NOISE_SHARE) * scales,
        cycles=tuple(cycles), leads=np.pad(leads, (0, n_idle)),
    )  # fmt: skip
    return SeriesModel(model, Channels(mean, scales), tuple(amplitudes), follows_time=True)
