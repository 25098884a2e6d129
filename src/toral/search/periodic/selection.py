"""Find the constant periods one at a time, each in what the earlier ones leave (prewhitening)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import fourier_modes
from toral.model.periodic.fitting import SteadyRhythm, fit_rhythm
from toral.model.periodic.noise import Samples
from toral.model.periodic.pooling import TimedRows, pooled_series
from toral.runtime.threads import parallel_map
from toral.search.candidate import Candidate
from toral.search.evidence.table import STEADY_PERIOD, AlphaShare
from toral.search.findings import DUPLICATE, MINOR
from toral.search.period_choice import MIN_LOCKED_RATIO
from toral.search.periodic.peaks import (
    MIN_TURNS,
    OUT_OF_RANGE,
    SAME_PEAK,
    TOO_SLOW,
    TREND_REMAINS,
    FrequencyRange,
    Peak,
    Peaks,
    weigh_peaks,
    whole_period,
)
from toral.search.pinned_period import PERIOD_TOLERANCE
from toral.search.prominence import FAINT, MIN_SHARE_OF_RESIDUAL, MIN_SHARE_OF_STRONGEST
from toral.search.rhythms import HARMONIC
from toral.search.series import RIVAL_SHARE_OF_CHANNELS

MAX_ROUNDS = 12
MAX_PASSED_OVER = 3  # trends, duplicates and minor rhythms, after which the search ends
MIN_ALIAS_ODDS = 0.05  # against the period that was taken, from which another is named
MAX_HARMONIC = 8  # of a known frequency, that is no new one
MAX_COMBINATION_ORDER = 5  # the same for sums and differences: up to twice one, and another
SIDEBAND_TURNS = 1.5  # over the record: a peak so near a known one is a slow change of that one
TREND_EDGE_RATIO = 1.5  # to a trend's last harmonic: a slower peak may be the edge that it leaves


@dataclass(frozen=True, eq=False)
class Found:
    candidate: Candidate
    rhythm: SteadyRhythm
    variance: float  # of its waveforms, in the standardised channels
    confidence: float  # the chance that its period is no alias
    aliases: list[tuple[Candidate, float]]  # with their odds against it


@dataclass(frozen=True, eq=False)
class _Search:
    """The peaks of one series, in one range."""

    samples: Samples
    searched: FrequencyRange
    share: AlphaShare
    peaks: Peaks

    def candidate(self, peak: Peak, observations: TimedRows) -> Candidate:
        evidence = self.share.weigh(STEADY_PERIOD, self.peaks.p_value(peak), peak.veto)
        proposer = "period" if self.searched.is_pinned else "periodogram"
        turns = peak.frequency * observations.times
        return Candidate(turns, proposer, evidence, period=1 / peak.frequency)

    @property
    def best(self) -> Peak:
        return next((peak for peak in self.peaks.peaks if not peak.veto), self.peaks.peaks[0])

    @property
    def is_led_by_nuisance(self) -> bool:
        """Whether its first peak is real but vetoed, as a trend is. That may hide a rhythm."""
        first = self.peaks.peaks[0]
        return (
            first.veto not in ("", TREND_REMAINS) and self.peaks.p_value(first) <= self.share.level
        )

    @cached_property
    def p_value(self) -> float:
        """Of the best peak. It goes on beyond 1, so that misses can be ranked."""
        odds = np.exp(np.clip(self.peaks.log_null - self.best.log_evidence, 0, 700))
        return float(self.peaks.p_value(self.best) * odds / self.share.share)


class PeriodSearch:
    """`found` are in the order in which they were subtracted to leave the `residuals`."""

    def __init__(self, observations: TimedRows, share: AlphaShare) -> None:
        self.observations = self.residuals = observations
        self.found, self.others, self._share = list[Found](), list[Candidate](), share
        self._span = float(np.ptp(observations.times))
        self.periods_searched = np.nan, np.nan

    @property
    def rhythms(self) -> list[Found]:
        """Those that are neither trends nor duplicates."""
        return [
            found
            for found in self.found
            if not found.candidate.evidence.veto
            and (found.candidate.passed_over or (MINOR,))[0] == MINOR
        ]

    def pin(self, period: float) -> None:
        """Take the given period; or one near it, if that is far likelier."""
        exact = min(SAME_PEAK * period / self._span, PERIOD_TOLERANCE)
        limits = [(period * (1 - t), period * (1 + t)) for t in (exact, PERIOD_TOLERANCE)]
        ranges = [FrequencyRange.of(self.observations.times, pair, True) for pair in limits]
        n_found = len(self.found)
        while searches := self._searches(ranges):
            search = min(searches, key=lambda search: search.p_value)
            if len(self.found) - n_found < MAX_PASSED_OVER and self._subtracted_nuisance(searches):
                continue
            if search.p_value > self._share.alpha:
                search = min(
                    searches, key=lambda s: (s.searched.lowest < ranges[0].lowest, s.p_value)
                )
            self._take(search, search.best)
            break
        # Other rhythms were taken out only so that they would neither hide nor mimic this one.
        for found in [f for f in self.found[n_found:] if f.candidate.evidence.veto]:
            self.residuals = self._without(self.residuals, found.rhythm, -1)
            self.found.remove(found)

    def run(self, period_range: tuple[float, float], wanted: int = 0) -> None:
        """Take each significant period; and then the best guesses, until `wanted` are found."""
        if not self._span:
            return
        searched = [FrequencyRange.of(self.observations.times, period_range)]
        self.periods_searched = (
            1 / searched[0].highest,
            min(period_range[1], self._span / MIN_TURNS),
        )
        for n_rounds in range(MAX_ROUNDS + wanted):
            lacks = len(self.rhythms) < wanted
            n_major = sum(found.candidate.passed_over is None for found in self.rhythms)
            is_done = n_rounds >= MAX_ROUNDS or len(self.found) - n_major >= MAX_PASSED_OVER
            if (not lacks and (is_done or wanted)) or not (searches := self._searches(searched)):
                return
            search = min(searches, key=lambda search: search.p_value)
            alpha = self._share.alpha
            if not is_done and self._subtracted_nuisance([search]):
                continue
            if search.p_value <= alpha or lacks:
                self._take(search, search.best, is_guess=search.p_value > alpha)
            else:
                self.others += [s.candidate(s.best, self.observations) for s in searches]
                return

    def refit(self) -> None:
        """Each rhythm again, in what all the others leave."""
        for j, found in enumerate(self.found if len(self.rhythms) > 1 else ()):
            alone = self._without(self.residuals, found.rhythm, -1)
            if (
                found not in self.rhythms
                or (samples := alone.along(found.rhythm.waveforms)) is None
            ):
                continue
            rhythm = fit_rhythm(alone, samples, found.rhythm.frequency, self.found[-1].rhythm.noise)
            self.found[j] = replace(
                found, candidate=self._at(found.candidate, rhythm), rhythm=rhythm
            )
            self.residuals = self._without(alone, rhythm)

    def _subtracted_nuisance(self, searches: list[_Search]) -> bool:
        """Whether there was a trend, or a rhythm outside the searched range, to subtract."""
        if hiding := next((search for search in searches if search.is_led_by_nuisance), None):
            self._take(hiding, hiding.peaks.peaks[0])
            return True
        if any(s.p_value <= self._share.alpha or not s.searched.is_given for s in searches):
            return False
        everywhere = self._searches([FrequencyRange.of(self.observations.times, (0, np.inf))])
        search = min(everywhere, key=lambda search: search.p_value)
        is_within = any(s.searched.holds(search.best.frequency) for s in searches)
        if search.p_value > self._share.alpha or is_within:
            return False
        self._take(search, replace(search.best, veto=OUT_OF_RANGE))
        return True

    def _searches(self, ranges: list[FrequencyRange]) -> list[_Search]:
        """Of the pooled series; and of the further ones, unless that has a significant peak."""

        def search(task: tuple[Samples, float, FrequencyRange]) -> _Search:
            samples, share, searched = task
            part = self._share.times(share / len(ranges))
            return _Search(samples, searched, part, weigh_peaks(samples, searched))

        ranges = [replace(searched, trend_limit=self._trend_limit()) for searched in ranges]
        tasks = [(*series, r) for series in pooled_series(self.residuals) for r in ranges]
        searches = parallel_map(search, tasks[: len(ranges)])
        if all(search.p_value > self._share.alpha for search in searches):
            searches += parallel_map(search, tasks[len(ranges) :])
        return searches

    def _trend_limit(self) -> float:
        """Subtracting a trend empties the spectrum up to its last harmonic, and leaves an edge."""
        trends = [f.rhythm for f in self.found if f.candidate.evidence.veto == TOO_SLOW]
        tops = [trend.frequency * len(trend.waveforms.modes) for trend in trends]
        return TREND_EDGE_RATIO * max(tops, default=0)

    def _take(self, search: _Search, peak: Peak, is_guess: bool = False) -> None:
        frequency, is_pinned = peak.frequency, search.searched.is_pinned
        is_known = not (is_pinned or is_guess) and self._is_known(frequency)
        if not (peak.veto or is_pinned or is_known):
            lowest = max(search.searched.lowest, MIN_TURNS / self._span)
            frequency = whole_period(peak, search.samples, lowest)
        rhythm = fit_rhythm(self.residuals, search.samples, frequency, peak.noise)
        candidate = self._at(search.candidate(peak, self.observations), rhythm)
        self.residuals = self._without(self.residuals, rhythm)
        variances = (rhythm(self.observations.times) / self.observations.scales).var(axis=0)
        if is_known and not peak.veto:
            candidate = candidate.passed_over_as(DUPLICATE, HARMONIC)
        elif not (peak.veto or is_pinned or is_guess) and self._is_faint(variances):
            candidate = candidate.passed_over_as(MINOR, FAINT)
        rivals = self._aliases(search, peak)
        aliases = [pair for pair in rivals if pair[1] >= MIN_ALIAS_ODDS and not is_guess]
        confidence = 1 / (1 + sum(odds for _, odds in rivals))
        self.found.append(Found(candidate, rhythm, float(variances.sum()), confidence, aliases))

    def _at(self, candidate: Candidate, rhythm: SteadyRhythm) -> Candidate:
        turns = rhythm.frequency * self.observations.times
        return replace(candidate, turns=turns, period=1 / rhythm.frequency)

    def _is_known(self, frequency: float) -> bool:
        """Whether it lies on the lattice that the known frequencies generate."""
        known = np.array([found.rhythm.frequency for found in self.rhythms])
        if not len(known):
            return False
        harmonics = np.outer(known, np.arange(1, MAX_HARMONIC + 1))
        combinations = np.abs(fourier_modes(len(known), MAX_COMBINATION_ORDER) @ known)
        return bool(
            np.abs(harmonics - frequency).min() * self._span < SIDEBAND_TURNS
            or np.abs(combinations - frequency).min() * self._span < SAME_PEAK
            # A far slower one that is locked to it is a rhythm of its own, as the week is.
            or any(
                self._are_related(frequency, f) for f in known[known < MIN_LOCKED_RATIO * frequency]
            )
        )

    def _are_related(self, first: float, second: float) -> bool:
        """Whether both are low harmonics of one period."""
        numbers = np.arange(1, MAX_HARMONIC + 1)
        return bool(
            np.abs(first / numbers[:, None] - second / numbers).min() * self._span
            < SAME_PEAK / MAX_HARMONIC
        )

    def _aliases(self, search: _Search, peak: Peak) -> list[tuple[Candidate, float]]:
        """The other peaks that are no multiples of it or of each other, with their odds."""
        rivals = [peak]
        for other in search.peaks.peaks:
            if not (
                other.veto or any(self._are_related(other.frequency, r.frequency) for r in rivals)
            ):
                rivals.append(other)
        return [
            (search.candidate(r, self.observations), math.exp(r.log_evidence - peak.log_evidence))
            for r in rivals[1:]
            if r.log_evidence <= peak.log_evidence
        ]

    def _is_faint(self, variances: NDArray[np.float64]) -> bool:
        """Beside the strongest rhythm, and in every channel beside what is left."""
        n_channels = np.isfinite(self.observations.scales).sum()
        rival = RIVAL_SHARE_OF_CHANNELS * n_channels if n_channels > 1 else 0
        strongest = max([rival, *(found.variance for found in self.rhythms)])
        left = np.square(self.residuals.scales / self.observations.scales.clip(0, 1e300))
        is_weak = variances.sum() < MIN_SHARE_OF_STRONGEST * strongest
        return bool(is_weak and (variances <= MIN_SHARE_OF_RESIDUAL * left).all())

    @staticmethod
    def _without(observations: TimedRows, rhythm: SteadyRhythm, sign: int = 1) -> TimedRows:
        return replace(observations, values=observations.values - sign * rhythm(observations.times))
