"""From rows in time order to a fitted course: decide what wanders and what turns, and fit both."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from toral.model import thresholds
from toral.model.channels import Channels, channels_of, stretches_of
from toral.model.course import Course, walked
from toral.model.series import explained, fit_series, fourier_modes, orders_for
from toral.model.wandering import MOST_ANGLES, Walk, fit_walk
from toral.search.candidates import Candidate
from toral.search.choices import Choices
from toral.search.rhythms import RhythmSearch, Turning, ratio
from toral.search.smoothed import Rings

STAGES = 3


@dataclass(frozen=True)
class Excerpt:
    """Rows that a fit reads. Each is the mean of `stride` rows of the recording."""

    rows: NDArray
    fresh: NDArray[np.bool_]  # time does not run into these
    stride: int = 1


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
    channels, fresh = channels_of(excerpt.rows, counts), excerpt.fresh
    rows, weights = channels.filled(excerpt.rows)
    values = channels(rows)
    may_wander = values.shape[1] > 1 and len(periods) < (choices.count or (not periods))
    tests = 1 + may_wander + (overview is not None)
    horizon = np.inf if overview is None else len(rows) / fresh.sum() / thresholds.FEWEST
    search = RhythmSearch(stretches_of(values, weights, fresh), tests)
    search.run(
        [period for period in periods if period <= horizon],
        choices.alpha,
        not periods or len(periods) < (choices.count or 0),
    )
    slow = (
        []
        if overview is None
        else _slow_rhythms(overview, channels, horizon, periods, choices.alpha, tests)
    )

    announce("Looking for angles that wander")
    circles, rings = list[Candidate](), None
    if may_wander:
        rings = Rings(rows if counts else values, weights, fresh, counts, choices, tests)
        circles = [circle for circle in rings.real if not _hands_over(rings, circle, search)]
    lacking = (choices.count or 0) - len(circles) - len(search.found) - len(slow)
    if (
        lacking > 0
        and rings is not None
        and not search.found
        and (circles or search.guess().repetition < thresholds.PREDICTED**2)
    ):
        circles += rings.guesses(min(lacking, MOST_ANGLES - len(circles)))

    announce("Fitting the model")
    walk: Walk | None = None
    motions, origin = list[Motion](), list[float]()
    if circles and rings is not None:
        observed = rows if counts else values
        walk = fit_walk(observed, weights, fresh, rings.turns(circles, len(rows)), counts)
        turns = walk.place(observed[: 2**15], weights[: 2**15], fresh[: 2**15])[0]
        shares = [explained(values[: 2**15], angle[:, None]) for angle in turns.T]
        motions = [
            Motion(c.p_value, s, c.found_by, flaw=c.flaw)
            for c, s in zip(circles, shares, strict=True)
        ]
        origin = turns[0].tolist()
        if search.found or lacking > len(circles):
            turns = Course(
                channels, walk, (), np.arange(len(circles)), np.zeros(len(circles))
            ).place(excerpt.rows, fresh)[:, : len(circles)]
            left = stretches_of(values - walked(walk, channels, turns), weights, fresh)
            search.restart(left, max(shares))
            search.run(periods, choices.alpha, True)
    while len(motions) + len(search.found) + len(slow) < (choices.count or 0):
        search.take(search.guess())
    rhythms = [*search.found, *slow]
    for turning in rhythms:
        found_by = "period" if turning.pinned else "windows"
        motions.append(
            Motion(
                turning.p_value,
                turning.variance,
                found_by,
                turning.rhythm.period,
                turning.tracks[0].rigid,
            )
        )
        # A turning angle is 0 where the first component peaks.
        nodes = np.arange(1024) / 1024
        origin.append(nodes[turning.rhythm.series(nodes[:, None])[:, 0].argmax()])
    ranks = [
        (
            m.found_by != "period",
            m.found_by != "period" and m.reported > choices.alpha,
            0 if m.found_by == "period" else -m.share,
        )
        for m in motions
    ]
    columns = sorted(range(len(motions)), key=ranks.__getitem__)[: choices.count]
    needed = max(max(columns, default=0) + 1 - len(circles), 0) if columns else 0
    course = Course(
        channels,
        walk,
        tuple(t.rhythm for t in rhythms[:needed]),
        np.array(columns, np.intp),
        np.array(origin)[columns],
    )
    locked = [
        (columns.index(i + len(circles)), columns.index(j + len(circles)), times)
        for pair in combinations(range(len(search.found)), 2)
        for i, j in (pair, pair[::-1])
        if {i + len(circles), j + len(circles)} <= set(columns)
        and (times := ratio(rhythms[i], rhythms[j]))
    ]
    best = None if motions else _runner_up(search, rings)
    return Outcome(
        _with_typical(course, excerpt, rows, weights),
        [motions[j] for j in columns],
        locked,
        best,
        rings.width if rings else 1.0,
    )


def _hands_over(rings: Rings, circle: Candidate, search: RhythmSearch) -> bool:
    """Whether the ring is only ever gone round one way, and so is a rhythm. It is then one."""
    period = rings.period(circle)
    if period is None:
        return False
    if not search.found:  # too few turns for a peak, but the ring is evidence
        search.take(replace(search.at(period), p_value=circle.p_value, pinned=False))
    return True


def _slow_rhythms(
    overview: Excerpt,
    channels: Channels,
    horizon: float,
    periods: list[float],
    alpha: float,
    tests: int,
) -> list[Turning]:
    """Those that are too slow to show in the excerpt."""
    rows, weights = channels.filled(overview.rows)
    search = RhythmSearch(stretches_of(channels(rows), weights, overview.fresh), tests)
    search.run(
        [period / overview.stride for period in periods if period > horizon], alpha, not periods
    )
    found = [
        replace(t, rhythm=replace(t.rhythm, period=t.rhythm.period * overview.stride))
        for t in search.found
    ]
    return [turning for turning in found if turning.rhythm.period > horizon]


def _runner_up(search: RhythmSearch, rings: Rings | None) -> Motion:
    period, chance = search.nearest_miss()
    options = [Motion(chance, 0, "windows", period)]
    options += [
        Motion(c.p_value, 0, c.found_by, flaw=c.flaw) for c in (rings.rejected if rings else [])
    ]
    return min(options, key=lambda motion: (motion.reported, motion.p_value))


def _with_typical(course: Course, excerpt: Excerpt, rows: NDArray, weights: NDArray) -> Course:
    """With the regression of the rows on their angles: waveforms and tuning curves."""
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
