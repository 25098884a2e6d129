"""Exact integer cocycles for the bars of a reduced presentation.

A cocycle that is zero on the spanning forest is fixed by its values on the generators, and two
such cocycles are cohomologous only if equal. Lifting and saturating those values therefore lifts
and saturates the classes.
"""

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.lunes import Presentation
from toral.cohomology.relations import PRIME, Reduction, oriented_edge
from toral.lattice.rational import lift_residues
from toral.lattice.saturation import saturate
from toral.runtime.kernels import int64, kernel


def integer_cocycles(
    keys: NDArray[np.int64],
    presentation: Presentation,
    reduction: Reduction,
    bars: NDArray[np.int64],
    saturated: bool,
) -> NDArray[np.int64]:
    """Cocycles (edges, bars) on the first len(keys) edges, checked against every relation."""
    generators = presentation.generators[presentation.generators < len(keys)]
    lifts = []
    for bar in bars:
        residues = np.zeros(len(generators), np.int64)
        _dual_to_generator(bar, reduction.killer, reduction.span, reduction.terms, residues)
        lifts.append(lift_residues(residues, PRIME))
    if all(lift is not None for lift in lifts):
        cocycles = np.zeros((len(keys), len(bars)), np.int64)
        cocycles[generators] = (saturate(np.array(lifts)) if saturated else np.array(lifts)).T
        if _extend(keys, presentation.apex, presentation.rank, presentation.relations, cocycles):
            return cocycles
    raise ValueError(
        "A chosen class has no integer cocycle with small values at this scale. "
        "Choose another scale, or other classes."
    )


@kernel
def _dual_to_generator(
    bar: int, killer: NDArray, span: NDArray, terms: NDArray, values: NDArray
) -> None:
    """The class that, just before `bar` dies, is 1 on it and 0 on the other live generators."""
    values[bar] = 1
    for generator in range(bar + 1, len(values)):
        if killer[generator] < killer[bar]:
            for term in range(span[generator, 0], span[generator, 1]):
                share = values[terms[term, 0]] * terms[term, 1]
                values[generator] = (values[generator] + share) % PRIME


@kernel
def _extend(
    keys: NDArray, apex: NDArray, rank: NDArray, relations: NDArray, cocycles: NDArray
) -> bool:
    """Fill in each edge from its definition, and tell whether all relations hold."""
    row = 0
    for edge in range(len(keys)):
        u, v, w = keys[edge] & 0xFFFF, keys[edge] >> 16 & 0xFFFF, int64(apex[edge])
        defined = False
        while w >= 0:
            uw, uw_sign = oriented_edge(rank, u, w)
            wv, wv_sign = oriented_edge(rank, w, v)
            for column in range(cocycles.shape[1]):
                value = uw_sign * cocycles[uw, column] + wv_sign * cocycles[wv, column]
                if defined and value != cocycles[edge, column]:
                    return False
                cocycles[edge, column] = value
            defined, w = True, -1
            if row < len(relations) and relations[row, 0] == edge:
                w = relations[row, 1]
                row += 1
    return True
