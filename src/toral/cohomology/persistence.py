"""Vietoris-Rips persistent cohomology in degree 1, with exact integer cocycles."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isqrt
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.cohomology.classes import bar_cocycles
from toral.cohomology.filtration import (
    Filtration,
    check_vertex_count,
    graph_filtration,
    rips_filtration,
)
from toral.cohomology.lunes import Presentation, presentations
from toral.cohomology.relations import NEVER, PRIME, Reduction
from toral.cohomology.sparse_lunes import graph_presentation
from toral.geometry.graphs import as_distances, dense_from_edges, edges_within
from toral.geometry.validation import check_distance_matrix
from toral.runtime.threads import threads

_DENSE_SHARE = 1 / 8  # of all pairs; with more edges than this, bitsets beat lists of neighbours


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

        If persistence was computed modulo a prime, the values are residues.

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
        presentation, values = self._cocycles(rows, scale, saturate)
        return self._filtration.edges(slice(presentation.n_edges)), values

    def _cocycles(
        self, rows: list[int], scale: float, saturate: bool
    ) -> tuple[Presentation, NDArray[np.int64]]:
        bars = self._bars[rows]
        # Lengths are ordered in float32, so a scale just under a death could round up to it.
        count = min(self._filtration.count(scale), self._first_death(bars))
        presentation = self._presentation.first(count)
        return presentation, bar_cocycles(presentation, self._reduction, bars, saturate)

    def _first_death(self, bars: NDArray[np.int64]) -> int:
        row = self._reduction.killer[bars].min()
        return NEVER if row == NEVER else int(self._presentation.relations[row, 0])


def persistent_cohomology(
    distances: Any,
    *,
    threshold: float | None = None,
    prime: int | None = None,
    n_jobs: int | None = None,
) -> Persistence:
    """Compute the degree-1 persistent cohomology of the Vietoris-Rips filtration.

    Parameters
    ----------
    distances : array-like or sparse matrix of shape (n, n)
        Symmetric and non-negative, with a zero diagonal; or one triangle of such a matrix, or the
        ragged rows of its lower triangle. Infinity means "never joined", and so does a pair that
        a sparse matrix holds in neither order.
    threshold : float, optional
        Leave out longer edges. A class that is still alive there dies at infinity.
    prime : int, optional
        Work modulo this prime, which also finds classes that exist only there, such as that of
        the projective plane modulo 2. By default the classes are those over the integers.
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
    modulus = PRIME if prime is None else check_prime(prime, PRIME)
    if threshold is not None and not (isinstance(threshold, Real) and float(threshold) >= 0):
        raise ValueError(f"threshold is {threshold!r}. Use a distance, no less than 0.")
    matrix, longest = as_distances(distances), np.inf if threshold is None else float(threshold)
    with threads(n_jobs):
        if not issparse(matrix):
            # With one full row, the filtration ends by itself, at the enclosing radius.
            whole = threshold is None and not (matrix[:1] == np.inf).any()
            if whole and matrix.ndim == 2 and len(matrix) == matrix.shape[1]:
                check_vertex_count(len(matrix))
            check_distance_matrix(matrix, allow_infinite=True)
            if whole:
                return rips_persistence(np.ascontiguousarray(matrix, dtype=np.float64), modulus)
        return graph_persistence(matrix.shape[0], *edges_within(matrix, longest), modulus)


def check_prime(prime: Any, limit: int) -> int:
    small = isinstance(prime, Integral) and 2 <= int(prime) < limit
    if not small or any(prime % d == 0 for d in range(2, isqrt(prime) + 1)):
        raise ValueError(f"prime is {prime!r}. Use a prime under {limit:,}, such as 2 or 3.")
    return int(prime)


def graph_persistence(
    n: int, ends: NDArray[np.int64], lengths: NDArray[np.float64], prime: int = PRIME
) -> Persistence:
    """Persistence of the edges that `edges_within` lists."""
    if len(ends) > _DENSE_SHARE * n * n / 2:
        check_vertex_count(n)
        return rips_persistence(dense_from_edges(n, ends, lengths), prime)
    filtration = graph_filtration(n, ends, lengths)
    presentation, reduction = graph_presentation(filtration), Reduction(len(ends), prime)
    reduction.extend(presentation)
    return _with_diagram(filtration, presentation, reduction)


def rips_persistence(distances: NDArray[np.float64], prime: int = PRIME) -> Persistence:
    """Persistence of a distance matrix that is known to be valid."""
    filtration = rips_filtration(distances)
    reduction, bare = Reduction(len(filtration.keys), prime), 0.0
    for presentation in presentations(filtration):
        reduction.extend(presentation)
        done = presentation.n_edges
        # With no class alive and none to be born, the remaining edges change nothing.
        idle = 0 < done < len(filtration.keys) and reduction.n_dead == len(presentation.generators)
        reached = filtration.lengths(slice(done - 1, done))[0] if idle else -1
        if reached >= bare and (bare := filtration.bare_edge(reached)) < 0:
            break
    return _with_diagram(filtration, presentation, reduction)


def _with_diagram(
    filtration: Filtration, presentation: Presentation, reduction: Reduction
) -> Persistence:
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
