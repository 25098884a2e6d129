"""The persistence diagram in which a fit's circles show, and their classes in it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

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


def diagram_of(
    searches: list[RingSearch], chosen: list[list[Candidate]], rank: int, options: SearchOptions
) -> Diagram:
    """Pools the diagrams of the clusters that have a circle, or gives that of the first."""
    parts = [pair for pair in zip(searches, chosen, strict=True) if pair[1]] or [(searches[0], [])]
    classes, scales, n_bars, n_angles = np.full(rank, -1), np.full(rank, np.nan), 0, 0
    diagrams, views, landmarks, grams, bases = [], [], [], [], []
    for found, circles in parts:
        graph, (bars, matches) = found.sample.graph, _shown(found, circles, options)
        unit = found.sample.space.unit if bars.view.in_data_units else 1.0
        for j, match in matches.items():
            classes[n_angles + j], scales[n_angles + j] = n_bars + match.row, match.scale * unit
        turns = np.array([c.turns for c in circles]).reshape(len(circles), len(graph.points)).T
        bases.append(_combinations(circles, matches))
        inverse = np.linalg.inv(bases[-1])
        grams.append(inverse @ graph.gram(turns) @ inverse.T)
        diagrams.append(bars.diagram * unit)
        views.append(bars.view.name)
        landmarks.append(found.sample.rows[bars.view.rows])
        n_bars, n_angles = n_bars + len(bars.diagram), n_angles + len(circles)
    pooled, missing, order = np.vstack(diagrams), rank - n_angles, np.arange(n_bars)
    if len(parts) > 1:
        order = np.argsort(pooled[:, 0] - pooled[:, 1], kind="stable")
    classes[classes >= 0] = np.argsort(order)[classes[classes >= 0]]
    return Diagram(
        ", ".join(dict.fromkeys(views)),
        pooled[order],
        classes,
        scales,
        without_repeats(np.concatenate(landmarks)),
        block_diag(*grams, np.zeros((missing, missing))),
        block_diag(*bases, np.eye(missing)).astype(np.int64),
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
