"""From rows in time order to a fitted model: decide what wanders and what turns, and fit both."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.channels import Channels
from toral.model.crossings import crossings_of
from toral.model.cycles import cycles_of
from toral.model.fourier import explained, supported_order
from toral.model.grid.model import GridModel
from toral.model.grid.walk import MAX_ANGLES, fit_walk
from toral.model.groups import without_group_means
from toral.model.long_run import standard_error
from toral.model.observations import Observations
from toral.model.rhythm.mean_period import MeanPeriod, mean_period
from toral.model.rhythm.model import Rhythm
from toral.model.runs import compared_rows
from toral.model.series import (
    SeriesModel,
    after_walk,
    tuning_curves_of,
    walk_and_rhythms,
)
from toral.model.transitions.turning import Turning
from toral.model.tuning_curves import explained_share, nyquist_order
from toral.runtime.threads import parallel_map
from toral.search.calendar import with_extremes
from toral.search.candidate import DUPLICATE, Candidate, angles_of
from toral.search.detectors.rhythms import rhythm_search
from toral.search.envelope import NO_ENVELOPE, has_rhythm, search_envelope
from toral.search.evidence.repetition import MIN_CORRELATION
from toral.search.evidence.table import CIRCULATION, FEATURE_RING, HOLLOW_PLANE
from toral.search.excerpt import Excerpt
from toral.search.findings import Finding, findings_of
from toral.search.greedy import IN_SPAN, Search, contest, ranked
from toral.search.grid_task import GridTask
from toral.search.harmonics import same_period
from toral.search.prominence import is_faint
from toral.search.proposers.periods import likeliest_period
from toral.search.rhythm_residuals import RhythmResiduals
from toral.search.span import locking_ratio
from toral.search.wandering import WanderingSearch, search_wandering

STAGES = 3
SLOW_ROWS_PER_TURN = 4  # at the horizon: block means so long keep nearly all that is slower
MIN_LEAD_OVER_RESIDUALS = 2.3  # of the rhythms that were asked for, which then account for any ring
SMOOTH_ORDER = 3  # of the Fourier series by which a ring is measured against rhythms
MAX_SURE_SD = 1.0  # in radians: with more, the 90% interval is over half the circle
_MAX_SHARE_VALUES, _MAX_SHARE_ROWS, _ROUGH_SHARE_ROWS = 2**22, 20_000, 4000

CARRIER = "It is a resonance that dies away, and that the rhythm of the envelope excites."
ITS_RHYTHM = "It is the mean pace at which the rows go round a ring."


@dataclass(frozen=True)
class SeriesFit:
    model: SeriesModel
    findings: list[Finding]  # the model's angles come first
    locked: list[tuple[int, int, int]]  # a slow angle, a fast one, and the ratio
    width: float  # in rows, of the smoothing under which wandering angles were looked for
    turns: NDArray[np.float64]  # the angles, at the `placed_rows`


@dataclass
class _Found:
    channels: Channels
    rhythms: Search[RhythmResiduals]
    pinned_slow: dict[float, Candidate]
    slow: list[Candidate]  # the rhythms of the overview, with periods in the recording's rows
    walking: list[Candidate]
    others: list[Candidate]
    width: float = 1.0
    walk: GridModel | None = None


def fit_series_model(task: GridTask) -> SeriesFit:
    task.announce("Looking for rhythms")
    count = task.options.count or 0
    rhythms = _search_rhythms(task, task.excerpt.segments(task.channels), count)
    found = _Found(task.channels, rhythms, {}, [], [], [])
    _search_overview(task, found)

    task.announce("Looking for angles that wander")
    if task.may_wander:
        _search_wandering(task, found)
    if not (task.periods or found.walking):
        _search_envelope(task, found)

    task.announce("Fitting the model")
    found.rhythms.guess(count - len(found.walking) - len(found.slow))
    return _assemble(task, found)


def _search_rhythms(task: GridTask, segments: Observations, count: int) -> Search[RhythmResiduals]:
    share, period_range = task.rhythm_share(), task.options.period_range
    search = rhythm_search(
        segments, share, period_range, task.rival_variance, count, task.step_seconds
    )
    for period in (period for period in task.periods if period <= task.horizon):
        search.pin(period)
    return search.run(count) if task.looks_further else search


def _search_overview(task: GridTask, found: _Found) -> None:
    if (overview := task.overview) is None:
        return
    segments, stride = overview.segments(found.channels), overview.stride
    shortest, longest = (period / stride for period in task.options.period_range)
    share = task.rhythm_share(overview=True)
    search = rhythm_search(
        segments, share, (shortest, longest), task.rival_variance, 0, stride * task.step_seconds
    )
    for period in (period for period in task.periods if period > task.horizon):
        search.pin(period / stride)
    slow = segments.coarser(max(int(task.horizon / stride / SLOW_ROWS_PER_TURN), 1))
    if task.looks_further and not found.rhythms.outweighs(task.options.count or 0, slow.variance()):
        search.run()
    pins = {search.pinned.get(period / stride): period for period in task.periods}
    for candidate in search.circles + search.others:
        rhythm = replace(candidate, view="overview", period=candidate.period * stride)
        if candidate in pins:
            found.pinned_slow[pins[candidate]] = rhythm
        if candidate in pins or rhythm.period > task.horizon:
            (found.slow if candidate in search.circles else found.others).append(rhythm)
    # The stretches show such a period too, but less well.
    for rhythm in [c for c in found.rhythms.circles if c not in found.rhythms.pinned.values()]:
        if any(same_period(rhythm.period, slow.period) for slow in found.slow):
            found.rhythms.circles.remove(rhythm)
            found.others.append(rhythm.passed_over_as(DUPLICATE, IN_SPAN))


def _search_wandering(task: GridTask, found: _Found) -> None:
    """Fit the rings that no rhythm accounts for. Rhythms are then sought in what those leave."""
    rhythms, left, count = found.rhythms.major, found.rhythms.residuals, task.options.count or 0
    assert left is not None
    strongest = max((rhythm.variance for rhythm in rhythms), default=0)
    if found.rhythms.outweighs(count, MIN_LEAD_OVER_RESIDUALS * left.variance) or is_faint(
        left.variance, strongest, 0
    ):
        return
    shares = task.share_of(HOLLOW_PLANE, FEATURE_RING), task.share_of(CIRCULATION)
    counts = task.noise.takes_counts
    search = search_wandering(task.excerpt, found.channels, counts, task.options, *shares)
    rings = [_measured_in(left.segments, ring) for ring in search.circles]
    loops = [ring for ring in rings if rhythms and _is_in_waveform(ring, left, search.circulates)]
    circles, lost = contest(rhythms, [ring for ring in rings if ring not in loops], ITS_RHYTHM)
    lost += [loop.passed_over_as(DUPLICATE, IN_SPAN) for loop in loops]
    found.others, found.width = found.others + lost + search.others, search.width
    lacking = min(count - len(found.slow), MAX_ANGLES) - len(circles)
    # Where the rows seem to repeat, a guess should turn, and not wander.
    if (
        lacking > 0
        and not rhythms
        and (circles or likeliest_period(left.segments)[1] <= MIN_CORRELATION)
    ):
        circles += search.guesses(lacking)
    if circles:
        residuals = _fit_walk(task, found, search, circles)
        if found.rhythms.circles or len(circles) < count:
            found.rhythms = _search_rhythms(
                task, residuals(), count - len(circles) - len(found.slow)
            )


def _measured_in(segments: Observations, ring: Candidate) -> Candidate:
    rows = compared_rows(len(ring.turns))
    order = supported_order(len(rows), 1, SMOOTH_ORDER)
    share = explained(segments.values[rows], ring.turns[rows, None], order)
    return replace(ring, variance=share * segments.variance())


def _is_in_waveform(ring: Candidate, left: RhythmResiduals, rows_circulate: bool) -> bool:
    """Whether it is a loop that is only passed one way, or adds little to the rhythms."""
    if crossings_of(ring.turns, left.segments.runs.labels).go_one_way and not rows_circulate:
        return True
    return is_faint(ring.variance, max(rhythm.variance for rhythm in left.known), 0)


def _fit_walk(
    task: GridTask, found: _Found, search: WanderingSearch, circles: list[Candidate]
) -> Callable[[], Observations]:
    """The circles get the fitted angles. The result gives what those leave of the components."""
    view, runs = search.view, task.excerpt.observations.runs
    real = all(circle.is_significant(task.options.alpha) for circle in circles)
    rows = Observations(view.values, view.weights, runs, dates=task.excerpt.dates)
    walk = replace(fit_walk(rows, angles_of(circles), task.noise, real), knot_rows=view.knot_rows)
    posterior = walk.posterior(rows)
    steps = wrap(np.diff(posterior.mean[:, 0]))[~runs.starts[1:]]
    has_laps = isinstance(walk.hmm.transitions, Turning) and steps.mean() > 0
    period = 1 / steps.mean() if has_laps else np.nan
    pairs = zip(circles, posterior.mean.T, strict=True)
    found.walking = [replace(circle, turns=turns, period=period) for circle, turns in pairs]
    found.walk, found.channels = walk, replace(found.channels, knot_rows=view.knot_rows)
    return lambda: after_walk(found.channels)(rows.with_values(walk.residuals(rows, posterior)))


def _search_envelope(task: GridTask, found: _Found) -> None:
    carriers, share = found.rhythms.major, task.rhythm_share(envelope=True)
    period_range = task.options.period_range
    result = search_envelope(task.excerpt, found.channels, carriers, share, period_range)
    if result is None:
        return
    channels, search = result
    if has_rhythm(task.excerpt, channels, found.channels, search.major):
        found.others += [c.passed_over_as(DUPLICATE, CARRIER) for c in carriers]
        found.others += found.rhythms.others
        found.channels, found.rhythms, found.slow = channels, search, []
        return
    for candidate in search.circles + search.others:
        veto = NO_ENVELOPE if candidate.is_significant(task.options.alpha) else ""
        evidence = replace(candidate.evidence, veto=veto)
        found.others.append(
            replace(candidate, proposer="envelope", evidence=evidence, passed_over=None)
        )


def _assemble(task: GridTask, found: _Found) -> SeriesFit:
    """Pinned periods come first, then the significant angles, the strongest first."""
    options, rhythms = task.options, found.rhythms.circles + found.slow
    share_of = _share_function(task, found.channels, _MAX_SHARE_ROWS)
    # A slow rhythm's tuning curve holds any faster one that is locked to it, but its fit does not.
    every = [replace(ring, variance=share_of(ring)) for ring in found.walking] + rhythms
    pins = found.rhythms.pinned | found.pinned_slow
    angles = ranked(every, [pins[period] for period in task.periods], options.count, options.alpha)
    series = _model_of(task, found, np.array([every.index(angle) for angle in angles], np.intp))

    rows = task.placed_rows
    dates = None if task.excerpt.dates is None else task.excerpt.dates[rows]
    given = Observations.of(task.excerpt.rows[rows], task.excerpt.segment_starts[rows], dates)
    placed = series.model.posterior(given)
    orders = [len(angle.fit.waveform.harmonics) if angle.fit else 0 for angle in angles]
    curves = tuning_curves_of(found.channels.filled(given), placed.mean, orders)

    others = found.others + _each_period_once(found.rhythms) + [c for c in every if c not in angles]
    rough_share_of = _share_function(task, found.channels, _ROUGH_SHARE_ROWS)
    findings = findings_of(angles, others, options.alpha, rough_share_of)
    has_value = ~np.isnan(given.values).all(axis=1)
    for j, angle in enumerate(angles):
        is_sure = placed.sd[has_value, j] < MAX_SURE_SD
        durations = cycles_of(placed.mean[:, j], placed.present[:, j], given.runs.starts).durations
        period, error = _period_of(angle, None if angle in found.slow else durations)
        if angle not in found.slow and len(placed.mean) == len(angle.turns):
            angle = replace(angle, turns=placed.mean[:, j])  # as it is given out
        sure_share = float(is_sure.sum() / max(len(is_sure), 1))
        findings[j] = replace(
            findings[j], period=float(period), period_error=error, share=share_of(angle),
            sure_share=sure_share,
        )  # fmt: skip
        if angle.cycle and (amplitude := series.amplitudes[j]) and amplitude.feature is not None:
            seen = (
                task.overview if task.overview and angle in found.slow else task.excerpt
            ).observations
            values = seen.values[:, amplitude.feature]
            findings[j] = with_extremes(findings[j], seen.dates, values, seen.runs.labels)
    fast = {j: angle for j, angle in enumerate(angles) if angle in found.rhythms.circles}
    ratios = ((i, j, locking_ratio(fast[i], fast[j])) for i, j in permutations(fast, 2))
    locked = [(i, j, times) for i, j, times in ratios if times and times > 1]
    return SeriesFit(series.with_tuning_curves(curves), findings, locked, found.width, placed.mean)


def _period_of(angle: Candidate, durations: NDArray[np.float64] | None) -> MeanPeriod:
    """`durations` are those of its whole turns in the excerpt, unless it is too slow for that."""
    if angle.cycle:
        return MeanPeriod(angle.period, 0.0)
    if angle.fit is not None:
        stride = angle.period / angle.fit.waveform.period  # of the overview; or 1
        return MeanPeriod(*(stride * rows for rows in mean_period(angle.fit, durations)))
    if np.isnan(angle.period) or durations is None or len(durations) < 2:
        return MeanPeriod(angle.period, np.nan)
    return MeanPeriod(float(durations.mean()), standard_error(durations))


def _model_of(task: GridTask, found: _Found, columns: NDArray[np.intp]) -> SeriesModel:
    """It gives out those `columns` of the wandering angles, the rhythms and the slow rhythms."""

    def in_rows(rhythm: Candidate) -> Rhythm:
        stride = task.overview.stride if task.overview and rhythm.view == "overview" else 1
        return rhythm.fitted.rhythm().slower(stride)

    # A rhythm is followed in what the earlier ones leave, so those stay in the model.
    n_needed = max(columns.max(initial=-1) + 1 - len(found.walking), 0)
    needed = (found.rhythms.circles + found.slow)[:n_needed]
    models = parallel_map(in_rows, needed)
    cycles = [rhythm.cycle for rhythm in needed]
    # The calendar's cycles have no beats.
    origins = [
        m.waveform.peak if cycle else m.origin for m, cycle in zip(models, cycles, strict=True)
    ]
    # An angle that wanders is 0 at the first row.
    origin = np.array([c.turns[0] for c in found.walking] + origins)
    series = walk_and_rhythms(found.channels, found.walk, models, columns, origin[columns], cycles)
    return replace(series, converged=all(rhythm.fitted.converged for rhythm in needed))


def _each_period_once(rhythms: Search[RhythmResiduals]) -> list[Candidate]:
    """The other candidates: the peaks that are left at the end, and any others of a new period."""
    others = [c for c in rhythms.last_round or [] if c.passed_over and not c.starts]
    for other in rhythms.others:
        if not any(same_period(other.period, c.period) for c in rhythms.circles + others):
            others.append(other)
    return others


def _share_function(
    task: GridTask, channels: Channels, most_rows: int
) -> Callable[[Candidate], float]:
    """Of the standardised channels without their segments' offsets, or else of the envelope."""

    def prepared(excerpt: Excerpt) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        most = min(_MAX_SHARE_VALUES // excerpt.rows.shape[1], most_rows)
        rows, filled = (
            compared_rows(len(excerpt.rows), most),
            channels.filled(excerpt.observations).values,
        )
        if channels.envelope is not None:
            return rows, channels.projected(filled)[rows]
        values, segments = filled[rows] / channels.spread, excerpt.segment_starts.cumsum()[rows]
        values = without_group_means(values, segments)
        return rows, np.where(np.isnan(excerpt.rows[rows]), np.nan, values)

    whole = prepared(task.excerpt)

    def share_of(circle: Candidate) -> float:
        rows, values = (
            prepared(task.overview) if task.overview and circle.view == "overview" else whole
        )
        return explained_share(values, circle.turns[rows], nyquist_order(circle.turns))

    return share_of
