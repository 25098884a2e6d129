"""The basis of a lattice with the least total energy."""

from functools import cache
from itertools import product
from math import gcd

import numpy as np
from numpy.typing import ArrayLike

from toral.lattice.basis import Basis
from toral.lattice.closest import closest_combination

_EXACT_RANK = 4
_DEPENDENT = (
    "The Gram matrix is not positive definite{}, so the classes are linearly dependent or the "
    "inner product is not one. Drop the classes that are combinations of the others."
)


def reduce_lattice(gram: ArrayLike) -> np.ndarray:
    """Find the integer change of basis that lowers the total energy, the trace of `gram`.

    Up to rank 4 the result is a true minimum. Beyond that its energy is at most that of the
    input and that of LLL with δ = 3/4 or 0.99. The arithmetic is exact, in any units.

    Parameters
    ----------
    gram : array-like of shape (k, k)
        The inner products of k independent vectors: symmetric and positive definite.

    Returns
    -------
    M : ndarray of int64, shape (k, k)
        Has determinant ±1, and ``M @ gram @ M.T`` is the new Gram matrix, with an ascending
        diagonal. The first nonzero entry of each row is positive. A basis that is sorted and
        cannot be improved gives the identity.

    Examples
    --------
    >>> reduce_lattice([[3.07, -3.08], [-3.08, 10.48]])
    array([[1, 0],
           [1, 1]])
    """
    matrix = _checked(gram)
    integers = _as_integers(matrix)
    best, given = Basis(integers), Basis(integers)
    if not best.lll():
        raise ValueError(_DEPENDENT.format(""))
    if best.rank > _EXACT_RANK:
        # A smaller δ now and then ends lower, so the classical δ = 3/4 gets its turn.
        classical = Basis(integers)
        classical.lll(75)
        best = min(best, classical, key=Basis.energy)
    _descend(best)
    if given.energy() <= best.energy():
        best = given
        _descend(best)
    rows = [row if next(filter(None, row)) > 0 else [-c for c in row] for row in best.rows]
    if matrix.dtype.kind == "f" and not _holds_integers(matrix):
        _check_above_rounding(best, integers)
    if any(abs(entry) >= 2**63 for row in rows for entry in row):
        raise ValueError(
            "The change of basis does not fit in 64-bit integers: the vectors differ too much in "
            "length. Check that all entries of the Gram matrix are in the same units."
        )
    order = sorted(range(best.rank), key=lambda i: (best.gram[i][i], [*map(abs, rows[i][::-1])]))
    return np.array([rows[i] for i in order], dtype=np.int64).reshape(matrix.shape)


def _checked(gram: ArrayLike) -> np.ndarray:
    matrix = np.asarray(gram)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "iuf":
        raise ValueError(
            f"The Gram matrix has shape {matrix.shape} and type {matrix.dtype}. "
            "Pass a square matrix of real inner products."
        )
    if not np.isfinite(matrix).all():
        raise ValueError("The Gram matrix holds NaN or infinity. Pass finite inner products.")
    halves = matrix.astype(np.float64) / 2
    lengths = np.sqrt(np.abs(halves.diagonal()))
    tolerance = np.sqrt(np.finfo(matrix.dtype).eps) if matrix.dtype.kind == "f" else 0.0
    uneven = np.abs(halves - halves.T) > tolerance * np.outer(lengths, lengths)
    if uneven.any():
        i, j = np.argwhere(uneven)[0]
        raise ValueError(
            f"The Gram matrix is not symmetric: entry ({i}, {j}) is {matrix[i, j]} and entry "
            f"({j}, {i}) is {matrix[j, i]}. For a basis B, one vector a row, pass B @ B.T."
        )
    return matrix


def _as_integers(matrix: np.ndarray) -> list[list[int]]:
    """The least integer multiple of matrix + matrix.T. Every float is a fraction over 2^n."""
    ratios = [[entry.as_integer_ratio() for entry in row] for row in matrix.tolist()]
    common = max((below for row in ratios for _, below in row), default=1)
    whole = [[above * (common // below) for above, below in row] for row in ratios]
    whole = [[entry + whole[j][i] for j, entry in enumerate(row)] for i, row in enumerate(whole)]
    divisor = gcd(*(entry for row in whole for entry in row)) or 1
    return [[entry // divisor for entry in row] for row in whole]


def _holds_integers(matrix: np.ndarray) -> bool:
    return bool((np.abs(matrix) < 2.0**52).all() and (matrix == np.rint(matrix)).all())


def _check_above_rounding(basis: Basis, gram: list[list[int]]) -> None:
    """Rounding can leave the Gram matrix of dependent vectors barely positive definite."""
    for i, row in enumerate(basis.rows):
        cancelled = sum(c * c * gram[j][j] for j, c in enumerate(row))
        if basis.gram[i][i] << 48 < cancelled:
            raise ValueError(_DEPENDENT.format(" beyond rounding error"))


@cache
def _unit_combinations(count: int) -> list[list[tuple[int, int]]]:
    signs = product((0, 1, -1), repeat=count)
    return [[(j, c) for j, c in enumerate(row) if c] for row in signs if any(row)]


def _descend(basis: Basis) -> None:
    """Shorten one vector at a time. The energy is a positive integer and falls, so this ends.

    Up to rank 4, a sorted basis in which no vector is shortened by a sum of earlier ones with
    coefficients 0 and ±1 is Minkowski-reduced, and its lengths are the successive minima
    (van der Waerden). No basis has less energy. Beyond rank 4, each vector in turn is moved by
    the nearest combination of all the others that a search finds.
    """
    basis.sort()
    while any(
        basis.shorten(i, terms)
        for i in range(1, min(basis.rank, _EXACT_RANK))
        for terms in _unit_combinations(i)
    ):
        basis.sort()
    while basis.rank > _EXACT_RANK and sum(
        basis.shorten(i, closest_combination(basis.gram, i)) for i in reversed(range(basis.rank))
    ):
        basis.sort()
