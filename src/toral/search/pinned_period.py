"""The rhythm nearest to a period that the user gave, with the evidence for that period alone."""

from dataclasses import replace

from toral.search.candidate import Candidate
from toral.search.evidence.repetition import best_repetition
from toral.search.evidence.spectral_peak import periodogram
from toral.search.evidence.table import REPETITION, SPECTRAL_PEAK, Evidence
from toral.search.period_choice import longer_predicts_better
from toral.search.proposers.periods import best_lag
from toral.search.rhythms import RhythmSearch

PERIOD_TOLERANCE = 0.125  # relative: how far a rhythm may lie from the period that was given
EXACT_TOLERANCE = 0.01  # and how close one must be, for no closer line to be sought behind it
MAX_FREE_RATIO = (
    1.8  # to that period, either way: a variable frequency that strays farther is another's
)
MAX_CLOSE_LINES = 4  # that are taken out in that search
MAX_HARMONIC = 8  # that can speak for the period, or that the period can turn out to be

ONLY_A_HARMONIC = "What repeats does so at 1/{} of this period."


def pin_period(search: RhythmSearch, period: float) -> int:
    """Take that rhythm, and give its place among those found.

    A louder line close to it is taken out first.
    """

    def distance(place: int) -> float:
        return abs(search.found[place].period / period - 1)

    free = (j for j, rhythm in enumerate(search.found) if rhythm.proposer != "period")
    places = [j for j in free if distance(j) < PERIOD_TOLERANCE]
    while len(places) < MAX_CLOSE_LINES and all(distance(j) > EXACT_TOLERANCE for j in places):
        steady = rhythm_near(search, period)
        rhythm = search.with_variable_frequency(steady)
        if not 1 / MAX_FREE_RATIO < rhythm.period / period < MAX_FREE_RATIO:
            rhythm = steady
        if places and not rhythm.is_significant(search.shares[SPECTRAL_PEAK].alpha):
            break
        places.append(len(search.found))
        search.take(rhythm)
        if not rhythm.is_steady:
            break
    nearest = min(places, key=distance)
    search.found[nearest] = replace(search.found[nearest], proposer="period", passed_over=None)
    return nearest


def rhythm_near(search: RhythmSearch, period: float) -> Candidate:
    """Only periods near the given one are tested, so a fainter rhythm is significant."""
    segments, limits = search.residuals, (period * (1 + s * PERIOD_TOLERANCE) for s in (-1, 1))
    shortest, longest = limits
    peak_share = search.shares[SPECTRAL_PEAK].times(1 / 2)  # the rest goes to its harmonics
    peaks = periodogram(segments, shortest, longest).peaks(1)
    significant = [peak for peak in peaks if peak.p_value <= peak_share.level]
    peak = min(significant or peaks, key=lambda p: abs(p.period / period - 1), default=None)
    start = peak.period if peak else best_lag(segments, period, PERIOD_TOLERANCE)[0]
    own = peak_share.weigh(SPECTRAL_PEAK, peak.p_value if peak else 1.0)
    rhythm = search.tracked(start, own)
    if significant:
        return rhythm
    whole, harmonics = periodogram(segments), range(2, MAX_HARMONIC + 1)
    indirect = [
        peak_share.weigh(SPECTRAL_PEAK, whole.p_value(rhythm.period / h)) for h in harmonics
    ]
    if repeats := best_repetition(segments, shortest, longest):
        indirect.append(search.shares[REPETITION].weigh(REPETITION, repeats.p_value))
    best = min(indirect, key=lambda evidence: evidence.p_value)
    if best.p_value >= own.p_value:
        return rhythm
    return replace(rhythm, evidence=_unless_a_fraction(search, rhythm, best))


def _unless_a_fraction(search: RhythmSearch, rhythm: Candidate, evidence: Evidence) -> Evidence:
    """Harmonics and repetition speak for every multiple of a period, so no fraction may do."""
    phases = rhythm.fitted.track.phase
    for times in range(MAX_HARMONIC, 1, -1):
        if not longer_predicts_better(search.residuals, times * phases, phases):
            return replace(evidence, veto=ONLY_A_HARMONIC.format(times))
    return evidence
