"""Ways in which a hole is not that of a circle.

The tests of a hole cannot tell these shapes from a ring, so each has a rule. A veto only raises a
p-value, to 1, which keeps it valid.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.geometry.neighbors import nearest
from toral.model.runs import compared_rows
from toral.search.dependence import is_path
from toral.search.evidence.hollow_plane import MIDDLE_RADIUS
from toral.search.graph import NeighborGraph
from toral.search.proposers.features import FeatureRing

GAP = "The points leave part of the circle empty, as an arc or separate clusters do."
OPEN = "No loop of neighbouring points goes round it, as on a helix or a horseshoe."
ONE_PATH = "The rows are one path, which only crosses or nears itself."
ONE_PASS = "The rows go round less than twice, as a path may by chance."
FILLED = "Its middle is as crowded as parts of the ring, as on a bowl or a sphere."
OPEN_FEATURES = "The features lie along a line or across a sheet, and not round a ring."

# Gaps, in turns.
MAX_GAP = 0.22  # a wider one makes an arc, however few the points
MAX_BARRIER = 1 / 12  # a narrower one is a barrier between wells, however many the points
GAP_LEVEL = 0.005  # between those, the chance under which a gap is too wide for scattered angles

# Whether the loop closes.
MIN_HARMONIC_SHARE = 0.005  # with less, the loop exists only through the farthest neighbours
MIN_ROWS_FOR_LAYERS = 150  # fewer cannot show that a loop hangs by stray rows, or has layers
MAX_UNROLLED_SPREAD = 0.25  # in turns: how far apart unrolling may put rows of the same angle
MIN_UNROLLING_ALLOWANCE = 0.25  # the share of that which even a faint, clean loop is allowed
MAX_LAYER_JUMP = 0.125  # in turns: the same in the plane, between rows that are next in angle
LAYER_QUANTILE = 0.95  # of those jumps, since a ring that chance has broken has a few

# Whether the middle is filled.
MIN_SHARE_OF_RING = 0.65  # the harmonic share of an angle's energy from which it closes well
MIN_RESOLVED_COHERENCE = 0.9  # among neighbours' angles, from which they can show a vortex
MIN_SHARP_COHERENCE = 0.97  # the same if it closes well: noise alone surrounds some rows of a torus
MAX_HOLE_DENSITY = 0.3  # of points, over the median density: a stretched sheet keeps more
# A vortex is sought among more neighbours than the graph has, since a proposer is free to centre
# its ring on a chance void between so few. It takes fewer if so many would blur the angle.
N_VORTEX_NEIGHBORS = 24
# On a sheet, about k - 6 rows have the vortex among their k neighbours. A third of that is enough.
MIN_VORTEX_ROWS = 2
_N_SUSPECTS = 100  # the rows whose nearest neighbours agree least

# The correlation of features that are next round the ring, over that with their likest feature.
MIN_LEAST_LIKENESS = 0.5  # across the widest gap
MIN_MEAN_LIKENESS = 0.93  # on a curve the next one is mostly the likest

# Whether the rows are one path.
MIN_PATH_EDGES = 0.6  # the share of edges between rows close in order; a scanned surface has half
N_END_STEPS = 12  # at each end of the path, which give its stride there
MIN_LOOSE_END = 2.0  # in strides, from the other half of the path
MAX_PATH_JUMP = 3.0  # the longest step of an unbroken path, over its 99th percentile
MIN_PASSES = 2  # through every part of the circle
_N_DISCS = 24


@dataclass(frozen=True, eq=False)
class Inspection:
    turns: NDArray[np.float64]  # the fundamental, if the angle was a harmonic
    veto: str = ""
    harmonic_share: float = 0.0  # of its Dirichlet energy: the part that no smoothing removes


def inspect_ring(
    turns: NDArray[np.float64],
    plane: NDArray[np.float64] | None,
    closed: bool,
    graph: NeighborGraph,
    order: NDArray[np.intp],
) -> Inspection:
    """`closed` if its proposer has shown a loop of near points. `order` is that of the rows."""
    if plane is not None and has_gap(turns):
        return Inspection(turns, GAP)
    if is_one_path(turns, graph, order):
        return Inspection(turns, ONE_PATH)
    windings, lift = graph.windings(turns[:, None])
    winding = int(np.gcd.reduce(windings[:, 0]))
    if not winding:
        return Inspection(turns, "" if closed else OPEN)
    fundamental = turns if winding == 1 else lift[:, 0] / winding
    phasors = graph.phasors(fundamental)
    smooth, coherence = np.angle(phasors) / (2 * np.pi), np.abs(phasors)
    harmonic_share, potential = graph.hodge(smooth)
    if _unrolls(smooth, potential, harmonic_share, coherence):
        return Inspection(turns, OPEN)
    if plane is not None and len(turns) >= MIN_ROWS_FOR_LAYERS:
        hangs = not closed and harmonic_share < MIN_HARMONIC_SHARE
        if hangs or (winding == 1 and _has_layers(turns, plane)):
            return Inspection(turns, OPEN)
    if plane is not None and _is_thinner_than_its_middle(plane):
        return Inspection(turns, FILLED)
    if has_vortex(graph, fundamental, plane is not None and harmonic_share >= MIN_SHARE_OF_RING):
        return Inspection(turns, FILLED)
    return Inspection(fundamental, "", round(harmonic_share, 2))


def inspect_features(ring: FeatureRing) -> str:
    """Along a line the ends are unlike, and across a sheet so are many features of one angle."""
    order, others = np.argsort(ring.feature_turns), ring.correlations - np.eye(len(ring.loadings))
    adjacent, best = others[order, np.roll(order, 1)], others.max(axis=1)
    likeness = adjacent / np.minimum(best[order], best[np.roll(order, 1)]).clip(1e-9)
    closes = likeness.min() > MIN_LEAST_LIKENESS and widest_gap(ring.feature_turns) <= MAX_GAP
    return "" if closes and likeness.mean() > MIN_MEAN_LIKENESS else OPEN_FEATURES


def inspect_clusters(centres: NDArray[np.float64]) -> str:
    """Each must be nearest to the two that are next to it round the ring."""
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    adjacent, second_nearest = np.roll(distances, -1, axis=1).diagonal(), np.sort(distances)[:, 2]
    return (
        "" if (adjacent <= np.maximum(second_nearest, np.roll(second_nearest, -1))).all() else OPEN
    )


def widest_gap(turns: NDArray[np.float64]) -> float:
    ordered = np.sort(turns % 1)
    return float(np.diff(ordered, append=ordered[0] + 1).max())


def has_gap(turns: NDArray[np.float64]) -> bool:
    distinct = len(np.unique(np.round(turns % 1, 5)))
    by_chance = np.log(distinct / GAP_LEVEL) / distinct
    return bool(widest_gap(turns) > np.clip(by_chance, MAX_BARRIER, MAX_GAP))


def is_one_path(turns: NDArray[np.float64], graph: NeighborGraph, order: NDArray[np.intp]) -> bool:
    """Whether the rows are a path with loose ends, on which the angle goes round just once."""
    apart = np.ptp(np.argsort(order)[graph.edges], axis=1)
    if np.mean(apart <= graph.neighbors.shape[1]) < MIN_PATH_EDGES or not is_path(graph, order):
        return False
    points = graph.points[order]
    steps, half = np.linalg.norm(np.diff(points, axis=0), axis=1), len(points) // 2
    stride = max(steps[:N_END_STEPS].max(), steps[-N_END_STEPS:].max())
    loose_end = max(
        np.linalg.norm(others - end, axis=1).min()
        for end, others in ((points[0], points[half:]), (points[-1], points[:half]))
    )
    unbroken = steps.max() < MAX_PATH_JUMP * np.percentile(steps, 99)
    passes = np.ptp(np.unwrap(turns[order], period=1))
    return bool(unbroken and loose_end > MIN_LOOSE_END * stride and passes < MIN_PASSES)


def _unrolls(turns: NDArray, potential: NDArray, harmonic_share: float, coherence: NDArray) -> bool:
    """On a circle, what can be unrolled only changes the pace, so is a function of the angle."""
    spread = np.sqrt(np.square(np.diff(potential[np.argsort(turns)])).mean() / 2)
    allowance = max(harmonic_share, MIN_UNROLLING_ALLOWANCE, 1 - np.median(coherence))
    return bool(spread > MAX_UNROLLED_SPREAD * allowance)


def _has_layers(turns: NDArray[np.float64], plane: NDArray[np.float64]) -> bool:
    """Whether the plane shows layers that unroll apart, as a rolled-up sheet does from its side.

    A sheet may be too sparse for its own neighbours to keep to a layer, yet dense in its shadow.
    """
    rows = compared_rows(len(turns))
    turns, plane = turns[rows], plane[rows]
    potential = NeighborGraph(plane).hodge(turns)[1]
    jumps = np.abs(np.diff(potential[np.argsort(turns % 1)]))
    return bool(np.quantile(jumps, LAYER_QUANTILE) > MAX_LAYER_JUMP)


def _is_thinner_than_its_middle(plane: NDArray[np.float64]) -> bool:
    """Whether a disc in the middle of the ring holds more points than some equal disc on it."""
    z = plane[:, 0] + 1j * plane[:, 1]
    z *= np.exp(-1j * np.angle(z.sum())) / max(float(np.median(np.abs(z))), 1e-300)
    centres = np.r_[0, np.exp(2j * np.pi * np.arange(_N_DISCS) / _N_DISCS)]
    counts = (np.abs(z[:, None] - centres) < MIDDLE_RADIUS).sum(axis=0)
    return bool(counts[0] > counts[1:].min())


def has_vortex(graph: NeighborGraph, turns: NDArray[np.float64], closes_well: bool = False) -> bool:
    """Whether the angle winds round a place where the points are nearly as dense as anywhere.

    A curved sheet casts a shadow with a thin middle, but has no hole of its own.
    """
    coherence = np.abs(graph.phasors(turns))
    least = MIN_SHARP_COHERENCE if closes_well else MIN_RESOLVED_COHERENCE
    if (room := (1 - least) / max(1 - np.median(coherence), 1e-9)) <= 1:
        return False
    # On a sheet, the coherence falls in proportion to the number of neighbours.
    k = min(int(room * (graph.neighbors.shape[1] - 1)), N_VORTEX_NEIGHBORS, len(turns) // 3)
    suspects = np.argsort(coherence, kind="stable")[:_N_SUSPECTS]
    around = np.sort(turns[nearest(graph.points[suspects], graph.points, k + 1)[0]] % 1, axis=1)
    surrounded = np.diff(around, append=around[:, :1] + 1).max(axis=1) < 1 / 2
    crowded = graph.relative_density[suspects[surrounded]] > MAX_HOLE_DENSITY
    return bool(crowded.sum() >= max((k - 6) / 3, MIN_VORTEX_ROWS))
