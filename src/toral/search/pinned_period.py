"""The rhythms near a period that the user gave, with the evidence for that period alone."""

from dataclasses import replace

from toral.model.observations import Observations
from toral.search.candidate import Candidate
from toral.search.evidence.repetition import best_repetition
from toral.search.evidence.spectral_peak import periodogram
from toral.search.evidence.table import REPETITION, SPECTRAL_PEAK, AlphaShare, Evidence
from toral.search.greedy import PERIOD_TOLERANCE
from toral.search.period_choice import longer_predicts_better
from toral.search.proposers.periods import best_lag
from toral.search.rhythm_residuals import RhythmResiduals

EXACT_TOLERANCE = 0.01  # relative: how close one must be, for no closer line to be sought behind it
MAX_FREE_RATIO = 1.8  # to that period: a variable frequency that strays farther is another's
MAX_CLOSE_LINES = 4  # that are taken out in that search
MAX_HARMONIC = 8  # that can speak for the period, or that the period can turn out to be

ONLY_A_HARMONIC = "What repeats does so at 1/{} of this period."


def rhythms_near(
    period: float,
    residuals: RhythmResiduals,
    close: list[Candidate],
    peak_share: AlphaShare,
    repetition_share: AlphaShare,
) -> list[Candidate]:
    """Beside the known `close` ones. A louder line may have to be taken out before the nearest."""
    lines = list(close)
    while len(lines) < MAX_CLOSE_LINES and all(
        abs(line.period / period - 1) > EXACT_TOLERANCE for line in lines
    ):
        steady = _rhythm_near(period, residuals, peak_share, repetition_share)
        rhythm = residuals.with_variable_frequency(steady)
        if not 1 / MAX_FREE_RATIO < rhythm.period / period < MAX_FREE_RATIO:
            rhythm = residuals.measured(steady)
        if lines and not rhythm.is_significant(peak_share.alpha):
            break
        lines.append(rhythm)
        if not rhythm.is_steady:
            break
        residuals = residuals.without([rhythm])
    return lines[len(close) :]


def _rhythm_near(
    period: float, residuals: RhythmResiduals, peak_share: AlphaShare, repetition_share: AlphaShare
) -> Candidate:
    """Only periods near the given one are tested, so a fainter rhythm is significant."""
    segments, peak_share = residuals.segments, peak_share.times(1 / 2)  # the rest: its harmonics
    shortest, longest = period * (1 - PERIOD_TOLERANCE), period * (1 + PERIOD_TOLERANCE)
    peaks = periodogram(segments, shortest, longest).peaks(1)
    significant = [peak for peak in peaks if peak.p_value <= peak_share.level]
    peak = min(significant or peaks, key=lambda p: abs(p.period / period - 1), default=None)
    start = peak.period if peak else best_lag(segments, period, PERIOD_TOLERANCE)[0]
    own = peak_share.weigh(SPECTRAL_PEAK, peak.p_value if peak else 1.0)
    rhythm = residuals.tracked(start, own)
    if significant:
        return rhythm
    whole, harmonics = periodogram(segments), range(2, MAX_HARMONIC + 1)
    indirect = [
        peak_share.weigh(SPECTRAL_PEAK, whole.p_value(rhythm.period / h)) for h in harmonics
    ]
    if repeats := best_repetition(segments, shortest, longest):
        indirect.append(repetition_share.weigh(REPETITION, repeats.p_value))
    best = min(indirect, key=lambda evidence: evidence.p_value)
    if best.p_value >= own.p_value:
        return rhythm
    return replace(rhythm, evidence=_unless_a_fraction(segments, rhythm, best))


def _unless_a_fraction(segments: Observations, rhythm: Candidate, evidence: Evidence) -> Evidence:
    """Harmonics and repetition speak for every multiple of a period, so no fraction may do."""
    phases = rhythm.fitted.track.phase
    for times in range(MAX_HARMONIC, 1, -1):
        if not longer_predicts_better(segments, times * phases, phases):
            return replace(evidence, veto=ONLY_A_HARMONIC.format(times))
    return evidence
