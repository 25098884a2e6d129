"""Maps to lens and projective spaces, and their principal components.

A cocycle η modulo p and a partition of unity φ send a point in the ball of y to the unit vector
(√φ_z ζ^η(y, z))_z, with ζ = exp(2πi / p). Another ball gives the same vector times a power of ζ
(Perea 2018; Polanco and Perea 2019).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from toral.cohomology.persistence import Persistence
from toral.geometry.cover import BallMembership, Bump, map_over_cover
from toral.geometry.metrics import ReferencePoints
from toral.runtime.threads import blocks, parallel_map

PRIME_LIMIT = 128  # a residue is one signed byte
# Steps down to no fewer than this many axes are taken as one, if that loses under this share.
_FEWEST, _NEGLIGIBLE = 48, 0.06
_SPARE = 16


def transitions_of(persistence: Persistence, bar: int, scale: float) -> NDArray[np.int8]:
    """The bar's cocycle as a table of residues, zero off the complex."""
    edges, values = persistence.cocycles([bar], scale)
    table = np.zeros((persistence._filtration.n_vertices,) * 2, np.int8)
    twisted = np.flatnonzero(values)
    (i, j), values = edges[twisted].T, values[twisted, 0]
    table[i, j], table[j, i] = values, persistence._reduction.prime - values
    return table


@dataclass(frozen=True)
class ClassifyingMap:
    reference: ReferencePoints
    radius: float
    bump: Bump
    prime: int
    transitions: NDArray[np.int8]

    @property
    def _roots(self) -> NDArray:
        if self.prime == 2:
            return np.array([1.0, -1.0])
        return np.exp(2j * np.pi * np.arange(self.prime) / self.prime)

    def _over(self, X: Any, visit: Callable[[slice, sparse.csr_array], None]) -> NDArray[np.bool_]:
        """Visit the images of blocks of rows, up to their lengths. Returns which are in a ball."""
        covered, roots, count = np.empty(X.shape[0], np.bool_), self._roots, len(self.reference)

        def image(rows: slice, balls: BallMembership) -> None:
            sizes = np.diff(balls.indptr)
            charts = balls.landmarks[balls.indptr[:-1][sizes > 0]].astype(np.intp)  # the first ball
            places = np.repeat(charts * count, sizes[sizes > 0]) + balls.landmarks
            values = roots.take(self.transitions.take(places))
            values *= np.sqrt(self.bump(balls.relative_distances))
            shape = len(sizes), count
            vectors = sparse.csr_array(
                (values, balls.landmarks, balls.indptr.astype(np.int32)), shape
            )
            covered[rows] = sizes > 0
            if len(alone := np.flatnonzero((sizes == 0) & (balls.nearest >= 0))):
                vectors += sparse.csr_array(
                    (np.ones(len(alone)), (alone, balls.nearest[alone])), shape
                )
            visit(rows, vectors)

        map_over_cover(X, self.reference, self.radius, image)
        return covered

    def principal_axes(self, X: Any, widths: list[int]) -> NDArray:
        single = np.float32 if self.prime == 2 else np.complex64
        images = np.zeros((X.shape[0], len(self.reference)), single)

        def keep(rows: slice, vectors: sparse.csr_array) -> None:
            starts, sizes = vectors.indptr, np.diff(vectors.indptr)
            squares = np.r_[0, np.cumsum(np.abs(vectors.data) ** 2)]
            lengths = np.sqrt(np.maximum(np.diff(squares[starts]), 1e-300))
            values = (vectors.data / np.repeat(lengths, sizes)).astype(single)
            sparse.csr_array((values, vectors.indices, starts), vectors.shape).toarray(
                out=images[rows]
            )

        self._over(X, keep)
        return principal_axes(images, widths)

    def project(self, X: Any, axes: NDArray) -> tuple[NDArray, NDArray[np.bool_]]:
        """Each row's unit vector along the axes, and whether a ball holds it. NaN if all are far.

        Of a point's p vectors, this is the one whose first entry is nearest the positive reals.
        """
        found = np.empty((X.shape[0], axes.shape[1]), self._roots.dtype)

        def place(rows: slice, vectors: sparse.csr_array) -> None:
            units = unit_rows(vectors @ axes)
            sector = np.rint(np.angle(units[:, 0]) * self.prime / (2 * np.pi)).astype(np.intp)
            found[rows] = units * self._roots[-sector % self.prime, None]
            found[rows][np.diff(vectors.indptr) == 0] = np.nan

        return found, self._over(X, place)


def halving(count: int, last: int) -> list[int]:
    """Widths from under `count` down to `last`, each halving the way that is left."""
    extra = max(count - last, 1)
    return [last + (extra >> step) for step in range(1, extra.bit_length() + 1)]


def principal_axes(vectors: NDArray, widths: list[int]) -> NDArray:
    """Orthonormal columns for unit rows: keep the leading axes and rescale, for each width in turn.

    Rescaling a row commutes with the projections, so that together they are one linear map.
    """
    halves = blocks(len(vectors), -(-len(vectors) // 2))
    moments = np.sum(parallel_map(lambda rows: _moments(vectors[rows]), halves), axis=0)
    axes = _first_axes(moments, widths)
    first = axes.astype(vectors.dtype)
    reduced = np.vstack(parallel_map(lambda rows: vectors[rows] @ first, halves))
    axes = axes.astype(np.result_type(axes, np.float64))
    for width in [width for width in widths if width < axes.shape[1]]:
        reduced = unit_rows(reduced)
        step = _leading(_moments(reduced), width)
        axes, reduced = axes @ step, reduced @ step
    peaks = axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])]
    return np.ascontiguousarray(axes * (np.abs(peaks) / peaks))


def _moments(vectors: NDArray) -> NDArray:
    """The columns' Hermitian Gram matrix, from a real product that BLAS knows is symmetric."""
    parts = np.ascontiguousarray(vectors).view(vectors.real.dtype)
    gram = parts.T @ parts
    if not np.iscomplexobj(vectors):
        return gram
    return gram[::2, ::2] + gram[1::2, 1::2] + 1j * (gram[::2, 1::2] - gram[1::2, ::2])


def _leading(moments: NDArray, count: int) -> NDArray:
    return np.ascontiguousarray(linalg.eigh(moments, driver="evd")[1][:, : -count - 1 : -1])


def _first_axes(moments: NDArray, widths: list[int]) -> NDArray:
    """Those of the first width; or of a later one, if so little is lost that rescaling is idle."""
    lost, tried = 0.0, 0
    for width in reversed(widths):
        # The share that is lost falls about as 1 / width, which tells what is worth trying.
        if _FEWEST <= width < len(moments) / 3 and lost * tried <= _NEGLIGIBLE * width:
            axes, lost = _iterated(moments, width)
            if lost < _NEGLIGIBLE:
                return axes
            tried = width
    return _leading(moments, widths[0])


def _iterated(moments: NDArray, count: int) -> tuple[NDArray, float]:
    """The leading axes by subspace iteration, and the share of the trace that they miss."""
    image = np.random.default_rng(0).normal(size=(len(moments), count + _SPARE))
    image = moments @ image.astype(moments.dtype)
    image = moments @ linalg.lu(image, permute_l=True, check_finite=False)[0]
    basis = linalg.qr(image, mode="economic", check_finite=False)[0]
    small = basis.conj().T @ (moments @ basis)
    step = _leading(small, count)
    return basis @ step, 1 - np.vdot(step, small @ step).real / moments.trace().real


def unit_rows(vectors: NDArray) -> NDArray:
    """A row that is zero, as on a component that the axes miss, goes to the first axis."""
    lengths = np.sqrt(np.vecdot(vectors, vectors).real)
    zero = lengths == 0
    units = vectors * (1 / (lengths + zero))[:, None]
    units[zero, 0] = 1
    return units
