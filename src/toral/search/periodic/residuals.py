"""What constant frequencies leave of rows at any times (prewhitening)."""

import math
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from toral.model.channels import N_RHYTHM_COMPONENTS
from toral.model.periodic.fitting import SteadyRhythm, fit_exact_rhythm, fit_rhythm
from toral.model.periodic.pooling import TimedRows, components_of
from toral.search.candidate import Candidate
from toral.search.evidence.table import STEADY_PERIOD, AlphaShare
from toral.search.periodic.peaks import (
    MIN_TURNS,
    SAME_PEAK,
    TOO_SLOW,
    FrequencyRange,
    Peak,
    Peaks,
    whole_period,
)

MIN_ALIAS_ODDS = 0.05  # against the period that was taken, from which another is named
MAX_HARMONIC = 8  # of one period, of which two peaks may be harmonics and so no aliases
TREND_EDGE_RATIO = 1.5  # to a trend's last harmonic: a slower peak may be the edge that it leaves


@dataclass(frozen=True, eq=False, kw_only=True)
class Steady(Candidate):
    """A rhythm of constant frequency, once it is fitted."""

    steady_rhythm: SteadyRhythm | None = None
    confidence: float = 1.0  # the chance that its period is no alias
    aliases: tuple[tuple[Candidate, float], ...] = ()  # with their odds against it

    @property
    def is_steady(self) -> bool:
        return True

    @property
    def n_turns(self) -> float:
        return float(np.ptp(self.turns))

    @property
    def rhythm(self) -> SteadyRhythm:
        assert self.steady_rhythm is not None
        return self.steady_rhythm


@dataclass(frozen=True, eq=False, kw_only=True)
class Period(Steady):
    """A peak of a periodogram."""

    peak: Peak
    peaks: Peaks  # of which it is one
    share: AlphaShare  # that those had


S = TypeVar("S", bound=Steady)


@dataclass(frozen=True, eq=False)
class TimedResiduals:
    given: TimedRows
    rows: TimedRows
    period_range: tuple[float, float]
    subtracted: tuple[Steady, ...] = ()  # trends and duplicates too
    _ranges: dict[tuple[float, float], FrequencyRange] = field(default_factory=dict)  # all rounds'

    @property
    def span(self) -> float:
        return float(np.ptp(self.given.times))

    @property
    def variance(self) -> float:
        """0, since the periodogram's peaks come in the order in which they are wanted."""
        return 0.0

    def without(self, circles: list[Candidate]) -> "TimedResiduals":
        periods = [circle for circle in circles if isinstance(circle, Steady)]
        values = self.rows.values - sum(period.rhythm(self.rows) for period in periods)
        rows = replace(self.rows, values=values)
        return replace(self, rows=rows, subtracted=(*self.subtracted, *periods))

    def guess(self, tested: list[Candidate], known: list[Candidate]) -> Period | None:
        best = next((candidate for candidate in tested if isinstance(candidate, Period)), None)
        return None if best is None else replace(self.fitted(best), aliases=())

    def frequencies(self, periods: tuple[float, float], is_pinned: bool = False) -> FrequencyRange:
        """Subtracting a trend empties the spectrum up to its last harmonic, and leaves an edge."""
        trends = [period.rhythm for period in self.subtracted if period.evidence.veto == TOO_SLOW]
        tops = [trend.frequency * len(trend.waveforms.modes) for trend in trends]
        if periods not in self._ranges:
            self._ranges[periods] = FrequencyRange.of(self.given.times, periods)
        return replace(
            self._ranges[periods],
            is_pinned=is_pinned,
            trend_limit=TREND_EDGE_RATIO * max(tops, default=0),
        )

    def offer(self, peak: Peak, peaks: Peaks, share: AlphaShare) -> Period:
        evidence = share.weigh(STEADY_PERIOD, peaks.p_value(peak), peak.veto)
        return Period(
            peak.frequency * self.given.times, "periodogram", evidence, period=1 / peak.frequency,
            peak=peak, peaks=peaks, share=share,
        )  # fmt: skip

    def fitted(self, period: Period) -> Period:
        peak, (samples, searched) = period.peak, (period.peaks.given, period.peaks.searched)
        frequency = peak.frequency
        if not (peak.veto or searched.is_pinned):
            frequency = whole_period(peak, samples, max(searched.lowest, MIN_TURNS / self.span))
        rhythm, rivals = (
            fit_rhythm(self.rows, samples, frequency, peak.noise),
            self._aliases(period),
        )
        return replace(
            self._measured(period, rhythm),
            evidence=replace(period.evidence, veto=peak.veto),
            confidence=1 / (1 + sum(odds for _, odds in rivals)),
            aliases=tuple(pair for pair in rivals if pair[1] >= MIN_ALIAS_ODDS),
            rivals=(),
        )

    def timed(self) -> tuple[TimedRows, NDArray[np.intp]]:
        rows = self.rows
        axes = components_of(rows)[:N_RHYTHM_COMPONENTS].T / np.sqrt(rows.values.shape[1])
        values = rows.standardized * np.nan_to_num(rows.scales / self.given.scales) @ axes
        return replace(rows, values=values, errors=None), np.arange(len(values))

    def held(self, exact: Candidate) -> Steady:
        rhythm = fit_exact_rhythm(self.rows, exact.turns, exact.period, exact.cycle)
        steady = Steady(exact.turns, exact.proposer, exact.evidence, cycle=exact.cycle)
        return self._measured(steady, rhythm)

    def _measured(self, steady: S, rhythm: SteadyRhythm) -> S:
        waves, scales = rhythm(self.given), self.given.scales
        left = replace(self.rows, values=self.rows.values - waves).scales
        return replace(
            _with_rhythm(steady, rhythm, self.given),
            variance=float((waves / scales).var(axis=0).sum() / np.isfinite(scales).sum()),
            signal_to_noise=float((waves / left).var(axis=0).max()),
        )

    def refitted(self, periods: list[Steady]) -> list[Steady]:
        """Each again, in what all the others leave."""
        rows, noise, refitted = self.rows, self.subtracted[-1].rhythm.noise, []
        for period in periods:
            alone = replace(rows, values=rows.values + period.rhythm(rows))
            if not isinstance(period, Period):
                rhythm = fit_exact_rhythm(alone, period.turns, period.period, period.cycle)
                period = _with_rhythm(period, rhythm, rows)
            elif (samples := alone.along(period.rhythm.waveforms)) is not None:
                rhythm = fit_rhythm(alone, samples, period.rhythm.frequency, noise)
                period = _with_rhythm(period, rhythm, rows)
            rows = replace(rows, values=alone.values - period.rhythm(rows))
            refitted.append(period)
        return refitted

    def _aliases(self, period: Period) -> list[tuple[Candidate, float]]:
        """The other peaks that are no multiples of it or of each other, with their odds."""
        own, numbers = period.peak, np.arange(1, MAX_HARMONIC + 1)
        rivals = [own]
        for other in period.peaks.peaks:
            gaps = (other.frequency / numbers[:, None] - r.frequency / numbers for r in rivals)
            if (
                not other.veto
                and min(abs(g).min() for g in gaps) * self.span >= SAME_PEAK / MAX_HARMONIC
            ):
                rivals.append(other)
        return [
            (self.offer(r, period.peaks, period.share), math.exp(r.log_evidence - own.log_evidence))
            for r in rivals[1:]
            if r.log_evidence <= own.log_evidence
        ]


def _with_rhythm(steady: S, rhythm: SteadyRhythm, rows: TimedRows) -> S:
    return replace(
        steady, turns=rhythm.turns(rows), period=1 / rhythm.frequency, steady_rhythm=rhythm
    )
