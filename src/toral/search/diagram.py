"""The persistence diagram in which a fit's circles show, and their classes in it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from toral.cohomology.torsion import has_torsion
from toral.search.agreement import agreement, same_class
from toral.search.candidate import Candidate
from toral.search.options import SearchOptions
from toral.search.pinned import named_angles
from toral.search.proposers.persistence import BarAngle, Bars
from toral.search.proposers.sequence import loop_through
from toral.search.rings import RingSearch
from toral.search.sample import without_repeats
from toral.search.views import view_names, view_of


@dataclass(frozen=True)
class Diagram:
    view: str
    bars: NDArray[np.float64]
    classes: NDArray[np.intp]  # each angle's row of the bars, or -1
    scales: NDArray[np.float64]
    landmarks: NDArray[np.intp]
    gram: NDArray[np.float64]
    basis: NDArray[np.int64]
    is_twisted: bool  # if it has a further long bar modulo 2


def diagram_of(
    searches: list[RingSearch], chosen: list[list[Candidate]], rank: int, options: SearchOptions
) -> Diagram:
    """Pools the diagrams of the clusters that have a circle, or gives that of the first."""
    parts = [pair for pair in zip(searches, chosen, strict=True) if pair[1]] or [(searches[0], [])]
    diagram = pooled([_of_cluster(*part, options) for part in parts])
    missing = rank - len(diagram.classes)
    return replace(
        diagram,
        classes=np.r_[diagram.classes, np.full(missing, -1)],
        scales=np.r_[diagram.scales, np.full(missing, np.nan)],
        gram=block_diag(diagram.gram, np.zeros((missing, missing))),
        basis=block_diag(diagram.basis, np.eye(missing)).astype(np.int64),
    )


def pooled(diagrams: list[Diagram]) -> Diagram:
    """Of separate clusters or ensembles, with all their bars in one order."""
    if len(diagrams) == 1:
        return diagrams[0]
    bars, firsts = (
        np.vstack([d.bars for d in diagrams]),
        np.cumsum([0] + [len(d.bars) for d in diagrams]),
    )
    order = np.argsort(bars[:, 0] - bars[:, 1], kind="stable")
    places = np.r_[np.argsort(order), -1]
    classes = [
        np.where(d.classes < 0, -1, d.classes + j) for d, j in zip(diagrams, firsts, strict=False)
    ]
    return Diagram(
        ", ".join(dict.fromkeys(diagram.view for diagram in diagrams)),
        bars[order],
        places[np.concatenate(classes)],
        np.concatenate([diagram.scales for diagram in diagrams]),
        without_repeats(np.concatenate([diagram.landmarks for diagram in diagrams])),
        block_diag(*(diagram.gram for diagram in diagrams)),
        block_diag(*(diagram.basis for diagram in diagrams)).astype(np.int64),
        any(diagram.is_twisted for diagram in diagrams),
    )


def _of_cluster(found: RingSearch, circles: list[Candidate], options: SearchOptions) -> Diagram:
    graph, (bars, matches) = found.sample.graph, _shown(found, circles, options)
    unit = found.sample.space.unit if bars.view.in_data_units else 1.0
    classes, scales = np.full(len(circles), -1), np.full(len(circles), np.nan)
    for j, match in matches.items():
        classes[j], scales[j] = match.row, match.scale * unit
    turns = np.array([c.turns for c in circles]).reshape(len(circles), len(graph.points)).T
    inverse = np.linalg.inv(basis := _combinations(circles, matches))
    gram, landmarks = inverse @ graph.gram(turns) @ inverse.T, found.sample.rows[bars.view.rows]
    is_twisted = has_torsion(bars.view.distances, bars.diagram)
    return Diagram(
        bars.view.name, bars.diagram * unit, classes, scales, landmarks, gram, basis, is_twisted
    )


def _shown(
    found: RingSearch, circles: list[Candidate], options: SearchOptions
) -> tuple[Bars, dict[int, BarAngle]]:
    """The first of the usual views in which most real circles have a long bar, and those bars."""
    graph = found.sample.graph
    if circles and circles[0].proposer == "steps" and (loop := loop_through(graph.points)):
        return loop[0], {0: loop[1]}
    names = view_names(options, graph.points.shape[1])
    if options.pins_view and circles and circles[0].view in names:
        names = [circles[0].view]
    real, trials = sum(circle.is_significant(options.alpha) for circle in circles), []
    for name in names:
        bars, matches = Bars.of(view_of(name, graph, options)), {}
        if options.pins_view and circles:
            angles = named_angles(bars, options, found.sample.space.unit, len(circles))
        else:
            angles = bars.angles(bars.longest(len(circles))) if circles else []
        for j, circle in enumerate(circles):
            if alike := [angle for angle in angles if same_class(angle.turns, circle.turns)]:
                matches[j] = alike[0]
                angles.remove(alike[0])
        trials.append((bars, matches))
        if len(matches) >= real:
            break
    return max(trials, key=lambda trial: len(trial[1]))


def _combinations(circles: list[Candidate], matches: dict[int, BarAngle]) -> NDArray[np.int64]:
    """Each angle in terms of the matched bars, where it is a combination of those alone."""
    basis, places = np.eye(len(circles), dtype=np.int64), {m.row: j for j, m in matches.items()}
    for j, match in matches.items():
        if places.keys() >= match.combination.keys():
            sign, basis[j] = agreement(match.turns, circles[j].turns)[1], 0
            for row, weight in match.combination.items():
                basis[j, places[row]] = sign * weight
    return basis if round(abs(np.linalg.det(basis))) == 1 else np.eye(len(circles), dtype=np.int64)
