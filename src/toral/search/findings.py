"""What a fit found, with the diagram in which its circles show, for people to read."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from toral.search.bars import BarAngle, Bars
from toral.search.candidates import Candidate, agreement, same_class
from toral.search.choice import Search, share
from toral.search.choices import Choices
from toral.search.pinned import named_angles
from toral.search.sample import without_repeats
from toral.search.steps import loop_through
from toral.search.views import view_names, view_of


@dataclass(frozen=True)
class Findings:
    circles: list[Candidate]  # fewer than the angles asked for, if nothing further turns
    shares: list[float]  # of its cluster's variance that each explains
    runner_up: Candidate | None  # the best that failed
    diagram_view: str
    diagram: NDArray[np.float64]
    classes: NDArray[np.intp]
    scales: NDArray[np.float64]
    landmarks: NDArray[np.intp]
    gram: NDArray[np.float64]
    basis: NDArray[np.int64]
    n_searched: int


def findings_of(
    searches: list[Search], chosen: list[list[Candidate]], rank: int, choices: Choices
) -> Findings:
    """Pools the diagrams of the clusters that have a circle, or gives that of the first."""
    parts = [pair for pair in zip(searches, chosen, strict=True) if pair[1]] or [(searches[0], [])]
    classes, scales, start = np.full(rank, -1), np.full(rank, np.nan), 0
    diagrams, views, landmarks, grams, bases, shares = [], [], [], [], [], list[float]()
    for found, circles in parts:
        graph, (bars, matches) = found.sample.graph, _shown(found, circles, choices)
        unit = found.sample.space.unit if bars.view.in_data_units else 1.0
        for j, match in matches.items():
            classes[len(shares) + j], scales[len(shares) + j] = (
                start + match.row,
                match.scale * unit,
            )
        turns = np.array([c.turns for c in circles]).reshape(len(circles), len(graph.points)).T
        bases.append(_combinations(circles, matches))
        inverse = np.linalg.inv(bases[-1])
        grams.append(inverse @ graph.gram(turns) @ inverse.T)
        shares += [share(graph.points, circle) for circle in circles]
        diagrams.append(bars.diagram * unit)
        views.append(bars.view.name)
        landmarks.append(found.sample.rows[bars.view.rows])
        start += len(bars.diagram)
    pooled, missing = np.vstack(diagrams), rank - len(shares)
    order = (
        np.argsort(pooled[:, 0] - pooled[:, 1], kind="stable") if parts[1:] else np.arange(start)
    )
    classes[classes >= 0] = np.argsort(order)[classes[classes >= 0]]
    failed = [] if shares else [c for found in searches for c in found.rejected]
    return Findings(
        [circle for circles in chosen for circle in circles],
        shares,
        min(failed, key=lambda c: (c.reported, c.p_value), default=None),
        ", ".join(dict.fromkeys(views)),
        pooled[order],
        classes,
        scales,
        without_repeats(np.concatenate(landmarks)),
        block_diag(*grams, np.zeros((missing, missing))),
        block_diag(*bases, np.eye(missing)).astype(np.int64),
        sum(len(found.sample.rows) for found in searches),
    )


def _shown(
    found: Search, circles: list[Candidate], choices: Choices
) -> tuple[Bars, dict[int, BarAngle]]:
    """The first of the usual views in which most real circles have a long bar, and those bars."""
    graph = found.sample.graph
    if circles and circles[0].found_by == "steps" and (loop := loop_through(graph.points)):
        return loop[0], {0: loop[1]}
    names = view_names(choices, graph.points.shape[1])
    if choices.pins_view and circles and circles[0].view in names:
        names = [circles[0].view]
    real, options = sum(circle.is_real(choices.alpha) for circle in circles), []
    for name in names:
        bars, matches = Bars.of(view_of(name, graph, choices)), {}
        if choices.pins_view and circles:
            angles = named_angles(bars, choices, found.sample.space.unit, len(circles))
        else:
            angles = bars.angles(bars.longest(len(circles))) if circles else []
        for j, circle in enumerate(circles):
            if alike := [angle for angle in angles if same_class(angle.turns, circle.turns)]:
                matches[j] = alike[0]
                angles.remove(alike[0])
        options.append((bars, matches))
        if len(matches) >= real:
            break
    return max(options, key=lambda option: len(option[1]))


def _combinations(circles: list[Candidate], matches: dict[int, BarAngle]) -> NDArray[np.int64]:
    """Each angle in terms of the matched bars, where it is a combination of those alone."""
    basis, places = np.eye(len(circles), dtype=np.int64), {m.row: j for j, m in matches.items()}
    for j, match in matches.items():
        if places.keys() >= match.combination.keys():
            sign, basis[j] = agreement(match.turns, circles[j].turns)[1], 0
            for row, weight in match.combination.items():
                basis[j, places[row]] = sign * weight
    return basis if round(abs(np.linalg.det(basis))) == 1 else np.eye(len(circles), dtype=np.int64)
