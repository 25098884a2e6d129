"""Find the angles that wander, or that go round at no steady pace.

The search for points runs on smoothed rows, beside a test of circulation. Where the channels'
offsets and drift are a large part of the variance, it runs again without them.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.geometry.neighbors import nearest
from toral.model.baseline import N_BASELINE_INTERVALS
from toral.model.channels import Channels
from toral.model.crossings import crossings_of
from toral.model.fourier import explained
from toral.model.grid.walk import MAX_ANGLES
from toral.model.runs import compared_rows
from toral.model.torus.chart import in_plane, plane_for
from toral.search import vetoes
from toral.search.candidate import DUPLICATE, SURPLUS, Candidate
from toral.search.detectors.laps import LapResiduals, Laps
from toral.search.evidence.table import AlphaShare
from toral.search.excerpt import Excerpt
from toral.search.greedy import IN_SPAN, Search, contest
from toral.search.options import SearchOptions
from toral.search.proposers import features
from toral.search.rings import RingSearch, reduced_basis
from toral.search.sample import MAX_TESTED_ROWS, Draw, sample_of
from toral.search.smoothing import smoothed, time_scale, winsorized_counts

MIN_BASELINE_SHARE = 0.5  # of the strongest other component's variance: less hides no ring
COMPARED_ORDER = 3  # of the Fourier series by which the two views' angles are compared
MIN_ROW_WEIGHT = 0.5  # of the largest: a row with less of its values is not searched
N_PLACING_COMPONENTS = 8  # in which a row takes the angle of its nearest searched rows
N_PLACING_NEIGHBORS = 3
MISS_CHANCE = 2 / 3  # at most, that one pass round a filled loop leaves its middle empty
_MAX_SMOOTHED_ROWS = 24_000

TOO_MANY = f"It is real, but only {MAX_ANGLES} angles that wander can be followed in one ensemble."
ON_THE_LAP = "It is a loop on the way round the circle that the rows circulate in."


class SmoothedRows:
    """Rows as far apart as the smoothing is wide, as a sample for the search among points."""

    def __init__(
        self, view: "RecordingView", segment_starts: NDArray[np.bool_], counts: bool, seed: int
    ) -> None:
        values, n = view.values, len(view.values)
        there = view.weights >= MIN_ROW_WEIGHT * view.weights.max()
        self.width = time_scale(np.sqrt(values[: 2**15]) if counts else values, there)
        rows, stride = np.flatnonzero(there), max(int(self.width), 1, n // _MAX_SMOOTHED_ROWS)
        rows = rows[np.diff(rows // stride, prepend=-1) > 0]
        self._segments = segment_starts.cumsum()[rows]
        self._nearest_in_time = np.searchsorted((rows[1:] + rows[:-1]) / 2, np.arange(n))
        points = smoothed(values, self.width, rows, there)
        points = winsorized_counts(points) if counts else points
        drawn = np.random.default_rng(seed).permutation(len(rows))[:MAX_TESTED_ROWS]
        self.sample = sample = sample_of(points, Draw(drawn, drawn[:0]))
        searched = sample.rows[: len(sample.graph.points)]
        if features.applies(len(searched), view.rows.shape[1]):
            self.sample = replace(
                sample, features=smoothed(view.rows, self.width, rows[searched], there)
            )
        placed, known = (
            p[:, :N_PLACING_COMPONENTS] for p in (sample.space(points), sample.graph.points)
        )
        self._around = nearest(placed, known, N_PLACING_NEIGHBORS)[0]
        self._around[searched] = np.arange(len(known))[:, None]

    def at_every_row(self, circle: Candidate) -> Candidate:
        points = self.sample.graph.points[:, :N_PLACING_COMPONENTS]
        plane = in_plane(points, plane_for(points, circle.turns))[self._around].mean(axis=1)
        turns = self._in_time(circle.turns)
        return replace(
            circle, turns=turns[self._nearest_in_time], plane=plane[self._nearest_in_time]
        )

    def review(self, ring: Candidate) -> tuple[float, str]:
        """A ring must be gone round twice, and a loop is as rare as its passes make it."""
        if ring.proposer == "features":
            return 0.0, ""  # they make a ring wherever the rows go
        passes = crossings_of(self._in_time(ring.turns), self._segments).passes
        if passes.min() < vetoes.MIN_PASSES:
            return 0.0, vetoes.ONE_PASS
        return (0.0 if ring.proposer == "plane" else MISS_CHANCE ** passes.mean()), ""

    def _in_time(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.angle(np.exp(2j * np.pi * turns)[self._around].sum(axis=1)) / (2 * np.pi)


@dataclass(frozen=True, eq=False)
class RecordingView:
    """The recording as it is, or without a baseline whose knots are `knot_rows` apart."""

    rows: NDArray  # with gaps filled in
    values: NDArray  # the counts themselves, or else the principal components
    weights: NDArray[np.float64]
    knot_rows: float | None = None


class WanderingSearch:
    """Its candidates have an angle at every row."""

    def __init__(
        self,
        view: RecordingView,
        segment_starts: NDArray[np.bool_],
        counts: bool,
        options: SearchOptions,
        ring_share: AlphaShare,
        lap_share: AlphaShare,
    ) -> None:
        options = replace(options, count=min(options.count or MAX_ANGLES, MAX_ANGLES))
        self._rows = rows = SmoothedRows(view, segment_starts, counts, options.seed)
        self._rings = found = RingSearch(rows.sample, options, ring_share, rows.review)
        reduced = reduced_basis(found.circles[:MAX_ANGLES], rows.sample.graph)
        rings = [rows.at_every_row(ring) for ring in reduced]
        laps = Search(LapResiduals(view.values, segment_starts, counts), [Laps()], lap_share).run()
        # A ring places the rows better than the lap does, if it goes the same way round.
        lap, lost = contest(rings, laps.circles[:1], ON_THE_LAP)
        self.view, self.width, self.circulates = view, rows.width, bool(laps.circles)
        self.circles = lap or rings
        surplus = [c.passed_over_as(SURPLUS, TOO_MANY) for c in found.circles[MAX_ANGLES:]]
        tested = (c for c in surplus + found.others if c.evidence.test.weight)
        self.others = (
            [rows.at_every_row(ring) for ring in tested]
            + ([] if laps.circles else laps.others)
            + lost
        )

    def guesses(self, count: int) -> list[Candidate]:
        n_found = len(self._rings.circles)
        self._rings.guess(n_found + count)
        return [self._rows.at_every_row(ring) for ring in self._rings.circles[n_found:][:count]]


def search_wandering(
    excerpt: Excerpt,
    channels: Channels,
    counts: bool,
    options: SearchOptions,
    ring_share: AlphaShare,
    lap_share: AlphaShare,
) -> WanderingSearch:
    """That of the view whose first circle explains most, with the other's candidates too."""
    views = _views(excerpt, channels, counts)
    shares = [share.times(1 / len(views)) for share in (ring_share, lap_share)]
    searches = [WanderingSearch(v, excerpt.segment_starts, counts, options, *shares) for v in views]
    best = searches[0]
    if len(searches) > 1:
        rows = compared_rows(len(excerpt.rows))
        level = channels.projected(views[1].rows[rows])
        as_given, levelled = (
            explained(level, s.circles[0].turns[rows, None], COMPARED_ORDER) if s.circles else 0
            for s in searches
        )
        best = searches[1] if levelled > as_given else best
    for search in searches:
        if search is not best:
            best.others += [c.passed_over_as(DUPLICATE, IN_SPAN) for c in search.circles]
            best.others += search.others
    return best


def _views(excerpt: Excerpt, channels: Channels, counts: bool) -> list[RecordingView]:
    filled = channels.filled(excerpt.observations.with_values(channels.rooted(excerpt.rows)))
    rows, weights, knot_rows = filled.values, filled.weights, filled.n_rows / N_BASELINE_INTERVALS
    components = channels.projected(rows)
    views = [RecordingView(rows, rows if counts else components, weights)]
    level = replace(channels, knot_rows=knot_rows).levelled(filled)
    level_components = channels.projected(level)
    strongest = np.linalg.eigvalsh(np.cov(level_components.T))[-1]
    if (components - level_components).var(axis=0).sum() > MIN_BASELINE_SHARE * strongest:
        views.append(
            RecordingView(level, level if counts else level_components, weights, knot_rows)
        )
    return views
