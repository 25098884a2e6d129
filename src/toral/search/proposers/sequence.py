"""The proposer of closed sequences of points, such as the frames of an object on a turntable.

Distant frames may look alike, so the loop need not make a long bar. But in the locally scaled view
it is born first, and passes through every point.
"""

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.pipeline import landmark_angles
from toral.geometry.neighbors import nearest
from toral.search.proposers.persistence import BarAngle, Bars
from toral.search.views import local_view

N_EARLIEST_CLASSES = 4  # that are looked at
MAX_CLOSING_STEP = 4.0  # in steps of the usual length: a longer one joins the ends of an arc
MIN_SHARE_ON_LOOP = 0.8  # of the points, through which the loop must pass


def loop_through(points: NDArray[np.float64]) -> tuple[Bars, BarAngle] | None:
    """Of the first classes to be born in the local view, one whose loop has most of the points."""
    bars = Bars.of(local_view(points, len(points)))
    best, longest = None, MIN_SHARE_ON_LOOP * len(bars.view.rows)
    for row in np.argsort(bars.diagram[:, 0], kind="stable")[:N_EARLIEST_CLASSES].tolist():
        birth, death = bars.diagram[row]
        scale = min(birth * (1 + 1e-6), (birth + death) / 2)
        found = landmark_angles(bars.persistence, [row], scale, lambda _: None)
        steps = 1 / found.harmonic.gram[0, 0]  # a cycle of n edges has energy 1 / n
        if steps > longest * (1 + 1e-6) and birth < MAX_CLOSING_STEP:
            turns = found.turns[nearest(points, points[bars.view.rows], 1)[0][:, 0], 0]
            best, longest = BarAngle(turns, row, scale, {row: int(found.basis[0, 0])}), steps
    return None if best is None else (bars, best)
