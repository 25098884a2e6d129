"""Closed sequences of points, such as the frames of an object on a turntable.

Distant frames may look alike, so the loop need not make a long bar. But in the locally scaled view
it is born first, and passes through every point.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from toral.cohomology.pipeline import landmark_angles
from toral.selection.circles import Circle, bars_of
from toral.selection.evidence import loop_surprise, p_value
from toral.selection.graph import SEQUENCE, NeighborGraph, nearest
from toral.selection.views import local_view

_FEWEST, _MOST = 8, 1000
_EARLIEST = 4


def is_sequence(graph: NeighborGraph) -> bool:
    """Whether nearly every point is one of the two nearest to each of its own two nearest."""
    return _FEWEST <= len(graph.points) <= _MOST and graph.mutuality.mean() >= SEQUENCE


def sequences(graph: NeighborGraph) -> Iterator[NDArray[np.intp]]:
    """The rows of each part of the graph that is a sequence, joined to the rest only weakly."""
    n, seen, mutual = len(graph.points), set(), graph.mutuality
    for width in (3, 4):
        heads = graph.neighbors[:, :width]
        tails = np.arange(n).repeat(heads.shape[1])
        links = sparse.csr_array((np.ones(len(tails)), (tails, heads.ravel())), (n, n))
        labels = connected_components(links, directed=False)[1]
        sizes = np.bincount(labels)
        even = np.bincount(labels, mutual) >= SEQUENCE * sizes
        for label in np.flatnonzero(even & (sizes >= _FEWEST) & (sizes <= min(_MOST, n - 1))):
            rows = np.flatnonzero(labels == label)
            if (key := (rows[0], len(rows))) not in seen:
                seen.add(key)
                yield rows


def loop_through(points: NDArray[np.float64]) -> Circle | None:
    """Of the first classes to be born in the locally scaled view, that with the longest loop."""
    bars = bars_of(local_view(points, len(points)))
    best, longest = None, 0.0
    for row in np.argsort(bars.diagram[:, 0], kind="stable")[:_EARLIEST].tolist():
        birth, death = bars.diagram[row]
        scale = min(birth * (1 + 1e-6), (birth + death) / 2)
        found = landmark_angles(bars.persistence, [row], scale, lambda _: None)
        steps = 1 / found.harmonic.gram[0, 0]  # a cycle of n edges has energy 1 / n
        if steps > longest * (1 + 1e-6):
            best, longest = (row, scale, found.turns[:, 0]), steps
    if best is None:
        return None
    row, scale, turns = best
    turns = turns[nearest(points, points[bars.view.rows], 1)[0][:, 0]]
    surprise = loop_surprise(longest, longest / len(bars.view.rows))
    return Circle(turns, p_value(surprise), bars, row, scale, {row: 1}, stepped=True)
