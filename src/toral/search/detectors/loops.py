"""Loops round a hole, from the long bars of persistent cohomology: the paper's method.

Half of the rows propose and the other half test. The halves are drawn at random, since persistence
needs points all along a shape, even if the rows trace it just once.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.geometry.neighbors import nearest
from toral.model.torus.chart import in_plane, plane_for
from toral.runtime.threads import parallel_map
from toral.search.agreement import MIN_COSINE_RELATED, agreement, same_class
from toral.search.candidate import Candidate, angles_of
from toral.search.detectors.rings import SCREENING_LEVEL, RingDetector, spanned_variance
from toral.search.evidence import empty_loop, hollow_plane
from toral.search.evidence.table import EMPTY_LOOP, AlphaShare
from toral.search.graph import NeighborGraph
from toral.search.proposers.persistence import BarAngle, Bars
from toral.search.proposers.planes import turns_of
from toral.search.ring_residuals import RingResiduals
from toral.search.sample import MAX_GRAPH_ROWS, MIN_ROWS_TO_SPLIT, model_width
from toral.search.span import lies_in_span
from toral.search.views import linear_views, view_of

MAX_RADIUS_VARIATION = 0.3  # relative, for a loop to be a plane's hole; a square's is less
MIN_CLOSING_BAR = 2.9  # death over birth: tight clumps leave the graph open, but close such a bar
MAX_VORTEX_COHERENCE = 0.5  # the mean cosine among neighbours' angles, where an angle is undefined


@dataclass(frozen=True, eq=False)
class Loop:
    ring: Candidate
    turns: NDArray[np.float64]  # at the proposing rows
    width: int  # of its view
    birth: float
    death: float


class Loops(RingDetector[list[Loop]]):
    """A proposal is one class, in each of the views that show it."""

    tests = (EMPTY_LOOP,)

    def propose(self, residuals: RingResiduals) -> list[list[Loop]]:
        points, options = residuals.points, residuals.options
        if len(points) < MIN_ROWS_TO_SPLIT or options.view == "plane" or residuals.is_isotropic:
            return []
        half, loops = NeighborGraph(points[_proposing(residuals)]), list[tuple[Bars, BarAngle]]()
        for view in linear_views(points.shape[1], residuals.has_subspace):
            bars = Bars.of(view_of(view, half, options))
            # In residuals, only long bars are worth a test.
            loops += [
                (bars, a) for a in bars.angles(bars.longest(0 if residuals.subtracted else 1))
            ]
            if bars.longest():
                break
        if not loops:
            return []
        around = nearest(residuals.shown, half.points, 2)[0]
        classes: list[list[Loop]] = []
        for bars, angle in loops:
            turns = np.angle(np.exp(2j * np.pi * angle.turns)[around].sum(axis=1)) / (2 * np.pi)
            if (
                alike := next((c for c in classes if same_class(turns, c[0].ring.turns)), None)
            ) is None:
                classes.append(alike := [])
            ring, width = (
                Candidate(turns, "persistence", view=bars.view.name),
                bars.view.points.shape[1],
            )
            alike.append(Loop(ring, angle.turns, width, *bars.diagram[angle.row]))
        return sorted(classes, key=lambda alike: -spanned_variance(residuals.shown, alike[0].ring))

    def test(
        self,
        proposal: list[Loop],
        residuals: RingResiduals,
        known: list[Candidate],
        share: AlphaShare,
    ) -> Candidate | None:
        """In the view in which the proposing rows leave its middle emptiest."""
        first = proposal[0].ring
        if any(same_class(first.turns, circle.turns) for circle in known):
            return None
        if lies_in_span(first, known) and not self.stands_apart(first, residuals, known):
            return None
        points, proposing = residuals.points, _proposing(residuals)

        def p_values(loop: Loop, held_out: NDArray, level: float) -> tuple[float, float]:
            own, others = points[proposing, : loop.width], held_out[:, : loop.width]
            return empty_loop.p_values(own, loop.turns, others, loop.death, level)

        found = parallel_map(lambda c: p_values(c, points[~proposing], SCREENING_LEVEL), proposal)
        best = int(np.argmin(np.array(found, "f4")[:, 0]))
        loop, (screening, p_value) = proposal[best], found[best]
        if screening > SCREENING_LEVEL:
            return loop.ring
        # A loop that independent switches leave empty too runs along the edges of their cube.
        surrogates = None if residuals.subtracted else residuals.sample.ica_surrogates
        if p_value < SCREENING_LEVEL and surrogates is not None:
            if_independent = p_values(loop, surrogates[: np.count_nonzero(~proposing)], 1)[1]
            p_value = 1.0 if if_independent < SCREENING_LEVEL else p_value
        if p_value < 1:
            p_value = max(p_value, _binary_features_p_value(points, proposing, loop.turns))
        closed = loop.ring.view == "raw" and loop.death > MIN_CLOSING_BAR * loop.birth
        return self.inspected(loop.ring, p_value, residuals, share, closed)

    def stands_apart(
        self, circle: Candidate, residuals: RingResiduals, known: list[Candidate]
    ) -> bool:
        """Loops that merely touch can pass for functions of each other, but they wind apart."""
        if any(agreement(circle.turns, other.turns)[0] > MIN_COSINE_RELATED for other in known):
            return False
        graph = residuals.sample.graph
        phasors = graph.phasors(angles_of([*known, circle]))
        if np.abs(phasors[:, -1]).min() < MAX_VORTEX_COHERENCE:
            return False  # round a vortex, any angle winds apart
        windings = graph.windings(np.angle(phasors) / (2 * np.pi))[0]
        return bool(np.linalg.matrix_rank(windings.T @ windings) > len(known))


def _proposing(residuals: RingResiduals) -> NDArray[np.bool_]:
    n, rng = len(residuals.points), np.random.default_rng(residuals.options.seed)
    return rng.permutation(n) < min(n // 2, MAX_GRAPH_ROWS)


def _binary_features_p_value(
    points: NDArray, proposing: NDArray[np.bool_], turns: NDArray
) -> float:
    """A loop that is the hole of a plane must also pass that plane's test of independence."""
    plane = in_plane(points, plane_for(points[proposing, : model_width(len(points))], turns))
    radii = np.linalg.norm(plane[proposing], axis=1)
    is_round = radii.std() < MAX_RADIUS_VARIATION * radii.mean()
    if not (is_round and same_class(turns_of(plane[proposing]), turns)):
        return 0.0
    return hollow_plane.binary_features_p_value(plane)
