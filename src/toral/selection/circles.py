"""Candidate circles: the angles that one view proposes, each with its evidence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from toral.cohomology.atlas import atlas_of
from toral.cohomology.inner_products import density_weights
from toral.cohomology.persistence import Persistence, common_life, rips_persistence
from toral.cohomology.pipeline import landmark_angles
from toral.geometry.cover import BUMPS
from toral.selection.evidence import bar_surprise, evenness, p_value
from toral.selection.graph import NeighborGraph
from toral.selection.views import View


@dataclass(frozen=True, eq=False)
class Bars:
    """A view with its persistence."""

    view: View
    persistence: Persistence

    @property
    def diagram(self) -> NDArray[np.float64]:
        return self.persistence.diagram


@dataclass(frozen=True, eq=False)
class Circle:
    turns: NDArray[np.float64]  # at each point of the sample
    p_value: float
    bars: Bars | None = None  # for a ring, worked out only if it is chosen
    row: int = -1  # in the diagram
    scale: float = np.nan
    combination: dict[int, int] = field(default_factory=dict)  # of rows of the diagram
    ring: NDArray[np.float64] | None = None  # the points in a plane, around whose origin it turns
    plane: NDArray[np.float64] | None = None  # the map to that plane, if it is affine
    stepped: bool = False  # the angle counts steps along a closed sequence of points


def bars_of(view: View) -> Bars:
    return Bars(view, rips_persistence(view.distances))


def standing_out(bars: Bars, alpha: float, level: float) -> list[list[int]]:
    """The bars before the widest gap, if its p-value is under `level`.

    Then, if there is a later gap under `alpha`, all before that. A chance hole among these would
    spoil the others' reduction, which is why the first are also given alone.
    """
    order, surprise = bar_surprise(bars.diagram)
    if not len(order) or p_value(surprise.max()) > level:
        return []
    widest = int(surprise.argmax())
    last = max((k for k, value in enumerate(surprise) if p_value(value) <= alpha), default=widest)
    return [order[: k + 1].tolist() for k in sorted({widest, last})]


def circles_of(
    bars: Bars, rows: Sequence[int], graph: NeighborGraph, scale: float | None = None
) -> list[Circle]:
    """The angles of the given bars. Those that are alive together are reduced together."""
    order, surprise = bar_surprise(bars.diagram)
    # A gap vouches for every bar before it.
    vouched = dict(zip(order, np.maximum.accumulate(surprise[::-1])[::-1], strict=True))
    # Reshaping the data can open a hole in any sparse patch, and any curve may cross itself.
    trusted = bars.view.name == "raw" and not graph.is_curve
    circles = []
    for group in _alive_together(bars.diagram, rows) if scale is None else [list(rows)]:
        at = _middle(common_life(bars.diagram, group)) if scale is None else scale
        turns, basis = integrate(bars, group, at)
        matched = linear_sum_assignment(basis == 0)[1]
        for angle, weights, own in zip(turns.T, basis, matched, strict=True):
            combination = {row: int(w) for row, w in zip(group, weights, strict=True) if w}
            evidence = min(vouched.get(row, 0.0) for row in combination)
            even = evenness(angle, graph.cover)
            evidence *= min(2 * even, 1) ** 0.5 if trusted else even**2
            circles.append(Circle(angle, p_value(evidence), bars, group[own], at, combination))
    return circles


def integrate(bars: Bars, rows: list[int], scale: float) -> tuple[NDArray, NDArray[np.int64]]:
    """Sparse toroidal coordinates of the sample, corrected for density, and their basis."""
    view = bars.view
    found = landmark_angles(
        bars.persistence,
        rows,
        scale,
        lambda edges: density_weights(len(view.rows), edges, view.distances[*edges.T], scale),
    )
    atlas = atlas_of(view.reference, scale / 2, found.edges, found.harmonic, found.basis)
    return atlas.integrate(view.points, BUMPS["gaussian"])[0], found.basis


def _middle(life: tuple[float, float]) -> float:
    birth, death = life
    return min(float(np.sqrt(birth * death)), 3 * birth, float(np.nextafter(death, 0)))


def _alive_together(diagram: NDArray[np.float64], rows: Sequence[int]) -> Iterator[list[int]]:
    waiting = list(rows)
    while waiting:
        group = [waiting[0]]
        for row in waiting[1:]:
            if diagram[[*group, row], 0].max() < diagram[[*group, row], 1].min():
                group.append(row)
        waiting = [row for row in waiting if row not in group]
        yield group
