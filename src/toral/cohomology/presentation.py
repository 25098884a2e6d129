"""The first integer cohomology of any complex, from generators and relations."""

import numpy as np
from flint import fmpz_mat
from scipy import sparse

from toral.cohomology.complex import SimplicialComplex, all_sides
from toral.lattice.saturation import python_integers, saturate
from toral.runtime.threads import blocks

_SIGNS = (1, 1, -1)  # of the sides ij, jk and ik in a triangle's boundary


def cohomology_basis(
    complex: SimplicialComplex, forest: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array, np.ndarray, np.ndarray]:
    """Describe the integer cocycles that vanish on the `forest` edges: one in each class.

    Returns the generators (g edges), the matrix (m, g) that extends values on them to all edges,
    the generators that relations bind (b of the g), and a basis (r, b) of the values that these
    may take. The other generators are free.
    """
    sides, m = all_sides(complex), len(complex.edges)
    generators, definitions = _collapse(m, sides, forest)
    extension = _extension(m, generators, definitions)
    # Relations R and RᵀR have the same kernel, and the second is small.
    normal = sparse.csr_array((len(generators), len(generators)), dtype=np.int64)
    for block in blocks(len(sides), 2**18):
        ij, jk, ik = sides[block].T
        relations = extension[ij] + extension[jk] - extension[ik]
        _check_size(9.0 * np.abs(relations.data).max(initial=0) ** 2.0 * len(sides))
        normal = normal + relations.T @ relations
    bound = np.flatnonzero(normal.diagonal())
    return generators, extension, bound, _kernel(normal[bound][:, bound].toarray())


def _collapse(m: int, sides: np.ndarray, forest: np.ndarray) -> tuple[np.ndarray, list[list[int]]]:
    """A triangle with one unknown side defines it; when there is none, an edge is a generator.

    Each definition is a triangle's three sides, then the place of the side that it defines.
    """
    incidence = sparse.csr_array(
        (np.ones(sides.size, dtype=bool), sides.ravel(), np.arange(0, sides.size + 1, 3)),
        (len(sides), m),
    ).tocsc()
    starts, counts = incidence.indptr[:-1], np.diff(incidence.indptr)
    unknown_sides = np.full(len(sides), 3, dtype=np.int8)
    known = np.zeros(m, dtype=bool)
    definitions: list[list[int]] = []

    def spread(fresh: np.ndarray) -> None:
        while len(fresh):
            known[fresh] = True
            sizes = counts[fresh]
            runs = np.repeat(starts[fresh] - (np.cumsum(sizes) - sizes), sizes)
            touched = incidence.indices[runs + np.arange(len(runs))]
            np.subtract.at(unknown_sides, touched, np.int8(1))
            ready = sides[touched[unknown_sides[touched] == 1]]
            place = known[ready].argmin(axis=1)
            fresh, first = np.unique(ready[np.arange(len(ready)), place], return_index=True)
            definitions.extend(np.column_stack([ready[first], place[first]]).tolist())

    spread(forest)
    generators = []
    for edge in np.flatnonzero(~known).tolist():
        if not known[edge]:
            generators.append(edge)
            if counts[edge]:
                spread(np.array([edge]))
    return np.array(generators, dtype=np.intp), definitions


def _extension(m: int, generators: np.ndarray, definitions: list[list[int]]) -> sparse.csr_array:
    words: list[dict[int, int]] = [{}] * m
    for g, edge in enumerate(generators.tolist()):
        words[edge] = {g: 1}
    for *triangle, place in definitions:
        word: dict[int, int] = {}
        for side, sign in zip(triangle, _SIGNS, strict=True):
            for g, count in words[side].items():
                word[g] = word.get(g, 0) - _SIGNS[place] * sign * count
        words[triangle[place]] = {g: count for g, count in word.items() if count}
    values = [count for word in words for count in word.values()]
    _check_size(max(map(abs, values), default=0) ** 2)
    columns = np.array([g for word in words for g in word], dtype=np.intp)
    starts = np.cumsum([0, *map(len, words)])
    return sparse.csr_array((np.array(values, np.int64), columns, starts), (m, len(generators)))


def _kernel(matrix: np.ndarray) -> np.ndarray:
    """A short basis, as rows, of the integer vectors that a square matrix sends to zero."""
    spanning, nullity = fmpz_mat(matrix.tolist()).nullspace() if len(matrix) else (None, 0)
    if spanning is None or not nullity:
        return np.zeros((0, len(matrix)), dtype=np.int64)
    rows = python_integers(spanning).T[:nullity]
    rows //= np.gcd.reduce(rows, axis=1)[:, None]
    _check_size(np.abs(rows).max())
    short = fmpz_mat(saturate(rows.astype(np.int64)).tolist()).lll()
    return python_integers(short).astype(np.int64)


def _check_size(largest: float) -> None:
    if largest >= 2**63:
        raise ValueError(
            "The loops of this complex wind round each other too many times for 64-bit "
            "integers. Supply an integer cocycle in place of one modulo a prime."
        )
