"""Find the angles that turn, one at a time, each in what the earlier ones leave.

The frequencies of a recording generate a lattice, of which the rhythms are a basis. Each round
passes over the peaks that the known rhythms generate, follows a few proposed periods, and takes the
one that predicts best.
"""

from dataclasses import replace

import numpy as np

from toral.model.fourier import explained, supported_order
from toral.model.observations import Observations
from toral.model.rhythm.fitting import RhythmFit, free_fit, steady_fit
from toral.model.rhythm.waveform import MAX_HARMONICS, MIN_ROWS_PER_HARMONIC
from toral.model.runs import compared_rows
from toral.runtime.threads import parallel_map
from toral.search.candidate import Candidate, best_evidence
from toral.search.evidence import regular_waits
from toral.search.evidence.repetition import MIN_CORRELATION, best_repetition, has_many_turns
from toral.search.evidence.spectral_peak import Peak, periodogram
from toral.search.evidence.table import (
    REGULAR_WAITS,
    REPETITION,
    SPECTRAL_PEAK,
    AlphaShare,
    Evidence,
    Test,
)
from toral.search.findings import DUPLICATE, MINOR
from toral.search.harmonics import (
    PEAK_SPREADS,
    are_harmonic,
    is_beside_a_harmonic,
    is_on_lattice,
    lies_at,
    lies_in_span,
    same_period,
)
from toral.search.period_choice import (
    Phases,
    better_factor,
    longer_predicts_better,
    without_sums,
)
from toral.search.prominence import FAINT, MIN_SHARE_OF_STRONGEST, Background
from toral.search.proposers.events import find_events
from toral.search.proposers.periods import best_lag, likeliest_period, shortest_that_repeats
from toral.search.spectral_window import is_locked_to, sampling_period
from toral.search.variable_frequency import refit_with_variable_frequency

MAX_ROUNDS = 12  # each follows a few periods, and may end in a duplicate
N_RIVAL_PEAKS = 3  # that are followed in a round, if the strongest is broad and may be an echo
MAX_LINE_SPREAD = 0.02  # relative: a narrower peak is a rhythm, or a harmonic of one
MAX_FRACTION = 6  # of a repeating lag that is tried as the period
MAX_MULTIPLE = 3  # and the most of its multiples
FRACTIONS = (2, 3)  # of a followed period that are tried in its place, again and again
MAX_HARMONIC_NUMBER = 8  # that a followed rhythm can turn out to be
FASTER_RHYTHM_MARGIN = 1.5  # a harmonic nearer to a faster rhythm would lock on to its remains
MAX_SMOOTH_ORDER = 3  # of the harmonics of a smooth waveform
MIN_SHARP_SHARE = 0.1  # of a waveform's power in higher ones, from which it has sharp features
MAX_MINOR_RHYTHMS = 3  # that are followed, in case a clear one comes after them
RANGE_SLACK = 1.01  # the factor by which a fitted period may lie outside the range that was given
MAX_LISTED_PEAKS = 6  # of each verdict, among those that are not followed

HARMONIC = "It is a harmonic, a multiple or a sideband of another rhythm."


class RhythmSearch:
    """`found` are in the order in which they were subtracted to leave the `residuals`."""

    def __init__(
        self,
        segments: Observations,
        shares: dict[Test, AlphaShare],
        rival_variance: float = 0,
        period_range: tuple[float, float] = (0, np.inf),
    ) -> None:
        """A rhythm is faint beside the `rival_variance`, as beside a stronger rhythm."""
        self._period_range, self._sampling_period = period_range, sampling_period(segments)
        self.residuals, self.found, self.shares = segments, list[Candidate](), shares
        self._rival_variance, self._proposed = rival_variance, list[Candidate]()
        self._n_rows = segments.n_rows
        self._background = Background(segments, [], rival_variance)
        # The significant peaks of the last residuals that were not followed.
        self._minor_peaks, self._known_peaks = list[Candidate](), list[Candidate]()

    @property
    def major(self) -> list[Candidate]:
        return [rhythm for rhythm in self.found if rhythm.passed_over is None]

    @property
    def others(self) -> list[Candidate]:
        """The proposals that did not become rhythms, each period once."""
        others = [peak.passed_over_as(MINOR, FAINT) for peak in self._minor_peaks]
        others += [peak.passed_over_as(DUPLICATE, HARMONIC) for peak in self._known_peaks]
        for proposal in self._proposed:
            if not any(same_period(proposal.period, c.period) for c in self.found + others):
                others.append(proposal)
        return others

    def run(self, wanted: int = 0) -> None:
        """Take each significant rhythm until the rest are faint and `wanted` are found."""
        tried, starts = list[float](), list[Candidate]()
        for _ in range(MAX_ROUNDS):
            if len(self.found) >= max(wanted, len(self.major) + MAX_MINOR_RHYTHMS):
                return
            if self.outweighs(wanted, self.residuals):
                return
            starts = self._starts(tried, starts, faint_too=len(self.found) < wanted)
            if not starts:
                return
            self._proposed += [start.passed_over_as(DUPLICATE, HARMONIC) for start in starts]
            rhythm = self._best_of(starts)
            if not self._allows(rhythm.period):  # It is not asked for, but may hide one that is.
                tried += [s.period for s in starts if are_harmonic(s.period, rhythm.period)]
                fit = rhythm.fitted
                self.residuals = fit.waveform.subtracted(self.residuals, fit.track)
            elif lies_in_span(rhythm, self.found):
                tried += [start.period for start in starts]
            else:
                tried += [start.period for start in starts if start.evidence is rhythm.evidence]
                self.take(replace(rhythm, passed_over=self._background.why_minor(rhythm)))

    def outweighs(self, count: int, segments: Observations, times: float = 1) -> bool:
        """Whether so many of its rhythms each have over `times` the variance of the segments."""
        variances = sorted((rhythm.fitted.variance for rhythm in self.major), reverse=True)
        if not 0 < count <= len(variances):
            return False
        left = segments.variance()
        return bool(variances[count - 1] > times * left)

    def leave_little_to(self, turns: Phases) -> bool:
        """Whether another angle explains no more of the residuals than a minor rhythm would."""
        rows, (first, *others) = compared_rows(self._n_rows), self._known_phases
        left = without_sums(self.residuals, first, others).values[rows]
        share = explained(left, turns[rows, None], supported_order(len(rows), 1, MAX_SMOOTH_ORDER))
        strongest = max(rhythm.fitted.variance for rhythm in self.major)
        return bool(share * left.var(axis=0).sum() < MIN_SHARE_OF_STRONGEST * strongest)

    def take(self, rhythm: Candidate) -> None:
        self.found.append(rhythm)
        self.residuals = rhythm.fitted.waveform.subtracted(self.residuals, rhythm.fitted.track)
        self._background = Background(self.residuals, self.found, self._rival_variance)

    def guess(self) -> Candidate:
        """With the evidence of any rejected proposal for the same period."""
        period = likeliest_period(self.residuals, *self._period_range)[0]
        rejected = (c for c in self.others if c.passed_over is None)
        witnesses = [c for c in rejected if same_period(period, c.period)]
        return self.with_variable_frequency(
            self._at_best_period(self.tracked(period, best_evidence(witnesses)), may_shorten=False)
        )

    def tracked(self, period: float, evidence: Evidence, guide: Phases | None = None) -> Candidate:
        """The rhythm near a period, tracked through the residuals."""
        faster = [c.period for c in self.found if c.period < period and not _is_line(c)]
        shortest = FASTER_RHYTHM_MARGIN * max(faster, default=0)
        return _with_fit(
            Candidate(np.zeros(0), "windows", evidence),
            steady_fit(self.residuals, period, guide, shortest),
        )

    def with_variable_frequency(self, rhythm: Candidate) -> Candidate:
        """If that fits it better. In the remains of an unsteady rhythm, it would follow those."""
        if not all(known.is_steady for known in self.found):
            return rhythm
        if self.found and self._background.why_minor(rhythm):
            return rhythm
        free = _with_fit(rhythm, refit_with_variable_frequency(rhythm.fitted))
        if free.fitted.tracker is not rhythm.fitted.tracker:
            free = self._at_best_period(free)
        return free if self._allows(free.period) or not self._allows(rhythm.period) else rhythm

    def _allows(self, period: float) -> bool:
        """Regular gaps would pass for a rhythm, so their periods are left to the periodogram."""
        if is_locked_to(period, self._sampling_period):
            return False
        shortest, longest = self._period_range
        return bool(shortest <= period * RANGE_SLACK and period <= longest * RANGE_SLACK)

    def _proposal(self, period: float, evidence: Evidence) -> Candidate:
        return Candidate(np.arange(self._n_rows) / period, "windows", evidence, period=period)

    def _starts(
        self, tried: list[float], last: list[Candidate], faint_too: bool
    ) -> list[Candidate]:
        """The significant periods that are worth following, each once.

        One of the `last` round's stays in, if the residuals still repeat at it and it does not
        owe its evidence to a known rhythm.
        """
        known = tried + [rhythm.period for rhythm in self.found]
        proposals = self._from_peaks(tried, faint_too)
        if not (proposals and has_many_turns(self.residuals)):
            proposals += self._from_repetition(known, has_rival=bool(proposals))
        proposals += [
            start
            for start in last
            if start.proposer != "events"
            and not any(are_harmonic(start.period, period) for period in known)
            and best_lag(self.residuals, start.period)[1] > MIN_CORRELATION
        ]
        proposals = [proposal for proposal in proposals if self._allows(proposal.period)]
        starts: list[Candidate] = []
        for proposal in proposals:
            alike = [c for c in proposals if same_period(proposal.period, c.period)]
            if alike[0] is proposal:
                starts.append(replace(proposal, evidence=best_evidence(alike)))
        for events in self._from_events(known):
            alike = [start for start in starts if same_period(start.period, events.period)]
            starts = [start for start in starts if start not in alike]
            starts.append(replace(events, evidence=best_evidence([events, *alike])))
        return starts

    def _from_events(self, known: list[float]) -> list[Candidate]:
        """Not in the remains of beats, nor among regular gaps, which are events too."""
        if self._sampling_period or any(map(_may_leave_events, self.found)):
            return []
        events = find_events(self.residuals)
        if events is None or not self._allows(events.period):
            return []
        if any(same_period(events.period, period) for period in known):
            return []
        evidence = self.shares[REGULAR_WAITS].weigh(
            REGULAR_WAITS, regular_waits.p_value(events.waits)
        )
        proposal = self._proposal(events.period, evidence)
        if events.is_irregular:  # A steady frequency could not follow them.
            proposal = replace(proposal, turns=events.phases, proposer="events")
        if proposal.is_significant(self.shares[REGULAR_WAITS].alpha):
            return [proposal]
        self._proposed.append(proposal)
        return []

    def _from_peaks(self, tried: list[float], faint_too: bool) -> list[Candidate]:
        share, spectrum = (
            self.shares[SPECTRAL_PEAK],
            periodogram(self.residuals, *self._period_range),
        )

        def proposal(peak: Peak, period: float) -> Candidate:
            return self._proposal(period, share.weigh(SPECTRAL_PEAK, peak.p_value))

        significant = [peak for peak in spectrum.peaks(share.level) if self._allows(peak.period)]
        known = [peak for peak in significant if self._is_known(peak, tried)]
        peaks = [peak for peak in significant if peak not in known]
        self._known_peaks = [proposal(peak, peak.period) for peak in known[:MAX_LISTED_PEAKS]]
        self._minor_peaks = []
        if not peaks:
            misses = [p for p in spectrum.peaks(1) if p.p_value > share.level]
            misses.sort(key=lambda peak: peak.p_value)
            self._proposed += [proposal(peak, peak.period) for peak in misses[:1]]
            return []
        if not faint_too:
            beside = [peak for peak in peaks if is_beside_a_harmonic(peak, self.found)]
            clear = [peak for peak in peaks if peak not in beside]
            if not clear or self._background.is_faint_peak(clear[0]):
                self._minor_peaks = [proposal(p, p.period) for p in peaks[:MAX_LISTED_PEAKS]]
                return []
            peaks = clear
        loudest = peaks[0]
        rivals = peaks[: N_RIVAL_PEAKS if loudest.spread > MAX_LINE_SPREAD else 1]
        fundamental = proposal(loudest, _fundamental(self.residuals, peaks))
        return [proposal(peak, peak.period) for peak in rivals] + [fundamental]

    def _from_repetition(self, known: list[float], has_rival: bool) -> list[Candidate]:
        """Beside a significant peak, it only matters whether it is significant too."""
        # In long bins, a fast rhythm beats with regular gaps, and so seems to repeat slowly.
        shortest, longest = self._period_range
        longest = min(longest, self._sampling_period or np.inf)
        share = self.shares[REPETITION]
        found = best_repetition(self.residuals, shortest, longest, share.level * has_rival)
        if found is None:
            return []
        evidence = share.weigh(REPETITION, found.p_value)
        if found.p_value > share.level:
            self._proposed.append(self._proposal(found.period, evidence))
            return []
        # Every multiple of a period repeats, and a loud harmonic's period partly does.
        ratios = [*(1 / np.arange(1, MAX_FRACTION + 1)), *range(2, MAX_MULTIPLE + 1)]
        lags = [best_lag(self.residuals, found.period * r) for r in ratios if found.period * r > 2]
        periods = [shortest_that_repeats(lags)[0], lags[0][0]]
        if any(same_period(periods[0], period) for period in known):
            return []
        return [self._proposal(period, evidence) for period in periods]

    def _best_of(self, starts: list[Candidate]) -> Candidate:
        """It has the best evidence of its harmonics and multiples among the starts."""

        def fitted(start: Candidate) -> Candidate:
            rhythm = self.tracked(start.period, start.evidence)
            if start.proposer != "events":
                return rhythm
            return _with_fit(rhythm, refit_with_variable_frequency(rhythm.fitted, start.turns))

        # A short period has the most windows, so it should not be left to the last.
        fits = parallel_map(fitted, sorted(starts, key=lambda c: c.period))
        best, *longer = sorted(fits, key=lambda c: c.period)
        for rival in longer:
            if best.fitted.tracker is not None and are_harmonic(best.period, rival.period):
                continue  # A free path jitters, so it is compared with its own multiples instead.
            shorter, own = best.fitted.track.phase, rival.fitted.track.phase
            if longer_predicts_better(self.residuals, shorter, own, self._known_phases):
                best = rival
        best = self._at_best_period(best)
        witnesses = [c for c in starts if are_harmonic(c.period, best.period)]
        return self.with_variable_frequency(
            replace(best, evidence=best_evidence([best, *witnesses]))
        )

    @property
    def _known_phases(self) -> list[Phases]:
        return [rhythm.turns for rhythm in self.found]

    def _at_best_period(
        self, rhythm: Candidate, may_lengthen: bool = True, may_shorten: bool = True
    ) -> Candidate:
        """Its fraction or its multiple instead, as long as that predicts held-out turns better."""
        fit = rhythm.fitted
        loudest = int(np.linalg.norm(fit.waveform.harmonics, axis=1).argmax()) + 1
        fractions = [
            1 / n for n in {*FRACTIONS, loudest} if 1 < n < rhythm.period / MIN_ROWS_PER_HARMONIC
        ]
        multiples = [
            n for n in range(2, MAX_HARMONIC_NUMBER + 1) if self._allows(n * rhythm.period)
        ]
        factors = [
            factor
            for factor in [*fractions * may_shorten, *multiples * may_lengthen]
            if not is_locked_to(factor * rhythm.period, self._sampling_period)
        ]
        factor = better_factor(self.residuals, fit.track.phase, self._known_phases, factors)
        if factor == 1:
            return rhythm
        period, phase = rhythm.period * factor, fit.track.phase / factor
        if fit.tracker is None:
            other = self.tracked(period, rhythm.evidence, phase)
        else:
            other = _with_fit(rhythm, free_fit(fit, period, phase, guessing=False))
        return self._at_best_period(other, factor > 1, factor < 1)

    def _is_known(self, peak: Peak, tried: list[float]) -> bool:
        if lies_at(peak, 1 / np.array(tried)):
            return True
        return bool(self.found) and is_on_lattice(
            peak, self.found, self._background.residual_variance(peak)
        )


def _with_fit(candidate: Candidate, fit: RhythmFit) -> Candidate:
    return replace(candidate, turns=fit.turns, period=fit.waveform.period, fit=fit)


def _may_leave_events(rhythm: Candidate) -> bool:
    """Whether it has sharp features, of which subtraction leaves a part."""
    harmonics = rhythm.fitted.waveform.harmonics
    powers = np.vecdot(harmonics, harmonics).real
    return rhythm.fitted.beat is not None or bool(
        powers[MAX_SMOOTH_ORDER:].sum() > MIN_SHARP_SHARE * powers.sum()
    )


def _is_line(rhythm: Candidate) -> bool:
    """Whether it is steady in frequency and in size, so that subtracting it leaves nothing."""
    return rhythm.is_steady and not np.ptp(rhythm.fitted.track.gain)


def _fundamental(segments: Observations, peaks: list[Peak]) -> float:
    """Of the first peak and the peaks of which it is a harmonic, the shortest that repeats well."""
    loudest = peaks[0]
    trials = [
        (loudest.period, best_lag(segments, loudest.period, PEAK_SPREADS * loudest.spread)[1])
    ]
    for peak in peaks[1:MAX_HARMONICS]:
        ratio, tolerance = peak.period / loudest.period, peak.spread + loudest.spread
        if round(ratio) > 1 and abs(ratio / round(ratio) - 1) < PEAK_SPREADS * tolerance:
            correlation = best_lag(segments, peak.period, PEAK_SPREADS * peak.spread)[1]
            trials.append((peak.period, correlation))
    return shortest_that_repeats(trials)[0]
