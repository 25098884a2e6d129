"""The proposer of the paper: the long bars of a view, integrated to angles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from toral.cohomology.atlas import atlas_of
from toral.cohomology.inner_products import density_weights
from toral.cohomology.persistence import Persistence, common_life, rips_persistence
from toral.cohomology.pipeline import landmark_angles
from toral.geometry.cover import BUMP_FUNCTIONS
from toral.search.views import View

MIN_LONG_BAR = 1.7  # death over birth: longer than the holes in a square or hexagonal grid
MAX_BARS = 16  # as many circles as the model has room for
MAX_RANK_FACTOR = 4  # gaps among bars of noise shrink as 1 / rank (Rényi 1953), but only this far
MAX_SCALE_OVER_BIRTH = 3.0  # a larger scale blurs the angle, and gains no cover


@dataclass(frozen=True, eq=False)
class BarAngle:
    turns: NDArray[np.float64]  # at each point of the view
    row: int  # in the diagram
    scale: float
    combination: dict[int, int]  # of rows of the diagram


@dataclass(frozen=True, eq=False)
class Bars:
    view: View
    persistence: Persistence

    @classmethod
    def of(cls, view: View) -> "Bars":
        return cls(view, rips_persistence(view.distances))

    @property
    def diagram(self) -> NDArray[np.float64]:
        return self.persistence.diagram

    def longest(self, least: int = 0) -> list[int]:
        """The long bars by falling death / birth, down to the last clear drop; `least` or more."""
        with np.errstate(divide="ignore"):
            logs = np.minimum(np.log(self.diagram[:, 1] / self.diagram[:, 0]), 10).astype("f4")
        order = np.argsort(-logs, kind="stable")[:MAX_BARS]
        drops = -np.diff(logs[order], append=0) * np.minimum(
            np.arange(1, len(order) + 1), MAX_RANK_FACTOR
        )
        # A chance hole among the chosen bars would spoil their reduction.
        long = np.minimum(logs[order], drops) > np.log(MIN_LONG_BAR)
        count = np.flatnonzero(long[:-1] if len(logs) > len(order) else long).max(initial=-1) + 1
        return order[: max(count, least)].tolist()

    def angles(self, rows: Sequence[int], scale: float | None = None) -> list[BarAngle]:
        """Sparse toroidal coordinates, corrected for density. Bars alive together are reduced."""
        found = []
        for group in _alive_together(self.diagram, rows) if scale is None else [list(rows)]:
            birth, death = common_life(self.diagram, group)
            at = scale or min(
                np.sqrt(birth * death), MAX_SCALE_OVER_BIRTH * birth, np.nextafter(death, 0)
            )
            turns, basis = self._integrate(group, float(at))
            matched = linear_sum_assignment(basis == 0)[1]
            for angle, weights, own in zip(turns.T, basis, matched, strict=True):
                combination = {row: int(w) for row, w in zip(group, weights, strict=True) if w}
                found.append(BarAngle(angle, group[own], float(at), combination))
        return found

    def _integrate(self, rows: list[int], scale: float) -> tuple[NDArray, NDArray[np.int64]]:
        view = self.view
        found = landmark_angles(
            self.persistence,
            rows,
            scale,
            lambda edges: density_weights(len(view.rows), edges, view.distances[*edges.T], scale),
        )
        atlas = atlas_of(view.reference, scale / 2, found.edges, found.harmonic, found.basis)
        return atlas.integrate(view.points, BUMP_FUNCTIONS["gaussian"])[0], found.basis


def _alive_together(diagram: NDArray[np.float64], rows: Sequence[int]) -> Iterator[list[int]]:
    waiting = list(rows)
    while waiting:
        group = [waiting[0]]
        for row in waiting[1:]:
            if diagram[[*group, row], 0].max() < diagram[[*group, row], 1].min():
                group.append(row)
        waiting = [row for row in waiting if row not in group]
        yield group
