"""From rows in time order to a fitted model: decide what wanders and what turns, and fit both."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.channels import Channels, channels_of
from toral.model.crossings import crossings_of
from toral.model.cycles import cycles_of
from toral.model.emissions.interface import Emissions
from toral.model.fourier import fit_series, supported_order
from toral.model.grid.model import GridModel
from toral.model.grid.walk import MAX_ANGLES, fit_walk
from toral.model.groups import group_means
from toral.model.observations import Observations
from toral.model.rhythm.model import Rhythm
from toral.model.rhythm.waveform import MAX_HARMONICS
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
from toral.search.candidate import Candidate, angles_of
from toral.search.envelope import ENVELOPE_SHARE, NO_ENVELOPE, has_rhythm, search_envelope
from toral.search.evidence.repetition import MIN_CORRELATION
from toral.search.evidence.table import (
    CIRCULATION,
    FEATURE_RING,
    HOLLOW_PLANE,
    REGULAR_WAITS,
    REPETITION,
    SPECTRAL_PEAK,
    AlphaShare,
    Test,
)
from toral.search.excerpt import Excerpt
from toral.search.findings import DUPLICATE, Finding, findings_of
from toral.search.harmonics import locking_ratio, same_period
from toral.search.options import SearchOptions
from toral.search.pinned_period import pin_period
from toral.search.proposers import features
from toral.search.proposers.periods import likeliest_period
from toral.search.rhythms import RhythmSearch
from toral.search.selection import SAME_CIRCLE
from toral.search.wandering import WanderingSearch, search_wandering

STAGES = 3
MIN_EXCERPT_TURNS = 12  # in each part of a long recording; slower rhythms are left to its overview
SLOW_ROWS_PER_TURN = 4  # at the horizon: block means so long keep nearly all that is slower
OVERVIEW_SHARE = 0.5  # of the rhythms' part of alpha
# Of the variance. Among several channels, a rhythm must matter beside this much of them.
RIVAL_SHARE_OF_CHANNELS = 0.5
MIN_RING_SHARE_OF_RHYTHM = 0.7  # of a ring's variance that rhythms explain, if it is theirs
MAX_SURE_SD = 1.0  # in radians: with more, the 90% interval is over half the circle
_MAX_PLACED_VALUES, _MIN_PLACED_ROWS = 2**24, 6000
_MAX_SHARE_VALUES, _MAX_SHARE_ROWS = 2**22, 20_000

ITS_RING = "It is the ring that a rhythm goes round."
CARRIER = "It is a resonance that dies away, and that the rhythm of the envelope excites."
ITS_RHYTHM = "It is the mean pace at which the rows go round a ring."


@dataclass(frozen=True)
class SeriesFit:
    model: SeriesModel
    findings: list[Finding]  # the model's angles come first
    locked: list[tuple[int, int, int]]  # a slow angle, a fast one, and the ratio
    width: float  # in rows, of the smoothing under which wandering angles were looked for


@dataclass(frozen=True)
class _Task:
    excerpt: Excerpt
    overview: Excerpt | None  # all of a recording of which the excerpt is only a part
    noise: type[Emissions]
    periods: list[float]  # in rows, as the user pinned them
    options: SearchOptions
    shares: dict[Test, AlphaShare]

    @property
    def looks_further(self) -> bool:
        return not self.periods or len(self.periods) < (self.options.count or 0)

    @property
    def horizon(self) -> float:
        """The longest period that the excerpt shows well."""
        if self.overview is None:
            return np.inf
        return float(len(self.excerpt.rows) / self.excerpt.segment_starts.sum() / MIN_EXCERPT_TURNS)

    def model_of(self, rhythm: Candidate) -> Rhythm:
        stride = self.overview.stride if self.overview and rhythm.view == "overview" else 1
        return rhythm.fitted.rhythm().slower(stride)

    def rhythm_shares(
        self, envelope: bool = False, overview: bool = False
    ) -> dict[Test, AlphaShare]:
        fraction = ENVELOPE_SHARE if envelope else 1 - ENVELOPE_SHARE
        if self.overview is not None:
            fraction *= OVERVIEW_SHARE if overview else 1 - OVERVIEW_SHARE
        return {test: share.times(fraction) for test, share in self.shares.items()}


@dataclass
class _Found:
    channels: Channels
    rhythms: RhythmSearch
    pinned: dict[float, Candidate]
    slow: list[Candidate]  # the rhythms of the overview, with periods in the recording's rows
    walking: list[Candidate]
    others: list[Candidate]
    width: float = 1.0
    walk: GridModel | None = None


def fit_series_model(
    excerpt: Excerpt,
    overview: Excerpt | None,
    noise: type[Emissions],
    periods: list[float],
    options: SearchOptions,
    announce: Callable[[str], None],
    share: float = 1.0,
) -> SeriesFit:
    """It spends that `share` of alpha."""
    announce("Looking for rhythms")
    channels = channels_of(excerpt.observations, counts := noise.takes_counts)
    task = _Task(excerpt, overview, noise, periods, options, {})
    may_wander = task.looks_further and channels.n_components > 1 and not options.limits_periods
    tests = [SPECTRAL_PEAK, REPETITION, REGULAR_WAITS]
    if may_wander:
        tests += [HOLLOW_PLANE, CIRCULATION]
    if may_wander and features.applies(*excerpt.rows.shape):
        tests.append(FEATURE_RING)
    task = replace(task, shares=options.share.times(share).among(tests))
    rival = RIVAL_SHARE_OF_CHANNELS if may_wander else 0.0
    rhythms = RhythmSearch(
        excerpt.segments(channels), task.rhythm_shares(), rival, options.period_range
    )
    found = _Found(channels, rhythms, {}, [], [], [])
    _search_rhythms(task, found)
    _search_overview(task, found, rival)

    announce("Looking for angles that wander")
    # If the rhythms that were asked for leave so little, they account for any ring that matters.
    odds = MIN_RING_SHARE_OF_RHYTHM / (1 - MIN_RING_SHARE_OF_RHYTHM)
    if may_wander and not rhythms.outweighs(options.count or 0, rhythms.residuals, odds):
        _search_wandering(
            task, found, search_wandering(excerpt, channels, counts, options, task.shares)
        )
    if not (periods or found.walking):
        _search_envelope(task, found)

    announce("Fitting the model")
    while len(found.walking) + len(found.rhythms.found) + len(found.slow) < (options.count or 0):
        found.rhythms.take(found.rhythms.guess())
    return _assemble(task, found)


def _search_rhythms(task: _Task, found: _Found) -> None:
    search = found.rhythms
    for period in (period for period in task.periods if period <= task.horizon):
        found.pinned[period] = search.found[pin_period(search, period)]
    if task.looks_further:
        search.run((task.options.count or 0) - len(found.walking) - len(found.slow))


def _search_overview(task: _Task, found: _Found, rival: float) -> None:
    if (overview := task.overview) is None:
        return
    segments = overview.segments(found.channels)
    shortest, longest = (period / overview.stride for period in task.options.period_range)
    search = RhythmSearch(segments, task.rhythm_shares(overview=True), rival, (shortest, longest))
    pins = {p: pin_period(search, p / overview.stride) for p in task.periods if p > task.horizon}
    slow = segments.coarser(max(int(task.horizon / overview.stride / SLOW_ROWS_PER_TURN), 1))
    if task.looks_further and not found.rhythms.outweighs(task.options.count or 0, slow):
        search.run()
    for other in search.others:
        if (period := other.period * overview.stride) > task.horizon:
            found.others.append(replace(other, view="overview", period=period))
    for place, rhythm in enumerate(search.found):
        period = rhythm.period * overview.stride
        if period > task.horizon or place in pins.values():
            found.slow.append(replace(rhythm, view="overview", period=period))
            found.pinned |= {pin: found.slow[-1] for pin, j in pins.items() if j == place}
    # The stretches show such a period too, but less well.
    for rhythm in [c for c in found.rhythms.found if c not in found.pinned.values()]:
        if any(same_period(rhythm.period, slow.period) for slow in found.slow):
            found.rhythms.found.remove(rhythm)
            found.others.append(rhythm.passed_over_as(DUPLICATE, SAME_CIRCLE))


def _search_wandering(task: _Task, found: _Found, search: WanderingSearch) -> None:
    """Fit the rings that no rhythm accounts for. Rhythms are then sought in what those leave."""
    rhythms, circles = found.rhythms, []
    found.width = search.width
    for ring in search.circles:
        # A loop that is only passed one way is part of a waveform, unless the rows circulate.
        crossings = crossings_of(ring.turns, task.excerpt.segment_starts.cumsum())
        one_way = crossings.go_one_way and not search.circulates
        if rhythms.major and (
            one_way or _account_for(rhythms.major, ring) or rhythms.leave_little_to(ring.turns)
        ):
            found.others.append(ring.passed_over_as(DUPLICATE, ITS_RING))
        else:
            circles.append(ring)
    found.others += search.others
    lacking = min((task.options.count or 0) - len(found.slow), MAX_ANGLES) - len(circles)
    if lacking > 0 and not rhythms.major and (circles or not _seems_to_repeat(rhythms)):
        circles += search.guesses(lacking)
    if not circles:
        return
    residuals = _fit_walk(task, found, search, circles)
    found.others += [c.passed_over_as(DUPLICATE, ITS_RHYTHM) for c in rhythms.major]
    if rhythms.found or len(circles) < (task.options.count or 0):
        found.rhythms = RhythmSearch(residuals(), task.rhythm_shares(), RIVAL_SHARE_OF_CHANNELS)
        _search_rhythms(task, found)


def _seems_to_repeat(rhythms: RhythmSearch) -> bool:
    """If so, a guess should turn, and not wander."""
    return likeliest_period(rhythms.residuals)[1] > MIN_CORRELATION


def _account_for(rhythms: list[Candidate], ring: Candidate) -> bool:
    assert ring.plane is not None
    rows, k = compared_rows(len(ring.turns)), len(rhythms)
    harmonics = np.arange(1, supported_order(len(rows) / k, 1, MAX_HARMONICS) + 1)
    modes = np.kron(harmonics[:, None], np.eye(k, dtype=np.int64))
    plane, turns = ring.plane[rows], angles_of(rhythms)[rows]
    residuals = ring.plane - fit_series(plane, turns, modes)(angles_of(rhythms))

    def size(points: NDArray) -> float:
        """Noise adds to the variance of a plane, and nothing to the area that is swept in it."""
        if ring.proposer != "rotation":
            return float(points.var(axis=0).sum())
        x, y = (points - points.mean(axis=0)).T
        return float(abs(x[:-1] @ y[1:] - y[:-1] @ x[1:]))

    return size(residuals) < (1 - MIN_RING_SHARE_OF_RHYTHM) * size(ring.plane)


def _fit_walk(
    task: _Task, found: _Found, search: WanderingSearch, circles: list[Candidate]
) -> Callable[[], Observations]:
    """The circles get the fitted angles. The result gives what those leave of the components."""
    view, runs = search.view, task.excerpt.observations.runs
    real = all(circle.is_significant(task.options.alpha) for circle in circles)
    rows = Observations(view.values, view.weights, runs)
    walk = replace(fit_walk(rows, angles_of(circles), task.noise, real), knot_rows=view.knot_rows)
    posterior = walk.posterior(rows)
    steps = wrap(np.diff(posterior.mean[:, 0]))[~runs.starts[1:]]
    has_laps = isinstance(walk.hmm.transitions, Turning) and steps.mean() > 0
    period = 1 / steps.mean() if has_laps else np.nan
    pairs = zip(circles, posterior.mean.T, strict=True)
    found.walking = [replace(circle, turns=turns, period=period) for circle, turns in pairs]
    found.walk, found.channels = walk, replace(found.channels, knot_rows=view.knot_rows)
    return lambda: after_walk(found.channels)(rows.with_values(walk.residuals(rows, posterior)))


def _search_envelope(task: _Task, found: _Found) -> None:
    carriers, shares = found.rhythms.major, task.rhythm_shares(envelope=True)
    period_range = task.options.period_range
    result = search_envelope(task.excerpt, found.channels, carriers, shares, period_range)
    if result is None:
        return
    channels, search = result
    if has_rhythm(task.excerpt, channels, found.channels, search):
        found.others += [c.passed_over_as(DUPLICATE, CARRIER) for c in carriers]
        found.others += found.rhythms.others
        found.channels, found.rhythms, found.slow = channels, search, []
        return
    for candidate in search.found + search.others:
        veto = NO_ENVELOPE if candidate.is_significant(task.options.alpha) else ""
        evidence = replace(candidate.evidence, veto=veto)
        found.others.append(
            replace(candidate, proposer="envelope", evidence=evidence, passed_over=None)
        )


def _assemble(task: _Task, found: _Found) -> SeriesFit:
    """Pinned periods come first, then the significant angles, the strongest first."""
    alpha, channels, rhythms = task.options.alpha, found.channels, found.rhythms.found + found.slow
    every, pinned = found.walking + rhythms, [found.pinned[period] for period in task.periods]
    share_of = _share_function(task, channels)
    # A slow rhythm's tuning curve holds any faster one that is locked to it, but its fit does not.
    strength = {c: c.fitted.variance if c.fit else share_of(c) for c in every}
    further = [c for c in every if c not in pinned and (task.options.count or not c.passed_over)]
    further.sort(key=lambda c: (not c.is_significant(alpha), bool(c.passed_over), -strength[c]))
    angles = (pinned + further)[: task.options.count or len(pinned) or None]
    columns = np.array([every.index(angle) for angle in angles], np.intp)
    # A rhythm is followed in what the earlier ones leave, so those stay in the model.
    n_needed = max(columns.max(initial=-1) + 1 - len(found.walking), 0)
    models = tuple(parallel_map(task.model_of, rhythms[:n_needed]))
    # An angle that wanders is 0 at the first row.
    origin = np.array([c.turns[0] for c in found.walking] + [rhythm.origin for rhythm in models])
    series = walk_and_rhythms(channels, found.walk, models, columns, origin[columns])
    others = found.others + found.rhythms.others + [c for c in every if c not in angles]
    rows = slice(max(_MAX_PLACED_VALUES // task.excerpt.rows.shape[1], _MIN_PLACED_ROWS))
    given = Observations.of(task.excerpt.rows[rows], starts := task.excerpt.segment_starts[rows])
    placed = series.model.posterior(given)
    findings = findings_of(angles, others, alpha, share_of)
    for j, angle in enumerate(angles):
        cycles = cycles_of(placed.mean[:, j], placed.present[:, j], starts)
        is_free = np.isfinite(angle.period) and not angle.is_steady and angle not in found.slow
        if is_free and len(cycles.starts) > 1:
            findings[j] = replace(findings[j], period=float(cycles.durations.mean()))
        if angle not in found.slow and len(placed.mean) == len(angle.turns):
            share = share_of(replace(angle, turns=placed.mean[:, j]))  # of the angle as given out
            findings[j] = replace(findings[j], share=share)
        sd = placed.sd[~np.isnan(task.excerpt.rows[rows]).all(axis=1), j]
        is_sure = sd < MAX_SURE_SD
        findings[j] = replace(findings[j], sure_share=float(is_sure.sum() / max(len(is_sure), 1)))
    fast = {j: angle for j, angle in enumerate(angles) if angle in found.rhythms.found}
    ratios = ((i, j, locking_ratio(fast[i], fast[j])) for i, j in permutations(fast, 2))
    locked = [(i, j, times) for i, j, times in ratios if times]
    orders = [len(angle.fit.waveform.harmonics) if angle.fit else 0 for angle in angles]
    curves = tuning_curves_of(channels.filled(given), placed.mean, orders)
    converged = all(rhythm.fitted.converged for rhythm in rhythms[:n_needed])
    series = replace(series.with_tuning_curves(curves), converged=converged)
    return SeriesFit(series, findings, locked, found.width)


def _share_function(task: _Task, channels: Channels) -> Callable[[Candidate], float]:
    """Of the standardised channels without their segments' offsets, or else of the envelope."""

    def prepared(excerpt: Excerpt) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        most = min(_MAX_SHARE_VALUES // excerpt.rows.shape[1], _MAX_SHARE_ROWS)
        rows, filled = (
            compared_rows(len(excerpt.rows), most),
            channels.filled(excerpt.observations).values,
        )
        if channels.envelope is not None:
            return rows, channels.projected(filled)[rows]
        values, segments = filled[rows] / channels.spread, excerpt.segment_starts.cumsum()[rows]
        values -= group_means(values, segments)[segments]
        return rows, np.where(np.isnan(excerpt.rows[rows]), np.nan, values)

    whole = prepared(task.excerpt)

    def share_of(circle: Candidate) -> float:
        rows, values = (
            prepared(task.overview) if task.overview and circle.view == "overview" else whole
        )
        return explained_share(values, circle.turns[rows], nyquist_order(circle.turns))

    return share_of
