"""Lift cocycles from Z/p to Z."""

from numbers import Integral

import numpy as np
from flint import fmpz, nmod_mat
from numpy.typing import ArrayLike

from toral.cohomology.checks import as_cochains, check_closed
from toral.cohomology.complex import SimplicialComplex, triangle_sides
from toral.cohomology.graph import SpanningForest
from toral.cohomology.integration import shaped_like
from toral.cohomology.presentation import cohomology_basis

_MULTIPLES_TRIED = 2**15


def lift_to_integers(
    complex: SimplicialComplex, cocycles: ArrayLike, prime: int, *, rescale: bool = False
) -> np.ndarray:
    """Integer cocycles congruent to the given cocycles modulo `prime`.

    Residues are first rounded to the integers nearest zero. If that is not a cocycle, the lift is
    solved for exactly, with small coefficients in a basis of the integer cohomology.

    Parameters
    ----------
    complex : SimplicialComplex
    cocycles : array-like of int, shape (m,) or (m, k)
        Cocycles modulo `prime`.
    prime : int
        A prime below 2**31.
    rescale : bool, default=False
        Lift the nonzero multiple of each cocycle that has the smallest coefficients. A persistence
        bar fixes its class only up to such a multiple, and the wrong one winds many times: half a
        generator modulo 41 lifts to -20 generators.

    Returns
    -------
    ndarray of int64, shaped like `cocycles`

    Raises
    ------
    ValueError
        If a class has no lift, because it comes from torsion.

    Examples
    --------
    >>> K = SimplicialComplex([(0, 1), (1, 2), (0, 2)])
    >>> lift_to_integers(K, [0, 40, 0], 41)
    array([ 0, -1,  0])
    >>> lift_to_integers(K, [0, 0, 21], 41, rescale=True)
    array([0, 0, 1])
    """
    if not isinstance(prime, Integral) or not 2 <= prime < 2**31 or not fmpz(int(prime)).is_prime():
        raise ValueError(f"prime is {prime!r}. Use the cocycles' prime, below 2**31, such as 41.")
    prime, values = int(prime), as_cochains(complex, cocycles)
    if values.dtype.kind == "f" and (fractional := values != np.rint(values)).any():
        raise ValueError(f"The cocycles hold {values[fractional][0]}. Pass integers mod {prime}.")
    wide = {"f": np.float64, "u": np.uint64}.get(values.dtype.kind, np.int64)
    lifted = _centered((values.astype(wide) % prime).astype(np.int64), prime)
    check_closed(complex, lifted, prime)
    repair = np.full(lifted.shape[1], bool(rescale))
    for sides in triangle_sides(complex):
        if repair.all():
            break
        repair |= (lifted[sides[:, 0]] + lifted[sides[:, 1]] != lifted[sides[:, 2]]).any(axis=0)
    if repair.any():
        _repair(complex, lifted, np.flatnonzero(repair), prime, rescale)
    return shaped_like(cocycles, lifted)


def _repair(
    complex: SimplicialComplex, lifted: np.ndarray, columns: np.ndarray, prime: int, rescale: bool
) -> None:
    """Replace the given columns, each η + δτ with η zero on a forest, by lifts of both terms."""
    forest, (tails, heads) = SpanningForest(complex.n_vertices, complex.edges), complex.edges.T
    generators, extension, bound, basis = cohomology_basis(complex, forest.edges)
    free = np.setdiff1d(np.arange(len(generators)), bound)
    potentials = forest.path_sums(lifted) % prime
    for c in columns:
        tau = potentials[:, c]
        periods = (lifted[:, c] - tau[heads] + tau[tails])[generators] % prime
        combination = _combination(basis, periods[bound], prime)
        if combination is None:
            raise ValueError(
                f"Cocycle {c} has no integer lift: its class modulo {prime} comes from "
                f"{prime}-torsion in the complex, and so describes no map to the circle. "
                "Compute the cohomology with another prime."
            )
        unit = _best_unit(np.r_[periods[free], combination], prime) if rescale else 1
        periods = _centered(unit * periods, prime)
        periods[bound] = _centered(unit * combination, prime) @ basis
        tau = _centered(unit * tau, prime)
        lifted[:, c] = extension @ periods + tau[heads] - tau[tails]


def _centered(residues: np.ndarray, prime: int) -> np.ndarray:
    residues = residues % prime
    return np.where(2 * residues > prime, residues - prime, residues)


def _combination(basis: np.ndarray, target: np.ndarray, prime: int) -> np.ndarray | None:
    """Solve c @ basis ≡ target. A saturated basis stays independent modulo every prime."""
    r = len(basis)
    if not target.any():
        return np.zeros(r, dtype=np.int64)
    echelon, rank = nmod_mat((np.vstack([basis, target]).T % prime).tolist(), prime).rref()
    return None if rank > r else np.array([int(echelon[i, r]) for i in range(r)], dtype=np.int64)


def _best_unit(coefficients: np.ndarray, prime: int) -> int:
    """The multiplier that makes the coefficients smallest; of equals, the least."""
    units = np.arange(1, min(prime // 2, _MULTIPLES_TRIED) + 1)
    values, counts = np.unique(coefficients[coefficients != 0], return_counts=True)
    if prime // 2 > _MULTIPLES_TRIED and len(values):
        # Too many to try: try those that make one coefficient small.
        units = np.unique(np.abs(_centered(units * pow(int(values[0]), -1, prime), prime)))
    size = np.zeros(len(units))
    for value, count in zip(values, counts, strict=True):
        size += count * np.square(_centered(units * value, prime), dtype=np.float64)
    return int(units[size.argmin()])
