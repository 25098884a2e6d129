"""Enlarge a lattice to all the integer points of its span."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from flint import fmpz_mat

_COLUMNS_AT_ONCE = 32


def saturate(rows: ArrayLike) -> np.ndarray:
    """An int64 basis (k, g) of the integer vectors in the rational span of `rows` (k, g).

    Rows that already are such a basis come back unchanged; any other result is LLL-reduced.
    """
    rows = np.asarray(rows)
    if rows.ndim != 2 or rows.dtype.kind not in "iu":
        raise ValueError(
            f"rows has shape {rows.shape} and type {rows.dtype}. Pass a 2-D array of integers."
        )
    # As usual for the classes of bars, each row may have a column that is ±1 in it alone.
    if ((np.abs(rows) == 1) & (np.count_nonzero(rows, axis=0) == 1)).any(axis=1).all():
        return rows.astype(np.int64)
    from flint import fmpq_mat

    support = np.flatnonzero(rows.any(axis=0))
    columns, position = np.unique(rows[:, support].T, axis=0, return_inverse=True)
    # Write rows = H.T @ S, with H a basis of the lattice that the columns generate. The columns
    # of S generate all of Z^k, which is to say that its rows are saturated.
    hermite = _hermite_basis(columns.tolist(), len(rows))
    if hermite.det() == 1:
        return rows.astype(np.int64)
    inverse = fmpq_mat(hermite.transpose()).inv()
    quotient, _ = (inverse * fmpq_mat(columns.T.tolist())).numer_denom()
    basis = python_integers(quotient.lll())
    if np.abs(basis).max() >= 2**63:
        raise ValueError("The saturated basis does not fit in 64 bits. Pass smaller rows.")
    saturated = np.zeros(rows.shape, dtype=np.int64)
    saturated[:, support] = basis.astype(np.int64)[:, position.ravel()]
    leading = saturated[np.arange(len(rows)), (saturated != 0).argmax(axis=1)]
    return saturated * np.sign(leading)[:, None]


def python_integers(matrix: "fmpz_mat") -> np.ndarray:
    """A FLINT matrix as an array of Python integers, which cannot overflow."""
    return np.array([[int(entry) for entry in row] for row in matrix.tolist()], dtype=object)


def _hermite_basis(vectors: list[list[int]], k: int) -> "fmpz_mat":
    """The Hermite basis of the lattice that `vectors` generate, which must have full rank k."""
    from flint import fmpz_mat

    basis: list[list[int]] = []
    for start in range(0, len(vectors), _COLUMNS_AT_ONCE):
        form = fmpz_mat(basis + vectors[start : start + _COLUMNS_AT_ONCE]).hnf()
        basis = [row for row in python_integers(form).tolist() if any(row)]
        if len(basis) == k and all(basis[i][i] == 1 for i in range(k)):
            break
    if len(basis) < k:
        raise ValueError(
            f"The {k} classes are linearly dependent: they have rank {len(basis)}. "
            "Drop those that are combinations of the others."
        )
    return fmpz_mat(basis)
