"""Ways in which a hole is no circle. A flaw only takes a finding away, so p-values stay valid."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.model import thresholds
from toral.model.series import fit_series, fourier_modes
from toral.search.candidates import Candidate
from toral.search.graph import NeighborGraph

GAP = "the points leave part of the circle empty, as an arc or separate clusters do"
OPEN = "no loop of neighbouring points goes round it, as on a helix or a horseshoe"
ONCE = "the rows are one path, which only crosses or nears itself"
FILLED = "its middle is as crowded as parts of the ring, as on a bowl or a sphere"
_SECTORS = 24


def inspected(candidate: Candidate, graph: NeighborGraph, order: NDArray[np.intp]) -> Candidate:
    """With its flaw, if it has one. A harmonic is replaced by its fundamental.

    `order` puts the graph's points in the order of the data's rows.
    """
    windings, lift = graph.windings(candidate.turns[:, None])
    winding = int(np.gcd.reduce(windings[:, 0]))
    if candidate.plane is not None and _has_gap(candidate.turns):
        return replace(candidate, flaw=GAP)
    if _crosses_once(graph, order, candidate.turns):
        return replace(candidate, flaw=ONCE)
    # Chance breaks the graph of a thin ring, whose points are then a chain in the order of angle.
    chain = graph.points[np.argsort(candidate.turns % 1)]
    links = np.linalg.norm(chain - np.roll(chain, 1, axis=0), axis=1)
    closed = candidate.closed or links.max() < thresholds.LINK
    if candidate.found_by == "steps" or (closed and not winding):
        return candidate
    if not winding:
        return replace(candidate, flaw=OPEN)
    turns = candidate.turns if winding == 1 else lift[:, 0] / winding
    phasors = graph.phasors(turns)
    smooth = np.angle(phasors) / (2 * np.pi)
    closure, potential = graph.hodge(smooth)
    # On a circle, what can be unrolled only changes the pace, and so is a function of the angle.
    hidden = np.sqrt(np.square(np.diff(potential[np.argsort(smooth)])).mean() / 2)
    # Among many points, a loop that needs the farthest neighbours joins clusters by stray rows.
    exempt = closed or candidate.plane is None or len(turns) < thresholds.FEW
    hangs = not exempt and closure < thresholds.HANGING
    if hangs or hidden > thresholds.HIDDEN * max(
        closure, thresholds.HIDDEN, 1 - np.median(np.abs(phasors))
    ):
        return replace(candidate, flaw=OPEN)
    if winding == 1 and _is_spiral(candidate):
        return replace(candidate, flaw=OPEN)
    if _is_thin_in_places(candidate.plane) or (
        (candidate.plane is None or closure < thresholds.CLOSED)
        and _has_vortex(graph, np.abs(phasors))
    ):
        return replace(candidate, flaw=FILLED)
    return replace(candidate, turns=turns, closure=round(closure, 2))


def widest_gap(turns: NDArray[np.float64]) -> float:
    ordered = np.sort(turns % 1)
    return float(np.diff(ordered, append=ordered[0] + 1).max())


def _has_gap(turns: NDArray[np.float64]) -> bool:
    """Wider than evenly scattered angles would leave, but for a chance of OUTLYING."""
    distinct = len(np.unique(np.round(turns % 1, 5)))
    chance = np.log(distinct / thresholds.OUTLYING) / distinct
    return bool(widest_gap(turns) > np.clip(chance, thresholds.SMALL_GAP, thresholds.GAP))


def _crosses_once(
    graph: NeighborGraph, order: NDArray[np.intp], turns: NDArray[np.float64]
) -> bool:
    """Whether the rows are a path with loose ends, on which the angle goes round just once."""
    points, apart = graph.points[order], np.ptp(np.argsort(order)[graph.edges], axis=1)
    if np.mean(apart <= graph.neighbors.shape[1]) < thresholds.LOOP:
        return False  # its neighbours are not just the rows before and after
    steps, half = np.linalg.norm(np.diff(points, axis=0), axis=1), len(points) // 2
    stride = max(steps[: thresholds.FEWEST].max(), steps[-thresholds.FEWEST :].max())
    loose = max(
        np.linalg.norm(others - end, axis=1).min()
        for end, others in ((points[0], points[half:]), (points[-1], points[:half]))
    )
    unbroken = steps.max() < 3 * np.quantile(steps, 0.99)
    return bool(unbroken and loose > 2 * stride and np.ptp(np.unwrap(turns[order], period=1)) < 2)


def _is_spiral(candidate: Candidate) -> bool:
    """Whether the plane shows layers that unroll apart, as a rolled-up sheet does from its side.

    A sheet may be too sparse for its own neighbours to keep to a layer, yet dense in its shadow.
    """
    if candidate.plane is None or len(candidate.turns) < thresholds.FEW:
        return False
    potential = NeighborGraph(candidate.plane).hodge(candidate.turns)[1]
    jumps = np.abs(np.diff(potential[np.argsort(candidate.turns % 1)]))
    # A ring that chance has broken also jumps, but only at the breaks.
    return bool(np.quantile(jumps, 0.95) > thresholds.HIDDEN / 2)


def _is_thin_in_places(plane: NDArray[np.float64] | None) -> bool:
    """Whether a disc in the middle of the ring holds more points than some equal disc on it."""
    if plane is None:
        return False
    z = plane[:, 0] + 1j * plane[:, 1]
    z *= np.exp(-1j * np.angle(z.sum())) / max(float(np.median(np.abs(z))), 1e-300)
    centres = np.r_[0, np.exp(2j * np.pi * np.arange(_SECTORS) / _SECTORS)]
    counts = (np.abs(z[:, None] - centres) < 0.5).sum(axis=0)
    return bool(counts[0] > counts[1:].min())


def bulges(candidate: Candidate, points: NDArray[np.float64]) -> bool:
    """Whether the rows in the middle lie, on average, farther from the ring than noise reaches."""
    if candidate.plane is None:
        return False
    radii, turns = np.linalg.norm(candidate.plane, axis=1), candidate.turns[:, None]
    left = points - fit_series(points, turns, fourier_modes(1, 3))(turns)
    middle = left[radii < np.median(radii) / 2]
    return len(middle) > 1 and bool(np.square(middle.mean(axis=0)).sum() > left.var(axis=0).sum())


def _has_vortex(graph: NeighborGraph, coherence: NDArray[np.float64]) -> bool:
    """Whether the angle winds round a place where the points are as dense as anywhere.

    A curved sheet casts a shadow with a thin middle, but has no hole of its own.
    """
    radii = graph.distances[:, -1]
    return bool(
        np.median(coherence) > thresholds.RESOLVED
        and (radii[coherence < thresholds.PREDICTED] < thresholds.SPARSE * np.median(radii)).any()
    )
