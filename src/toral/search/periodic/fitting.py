"""From rows at any times to constant frequencies, with the findings of its search."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.periodic.fitting import model_of
from toral.model.periodic.pooling import TimedRows, pooled_series
from toral.model.rhythm.waveform import MAX_HARMONICS
from toral.model.series import SeriesModel
from toral.model.tuning_curves import MIN_STEP_COHERENCE, explained_share
from toral.search.calendar import calendar_cycles, with_extremes
from toral.search.candidate import ALIAS, Candidate
from toral.search.detectors.exact import ExactPeriods
from toral.search.detectors.periods import Periods
from toral.search.ensembles.scores import followers
from toral.search.findings import NOTHING_TURNS, Finding, findings_of
from toral.search.greedy import Search, ranked
from toral.search.options import SearchOptions
from toral.search.periodic.peaks import MIN_TURNS
from toral.search.periodic.residuals import Steady, TimedResiduals
from toral.search.prominence import RIVAL_SHARE_OF_CHANNELS

MAX_STILL_TURNS = 1e-3  # between two rows that are too close to show an alias

AN_ALIAS = "It fits nearly as well as angle_{}'s period: the odds against it are {:.2g} to 1."


@dataclass(frozen=True)
class PeriodicFit:
    model: SeriesModel
    findings: list[Finding]  # the model's angles come first; periods are in the unit of the times
    labels: NDArray[np.intp]  # each feature's ensemble
    shortest: float  # of the periods that were searched
    longest: float


def fit_constant_frequencies(
    observations: TimedRows, periods: list[float], options: SearchOptions, seconds: float
) -> PeriodicFit:
    """Pinned `periods` come first, then the significant ones, the strongest first.

    If the rows have dates, the unit of their times is so many `seconds`.
    """
    epoch = float(observations.times.mean())
    observations = replace(observations, times=observations.times - epoch)
    residuals = TimedResiduals(observations, observations, options.period_range)
    rival = RIVAL_SHARE_OF_CHANNELS * (np.isfinite(observations.scales).sum() > 1)
    cycles, varies = _cycles(observations, options, seconds), bool(pooled_series(observations))
    detector = ExactPeriods(Periods(), cycles * varies, options.holds_periods and varies)
    search = Search(residuals, [detector], options.share, rival)
    count, searched = options.count, (np.nan, np.nan)
    for period in periods:
        search.pin(period)
    if residuals.span and (not periods or len(periods) < (count or 0)):
        search.run(count or 0).guess(count or 0)
        shortest = 1 / residuals.frequencies(options.period_range).highest
        searched = shortest, min(options.period_range[1], residuals.span / MIN_TURNS)
    found = [circle for circle in search.circles if isinstance(circle, Steady)]
    taken = ranked(search.circles, list(search.pinned.values()), count, options.alpha)
    places = [search.circles.index(angle) for angle in taken]
    if len(found) > 1 and search.residuals is not None:
        found = search.residuals.refitted(found)
    angles = [found[place] for place in places]
    others = [circle for circle in found if circle not in angles]
    findings = _findings(observations, angles, [*others, *search.others], options.alpha)
    missing = [NOTHING_TURNS] * ((count or 0) - len(angles))
    findings[len(angles) : len(angles)] = missing
    rhythms, confidences = [a.rhythm for a in angles], [a.confidence for a in angles]
    model = model_of(observations, epoch, rhythms, confidences, len(missing))
    for j, (angle, amplitude) in enumerate(zip(angles, model.amplitudes, strict=False)):
        if angle.cycle and amplitude is not None:
            values = observations.values[:, amplitude.feature]
            findings[j] = with_extremes(
                findings[j], observations.dates, values, observations.groups
            )
    turns = np.reshape([angle.turns for angle in angles], (len(angles), len(observations.times))).T
    findings, labels = followers(findings, observations.values, turns, observations.groups)
    return PeriodicFit(model, findings, labels, *searched)


def _cycles(rows: TimedRows, options: SearchOptions, seconds: float) -> list[Candidate]:
    if rows.dates is None:
        return []
    (shortest, longest), every = options.period_range, np.ones(len(rows.dates), bool)
    cycles = calendar_cycles(rows.dates, float(np.ptp(rows.dates)), every, seconds)
    return [cycle for cycle in cycles if shortest <= cycle.period <= longest]


def _findings(
    observations: TimedRows, angles: list[Steady], others: list[Candidate], alpha: float
) -> list[Finding]:
    values = np.where(observations.is_there, observations.standardized, np.nan)

    def share_of(candidate: Candidate) -> float:
        return explained_share(values, candidate.turns, _unaliased_order(candidate.turns))

    aliases = [
        alias.passed_over_as(ALIAS, AN_ALIAS.format(j + 1, 1 / odds))
        for j, angle in enumerate(angles)
        for alias, odds in angle.aliases
    ]
    findings = findings_of(angles, aliases + others, alpha, share_of)
    # An alias is as sharp a peak as the period that it stands beside.
    spreads = {
        candidate.period: float(np.sqrt(angle.rhythm.covariance[1, 1]))
        for angle in angles
        for candidate in (angle, *(alias for alias, _ in angle.aliases))
    }
    for j, finding in enumerate(findings):
        error = spreads.get(finding.period, np.nan) * finding.period**2
        findings[j] = replace(finding, period_error=error)
    return findings


def _unaliased_order(turns: NDArray[np.float64]) -> int:
    """Below the first harmonic that hardly changes from row to row, and so could follow a drift."""
    steps = np.diff(turns)
    steps = steps[np.abs(steps) > MAX_STILL_TURNS]
    harmonics = np.arange(1, MAX_HARMONICS + 1)
    coherence = np.cos(2 * np.pi * np.outer(harmonics, steps)).sum(axis=1) / max(len(steps), 1)
    is_aliased = (coherence > MIN_STEP_COHERENCE) & (
        harmonics * np.abs(steps).min(initial=1) > 1 / 2
    )
    return int(harmonics[is_aliased].min(initial=MAX_HARMONICS + 1)) - 1
