"""From rows in time order to a fitted course: decide what wanders and what turns, and fit both."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from toral.model import thresholds
from toral.model.channels import Channels, channels_of, stretches_of
from toral.model.course import Course
from toral.model.series import explained, fit_series, fourier_modes, orders_for
from toral.model.wandering import MOST_ANGLES, fit_walk
from toral.model.windows import Stretch
from toral.search.candidates import Candidate
from toral.search.choices import Choices
from toral.search.periods import likeliest_period, repetition
from toral.search.rhythms import RhythmSearch, Turning, ratio
from toral.search.smoothed import Rings

STAGES = 3


@dataclass(frozen=True)
class Excerpt:
    """Rows that a fit reads. Each is the mean of `stride` rows of the recording."""

    rows: NDArray
    fresh: NDArray[np.bool_]  # time does not run into these
    stride: int = 1

    def observed(self, channels: Channels, counts: bool) -> tuple[NDArray, NDArray[np.float64]]:
        """The counts, or else the principal components; and each row's weight."""
        rows, weights = channels.filled(self.rows)
        return rows if counts else channels(rows), weights

    def stretches(self, channels: Channels) -> list[Stretch]:
        return stretches_of(*self.observed(channels, False), self.fresh)


@dataclass(frozen=True)
class Motion:
    """What is known of one angle."""

    p_value: float
    share: float  # of the variance
    found_by: str
    period: float = np.nan  # in rows, if it turns
    rigid: bool = False
    flaw: str = ""

    @property
    def reported(self) -> float:
        return 1.0 if self.flaw else self.p_value


@dataclass(frozen=True)
class Outcome:
    course: Course
    motions: list[Motion]
    locked: list[tuple[int, int, int]]  # a slow angle, a fast one, and the ratio
    runner_up: Motion | None
    width: float  # in rows, of the smoothing under which wandering angles were looked for


def fit_course(
    excerpt: Excerpt,
    overview: Excerpt | None,
    counts: bool,
    periods: list[float],
    choices: Choices,
    announce: Callable[[str], None],
) -> Outcome:
    """An `overview` covers all of a recording of which the excerpt is only a part."""
    announce("Looking for rhythms")
    channels, wanted = channels_of(excerpt.rows, counts), choices.count or 0
    further = not periods or len(periods) < wanted
    may_wander = further and channels.axes.shape[1] > 1
    tests = 1 + may_wander + (overview is not None)
    # The longest period that the excerpt shows well.
    horizon = (
        len(excerpt.rows) / excerpt.fresh.sum() / (2 * thresholds.CLOCK_TURNS)
        if overview
        else np.inf
    )

    def rhythms_in(
        part: Excerpt, pinned: list[float], floor: float = thresholds.RIPPLE
    ) -> RhythmSearch:
        search = RhythmSearch(part.stretches(channels), tests, floor)
        search.run([period / part.stride for period in pinned], choices.alpha, further)
        return search

    # Among several channels, a rhythm must matter to them as a whole.
    search = rhythms_in(
        excerpt, [p for p in periods if p <= horizon], 1 / 2 if may_wander else thresholds.RIPPLE
    )
    if search.found and not periods and _rings(search.strongest, excerpt.stretches(channels)):
        # What rings without repeating may be struck at regular times, which its envelope shows.
        ring, plain = search.found[0], channels
        channels = channels.enveloped(excerpt.rows, round(ring.rhythm.period))
        struck = rhythms_in(excerpt, [])
        if struck.found and _strikes(struck.strongest, ring):
            search, may_wander = struck, False
        else:
            channels = plain
    slow: list[Turning] = []
    if overview is not None and channels.envelope is None:
        for turning in rhythms_in(overview, [p for p in periods if p > horizon]).found:
            rhythm = replace(turning.rhythm, period=turning.rhythm.period * overview.stride)
            pin = turning.pinned and turning.pinned * overview.stride
            slow += [replace(turning, rhythm=rhythm, pinned=pin)] * bool(rhythm.period > horizon)

    announce("Looking for angles that wander")
    course, motions, rings = Course(channels), list[Motion](), None
    if may_wander:
        rings = Rings(*excerpt.observed(channels, counts), excerpt.fresh, counts, choices, tests)
        circles = _wandering(rings, search, wanted - len(slow))
        if circles:
            course, motions = _fit_walk(excerpt, channels, counts, rings, circles)
        if circles and (search.found or len(circles) < wanted):
            search.restart(course.unwalked(excerpt.rows, excerpt.fresh)[0])
            search.run([p for p in periods if p <= horizon], choices.alpha, True)

    announce("Fitting the model")
    while len(motions) + len(search.found) + len(slow) < wanted:
        search.take(search.guess())
    rhythms, first = [*search.found, *slow], len(motions)
    motions += [_motion(turning) for turning in rhythms]

    def rank(column: int) -> tuple[float, bool, float]:
        pin = rhythms[column - first].pinned if column >= first else None
        place = (
            len(periods) if pin is None else int(np.abs(np.log(np.divide(periods, pin))).argmin())
        )
        return place, motions[column].reported > choices.alpha, -motions[column].share

    columns = sorted(range(len(motions)), key=rank)[: choices.count or len(periods) or None]
    course = replace(
        course,
        rhythms=tuple(t.rhythm for t in rhythms[: max(max(columns, default=-1) + 1 - first, 0)]),
        columns=np.array(columns, np.intp),
        origin=np.r_[course.origin, [turning.rhythm.peak for turning in rhythms]][columns],
    )
    shown = {
        place: search.found[j - first]
        for place, j in enumerate(columns)
        if 0 <= j - first < len(search.found)
    }
    locked = [
        (i, j, times) for i, j in permutations(shown, 2) if (times := ratio(shown[i], shown[j]))
    ]
    best = None if motions else _runner_up(search, rings)
    chosen, width = [motions[j] for j in columns], rings.width if rings else 1.0
    return Outcome(_with_typical(course, excerpt), chosen, locked, best, width)


def _rings(turning: Turning, stretches: list[Stretch]) -> bool:
    """Whether it dies away within a few turns, and is weak or comes and goes."""
    gain, low = np.concatenate([track.gain for track in turning.tracks]), thresholds.REPEATING
    lasts = repetition(stretches, thresholds.LOCKED * turning.rhythm.period, 0)[1] > low
    return not lasts and bool(turning.variance < low or gain.std() > low * gain.mean())


def _strikes(slow: Turning, ring: Turning) -> bool:
    slower = slow.rhythm.period > thresholds.LOCKED * ring.rhythm.period
    return slower and slow.repetition > thresholds.REPEATING


def _wandering(rings: Rings, search: RhythmSearch, wanted: int) -> list[Candidate]:
    """The rings that are not rhythms; and guesses, if more are wanted and nothing seems to turn."""
    circles = []
    for circle in rings.real:
        if (period := rings.period(circle)) is None:
            circles.append(circle)
        elif not search.found:  # too few turns for a peak, but the ring is evidence
            search.take(replace(search.at(period), p_value=circle.p_value))
    lacking = min(wanted, MOST_ANGLES) - len(circles)
    if lacking <= 0 or search.found:
        return circles
    turns = not circles and likeliest_period(search.left)[1] > thresholds.REPEATING
    return circles if turns else circles + rings.guesses(lacking)


def _fit_walk(
    excerpt: Excerpt, channels: Channels, counts: bool, rings: Rings, circles: list[Candidate]
) -> tuple[Course, list[Motion]]:
    """Its angles are 0 at the first row."""
    (values, weights), fresh = excerpt.observed(channels, counts), excerpt.fresh
    real = not any(circle not in rings.real for circle in circles)
    walk = fit_walk(values, weights, fresh, rings.turns(circles, len(values)), counts, real)
    some = slice(4 * thresholds.SAMPLED)
    turns = walk.place(values[some], weights[some], fresh[some])[0]
    points = channels(values[some]) if counts else values[some]
    motions = [
        Motion(circle.p_value, explained(points, angle[:, None]), circle.found_by, flaw=circle.flaw)
        for circle, angle in zip(circles, turns.T, strict=True)
    ]
    return Course(channels, walk, origin=turns[0]), motions


def _motion(turning: Turning) -> Motion:
    found_by, rigid = "period" if turning.pinned else "windows", turning.tracks[0].rigid
    return Motion(turning.p_value, turning.variance, found_by, turning.rhythm.period, rigid)


def _runner_up(search: RhythmSearch, rings: Rings | None) -> Motion:
    period, chance = search.nearest_miss()
    options = [Motion(chance, 0, "windows", period)]
    options += [
        Motion(c.p_value, 0, c.found_by, flaw=c.flaw) for c in (rings.rejected if rings else [])
    ]
    return min(options, key=lambda motion: (motion.reported, motion.p_value))


def _with_typical(course: Course, excerpt: Excerpt) -> Course:
    """With the regression of the rows on their angles: waveforms and tuning curves."""
    rows, weights = course.channels.filled(excerpt.rows)
    k, count = len(course.columns), max(2**24 // rows.shape[1], thresholds.SAMPLED)
    turns = course.place(excerpt.rows[:count], excerpt.fresh[:count])[:, :k]
    some = np.random.default_rng(0).permutation(len(turns))[: 4 * thresholds.SAMPLED]
    terms = len(some) / thresholds.ROWS_PER_TERM
    modes = (
        [fourier_modes(k, orders_for(terms, k, (1, 3, 5, 8))[-1])]
        if k
        else [np.zeros((0, 0), np.int64)]
    )
    walking = 0 if course.walk is None else course.walk.chain.rank
    for axis, column in enumerate(course.columns):
        order = 0 if column < walking else len(course.rhythms[column - walking].harmonics)
        modes.append(
            np.outer(np.arange(1, min(order, terms // (2 * k)) + 1), np.eye(k)[axis]).astype(
                np.int64
            )
        )
    united = np.unique(np.vstack(modes), axis=0) if k else modes[0]
    return replace(
        course,
        typical=fit_series(rows[some].astype(float), turns[some], united, weights[some] + 1e-9),
    )
