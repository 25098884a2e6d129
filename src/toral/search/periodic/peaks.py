"""One round of the search: the peaks of a series' periodogram, each with its evidence."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.model.periodic.harmonics import HarmonicFit, fit_harmonics, log_likelihoods, refined
from toral.model.periodic.noise import (
    Factor,
    RedNoise,
    Samples,
    fit_noise,
    with_outliers_discounted,
)
from toral.runtime.threads import parallel_map
from toral.search.evidence import steady_period
from toral.search.options import OUT_OF_RANGE
from toral.search.proposers.periodogram import FrequencyGrid, peak_frequencies
from toral.search.vetoes import widest_gap

MIN_TURNS = 2.5  # within the record: a slower wave is not seen to repeat
TREND_TURNS = 0.5  # of a wave that stands in for a trend, and the slowest that is searched
MAX_PHASE_GAP = 0.35  # in turns: with a wider one unsampled, the period is the sampling's own
SCREENING_ORDER = 3  # of the series by which all the proposed frequencies are ranked
N_REFINED_PEAKS = 10  # after the screening; and of those,
N_PEAKS_WITH_OWN_NOISE = 3
PERIOD_RATIOS = (2, 1 / 2, 3, 1 / 3, 4)  # to the best peak's period, that are tried too
MIN_ODDS_TO_DOUBLE = 100.0  # the Bayes factor by which alternate turns must differ
SAME_PEAK = 0.5  # in turns over the whole record, by which two frequencies then drift apart

TOO_SLOW = "It is too slow to repeat within the record, so it is a trend."
TREND_REMAINS = "It may be only what is left of slow variation once the trend is taken out."
UNSAMPLED = "Much of its turn is never sampled, as for the sampling's own day or year."


@dataclass(frozen=True, eq=False)
class Peak:
    fit: HarmonicFit
    noise: RedNoise
    log_mass: float  # of the prior on the frequency, within the peak
    veto: str

    @property
    def log_evidence(self) -> float:
        return self.fit.log_likelihood + self.log_mass

    @property
    def frequency(self) -> float:
        return self.fit.frequency


@dataclass(frozen=True)
class FrequencyRange:
    """What is searched. A period that the user gave may be slow, or the sampling's own."""

    grid: FrequencyGrid
    lowest: float
    highest: float
    is_given: bool  # by the user, so that other rhythms may lie outside it
    is_pinned: bool = False
    trend_limit: float = 0  # the frequency below which a subtracted trend has shaped the spectrum

    @classmethod
    def of(cls, times: NDArray[np.float64], periods: tuple[float, float]) -> "FrequencyRange":
        span, (shortest, longest) = float(np.ptp(times)), periods
        lowest, highest = max(1 / longest, TREND_TURNS / span), 1 / shortest if shortest else np.inf
        grid = FrequencyGrid.for_times(times, lowest, highest)
        return cls(grid, lowest, min(highest, grid.highest), periods != (0, np.inf))

    def holds(self, frequency: float) -> bool:
        return self.lowest <= frequency <= self.highest

    @property
    def log_range(self) -> float:
        return max(float(np.log(self.highest / self.lowest)), 1e-12)

    def veto(self, frequency: float, times: NDArray[np.float64]) -> str:
        if frequency > self.highest:
            return OUT_OF_RANGE
        if self.is_pinned:
            return ""
        if frequency * np.ptp(times) < MIN_TURNS:
            return TOO_SLOW
        if frequency < self.trend_limit:
            return TREND_REMAINS
        return UNSAMPLED if widest_gap(frequency * times) > MAX_PHASE_GAP else ""


@dataclass(frozen=True, eq=False)
class Peaks:
    peaks: list[Peak]  # the likeliest first
    log_null: float  # the log-likelihood of noise alone
    samples: Samples  # with their outliers discounted
    given: Samples
    searched: FrequencyRange

    def p_value(self, peak: Peak) -> float:
        rivals = [
            other.log_evidence for other in self.peaks if other.veto and other.fit is not peak.fit
        ]
        log_null = max([self.log_null, *rivals])
        if peak.veto:  # It only matters whether it is worth taking out.
            return steady_period.from_log_odds(peak.log_evidence - log_null)
        return steady_period.p_value(self.samples, peak.noise, peak.fit, peak.log_mass, log_null)


def weigh_peaks(given: Samples, searched: FrequencyRange) -> Peaks:
    noise = fit_noise(given)[0]
    samples = with_outliers_discounted(given, noise, given.values)
    null, log_null = fit_noise(samples, [noise])
    proposed = _proposed(null.factor(samples), searched)
    peaks = _screened(proposed, samples, null, searched)
    # Near the sampling's own period, a rhythm passes for slow noise, which the null then absorbs.
    white = replace(null, white=max(null.white, null.fast, null.slow), fast=-np.inf, slow=-np.inf)
    leaders = peaks[:N_PEAKS_WITH_OWN_NOISE] + _screened(proposed, samples, white, searched)[:1]
    own = [with_own_noise(peak, samples, searched) for peak in _ranked(leaders, samples.span)]
    # The noise that the best peak leaves tells its rivals apart far better than the null's.
    best = _ranked(own + peaks, samples.span)[0]
    factor, relatives = (
        best.noise.factor(samples),
        [best.frequency / ratio for ratio in PERIOD_RATIOS],
    )
    again = [
        peak_at(frequency, factor, best.noise, searched)
        for frequency in _distinct(
            [peak.frequency for peak in own + peaks] + relatives, samples.span
        )
        if searched.holds(frequency)
    ]
    peaks = own + again + peaks
    # A multiple of a period beyond the range must not take that one's evidence for its own.
    harmonic = best.frequency * best.fit.loudest_harmonic
    if harmonic > searched.highest and not searched.grid.ends_at_nyquist:
        peaks.append(peak_at(harmonic, factor, best.noise, searched))
    if not searched.is_pinned:
        peaks.append(_trend(samples, null))
    log_null = max(log_null, fit_noise(samples, [best.noise])[1])
    return Peaks(_ranked(peaks, samples.span), log_null, samples, given, searched)


def _screened(
    frequencies: NDArray[np.float64], samples: Samples, noise: RedNoise, searched: FrequencyRange
) -> list[Peak]:
    factor = noise.factor(samples)
    merits = log_likelihoods(factor, frequencies, SCREENING_ORDER) - np.log(frequencies)
    leaders = frequencies[np.argsort(-merits, kind="stable")[: 4 * N_REFINED_PEAKS]]
    best = _distinct(leaders.tolist(), samples.span)
    return _ranked(
        [peak_at(f, factor, noise, searched) for f in best[:N_REFINED_PEAKS]], samples.span
    )


def _trend(samples: Samples, null: RedNoise) -> Peak:
    """A wave that cannot repeat, and so adds to the null whatever slow variation that lacks."""
    fit = fit_harmonics(null.factor(samples), TREND_TURNS / samples.span)
    return Peak(fit, null, 0, TOO_SLOW)


def peak_at(frequency: float, factor: Factor, noise: RedNoise, searched: FrequencyRange) -> Peak:
    fit = refined(factor, frequency)
    fit = fit if searched.holds(fit.frequency) else fit_harmonics(factor, frequency)
    log_mass = steady_period.log_prior_mass(factor, fit, searched.log_range)
    return Peak(fit, noise, log_mass, searched.veto(fit.frequency, factor.samples.times))


def with_own_noise(peak: Peak, samples: Samples, searched: FrequencyRange) -> Peak:
    noise = fit_noise(replace(samples, values=samples.values - peak.fit(samples.times)))[0]
    return peak_at(peak.frequency, noise.factor(samples), noise, searched)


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


def _proposed(factor: Factor, searched: FrequencyRange) -> NDArray[np.float64]:
    """From the values; and from what the null does not predict, where slow noise is gone."""
    samples = factor.samples
    weights = 1 / (samples.variances + np.median(samples.variances))
    plain = weights * (samples.values - np.average(samples.values, weights=weights))
    innovations = factor.whitened(samples.values) / np.sqrt(factor.variances)
    found = parallel_map(
        partial(peak_frequencies, searched.grid, samples.times), (plain, innovations)
    )
    return np.unique(np.concatenate(found).clip(searched.lowest, searched.highest))


def _distinct(frequencies: list[float], span: float) -> list[float]:
    """The first of each peak."""
    kept: list[float] = []
    for frequency in frequencies:
        if all(abs(frequency - other) * span > SAME_PEAK for other in kept):
            kept.append(frequency)
    return kept


def _ranked(peaks: list[Peak], span: float) -> list[Peak]:
    by_frequency = {peak.frequency: peak for peak in sorted(peaks, key=lambda p: p.log_evidence)}
    order = sorted(by_frequency, key=lambda frequency: -by_frequency[frequency].log_evidence)
    return [by_frequency[frequency] for frequency in _distinct(order, span)]
