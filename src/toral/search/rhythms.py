"""Find the angles that turn, one at a time, each in what the earlier ones leave.

The frequencies of a recording generate a lattice, of which the rhythms are a basis. Each round
passes over the peaks that the known rhythms generate, follows a few proposed periods, and takes the
one that predicts best.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvalsh

from toral.geometry.circle import wrap
from toral.model.series import fourier_modes, supported_order, waves
from toral.model.turning import MAX_HARMONICS, Rhythm, Track, follow, without
from toral.model.windows import Stretch
from toral.search.agreement import MIN_COSINE_RELATED, compared_rows
from toral.search.candidate import Candidate, RhythmFit, best_evidence
from toral.search.evidence.repetition import MIN_CORRELATION, best_repetition
from toral.search.evidence.spectral_peak import Peak, periodogram
from toral.search.evidence.table import REPETITION, SPECTRAL_PEAK, AlphaShare, Evidence, Test
from toral.search.findings import DUPLICATE, MINOR
from toral.search.period_choice import Phases, longer_predicts_better
from toral.search.proposers.periods import best_lag, likeliest_period, shortest_that_repeats

MAX_ROUNDS = 12  # each follows a few periods, and may end in a duplicate
N_RIVAL_PEAKS = 3  # that are followed in a round, if the strongest is broad and may be an echo
MAX_LINE_SPREAD = 0.02  # relative: a narrower peak is a rhythm, or a harmonic of one
SAME_PERIOD = 0.1  # relative: starts this close lead to the same rhythm
PEAK_SPREADS = 2.0  # within which a peak counts as lying at a frequency
MAX_FRACTION = 6  # of a repeating lag that is tried as the period
MIN_FRACTION_CORRELATION = 0.125  # for the shortest of them to be followed too
MAX_MULTIPLE = 3  # and the most of its multiples
MAX_HARMONIC_NUMBER = 8  # that a followed rhythm can turn out to be
MIN_LATTICE_ORDER = 3  # of the harmonics and sidebands that are passed over, among many rhythms
MAX_HARMONIC_REMAINDER = 0.2  # of the residual variance: a subtracted harmonic leaves no more
SPLIT_TOLERANCE = 0.01  # relative: how far a slow change of the waveform moves its low harmonics
MAX_SPLIT_HARMONIC = 4  # higher ones are too weak for their splitting to matter
MAX_SPLIT_SHARE = 1 / 3  # of that rhythm's variance, in one such peak
LOCKING_TURNS = 16  # of a known rhythm, over which one of its harmonics keeps in phase with it
MIN_BEAT_RATIO = 4.0  # of a slow beat's period to that of the rhythm whose sidebands it makes
FASTER_RHYTHM_MARGIN = 1.5  # a harmonic nearer to a faster rhythm would lock on to its remains

# A rhythm is minor if it has neither of these shares of variance,
MIN_SHARE_OF_STRONGEST = 0.05
MIN_SHARE_OF_RESIDUAL = 0.2  # of what the stronger ones leave, in its own clearest direction
DRIFT_TURNS = 25  # in a segment: what is slower than this, and than the rhythm, is drift
MIN_PEAK_SHARE = 0.1  # of that least variance: the part in the loudest harmonic of a sharp beat
# or if it is in a crowd, as most constituents of a tide are.
MAX_MAIN_RHYTHMS = 4
MIN_SHARE_IN_CROWD = 1 / 3  # of the strongest
MAX_MINOR_RHYTHMS = 3  # that are followed, in case a clear one comes after them
RIPPLE_VARIANCE = 0.003  # of all: what is faint beside this is a filter's ripple, or rounding
MAX_LISTED_PEAKS = 6  # of each verdict, among those that are not followed
_MAX_WAVEFORM_ROWS = 8192

HARMONIC = "It is a harmonic, a multiple or a sideband of another rhythm."
FAINT = "It is real, but faint beside the rest of the recording."
IN_A_CROWD = "It is real, but one of many weaker rhythms."


class RhythmSearch:
    """`found` are in the order in which they were subtracted to leave the `residuals`."""

    def __init__(
        self, segments: list[Stretch], shares: dict[Test, AlphaShare], rival_variance: float = 0
    ) -> None:
        """A rhythm is faint beside the `rival_variance`, as beside a stronger rhythm."""
        self.residuals, self.found, self.shares = segments, list[Candidate](), shares
        self._rival_variance, self._proposed = rival_variance, list[Candidate]()
        self._n_rows = sum(map(len, segments))
        self._covariances: dict[float, NDArray[np.float64]] = {}  # of the residuals, by cutoff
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
            if not any(_same_period(proposal.period, c.period) for c in self.found + others):
                others.append(proposal)
        return others

    def run(self, wanted: int = 0) -> None:
        """Take each significant rhythm until the rest are faint and `wanted` are found."""
        tried, starts = list[float](), list[Candidate]()
        for _ in range(MAX_ROUNDS):
            if len(self.found) >= max(wanted, len(self.major) + MAX_MINOR_RHYTHMS):
                return
            starts = self._starts(tried, starts, faint_too=len(self.found) < wanted)
            if not starts:
                return
            self._proposed += [start.passed_over_as(DUPLICATE, HARMONIC) for start in starts]
            rhythm = self._as_slow_beat(self._best_of(starts))
            if any(_is_part_of(known, rhythm) for known in self.found):
                tried += [start.period for start in starts]
            else:
                tried += [start.period for start in starts if start.evidence is rhythm.evidence]
                self.take(replace(rhythm, passed_over=self._why_minor(rhythm)))

    def take(self, rhythm: Candidate) -> None:
        self.found.append(rhythm)
        self._covariances.clear()
        self.residuals = without(self.residuals, rhythm.fitted.rhythm, rhythm.fitted.tracks)

    def guess(self) -> Candidate:
        """With the evidence of any rejected proposal for the same period."""
        period = likeliest_period(self.residuals)[0]
        rejected = (c for c in self.others if c.passed_over is None)
        witnesses = [c for c in rejected if _same_period(period, c.period)]
        return self._with_multiples(self.followed(period, best_evidence(witnesses)))

    def followed(self, period: float, evidence: Evidence, guide: Phases | None = None) -> Candidate:
        """The rhythm near a period, tracked through the residuals."""
        faster = [c.period for c in self.found if c.period < period and not _is_line(c)]
        shortest = FASTER_RHYTHM_MARGIN * max(faster, default=0)
        rhythm, tracks = follow(self.residuals, period, guide, shortest)
        turns = np.concatenate([track.phase for track in tracks])
        fit = RhythmFit(rhythm, tracks, _waveform_covariance(self.residuals, rhythm, tracks))
        return Candidate(turns, "windows", evidence, period=rhythm.period, fit=fit)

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
        proposals = self._from_peaks(tried, faint_too) + self._from_repetition(known)
        proposals += [
            start
            for start in last
            if not any(_are_harmonic(start.period, period) for period in known)
            and best_lag(self.residuals, start.period)[1] > MIN_CORRELATION
        ]
        starts: list[Candidate] = []
        for proposal in proposals:
            alike = [c for c in proposals if _same_period(proposal.period, c.period)]
            if alike[0] is proposal:
                starts.append(replace(proposal, evidence=best_evidence(alike)))
        return starts

    def _from_peaks(self, tried: list[float], faint_too: bool) -> list[Candidate]:
        share, spectrum = self.shares[SPECTRAL_PEAK], periodogram(self.residuals)

        def proposal(peak: Peak, period: float) -> Candidate:
            return self._proposal(period, share.weigh(SPECTRAL_PEAK, peak.p_value))

        significant = spectrum.peaks(share.level)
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
            beside = [peak for peak in peaks if self._is_beside_a_harmonic(peak)]
            clear = [peak for peak in peaks if peak not in beside]
            if not clear or self._is_faint_peak(clear[0]):
                self._minor_peaks = [proposal(p, p.period) for p in peaks[:MAX_LISTED_PEAKS]]
                return []
            peaks = clear
        loudest = peaks[0]
        rivals = peaks[: N_RIVAL_PEAKS if loudest.spread > MAX_LINE_SPREAD else 1]
        fundamental = proposal(loudest, _fundamental(self.residuals, peaks))
        return [proposal(peak, peak.period) for peak in rivals] + [fundamental]

    def _from_repetition(self, known: list[float]) -> list[Candidate]:
        if (found := best_repetition(self.residuals)) is None:
            return []
        share = self.shares[REPETITION]
        evidence = share.weigh(REPETITION, found.p_value)
        if found.p_value > share.level:
            self._proposed.append(self._proposal(found.period, evidence))
            return []
        # Every multiple of a period repeats, and a loud harmonic's period partly does.
        ratios = [*(1 / np.arange(1, MAX_FRACTION + 1)), *range(2, MAX_MULTIPLE + 1)]
        lags = [best_lag(self.residuals, found.period * r) for r in ratios if found.period * r > 2]
        shortest = min([lags[0], *(lag for lag in lags if lag[1] > MIN_FRACTION_CORRELATION)])
        periods = [shortest[0], shortest_that_repeats(lags)[0], lags[0][0]]
        if any(_same_period(periods[1], period) for period in known):
            return []
        return [self._proposal(period, evidence) for period in periods]

    def _best_of(self, starts: list[Candidate]) -> Candidate:
        """It has the best evidence of its harmonics and multiples among the starts."""
        starts = sorted(starts, key=lambda start: start.period)
        best, *longer = (self.followed(start.period, start.evidence) for start in starts)
        for rival in longer:
            if longer_predicts_better(self.residuals, best.fitted.phases, rival.fitted.phases):
                best = rival
        best = self._with_multiples(best)
        witnesses = [c for c in starts if _are_harmonic(c.period, best.period)]
        return replace(best, evidence=best_evidence([best, *witnesses]))

    def _with_multiples(self, rhythm: Candidate) -> Candidate:
        """The cycle of several of its turns instead, as long as that predicts better."""
        phases = rhythm.fitted.phases
        for times in range(2, MAX_HARMONIC_NUMBER + 1):
            slower = [phase / times for phase in phases]
            if longer_predicts_better(self.residuals, phases, slower):
                longer = self.followed(rhythm.period * times, rhythm.evidence, slower)
                return self._with_multiples(longer)
        return rhythm

    def _as_slow_beat(self, rhythm: Candidate) -> Candidate:
        """Its beat with a known rhythm instead, if that explains more: a sideband's source."""
        for known in self.found:
            times = max(round(known.period / rhythm.period), 1)
            speed = 1 / rhythm.period - times / known.period
            if not 2 / self._n_rows < abs(speed) < 1 / (MIN_BEAT_RATIO * known.period):
                continue
            values = np.vstack([segment.values for segment in self.residuals])
            beat = np.exp(2j * np.pi * (rhythm.turns - times * known.turns))
            amplitudes = beat @ (values - values.mean(axis=0)) / self._n_rows
            if 2 * np.vdot(amplitudes, amplitudes).real > variance_of(rhythm):
                return self._with_multiples(self.followed(1 / abs(speed), rhythm.evidence))
        return rhythm

    def _is_known(self, peak: Peak, tried: list[float]) -> bool:
        """Whether it was tried, or lies at a harmonic of a known rhythm or a sideband of two.

        The harmonics were subtracted, so a peak that dominates what is left may be another rhythm.
        """

        def is_at(speeds: NDArray[np.float64]) -> bool:
            return bool((np.abs(speeds * peak.period - 1) < PEAK_SPREADS * peak.spread).any())

        if is_at(1 / np.array(tried)):
            return True
        if not self.found:
            return False
        modes = fourier_modes(
            len(self.found), MAX_HARMONICS // len(self.found) ** 2 + MIN_LATTICE_ORDER
        )
        lattice = np.abs(modes @ [1 / rhythm.period for rhythm in self.found])
        if is_at(lattice[np.count_nonzero(modes, axis=1) > 1]):
            return True
        return is_at(lattice) and peak.excess < MAX_HARMONIC_REMAINDER * self._residual_variance(
            peak
        )

    def _is_beside_a_harmonic(self, peak: Peak) -> bool:
        """A slow change of a known rhythm's waveform splits its harmonics, which are weaker."""
        stronger = (c for c in self.found if peak.excess < MAX_SPLIT_SHARE * variance_of(c))
        return any(
            2 <= round(m) <= MAX_SPLIT_HARMONIC and abs(m / round(m) - 1) < SPLIT_TOLERANCE
            for m in (rhythm.period / peak.period for rhythm in stronger)
        )

    def _residual_variance(self, peak: Peak) -> float:
        """The variance of the residuals in its channel."""
        return float(self._residual_covariance(peak.period)[peak.channel, peak.channel])

    def _strongest_variance(self) -> float:
        return max([self._rival_variance, RIPPLE_VARIANCE, *map(variance_of, self.found)])

    def _residual_covariance(self, period: float) -> NDArray[np.float64]:
        """Without the drift, and with a ridge so that rounding error makes no direction quiet."""
        cutoff = max(period, max(map(len, self.residuals)) / DRIFT_TURNS)
        if cutoff not in self._covariances:
            fast = (s.faster_than(cutoff).values for s in self.residuals if len(s) > 2)
            ridge = RIPPLE_VARIANCE**2 * np.eye(self.residuals[0].values.shape[1])
            self._covariances[cutoff] = sum((v.T @ v / self._n_rows for v in fast), ridge)
        return self._covariances[cutoff]

    def _is_faint_peak(self, peak: Peak) -> bool:
        """Whether it is too faint even to be one harmonic of a rhythm that is not."""
        variance = peak.excess / MIN_PEAK_SHARE
        if variance >= MIN_SHARE_OF_STRONGEST * self._strongest_variance():
            return False
        return variance < MIN_SHARE_OF_RESIDUAL * self._residual_variance(peak)

    def _why_minor(self, rhythm: Candidate) -> tuple[str, str] | None:
        share = variance_of(rhythm) / self._strongest_variance()
        if len(self.major) >= MAX_MAIN_RHYTHMS and share < MIN_SHARE_IN_CROWD:
            return MINOR, IN_A_CROWD
        if share >= MIN_SHARE_OF_STRONGEST:
            return None
        residual = self._residual_covariance(rhythm.period)
        clearest = eigvalsh(rhythm.fitted.covariance, residual)[-1]
        return (MINOR, FAINT) if clearest < MIN_SHARE_OF_RESIDUAL else None


def variance_of(rhythm: Candidate) -> float:
    return rhythm.fitted.variance


def _waveform_covariance(segments: list[Stretch], rhythm: Rhythm, tracks: list[Track]) -> NDArray:
    """By least squares on the rows, less what as many terms would explain by chance.

    The tracker's own waveform is shrunk towards zero, which would make a faint rhythm fainter.
    """
    values = np.vstack(
        [s.faster_than(rhythm.period).values if len(s) > 2 else 0 * s.values for s in segments]
    )
    rows = compared_rows(len(values), _MAX_WAVEFORM_ROWS)
    phase, gain = (
        np.concatenate(a)[rows] for a in zip(*((t.phase, t.gain) for t in tracks), strict=True)
    )
    modes = fourier_modes(1, supported_order(len(rows), 1, len(rhythm.harmonics)))
    design = gain[:, None] * waves(phase[:, None], modes)[:, 1:]
    fitted = design @ np.linalg.lstsq(design.T @ design, design.T @ values[rows])[0]
    residuals, chance = values[rows] - fitted, design.shape[1] / len(rows)
    return np.asarray(fitted.T @ fitted - chance * residuals.T @ residuals) / len(rows)


def locking_ratio(slow: Candidate, fast: Candidate) -> int | None:
    """How many turns of one rhythm are locked to each of another, if any are."""
    times = round(slow.period / fast.period)
    if not 0 < times <= MAX_HARMONICS:
        return None
    coherence = abs(np.exp(2j * np.pi * (fast.turns - times * slow.turns)).mean())
    return times if coherence > MIN_COSINE_RELATED else None


def _is_part_of(known: Candidate, rhythm: Candidate) -> bool:
    """Whether it is a harmonic of the known rhythm; of an unsteady one, any harmonic at a time."""
    if locking_ratio(known, rhythm):
        return True
    if known.is_steady:
        return False
    windows = (np.arange(len(known.turns)) // (LOCKING_TURNS * known.period)).astype(np.intp)
    weights, sizes = np.square(rhythm.fitted.gains), np.bincount(windows)
    own_turns, known_turns = (
        np.bincount(windows, wrap(np.diff(c.turns, append=c.turns[-1]))) for c in (rhythm, known)
    )
    times = np.rint(own_turns / (known_turns + 1e-300)).clip(1).repeat(sizes)
    phasors = weights * np.exp(2j * np.pi * (rhythm.turns - times * known.turns))
    locked = np.abs(np.add.reduceat(phasors, sizes.cumsum() - sizes)).sum()
    return bool(locked > MIN_COSINE_RELATED * weights.sum())


def _is_line(rhythm: Candidate) -> bool:
    """Whether it is steady in pace and in size, so that subtracting it leaves nothing behind."""
    return rhythm.is_steady and not np.ptp(rhythm.fitted.gains)


def _fundamental(segments: list[Stretch], peaks: list[Peak]) -> float:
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


def _same_period(first: float, second: float) -> bool:
    return abs(first / second - 1) < SAME_PERIOD


def _are_harmonic(first: float, second: float) -> bool:
    ratio = max(first, second) / min(first, second)
    return abs(ratio - round(ratio)) < SAME_PERIOD
