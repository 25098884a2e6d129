"""Cocycles, exact over the integers or modulo a prime, for the bars of a reduced presentation.

A cocycle that is zero on the spanning forest is fixed by its values on the generators, and two
such cocycles are cohomologous only if equal. Lifting and saturating those values therefore lifts
and saturates the classes.
"""

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.lunes import Presentation, oriented
from toral.cohomology.relations import PRIME, Reduction, residue
from toral.lattice.rational import lift_residues
from toral.lattice.saturation import saturate
from toral.runtime.kernels import int64, kernel


def bar_cocycles(
    presentation: Presentation, reduction: Reduction, bars: NDArray[np.int64], saturated: bool
) -> NDArray[np.int64]:
    """Cocycles (edges, bars), checked against every relation: integers, or a small prime's."""
    generators, prime = presentation.generators, reduction.prime
    duals = np.zeros((len(bars), len(generators)), np.int64)
    for bar, dual in zip(bars, duals, strict=True):
        _dual_to_generator(bar, reduction.killer, reduction.span, reduction.terms, prime, dual)
    lifts = [lift_residues(dual, prime) if prime == PRIME else dual for dual in duals]
    if all(lift is not None for lift in lifts):
        values, modulus = np.array(lifts), 0 if prime == PRIME else prime
        cocycles = np.zeros((presentation.n_edges, len(bars)), np.int64)
        cocycles[generators] = (saturate(values) if saturated and not modulus else values).T
        _extend(presentation.sides, modulus, cocycles)
        if not boundary_sums(cocycles, presentation.relations, modulus).any():
            return cocycles
    raise ValueError(
        "A chosen class has no integer cocycle with small values at this scale. "
        "Choose another scale, or other classes."
    )


def boundary_sums(cochains: NDArray, triangles: NDArray, modulus: int = 0) -> NDArray[np.int64]:
    """The sums of cochains (edges, k) round triangles, given as rows (uv, uw, wv)."""
    sums = -cochains[triangles[:, 0]]
    for side in triangles.T[1:]:
        sums += cochains[np.maximum(side, ~side)] * np.where(side < 0, -1, 1)[:, None]
    return sums % modulus if modulus else sums


@kernel
def _dual_to_generator(
    bar: int, killer: NDArray, span: NDArray, terms: NDArray, prime: int, values: NDArray
) -> None:
    """The class that, just before `bar` dies, is 1 on it and 0 on the other live generators."""
    values[bar] = 1
    for generator in range(bar + 1, len(values)):
        if killer[generator] < killer[bar]:
            for term in range(span[generator, 0], span[generator, 1]):
                share = values[terms[term, 0]] * terms[term, 1]
                values[generator] = residue(values[generator] + share, prime)


@kernel
def _extend(sides: NDArray, modulus: int, cocycles: NDArray) -> None:
    """Fill in each edge from its definition."""
    for edge in range(len(sides)):
        if sides[edge, 0] != sides[edge, 1]:
            uw, uw_sign = oriented(int64(sides[edge, 0]))
            wv, wv_sign = oriented(int64(sides[edge, 1]))
            for column in range(cocycles.shape[1]):
                value = uw_sign * cocycles[uw, column] + wv_sign * cocycles[wv, column]
                cocycles[edge, column] = value % modulus if modulus and value else value
