"""What the rhythms that were found leave of a series, and how a period is followed through that."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvalsh

from toral.model.groups import without_group_means
from toral.model.observations import Observations
from toral.model.periodic.pooling import TimedRows
from toral.model.rhythm.calendar import calendar_fit
from toral.model.rhythm.fitting import RhythmFit, free_fit, steady_fit
from toral.model.rhythm.waveform import MIN_ROWS_PER_HARMONIC
from toral.search.candidate import Candidate, best_evidence
from toral.search.evidence.spectral_peak import Peak
from toral.search.evidence.table import Evidence
from toral.search.harmonics import same_period
from toral.search.options import OUT_OF_RANGE
from toral.search.period_choice import Phases, better_factor
from toral.search.prominence import RIPPLE_VARIANCE, is_faint
from toral.search.proposers.periods import likeliest_period
from toral.search.spectral_window import is_locked_to
from toral.search.variable_frequency import refit_with_variable_frequency

FRACTIONS = (2, 3)  # of a followed period that are tried in its place, again and again
MAX_HARMONIC_NUMBER = 8  # that a followed rhythm can turn out to be
FASTER_RHYTHM_MARGIN = 1.5  # a harmonic nearer to a faster rhythm would lock on to its remains
RANGE_SLACK = 1.01  # the factor by which a fitted period may lie outside the range that was given
DRIFT_TURNS = 25  # in a segment: what is slower than this, and than the rhythm, is drift
MIN_PEAK_SHARE = 0.1  # of a sharp beat's variance: the part in its loudest harmonic

OF_THE_GAPS = "It keeps in step with regular gaps in the recording, which would pass for a rhythm."


@dataclass(frozen=True, eq=False)
class RhythmResiduals:
    segments: Observations
    period_range: tuple[float, float]  # that is searched, in rows
    sampling_period: float | None  # of regular gaps
    rival_variance: float  # as for `Search`
    step_seconds: float = np.nan  # if the rows have dates
    known: tuple[Candidate, ...] = ()  # that were subtracted
    tried: tuple[float, ...] = ()  # the periods that have been followed
    starts: tuple[Candidate, ...] = ()  # the significant periods of the last round
    _covariances: dict[float, NDArray[np.float64]] = field(default_factory=dict, init=False)

    @property
    def variance(self) -> float:
        return self.segments.variance()

    @property
    def known_phases(self) -> list[Phases]:
        return [rhythm.turns for rhythm in self.known]

    @property
    def _strongest(self) -> float:
        return max([self.rival_variance, *(rhythm.variance for rhythm in self.known)])

    def without(self, circles: list[Candidate]) -> "RhythmResiduals":
        """One that was not asked for is subtracted too, as it may hide one that was."""
        left = self
        for rhythm in circles:
            fit, own = rhythm.fitted, replace(rhythm.evidence, veto="")
            is_duplicate = not (rhythm.is_new or rhythm.evidence.veto)
            segments = left.segments
            left = replace(
                left,
                segments=segments if is_duplicate else fit.waveform.subtracted(segments, fit.track),
                known=left.known + (rhythm,) * rhythm.is_new,
                tried=(*left.tried, *(c.period for c in rhythm.starts if c.evidence == own)),
                starts=rhythm.starts,
            )
        return left

    def guess(self, tested: list[Candidate], known: list[Candidate]) -> Candidate:
        period = likeliest_period(self.segments, *self.period_range)[0]
        witnesses = [c for c in tested if c.passed_over is None and same_period(period, c.period)]
        if cycle := next((c for c in witnesses if c.cycle and not c.evidence.veto), None):
            return self.held(cycle)
        rhythm = self.tracked(period, best_evidence(witnesses))
        return self.with_variable_frequency(self.at_best_period(rhythm, may_shorten=False))

    def timed(self) -> tuple[TimedRows, NDArray[np.intp]]:
        """Their times are in steps. Dates give those, so that they run on between segments."""
        rows, seen = self.segments, np.flatnonzero(self.segments.weights > 0)
        assert rows.dates is not None
        steps = (
            rows.runs.positions + rows.runs.spread(rows.dates[rows.runs.firsts]) / self.step_seconds
        )
        values, groups = rows.values[seen], rows.runs.labels[seen]
        return TimedRows(steps[seen], without_group_means(values, groups), None, groups), seen

    def held(self, exact: Candidate) -> Candidate:
        fit = calendar_fit(self.segments, exact.period, exact.turns)
        return self.measured(replace(exact, fit=fit))

    def why_not_sought(self, period: float) -> str:
        """Nothing if it is. The periods of regular gaps are left to the periodogram."""
        if is_locked_to(period, self.sampling_period):
            return OF_THE_GAPS
        shortest, longest = self.period_range
        is_within = shortest <= period * RANGE_SLACK and period <= longest * RANGE_SLACK
        return "" if is_within else OUT_OF_RANGE

    def seeks(self, period: float) -> bool:
        return not self.why_not_sought(period)

    def tracked(self, period: float, evidence: Evidence, guide: Phases | None = None) -> Candidate:
        """The rhythm near a period."""
        faster = [c.period for c in self.known if c.period < period and not _is_line(c)]
        shortest = FASTER_RHYTHM_MARGIN * max(faster, default=0)
        fit = steady_fit(self.segments, period, guide, shortest)
        return with_fit(Candidate(np.zeros(0), "windows", evidence), fit)

    def with_variable_frequency(self, rhythm: Candidate) -> Candidate:
        """Measured; and refitted, if that is better.

        In the remains of an unsteady rhythm, or of a cycle whose waveform changes with the seasons,
        a variable frequency would follow those.
        """
        rhythm = self.measured(rhythm)
        if not all(known.is_steady and not known.cycle for known in self.known):
            return rhythm
        if self.known and is_faint(rhythm.variance, self._strongest, rhythm.signal_to_noise):
            return rhythm
        free = with_fit(rhythm, refit_with_variable_frequency(rhythm.fitted))
        if free.fitted.tracker is rhythm.fitted.tracker:
            return rhythm
        free = self.measured(self.at_best_period(free))
        return free if self.seeks(free.period) or not self.seeks(rhythm.period) else rhythm

    def at_best_period(
        self, rhythm: Candidate, may_lengthen: bool = True, may_shorten: bool = True
    ) -> Candidate:
        """Its fraction or its multiple instead, as long as that predicts held-out turns better."""
        fit = rhythm.fitted
        loudest = int(np.linalg.norm(fit.waveform.harmonics, axis=1).argmax()) + 1
        fractions = [
            1 / n for n in {*FRACTIONS, loudest} if 1 < n < rhythm.period / MIN_ROWS_PER_HARMONIC
        ]
        multiples = [n for n in range(2, MAX_HARMONIC_NUMBER + 1) if self.seeks(n * rhythm.period)]
        factors = [
            factor
            for factor in [*fractions * may_shorten, *multiples * may_lengthen]
            if not is_locked_to(factor * rhythm.period, self.sampling_period)
        ]
        factor = better_factor(self.segments, fit.track.phase, self.known_phases, factors)
        if factor == 1:
            return rhythm
        period, phase = rhythm.period * factor, fit.track.phase / factor
        if fit.tracker is None:
            other = self.tracked(period, rhythm.evidence, phase)
        else:
            other = with_fit(rhythm, free_fit(fit, period, phase, guessing=False))
        if np.log(other.period / rhythm.period) / np.log(factor) > 1 / 2:
            return self.at_best_period(other, factor > 1, factor < 1)
        return rhythm  # The refit slipped back to nearer the old period than the new.

    def variance_beside(self, peak: Peak) -> float:
        """In the peak's channel."""
        return float(self._covariance(peak.period)[peak.channel, peak.channel])

    def is_faint_peak(self, peak: Peak) -> bool:
        """Whether it is too faint even to be one harmonic of a rhythm that is not."""
        variance = peak.excess / MIN_PEAK_SHARE
        return is_faint(variance, self._strongest, variance / self.variance_beside(peak))

    def measured(self, rhythm: Candidate) -> Candidate:
        """With its variance, and its ratio of signal to noise."""
        clearest = eigvalsh(rhythm.fitted.covariance, self._covariance(rhythm.period))[-1]
        return replace(rhythm, variance=rhythm.fitted.variance, signal_to_noise=float(clearest))

    def _covariance(self, period: float) -> NDArray[np.float64]:
        """Without the drift, and with a ridge so that rounding error makes no direction quiet."""
        cutoff = max(period, self.segments.longest / DRIFT_TURNS)
        if cutoff not in self._covariances:
            fast = self.segments.faster_than(cutoff).values[self.segments.weights > 0]
            ridge = RIPPLE_VARIANCE**2 * np.eye(fast.shape[1])
            self._covariances[cutoff] = fast.T @ fast / len(fast) + ridge
        return self._covariances[cutoff]


def with_fit(candidate: Candidate, fit: RhythmFit) -> Candidate:
    return replace(candidate, turns=fit.turns, period=fit.waveform.period, fit=fit)


def _is_line(rhythm: Candidate) -> bool:
    """Whether it is steady in frequency and in size, so that subtracting it leaves nothing."""
    return rhythm.is_steady and not np.ptp(rhythm.gain)
