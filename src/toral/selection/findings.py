"""What a fit found and chose, gathered over clusters and views, for people to read."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from toral.model.series import explained
from toral.selection.chart import Chart
from toral.selection.circles import Bars, Circle, standing_out
from toral.selection.sample import without_repeats
from toral.selection.search import Search


@dataclass(frozen=True)
class Part:
    """The circles chosen in one cluster."""

    search: Search
    circles: list[Circle]
    chart: Chart | None
    gram: NDArray[np.float64]  # of the circles
    basis: NDArray[np.int64]  # each row combines them into an angle
    turns: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 0)))


@dataclass(frozen=True)
class Findings:
    p_values: NDArray[np.float64]
    shares: NDArray[np.float64]  # of its cluster's variance that each angle explains
    view: str
    diagram: NDArray[np.float64]
    classes: NDArray[np.intp]
    scales: NDArray[np.float64]
    landmarks: NDArray[np.intp]
    gram: NDArray[np.float64]
    basis: NDArray[np.int64]
    n_searched: int


def findings_of(parts: list[Part], rank: int, original: NDArray[np.intp]) -> Findings:
    """Angles that were asked for but could not be found have no class, and a p-value of 1."""
    shown: dict[Bars, Search] = {}
    p_values, shares = [], []
    for part in parts:
        shown |= {circle.bars: part.search for circle in part.circles if circle.bars is not None}
        chances = np.array([circle.p_value for circle in part.circles]) * len(parts)
        p_values += [min(chances[weights != 0].max(), 1.0) for weights in part.basis]
        points = part.search.sample.points
        shares += [explained(points, angle[:, None]) for angle in part.turns.T]
    shown = shown or {parts[0].search.bars: parts[0].search}
    units = {b: s.sample.space.unit if b.view.in_data_units else 1.0 for b, s in shown.items()}
    pooled = np.vstack([bars.diagram * unit for bars, unit in units.items()])
    starts = dict(zip(shown, np.cumsum([0, *(len(bars.diagram) for bars in shown)]), strict=False))
    order = np.arange(len(pooled))
    if len(shown) > 1:
        # A bar that stands out, but was not chosen, is a circle that another view shows better.
        chosen = {(circle.bars, circle.row) for part in parts for circle in part.circles}
        repeats = [
            starts[bars] + row
            for bars, search in shown.items()
            for rows in standing_out(bars, search.choices.alpha, search.choices.alpha)
            for row in rows
            if (bars, row) not in chosen
        ]
        order = np.argsort(pooled[:, 0] - pooled[:, 1], kind="stable")
        order = order[~np.isin(order, repeats)]
    place = dict(zip(order, range(len(order)), strict=True))
    classes, scales = np.full(rank, -1), np.full(rank, np.nan)
    for j, circle in enumerate(circle for part in parts for circle in part.circles):
        if circle.bars is not None and circle.row >= 0:
            classes[j] = place[starts[circle.bars] + circle.row]
            scales[j] = circle.scale * units[circle.bars]
    missing = rank - len(p_values)
    grams, bases = zip(*map(_in_classes, parts), strict=True)
    landmarks = np.concatenate([s.sample.rows[bars.view.rows] for bars, s in shown.items()])
    return Findings(
        np.r_[p_values, np.ones(missing)],
        np.r_[shares, np.zeros(missing)],
        ", ".join(dict.fromkeys(bars.view.name for bars in shown)),
        pooled[order],
        classes,
        scales,
        original[without_repeats(landmarks)],
        block_diag(*grams, np.zeros((missing, missing))),
        block_diag(*bases, np.eye(missing)).astype(np.int64),
        sum(len(part.search.sample.rows) for part in parts),
    )


def _in_classes(part: Part) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The Gram matrix and the basis in terms of the bars, where a view has reduced them already."""
    k, circles = len(part.circles), part.circles
    within = np.eye(k, dtype=np.int64)
    for i, circle in enumerate(circles):
        own = {other.row: j for j, other in enumerate(circles) if other.bars is circle.bars}
        if circle.combination and own.keys() >= circle.combination.keys():
            within[i] = 0
            within[i, [own[row] for row in circle.combination]] = list(circle.combination.values())
    if round(abs(np.linalg.det(within))) != 1:
        return part.gram, part.basis
    inverse = np.linalg.inv(within)
    return inverse @ part.gram @ inverse.T, part.basis @ within
