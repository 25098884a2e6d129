"""Constant periods at any times, from the peaks of a periodogram."""

from dataclasses import replace

import numpy as np

from toral.model.periodic.noise import Samples
from toral.model.periodic.pooling import pooled_series
from toral.runtime.threads import parallel_map
from toral.search.candidate import Candidate
from toral.search.evidence.table import STEADY_PERIOD, AlphaShare
from toral.search.greedy import PERIOD_TOLERANCE, Detector
from toral.search.options import OUT_OF_RANGE
from toral.search.periodic.peaks import SAME_PEAK, TREND_REMAINS, FrequencyRange, weigh_peaks
from toral.search.periodic.residuals import Period, TimedResiduals

MAX_SET_ASIDE = 3  # trends and other rhythms, in the search near a given period


class Periods(Detector[TimedResiduals, FrequencyRange]):
    """The test allows for all the frequencies of a range, so a round has one proposal."""

    tests = (STEADY_PERIOD,)

    def propose(self, residuals: TimedResiduals) -> list[FrequencyRange]:
        return [residuals.frequencies(residuals.period_range)] if residuals.span else []

    def test(
        self,
        proposal: FrequencyRange,
        residuals: TimedResiduals,
        known: list[Candidate],
        share: AlphaShare,
    ) -> Period | None:
        """The best peak. One that may hide a rhythm comes first, and is vetoed once fitted."""
        if not (peaks := _best_peaks(residuals, [proposal], share)):
            return None
        best = _nuisance(peaks[:1], residuals, share) or replace(peaks[0], rivals=tuple(peaks[1:]))
        if best.evidence.raw_p_value > best.share.level:
            return best
        return replace(best, evidence=replace(best.evidence, veto=""))

    def fit(self, candidate: Candidate, residuals: TimedResiduals) -> Period:
        assert isinstance(candidate, Period)
        return residuals.fitted(candidate)

    def near(
        self, period: float, residuals: TimedResiduals, close: list[Candidate], share: AlphaShare
    ) -> list[Candidate]:
        """The given period; or one near it, if that is far likelier.

        Other rhythms are set aside meanwhile, so that they neither hide nor mimic it.
        """
        exact = min(SAME_PEAK * period / residuals.span, PERIOD_TOLERANCE)
        limits = [(period * (1 - t), period * (1 + t)) for t in (exact, PERIOD_TOLERANCE)]
        for n_set_aside in range(MAX_SET_ASIDE + 1):
            ranges = [residuals.frequencies(pair, is_pinned=True) for pair in limits]
            if not (peaks := _best_peaks(residuals, ranges, share)):
                return []
            other = n_set_aside < MAX_SET_ASIDE and _nuisance(peaks, residuals, share)
            if not other:
                break
            residuals = residuals.without([residuals.fitted(other)])
        if _rank(peaks[0]) > share.alpha:
            peaks.sort(key=lambda peak: peak.peaks.searched.lowest < ranges[0].lowest)
        return [residuals.fitted(peaks[0])]


def _best_peaks(
    residuals: TimedResiduals, ranges: list[FrequencyRange], share: AlphaShare
) -> list[Period]:
    """Of the pooled series in each range; and of further ones, unless that has a significant peak.

    The best comes first.
    """

    def best_peak(task: tuple[Samples, float, FrequencyRange]) -> Period:
        samples, fraction, searched = task
        peaks = weigh_peaks(samples, searched)
        best = next((peak for peak in peaks.peaks if not peak.veto), peaks.peaks[0])
        return residuals.offer(best, peaks, share.times(fraction / len(ranges)))

    tasks = [(*series, searched) for series in pooled_series(residuals.rows) for searched in ranges]
    found = parallel_map(best_peak, tasks[: len(ranges)])
    if all(_rank(peak) > share.alpha for peak in found):
        found += parallel_map(best_peak, tasks[len(ranges) :])
    return sorted(found, key=_rank)


def _rank(period: Period) -> float:
    """Its p-value without any veto. It goes on beyond 1, so that misses can be ranked."""
    odds = np.exp(np.clip(period.peaks.log_null - period.peak.log_evidence, 0, 700))
    return float(period.evidence.weighted_p_value * odds)


def _nuisance(best: list[Period], residuals: TimedResiduals, share: AlphaShare) -> Period | None:
    """A real trend, or a rhythm outside the searched range, that may hide the `best` peaks."""
    for period in best:
        if (first := period.peaks.peaks[0]).veto not in ("", TREND_REMAINS):
            offer = residuals.offer(first, period.peaks, period.share)
            if offer.evidence.raw_p_value <= period.share.level:
                return offer
    ranges = [period.peaks.searched for period in best]
    if any(_rank(period) <= share.alpha for period in best) or not ranges[0].is_given:
        return None
    other = _best_peaks(residuals, [residuals.frequencies((0, np.inf))], share)[0]
    if _rank(other) > share.alpha or any(r.holds(other.peak.frequency) for r in ranges):
        return None
    return replace(other, peak=replace(other.peak, veto=OUT_OF_RANGE))
