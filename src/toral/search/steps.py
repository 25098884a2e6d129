"""The proposer of closed sequences of points, such as the frames of an object on a turntable.

Distant frames may look alike, so the loop need not make a long bar. But in the locally scaled view
it is born first, and passes through every point.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.pipeline import landmark_angles
from toral.geometry.neighbors import nearest
from toral.model import thresholds
from toral.search.bars import BarAngle, Bars
from toral.search.graph import NeighborGraph
from toral.search.holes import simulated_chance
from toral.search.views import local_view

_EARLIEST = 4  # classes to look at
_BATCH = 500


def sequence_chance(graph: NeighborGraph) -> float:
    """The chance that independent points are so often among the two nearest to their two nearest.

    The null is points on a line, where that happens more than in any higher dimension.
    """
    two, n = graph.neighbors[:, 1:3], len(graph.points)
    if not thresholds.FEWEST <= n <= thresholds.SEARCHED // 2:
        return 1.0
    unreturned = 1 - (two[two] == np.arange(n)[:, None, None]).any(axis=2).mean()
    return simulated_chance(unreturned + 1e-9, lambda batch: _unreturned_on_a_line(n, batch))


@lru_cache(1024)
def _unreturned_on_a_line(n: int, batch: int) -> NDArray[np.float64]:
    gaps = np.random.default_rng([n, batch]).standard_exponential((_BATCH, n), np.float32)
    before = np.roll(gaps, 1, axis=1)
    # The two nearest are one on each side, or both on the left, or both on the right.
    left, right = (
        before + np.roll(gaps, 2, axis=1) < gaps,
        gaps + np.roll(gaps, -1, axis=1) < before,
    )
    pairs = (~left & ~np.roll(right, -1, axis=1)).sum(axis=1)
    return 1 - (pairs + (right & np.roll(left, -2, axis=1)).sum(axis=1)) / n


def loop_through(points: NDArray[np.float64]) -> tuple[Bars, BarAngle] | None:
    """Of the first classes to be born in the local view, one whose loop has most of the points."""
    bars = Bars.of(local_view(points, len(points)))
    best, longest = None, thresholds.LOOP * len(bars.view.rows)
    for row in np.argsort(bars.diagram[:, 0], kind="stable")[:_EARLIEST].tolist():
        birth, death = bars.diagram[row]
        scale = min(birth * (1 + 1e-6), (birth + death) / 2)
        found = landmark_angles(bars.persistence, [row], scale, lambda _: None)
        steps = 1 / found.harmonic.gram[0, 0]  # a cycle of n edges has energy 1 / n
        if steps > longest * (1 + 1e-6):
            turns = found.turns[nearest(points, points[bars.view.rows], 1)[0][:, 0], 0]
            best, longest = BarAngle(turns, row, scale, {row: int(found.basis[0, 0])}), steps
    return None if best is None else (bars, best)
