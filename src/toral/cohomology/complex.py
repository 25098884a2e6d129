"""Simplicial complexes, as far as degree-1 cohomology sees them."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import combinations
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from toral.cohomology.graph import EdgeIndex
from toral.geometry.validation import check_distance_matrix
from toral.runtime.memory import check_memory
from toral.runtime.threads import blocks

_TRIANGLES_AT_ONCE = 2**16


class SimplicialComplex:
    """The vertices, edges and triangles of a simplicial complex.

    Parameters
    ----------
    simplices : iterable of sequences of int
        Simplices of any dimension, on vertices numbered from 0. Their faces are added.
    n_vertices : int, optional
        The number of vertices, if the last ones are in no simplex.

    Attributes
    ----------
    n_vertices : int
    edges : ndarray of shape (m, 2)
        Pairs i < j in lexicographic order, which is the order of a cochain's rows.
    triangles : ndarray of shape (t, 3)
        Triples i < j < k in lexicographic order.

    Examples
    --------
    >>> K = SimplicialComplex([(0, 1, 2), (2, 3), (3, 0)])
    >>> K.edges.tolist()
    [[0, 1], [0, 2], [0, 3], [1, 2], [2, 3]]
    >>> K.cochain([(3, 0, 1)])
    array([ 0,  0, -1,  0,  0])
    """

    def __init__(
        self, simplices: Iterable[Iterable[int]], *, n_vertices: int | None = None
    ) -> None:
        groups = _by_size(simplices)
        needed = max((int(group.max()) + 1 for group in groups), default=0)
        if n_vertices is not None and (not isinstance(n_vertices, Integral) or n_vertices < needed):
            raise ValueError(
                f"n_vertices is {n_vertices!r}, but the simplices need an integer of at least "
                f"{needed}. Vertices are numbered from 0."
            )
        self.n_vertices = needed if n_vertices is None else int(n_vertices)
        check_memory(
            64.0 * self.n_vertices,
            f"A complex with {self.n_vertices:,} vertices",
            "Number the vertices consecutively from 0.",
        )
        self.edges = _faces(groups, 2)
        # None stands for a flag complex, whose triangles are too many to keep.
        self._listed: np.ndarray | None = _faces(groups, 3)

    @classmethod
    def rips(cls, distances: ArrayLike, scale: float) -> "SimplicialComplex":
        """The Vietoris-Rips complex: every set of vertices within `scale` of each other.

        Parameters
        ----------
        distances : array-like of shape (n, n)
        scale : float
            The longest edge allowed, inclusive. An infinite distance is never an edge.

        Examples
        --------
        >>> SimplicialComplex.rips([[0, 1, 3], [1, 0, 2], [3, 2, 0]], 2)
        SimplicialComplex(3 vertices, 2 edges)
        """
        distances = np.asarray(distances)
        check_distance_matrix(distances, allow_infinite=True)
        if not isinstance(scale, Real) or not float(scale) >= 0:
            raise ValueError(f"scale is {scale!r}. Use a distance, no less than 0.")
        rips = cls([], n_vertices=len(distances))
        rips.edges = np.argwhere(np.triu((distances <= scale) & np.isfinite(distances), 1))
        rips.edges.flags.writeable = False
        rips._listed = None
        return rips

    @property
    def triangles(self) -> np.ndarray:
        if self._listed is not None:
            return self._listed
        sides = all_sides(self)
        return np.column_stack([self.edges[sides[:, 0]], self.edges[sides[:, 1], 1]])

    def cochain(self, entries: ArrayLike, *, restrict: bool = False) -> np.ndarray:
        """The cochain with the given values, and zero on other edges.

        Parameters
        ----------
        entries : array-like of shape (n_entries, 3)
            Rows (i, j, value): the value from vertex i to vertex j, in either order. This is the
            form of ripser's cocycles.
        restrict : bool, default=False
            Drop the pairs that are not edges, in place of raising. Ripser's cocycles need this,
            since they also list edges longer than the scale.

        Returns
        -------
        ndarray of shape (m,)
        """
        table = np.asarray(entries)
        if table.size == 0:
            return np.zeros(len(self.edges), dtype=np.int64)
        if table.ndim != 2 or table.shape[1] != 3 or table.dtype.kind not in "iuf":
            raise ValueError(
                f"entries has shape {table.shape} and type {table.dtype}. Pass rows (i, j, value)."
            )
        ends = table[:, :2]
        valid = ((ends >= 0) & (ends < self.n_vertices) & (ends == np.floor(ends))).all(axis=1)
        if not valid.all():
            raise ValueError(
                f"The entry {table[valid.argmin()].tolist()} does not name two of the vertices 0 "
                f"to {self.n_vertices - 1}. Build the complex on the points of the cocycle."
            )
        edge, sign = self._index.find(*ends.astype(np.intp).T)
        present = sign != 0
        if not restrict and not present.all():
            raise ValueError(
                f"The entry {table[present.argmin()].tolist()} is not on an edge of the complex. "
                "Pass restrict=True to drop such entries, as ripser's cocycles need."
            )
        values = np.zeros(len(self.edges), np.float64 if table.dtype.kind == "f" else np.int64)
        edge, oriented = edge[present], (table[:, 2].astype(values.dtype) * sign)[present]
        values[edge] = oriented
        if (clash := (values[edge] != oriented) | ~np.isfinite(oriented)).any():
            raise ValueError(
                f"Edge {self.edges[edge[clash.argmax()]].tolist()} has conflicting or non-finite "
                "values. Give it one number; the value from j to i is minus that from i to j."
            )
        return values

    @cached_property
    def _index(self) -> EdgeIndex:
        return EdgeIndex(self.n_vertices, self.edges)

    def __repr__(self) -> str:
        return f"SimplicialComplex({self.n_vertices} vertices, {len(self.edges)} edges)"


def triangle_sides(complex: SimplicialComplex) -> Iterator[np.ndarray]:
    """The edge numbers (ij, jk, ik) of the triangles i < j < k, in blocks of shape (t, 3)."""
    if (listed := complex._listed) is not None:
        for block in blocks(len(listed), _TRIANGLES_AT_ONCE):
            tails, heads = listed[block][:, [0, 1, 0]], listed[block][:, [1, 2, 2]]
            yield complex._index.find(tails.ravel(), heads.ravel())[0].reshape(-1, 3)
        return
    n, (tails, heads) = complex.n_vertices, complex.edges.T
    number = np.full((n, n), -1, dtype=np.int32 if len(tails) < 2**31 else np.int64)
    number[tails, heads] = np.arange(len(tails))
    starts = np.searchsorted(tails, np.arange(n + 1))
    for i in np.flatnonzero(np.diff(starts) > 1):
        above = heads[starts[i] : starts[i + 1]]
        link = number[np.ix_(above, above)]
        j, k = np.nonzero(link >= 0)
        yield np.stack([starts[i] + j, link[j, k], starts[i] + k], dtype=number.dtype).T


def all_sides(complex: SimplicialComplex) -> np.ndarray:
    """All of `triangle_sides` in one array, if there is room to work with it."""
    count = sum(len(block) for block in triangle_sides(complex))
    check_memory(
        80.0 * count, f"Listing {count:,} triangles", "Use fewer vertices or a smaller scale."
    )
    return np.concatenate([np.zeros((0, 3), dtype=np.int32), *triangle_sides(complex)])


def _by_size(simplices: Iterable[Iterable[int]]) -> list[np.ndarray]:
    """The simplices of each size as one array, each row ascending."""
    groups: dict[int, list[tuple[int, ...]]] = {}
    try:
        for simplex in map(tuple, simplices):
            groups.setdefault(len(simplex), []).append(simplex)
        arrays = [np.sort(np.array(group), axis=1) for size, group in groups.items() if size]
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The simplices are not sequences of vertices ({error}). "
            "Pass a list such as [(0, 1, 2), (2, 3)]."
        ) from error
    for array in arrays:
        bad = np.ones(len(array), dtype=bool)
        if array.ndim == 2 and array.dtype.kind in "iu":
            bad = (array[:, 0] < 0) | (array[:, 1:] == array[:, :-1]).any(axis=1)
        if bad.any():
            raise ValueError(
                f"The simplex {array[bad.argmax()].tolist()} is not a set of distinct integers "
                "from 0 up. For a matrix of distances, use SimplicialComplex.rips."
            )
    return [array.astype(np.intp) for array in arrays]


def _faces(groups: list[np.ndarray], size: int) -> np.ndarray:
    found = [np.zeros((0, size), dtype=np.intp)]
    for group in groups:
        corners = np.array(list(combinations(range(group.shape[1]), size)), dtype=np.intp)
        found.append(group[:, corners].reshape(-1, size))
    faces = np.unique(np.concatenate(found), axis=0)
    faces.flags.writeable = False
    return faces
