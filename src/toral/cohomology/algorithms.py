"""Circular and toroidal coordinates of given cohomology classes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpz_mat
from numpy.typing import ArrayLike

from toral.cohomology.checks import as_inner_product, as_partition, split_integral
from toral.cohomology.complex import SimplicialComplex
from toral.cohomology.harmonic import Harmonic, harmonic_cocycles
from toral.cohomology.integration import extend, shaped_like
from toral.geometry.circle import to_radians
from toral.lattice.reduction import reduce_lattice
from toral.lattice.saturation import python_integers

# Classes that wind more often than this may be too nearly parallel for a float64 Gram matrix.
_SKEWED = 100


@dataclass(frozen=True, eq=False)
class Representatives:
    """The result of `low_energy_representatives`.

    Attributes
    ----------
    cocycles : ndarray of shape (m, k)
        Harmonic cocycles, lowest energy first.
    change_of_basis : ndarray of int64, shape (k, k)
        Unimodular. Row i gives the class of cocycle i in terms of the classes given.
    gram : ndarray of shape (k, k)
        The inner products of the cocycles: their discrete geometric correlations.
    """

    cocycles: np.ndarray
    change_of_basis: np.ndarray
    gram: np.ndarray


def harmonic_representative(
    complex: SimplicialComplex, cocycles: ArrayLike, *, inner_product: Any = None
) -> np.ndarray:
    """The real cocycle of least norm in each class.

    Parameters
    ----------
    complex : SimplicialComplex
    cocycles : array-like of shape (m,) or (m, k)
        Cocycles of non-trivial integer classes.
    inner_product : optional
        None for the sum over edges; positive edge weights (m,); a dense or sparse symmetric matrix
        (m, m), positive definite on cocycles; or the result of `dirichlet_inner_product`.

    Returns
    -------
    ndarray, shaped like `cocycles`

    Examples
    --------
    >>> K = SimplicialComplex([(0, 1), (1, 2), (2, 3), (3, 0)])
    >>> harmonic_representative(K, K.cochain([(3, 0, 1)]))
    array([ 0.25, -0.25,  0.25,  0.25])
    """
    return shaped_like(cocycles, _harmonic(complex, cocycles, inner_product).cocycles)


def low_energy_representatives(
    complex: SimplicialComplex, cocycles: ArrayLike, *, inner_product: Any = None
) -> Representatives:
    """Cocycles of low total energy whose classes generate the same subgroup as those given.

    The energy is the least possible for up to four classes; see `toral.reduce_lattice`.

    Parameters
    ----------
    complex : SimplicialComplex
    cocycles : array-like of shape (m, k)
        Cocycles of linearly independent integer classes.
    inner_product : optional
        As for `harmonic_representative`.

    Returns
    -------
    Representatives

    Examples
    --------
    >>> K = SimplicialComplex([(0, 1), (1, 2), (2, 0), (0, 3), (3, 4), (4, 5), (5, 0)])
    >>> a, b = K.cochain([(1, 2, 1)]), K.cochain([(3, 4, 1)])
    >>> low_energy_representatives(K, np.column_stack([b, a + 2 * b])).change_of_basis
    array([[ 1,  0],
           [ 2, -1]])
    """
    harmonic, change = _low_energy(complex, cocycles, inner_product)
    return Representatives(harmonic.cocycles, change, harmonic.gram)


def circular_coordinates(
    complex: SimplicialComplex, cocycles: ArrayLike, *, inner_product: Any = None
) -> np.ndarray:
    """The Circular Coordinates Algorithm, on each class by itself.

    Parameters
    ----------
    complex, cocycles, inner_product
        As for `harmonic_representative`.

    Returns
    -------
    ndarray of shape (n_vertices,) or (n_vertices, k)
        Radians, zero at the lowest vertex of each component.

    Examples
    --------
    >>> K = SimplicialComplex([(0, 1), (1, 2), (2, 3), (3, 0)])
    >>> np.degrees(circular_coordinates(K, K.cochain([(3, 0, 1)])))
    array([  0.,  90., 180., 270.])
    """
    return shaped_like(cocycles, to_radians(_harmonic(complex, cocycles, inner_product).potential))


def toroidal_coordinates(
    complex: SimplicialComplex, cocycles: ArrayLike, *, inner_product: Any = None
) -> np.ndarray:
    """The Toroidal Coordinates Algorithm: the integrals of the low-energy representatives.

    Parameters
    ----------
    complex, cocycles, inner_product
        As for `low_energy_representatives`.

    Returns
    -------
    ndarray of shape (n_vertices, k)
        Radians, lowest energy first, zero at the lowest vertex of each component.

    Examples
    --------
    >>> K = SimplicialComplex([(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 6), (6, 3)])
    >>> a, b = K.cochain([(1, 2, 1)]), K.cochain([(4, 5, 1)])
    >>> np.degrees(toroidal_coordinates(K, np.column_stack([a, a + b])))[:, 1].round()
    array([  0., 120., 240.,   0.,   0.,   0.,   0.])
    """
    return to_radians(_low_energy(complex, cocycles, inner_product)[0].potential)


def sparse_circular_coordinates(
    complex: SimplicialComplex, cocycles: ArrayLike, partition: Any, *, inner_product: Any = None
) -> np.ndarray:
    """The Sparse Circular Coordinates Algorithm, on each class by itself.

    Parameters
    ----------
    complex, cocycles, inner_product
        As for `harmonic_representative`.
    partition : array-like or sparse matrix of shape (n_points, n_vertices)
        As for `sparse_integrate`.

    Returns
    -------
    ndarray of shape (n_points,) or (n_points, k)
        Radians.

    Examples
    --------
    >>> K = SimplicialComplex([(0, 1), (1, 2), (2, 3), (3, 0)])
    >>> np.degrees(sparse_circular_coordinates(K, K.cochain([(3, 0, 1)]), [[0.5, 0, 0, 0.5]]))
    array([315.])
    """
    phi = as_partition(complex, partition)
    harmonic = _harmonic(complex, cocycles, inner_product)
    return shaped_like(cocycles, extend(complex, phi, harmonic.cocycles, harmonic.potential))


def sparse_toroidal_coordinates(
    complex: SimplicialComplex, cocycles: ArrayLike, partition: Any, *, inner_product: Any = None
) -> np.ndarray:
    """The Sparse Toroidal Coordinates Algorithm.

    Parameters
    ----------
    complex, cocycles, inner_product
        As for `low_energy_representatives`.
    partition : array-like or sparse matrix of shape (n_points, n_vertices)
        As for `sparse_integrate`.

    Returns
    -------
    ndarray of shape (n_points, k)
        Radians, lowest energy first.

    Examples
    --------
    >>> K = SimplicialComplex([(0, 1), (1, 2), (2, 3), (3, 0)])
    >>> np.degrees(sparse_toroidal_coordinates(K, K.cochain([(3, 0, 1)]), [[0, 0.5, 0.5, 0]]))
    array([[135.]])
    """
    phi = as_partition(complex, partition)
    harmonic, _ = _low_energy(complex, cocycles, inner_product)
    return extend(complex, phi, harmonic.cocycles, harmonic.potential)


def _nontrivial_classes(complex: SimplicialComplex, cocycles: ArrayLike) -> np.ndarray:
    """The one integer cocycle in each class that is zero on the spanning forest."""
    eta, _ = split_integral(complex, cocycles)
    for c in np.flatnonzero(~eta.any(axis=0))[:1]:
        raise ValueError(
            f"The class of cocycle {c} is trivial: it sums to 0 round every loop. Pass a cocycle "
            "that winds round a hole; for a Rips complex, use a scale at which its bar is alive."
        )
    return eta


def _harmonic(complex: SimplicialComplex, cocycles: ArrayLike, inner_product: Any) -> Harmonic:
    eta = _nontrivial_classes(complex, cocycles)
    form = as_inner_product(complex, inner_product)
    harmonic = harmonic_cocycles(complex.n_vertices, complex.edges, eta, form)
    if not (least := harmonic.gram.diagonal().min()) > 0:
        raise ValueError(
            f"inner_product gives a non-trivial class the energy {least:.3g}. "
            "Pass one that is positive definite on cocycles."
        )
    return harmonic


def _low_energy(
    complex: SimplicialComplex, cocycles: ArrayLike, inner_product: Any
) -> tuple[Harmonic, np.ndarray]:
    eta = _nontrivial_classes(complex, cocycles)
    form = as_inner_product(complex, inner_product)
    periods, position = np.unique(eta.astype(np.int64), axis=0, return_inverse=True)
    exact, k = fmpz_mat(periods.T.tolist()), eta.shape[1]
    if (rank := exact.rank()) < k:
        raise ValueError(
            f"The {k} classes are linearly dependent: they have rank {rank}. "
            "Drop those that are combinations of the others."
        )

    def harmonic_in(basis: np.ndarray) -> Harmonic:
        combined = (periods.astype(object) @ basis.T).astype(np.float64)[position.ravel()]
        return harmonic_cocycles(complex.n_vertices, complex.edges, combined, form)

    change = np.eye(k, dtype=object)
    if np.abs(periods).max() > _SKEWED:
        change = python_integers(exact.lll(True)[1])
    harmonic = harmonic_in(change)
    reduced = reduce_lattice(harmonic.gram).astype(object) @ change
    reduced = np.array([row if next(filter(None, row)) > 0 else -row for row in reduced])
    if not np.array_equal(reduced, change):
        # Solving again avoids the cancellation in combining long cocycles into short ones.
        harmonic = harmonic_in(reduced)
    return harmonic, reduced.astype(np.int64)
