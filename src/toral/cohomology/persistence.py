"""Vietoris-Rips persistent cohomology in degree 1, with exact integer cocycles."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toral.cohomology.classes import integer_cocycles
from toral.cohomology.filtration import Filtration, check_vertex_count, rips_filtration
from toral.cohomology.lunes import Presentation, presentations
from toral.cohomology.relations import NEVER, Reduction
from toral.geometry.validation import check_distance_matrix
from toral.runtime.threads import threads


@dataclass(frozen=True)
class Persistence:
    """The result of `persistent_cohomology`.

    Attributes
    ----------
    diagram : ndarray of shape (n_bars, 2)
        Birth and death of each class of degree 1, longest bar first.
    """

    diagram: NDArray[np.float64]
    _filtration: Filtration = field(repr=False)
    _presentation: Presentation = field(repr=False)
    _reduction: Reduction = field(repr=False)
    _bars: NDArray[np.int64] = field(repr=False)  # each row's generator

    def cocycles(
        self, classes: Sequence[int], scale: float, *, saturate: bool = True
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Integer cocycles on the Rips complex at `scale`, for the given rows of the diagram.

        Parameters
        ----------
        classes : sequence of int
            Rows of `diagram`, all alive at `scale`.
        scale : float
            The length of the longest edge to keep.
        saturate : bool, default=True
            Return a basis of all the integer classes in the span of the chosen ones. If False,
            column j is the smallest integer multiple of class j.

        Returns
        -------
        edges : ndarray of shape (n_edges, 2)
            The vertices i < j of each edge.
        cocycles : ndarray of shape (n_edges, n_classes)
            The value of each cocycle from i to j.
        """
        rows = check_classes(classes, len(self.diagram))
        birth, death = common_life(self.diagram, rows)
        if not birth <= scale < death:
            raise ValueError(
                f"The scale is {scale:.6g}, but classes {rows} are alive together only from "
                f"{birth:.6g} to just under {death:.6g}. Choose a scale in that range."
            )
        bars = self._bars[rows]
        # Lengths are ordered in float32, so a scale just under a death could round up to it.
        count = min(self._filtration.count(scale), self._first_death(bars))
        values = integer_cocycles(
            self._filtration.keys[:count], self._presentation, self._reduction, bars, saturate
        )
        return self._filtration.edges(slice(count)), values

    def _first_death(self, bars: NDArray[np.int64]) -> int:
        row = self._reduction.killer[bars].min()
        return NEVER if row == NEVER else int(self._presentation.relations[row, 0])


def persistent_cohomology(distances: ArrayLike, *, n_jobs: int | None = None) -> Persistence:
    """Compute the degree-1 persistent cohomology of the Vietoris-Rips filtration.

    Parameters
    ----------
    distances : array-like of shape (n, n)
        Symmetric and non-negative, with a zero diagonal. Infinity means "never joined".
    n_jobs : int, optional
        The most threads to use; all cores by default.

    Returns
    -------
    result
        `result.diagram` holds the bars, longest first. `result.cocycles(classes, scale)` gives
        the edges at a scale and integer cocycles on them.

    Examples
    --------
    >>> import toral
    >>> square = [[0, 1, 2, 1], [1, 0, 1, 2], [2, 1, 0, 1], [1, 2, 1, 0]]
    >>> toral.persistent_cohomology(square).diagram
    array([[1., 2.]])
    """
    matrix = np.asarray(distances)
    if matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]:
        check_vertex_count(len(matrix))
    with threads(n_jobs):
        check_distance_matrix(matrix, allow_infinite=True)
        return rips_persistence(np.ascontiguousarray(matrix, dtype=np.float64))


def rips_persistence(distances: NDArray[np.float64]) -> Persistence:
    """Persistence of a distance matrix that is known to be valid."""
    filtration = rips_filtration(distances)
    reduction, bare = Reduction(filtration.keys), 0.0
    for presentation in presentations(filtration):
        reduction.extend(presentation)
        done = presentation.n_edges
        # With no class alive and none to be born, the remaining edges change nothing.
        idle = 0 < done < len(filtration.keys) and reduction.n_dead == len(presentation.generators)
        reached = filtration.lengths(slice(done - 1, done))[0] if idle else -1
        if reached >= bare and (bare := filtration.bare_edge(reached)) < 0:
            break
    births, mortal = presentation.generators, reduction.killer != NEVER
    deaths = presentation.relations[reduction.killer[mortal], 0]
    ends = filtration.tied_lengths(np.r_[births, deaths])
    diagram = np.column_stack([ends[: len(births)], np.full(len(births), np.inf)])
    diagram[mortal, 1] = ends[len(births) :]
    bars = np.flatnonzero(diagram[:, 1] > diagram[:, 0])
    # Rounded, so that bars of equal length keep their order whatever the units.
    lives = ((diagram[bars, 1] - diagram[bars, 0]) / filtration.unit).astype(np.float32)
    bars = bars[np.argsort(-lives, kind="stable")]
    return Persistence(diagram[bars], filtration, presentation, reduction, bars)


def component_diagram(persistence: Persistence) -> NDArray[np.float64]:
    """The bars of degree 0, shortest first."""
    filtration, forest = persistence._filtration, persistence._presentation.forest
    deaths = np.append(filtration.lengths(forest), [np.inf] * (filtration.n_vertices - len(forest)))
    return np.column_stack([np.zeros(len(deaths)), deaths])[deaths > 0]


def check_classes(classes: Sequence[int], n_bars: int) -> list[int]:
    """The rows of a diagram that a user named, as a list."""
    rows = np.asarray(classes)
    if rows.ndim != 1 or rows.size == 0 or rows.dtype.kind not in "iu":
        raise ValueError(f"classes is {classes!r}. List rows of the diagram, such as [0, 3].")
    if rows.min() < 0 or rows.max() >= n_bars:
        raise ValueError(
            f"Classes {rows.tolist()} were asked for, but the diagram has {n_bars} bar(s), counted "
            "from 0. Ask for fewer classes, or use more landmarks."
        )
    if len(set(rows.tolist())) < len(rows):
        raise ValueError(f"Classes {rows.tolist()} are linearly dependent. Name each class once.")
    return rows.tolist()


def common_life(diagram: NDArray[np.float64], classes: list[int]) -> tuple[float, float]:
    """The latest birth and the earliest death of the classes."""
    birth, death = float(diagram[classes, 0].max()), float(diagram[classes, 1].min())
    if birth >= death:
        raise ValueError(
            f"Classes {classes} are never alive together: one dies at {death:.6g} and another is "
            f"born at {birth:.6g}. Choose fewer or other classes, or use ToroidalCoordinates, "
            "which gives each circle its own scale."
        )
    return birth, death


def scale_within(life: tuple[float, float], fraction: float) -> float:
    """The scale from the birth (0) to just under the death (1)."""
    birth, death = life
    return min(birth + fraction * (death - birth), float(np.nextafter(death, 0)))
