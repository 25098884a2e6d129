"""What shape a Rips filtration has, as far as some angles see it, from scale to scale.

The steps of the angles along the edges, taken the short way round, are cocycles until a triangle
goes round a circle. Up to there the shape changes where a new loop closes, where two pieces that
hold loops join, and where a surface closes. Between such events lies a stage.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.classes import boundary_sums
from toral.cohomology.cup import closed_surfaces
from toral.cohomology.filtration import Filtration, MatrixFiltration
from toral.cohomology.graph import SpanningForest
from toral.cohomology.lunes import Presentation, presentations
from toral.cohomology.relations import PRIME


@dataclass(frozen=True)
class Stage:
    start: float
    end: float
    n_edges: int  # at its end
    rank: int  # of the angles' classes
    pieces: int  # the components that hold a loop
    surfaces: NDArray[np.int64]  # the values of the products on each, as from `closed_surfaces`

    @property
    def products(self) -> NDArray[np.bool_]:
        return np.asarray(self.surfaces.any(axis=0))

    @property
    def name(self) -> str:
        count, k = self.surfaces.shape[:2]
        if self.rank == self.pieces == 1:
            return "circle"
        if self.rank < k:
            return "mixed"
        if not count:
            return "wedge" if self.pieces == 1 else "separate" if self.pieces == k else "mixed"
        if self.pieces == 1 and count == k * (k - 1) // 2:
            return "torus"
        # On a closed orientable surface, the product pairs the classes perfectly.
        if self.pieces == count == 1 and _rank(self.surfaces[0]) == k:
            return "surface"
        return "mixed"


def stages(filtration: MatrixFiltration, turns: NDArray[np.float64]) -> list[Stage]:
    """The stages in which every angle winds round some loop, for angles (vertices, k)."""
    presentation, cocycles = _while_closed(filtration, turns)
    last = presentation.n_edges
    closing, surfaces = closed_surfaces(presentation, cocycles)
    changes = list(_loops_and_joins(filtration, presentation, cocycles))
    if not changes:
        return []
    places = [change[0] for change in changes]
    events = np.unique(np.r_[places, closing[closing >= places[0]], last]).astype(np.intp)
    scales = filtration.lengths(np.minimum(events, len(filtration.keys) - 1))
    found = []
    for (edge, start), (stop, end) in pairwise(zip(events, scales, strict=True)):
        _, rank, pieces = changes[np.searchsorted(places, edge, "right") - 1]
        found.append(Stage(start, end, stop, rank, pieces, surfaces[closing <= edge]))
    return found


def _while_closed(
    filtration: MatrixFiltration, turns: NDArray[np.float64]
) -> tuple[Presentation, NDArray[np.int64]]:
    """The filtration before the first triangle that goes round a circle, and the cocycles on it."""
    cocycles, done = np.empty((len(filtration.keys), turns.shape[1]), np.int64), 0
    for presentation in presentations(filtration):
        new = slice(done, presentation.n_edges)
        tails, heads = filtration.edges(new).T
        cocycles[new] = np.rint(turns.take(tails, axis=0) - turns.take(heads, axis=0))
        sides, relations = presentation.sides, presentation.relations
        defined = done + np.flatnonzero(sides[new, 0] != sides[new, 1])
        triangles = np.vstack(
            [np.column_stack([defined, sides[defined]]), relations[relations[:, 0] >= done]]
        )
        broken = np.nonzero(boundary_sums(cocycles, triangles))[0]
        done = triangles[broken, 0].min(initial=new.stop)
        if len(broken):
            break
    return presentation.first(done), cocycles[:done]


def _loops_and_joins(
    filtration: Filtration, presentation: Presentation, cocycles: NDArray[np.int64]
) -> Iterator[tuple[int, int, int]]:
    """Each edge that changes the rank or the number of pieces, and both, once all angles wind."""
    n, forest, k = filtration.n_vertices, presentation.forest, cocycles.shape[1]
    potential = SpanningForest(n, filtration.edges(forest)).path_sums(cocycles[forest])
    bare = np.union1d(forest, presentation.generators)
    ends = filtration.edges(bare)
    windings = cocycles[bare] + potential[ends[:, 0]] - potential[ends[:, 1]]
    looped: set[int] = set()
    component, basis = np.arange(n), np.empty((0, k), np.int64)
    before = 0, 0
    for edge, (u, v), winding, winds in zip(
        bare, ends, windings, windings.any(axis=1), strict=True
    ):
        kept, lost = component[u], component[v]
        if kept != lost:
            component[component == lost] = kept
            looped = {kept if piece == lost else piece for piece in looped}
        elif winds:
            looped.add(kept)
            if len(basis) < k and _rank(wider := np.vstack([basis, winding])) > len(basis):
                basis = wider
        if (now := (len(basis), len(looped))) != before and basis.any(axis=0).all():
            before = now
            yield edge, *now


def _rank(matrix: NDArray[np.int64]) -> int:
    from flint import nmod_mat

    return nmod_mat(matrix.tolist(), PRIME).rank()
