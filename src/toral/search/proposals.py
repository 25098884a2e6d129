"""One round of the search: every proposer's candidates, each with its p-value and any flaw.

Half of the rows propose and the other half test, so the search itself cannot make evidence.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.geometry.neighbors import nearest
from toral.model import thresholds
from toral.model.chart import in_plane
from toral.runtime.threads import parallel_map
from toral.search.bars import Bars
from toral.search.candidates import Candidate, same_class
from toral.search.choices import Choices
from toral.search.flaws import inspected, widest_gap
from toral.search.graph import NeighborGraph
from toral.search.holes import held_out_loop, held_out_ring, searched_ring
from toral.search.planes import ring_planes, turns_of, whitened
from toral.search.steps import loop_through, sequence_chance
from toral.search.views import linear_views, view_of

_RUNS = 8


def model_width(n: int, k: int = 1) -> int:
    """How many principal components so many rows can support."""
    return max(min(int(np.sqrt(n)), thresholds.DIMENSIONS), 2 * k + 1)


def proposals(
    points: NDArray, graph: NeighborGraph, rows: NDArray[np.intp], choices: Choices
) -> list[Candidate]:
    """The p-values allow for every test that was made.

    `graph` joins the first of the points, and `rows` are their numbers in the data.
    """
    rows, order = rows[: len(points)], np.argsort(rows[: len(graph.points)])
    few = len(points) < thresholds.FEW
    candidates = _on_few(points) if few else _on_halves(points, rows, len(order), choices)
    candidates = [
        replace(c, p_value=min(c.p_value / (1 - thresholds.STEPS), 1)) for c in candidates
    ]
    chance = sequence_chance(graph) / thresholds.STEPS
    if chance < 1 and choices.view != "plane" and (loop := loop_through(graph.points)):
        candidates.append(Candidate(loop[1].turns, "steps", "local", chance, chance, closed=True))
    return parallel_map(lambda c: inspected(c, graph, order) if c.p_value < 1 else c, candidates)


def _on_few(points: NDArray[np.float64]) -> list[Candidate]:
    """The plane of the first two principal components, and the best among the first four."""
    stacks = [whitened(points[:, :m]) for m in sorted({2, min(points.shape[1], 4)})]
    found = [searched_ring(white) for white in stacks if 2 <= white.shape[1] < len(white) - 1]
    return [Candidate(turns_of(z), "plane", "plane", p * len(found), p, z) for z, p in found]


def _on_halves(
    points: NDArray, rows: NDArray[np.intp], shown: int, choices: Choices
) -> list[Candidate]:
    # Rows that follow each other in time are alike, so planes get runs of rows. Persistence needs
    # points all along a shape, even if the rows trace it just once.
    in_runs = np.argsort(np.argsort(rows)) * _RUNS // len(rows) % 2 == 0
    places = np.random.default_rng(choices.seed).permutation(len(points))
    at_random = places < min(len(points) // 2, thresholds.SEARCHED)
    half = NeighborGraph(points[at_random])
    around = nearest(points[:shown], half.points, 2)[0]

    def planes(m: int) -> list[Candidate]:
        found, rng = [], np.random.default_rng([choices.seed, m])
        for plane in ring_planes(points[in_runs, :m][: thresholds.SEARCHED], rng):
            promise, chance = held_out_ring(z := in_plane(points, plane), in_runs)
            if widest_gap(turns_of(z[in_runs])) > 2 * thresholds.GAP:
                promise = 1.0  # a centre beside the points has an empty middle too
            found.append(
                Candidate(turns_of(z[:shown]), "plane", "plane", chance, promise, z[:shown])
            )
            if promise > thresholds.PROMISING:
                break
        return found

    def persistence(name: str) -> list[Candidate]:
        bars, found = Bars.of(view_of(name, half, choices)), []
        within = points[:, : bars.view.points.shape[1]]
        for angle in bars.angles(bars.longest(1)):
            birth, death = bars.diagram[angle.row]
            promise, chance = held_out_loop(within, angle.turns, at_random, death)
            turns = np.angle(np.exp(2j * np.pi * angle.turns)[around].sum(axis=1)) / (2 * np.pi)
            # Tight clumps of repeated points leave the graph open, but close a bar this long.
            closed = name == "raw" and death > thresholds.LONG_BAR**2 * birth
            found.append(Candidate(turns, "persistence", name, chance, promise, closed=closed))
        return found

    views = [] if choices.view == "plane" else linear_views(points.shape[1])
    width = min(model_width(len(points)), points.shape[1])
    tasks: list[Callable[[], list[Candidate]]] = [
        *(partial(planes, m) for m in sorted({min(2**j, width) for j in range(1, 8)})[::-1]),
        *(partial(persistence, name) for name in views),
    ]
    return _corrected([c for found in parallel_map(lambda task: task(), tasks) for c in found])


def _corrected(candidates: list[Candidate]) -> list[Candidate]:
    """Only the most promising of each class and kind counts as tested, by Bonferroni's rule."""
    tested: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda c: float(np.float32(c.promise))):
        if (candidate.promise <= thresholds.PROMISING or not tested) and not any(
            other.found_by == candidate.found_by and same_class(candidate.turns, other.turns)
            for other in tested
        ):
            tested.append(candidate)
    return [
        replace(c, p_value=c.p_value * len(tested))
        if c in tested
        else replace(c, p_value=1.0, promise=1.0)
        for c in candidates
    ]
