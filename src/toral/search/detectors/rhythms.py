"""Rhythms: angles that keep turning one way, at a frequency that may vary.

Spectral peaks, repetition and regular events each offer periods. The significant ones are followed,
and that which predicts held-out turns best is the round's rhythm.
"""

from dataclasses import replace

import numpy as np

from toral.model.observations import Observations
from toral.model.rhythm.waveform import MAX_HARMONICS
from toral.runtime.threads import parallel_map
from toral.search.calendar import calendar_cycles
from toral.search.candidate import DUPLICATE, MINOR, Candidate, best_evidence
from toral.search.detectors.exact import ExactPeriods
from toral.search.evidence import regular_waits
from toral.search.evidence.repetition import (
    MIN_CORRELATION,
    best_repetition,
    has_many_turns,
    strongest_lag,
)
from toral.search.evidence.spectral_peak import Peak, Periodogram, periodogram
from toral.search.evidence.table import (
    REGULAR_WAITS,
    REPETITION,
    SPECTRAL_PEAK,
    AlphaShare,
    Evidence,
)
from toral.search.greedy import IN_SPAN, Detector, Search
from toral.search.harmonics import (
    PEAK_SPREADS,
    are_harmonic,
    is_beside_a_harmonic,
    is_on_lattice,
    lies_at,
    same_period,
)
from toral.search.period_choice import longer_predicts_better, without_sums
from toral.search.pinned_period import rhythms_near
from toral.search.prominence import FAINT
from toral.search.proposers.events import find_events
from toral.search.proposers.periods import best_lag, shortest_that_repeats
from toral.search.rhythm_residuals import RhythmResiduals, with_fit
from toral.search.span import lies_in_span
from toral.search.spectral_window import sampling_period
from toral.search.variable_frequency import refit_with_variable_frequency

N_RIVAL_PEAKS = 3  # that are followed in a round, if the strongest is broad and may be an echo
MAX_LINE_SPREAD = 0.02  # relative: a narrower peak is a rhythm, or a harmonic of one
MAX_FRACTION = 6  # of a repeating lag that is tried as the period
MAX_MULTIPLE = 3  # and the most of its multiples
MAX_SMOOTH_ORDER = 3  # of the harmonics of a smooth waveform
MIN_SHARP_SHARE = 0.1  # of a waveform's power in higher ones, from which it has sharp features
MIN_SHARE_OF_SUMS = 0.75  # in a line that is the only one; mixing gives each of two a half
MAX_LISTED_PEAKS = 6  # of each verdict, among those that are not followed


class Rhythms(Detector[RhythmResiduals, Periodogram]):
    """Each test allows for all the periods that it looks at, so a round has one proposal."""

    tests = (SPECTRAL_PEAK, REPETITION, REGULAR_WAITS)

    def __init__(self, count: int = 0) -> None:
        """Faint peaks are followed too, until there are `count` rhythms."""
        self._count = count

    def propose(self, residuals: RhythmResiduals) -> list[Periodogram]:
        return [periodogram(residuals.segments, *residuals.period_range)]

    def test(
        self,
        proposal: Periodogram,
        residuals: RhythmResiduals,
        known: list[Candidate],
        share: AlphaShare,
    ) -> Candidate | None:
        """The first of the periods that were tested, with them all as its rivals."""
        peak_share, repetition_share, waits_share = (
            share.part([t], self.tests) for t in self.tests
        )
        periods = [*residuals.tried, *(rhythm.period for rhythm in known)]
        tested = _peaks(proposal, residuals, peak_share, faint_too=len(known) < self._count)
        rivals = [candidate.period for candidate in tested if _is_start(candidate, share)]
        if not (rivals and has_many_turns(residuals.segments)):
            tested += _repetitions(residuals, periods, rivals, repetition_share)
        # One of the last round's stays in, unless it owes its evidence to a known rhythm.
        tested += [
            start
            for start in residuals.starts
            if start.proposer != "events"
            and not any(are_harmonic(start.period, period) for period in periods)
            and best_lag(residuals.segments, start.period)[1] > MIN_CORRELATION
        ]
        tested = _events(residuals, periods, waits_share) + tested
        offers = [c for c in tested if _is_start(c, share) and residuals.seeks(c.period)]
        starts = []
        for offer in offers:
            alike = [c for c in offers if same_period(offer.period, c.period)]
            if alike[0] is offer:
                starts.append(replace(offer, evidence=best_evidence(alike)))
        others = [c for c in tested if not _is_start(c, share)]
        if not starts:
            return replace(others[0], rivals=tuple(others[1:])) if others else None
        followed = [start.passed_over_as(DUPLICATE, IN_SPAN) for start in starts]
        return replace(starts[0], starts=tuple(starts), rivals=(*others, *followed))

    def fit(self, candidate: Candidate, residuals: RhythmResiduals) -> Candidate:
        """It has the best evidence of its harmonics and multiples among the starts."""

        def fitted(start: Candidate) -> Candidate:
            rhythm = residuals.tracked(start.period, start.evidence)
            if start.proposer != "events":
                return rhythm
            return with_fit(rhythm, refit_with_variable_frequency(rhythm.fitted, start.turns))

        # A short period has the most windows, so it should not be left to the last.
        fits = parallel_map(fitted, sorted(candidate.starts, key=lambda c: c.period))
        best, *longer = sorted(fits, key=lambda c: c.period)
        for rival in longer:
            if best.fitted.tracker is not None and are_harmonic(best.period, rival.period):
                continue  # A free path jitters, so it is compared with its own multiples instead.
            shorter, own = best.fitted.track.phase, rival.fitted.track.phase
            if longer_predicts_better(residuals.segments, shorter, own, residuals.known_phases):
                best = rival
        best = residuals.at_best_period(best)
        witnesses = [c for c in candidate.starts if are_harmonic(c.period, best.period)]
        evidence, best = best_evidence([best, *witnesses]), residuals.with_variable_frequency(best)
        if veto := residuals.why_not_sought(best.period):
            evidence = replace(evidence, veto=veto)
        return replace(best, evidence=evidence, starts=candidate.starts, rivals=candidate.rivals)

    def stands_apart(
        self, circle: Candidate, residuals: RhythmResiduals, known: list[Candidate]
    ) -> bool:
        """Mixing makes a sum and a difference alike, so a line that is the only one of them has a
        source of its own, as the constituents of a tide do.
        """
        if not circle.is_steady or any(lies_in_span(circle, [other]) for other in known):
            return False
        first, *others = (other.turns for other in known)
        of_sums = residuals.variance - without_sums(residuals.segments, first, others).variance()
        return circle.variance > MIN_SHARE_OF_SUMS * of_sums

    def near(
        self, period: float, residuals: RhythmResiduals, close: list[Candidate], share: AlphaShare
    ) -> list[Candidate]:
        shares = (share.part([test], self.tests) for test in (SPECTRAL_PEAK, REPETITION))
        return rhythms_near(period, residuals, close, *shares)


def rhythm_search(
    segments: Observations,
    share: AlphaShare,
    period_range: tuple[float, float],
    rival_variance: float = 0,
    count: int = 0,
    step_seconds: float = np.nan,
) -> Search[RhythmResiduals]:
    """Not yet run. The arguments are those of `Search`, `RhythmResiduals` and `Rhythms`.

    With the length of a step, the calendar's cycles are tried in segments that have dates.
    """
    residuals = RhythmResiduals(
        segments, period_range, sampling_period(segments), rival_variance, step_seconds
    )
    cycles = []
    if segments.dates is not None and step_seconds > 0:
        span, is_seen = segments.runs.rises(segments.dates).max(), segments.weights > 0
        cycles = calendar_cycles(segments.dates, span, is_seen, step_seconds, step_seconds)
    cycles = [cycle for cycle in cycles if period_range[0] <= cycle.period <= period_range[1]]
    return Search(residuals, [ExactPeriods(Rhythms(count), cycles)], share, rival_variance)


def _is_start(candidate: Candidate, share: AlphaShare) -> bool:
    return candidate.passed_over is None and candidate.is_significant(share.alpha)


def _offer(residuals: RhythmResiduals, period: float, evidence: Evidence) -> Candidate:
    turns = np.arange(residuals.segments.n_rows) / period
    return Candidate(turns, "windows", evidence, period=period)


def _peaks(
    spectrum: Periodogram, residuals: RhythmResiduals, share: AlphaShare, faint_too: bool
) -> list[Candidate]:
    """Those that are worth following, and some that are not; or else the nearest miss."""

    def offer(peak: Peak, period: float = 0) -> Candidate:
        return _offer(residuals, period or peak.period, share.weigh(SPECTRAL_PEAK, peak.p_value))

    def is_spent(peak: Peak) -> bool:
        if lies_at(peak, 1 / np.array(residuals.tried)):
            return True
        return bool(known) and is_on_lattice(peak, known, residuals.variance_beside(peak))

    known = list(residuals.known)
    significant = [peak for peak in spectrum.peaks(share.level) if residuals.seeks(peak.period)]
    spent = [peak for peak in significant if is_spent(peak)]
    listed = [offer(peak).passed_over_as(DUPLICATE, IN_SPAN) for peak in spent[:MAX_LISTED_PEAKS]]
    if not (peaks := [peak for peak in significant if peak not in spent]):
        misses = [peak for peak in spectrum.peaks(1) if peak.p_value > share.level]
        return listed + [offer(peak) for peak in sorted(misses, key=lambda p: p.p_value)[:1]]
    if not faint_too:
        clear = [peak for peak in peaks if not is_beside_a_harmonic(peak, known)]
        if not clear or residuals.is_faint_peak(clear[0]):
            return [
                offer(p).passed_over_as(MINOR, FAINT) for p in peaks[:MAX_LISTED_PEAKS]
            ] + listed
        peaks = clear
    rivals = peaks[: N_RIVAL_PEAKS if peaks[0].spread > MAX_LINE_SPREAD else 1]
    return [*map(offer, rivals), offer(peaks[0], _fundamental(residuals.segments, peaks)), *listed]


def _repetitions(
    residuals: RhythmResiduals, known: list[float], rivals: list[float], share: AlphaShare
) -> list[Candidate]:
    """Beside the `rivals` of significant peaks, it only matters whether it is significant too."""

    def periods_of(lag: float) -> list[float]:
        """Every multiple of a period repeats, and a loud harmonic's period partly does."""
        ratios = [*(1 / np.arange(1, MAX_FRACTION + 1)), *range(2, MAX_MULTIPLE + 1)]
        lags = [best_lag(segments, lag * ratio) for ratio in ratios if lag * ratio > 2]
        return [shortest_that_repeats(lags)[0], lags[0][0]]

    # In long bins, a fast rhythm beats with regular gaps, and so seems to repeat slowly.
    segments, (shortest, longest) = residuals.segments, residuals.period_range
    longest = min(longest, residuals.sampling_period or np.inf)
    lag = strongest_lag(segments, shortest, longest) if rivals else 0
    if lag and any(same_period(periods_of(lag)[0], rival) for rival in rivals):
        return []
    if (found := best_repetition(segments, shortest, longest, share.level * bool(rivals))) is None:
        return []
    evidence = share.weigh(REPETITION, found.p_value)
    if found.p_value > share.level:
        return [_offer(residuals, found.period, evidence)]
    periods = periods_of(found.period)
    if any(same_period(periods[0], period) for period in known):
        return []
    return [_offer(residuals, period, evidence) for period in periods]


def _events(residuals: RhythmResiduals, known: list[float], share: AlphaShare) -> list[Candidate]:
    """Not in the remains of beats, nor among regular gaps, which are events too."""
    if residuals.sampling_period or any(map(_may_leave_events, residuals.known)):
        return []
    events = find_events(residuals.segments)
    if events is None or not residuals.seeks(events.period):
        return []
    if any(same_period(events.period, period) for period in known):
        return []
    evidence = share.weigh(REGULAR_WAITS, regular_waits.p_value(events.waits))
    offer = _offer(residuals, events.period, evidence)
    # A steady frequency could not follow irregular ones.
    return [
        replace(offer, turns=events.phases, proposer="events") if events.is_irregular else offer
    ]


def _may_leave_events(rhythm: Candidate) -> bool:
    """Whether it has sharp features, of which subtraction leaves a part."""
    harmonics = rhythm.fitted.waveform.harmonics
    powers = np.vecdot(harmonics, harmonics).real
    return rhythm.fitted.beat is not None or bool(
        powers[MAX_SMOOTH_ORDER:].sum() > MIN_SHARP_SHARE * powers.sum()
    )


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
