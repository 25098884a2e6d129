"""Cup products of classes of degree 1, with no cohomology of degree 2.

The product of α and β is zero where some cochain γ has, on every triangle uwv,
γ(uw) + γ(wv) - γ(uv) = β(uw) α(wv) - α(uw) β(wv). The definitions of a presentation fix γ from
its values on the generators, so each relation is a linear equation in those, with a constant term.
One that contradicts the earlier ones closes a surface, and what is left of its constant is (twice)
the value of the product on that surface.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.lunes import Presentation, oriented
from toral.cohomology.persistence import Persistence, check_classes, common_life
from toral.cohomology.relations import NEVER, PRIME, Reduction
from toral.runtime.kernels import int64, kernel


def cup_products(persistence: Persistence, classes: Sequence[int]) -> NDArray[np.float64]:
    """The scale from which the cup product of each two classes is not zero.

    Two classes have a product where the complex holds a closed surface that their angles wrap
    round the torus. On loops that are merely joined, they have none.

    Parameters
    ----------
    persistence
        The result of `toral.persistent_cohomology`, over the integers.
    classes : sequence of int
        Rows of its diagram that are alive together at some scale.

    Returns
    -------
    ndarray of shape (k, k)
        Symmetric. Infinite on the diagonal, and for a product that is still zero (over the
        rationals) when the first of the classes dies.

    Examples
    --------
    >>> import toral
    >>> cells = np.indices((6, 6)).reshape(2, -1).T
    >>> steps = np.abs(cells[:, None] - cells)
    >>> torus = np.linalg.norm(np.minimum(steps, 6 - steps), axis=2)
    >>> cup_products(toral.persistent_cohomology(torus), [0, 1]).round(2)
    array([[ inf, 1.41],
           [1.41,  inf]])
    """
    if not isinstance(persistence, Persistence) or persistence._reduction.prime != PRIME:
        raise ValueError("Pass the result of toral.persistent_cohomology, computed with no prime.")
    rows = check_classes(classes, len(persistence.diagram))
    death = common_life(persistence.diagram, rows)[1]
    presentation, cocycles = persistence._cocycles(rows, np.nextafter(death, 0), saturate=False)
    closing, forms = closed_surfaces(presentation, cocycles)
    scales = persistence._filtration.lengths(closing)[:, None, None]
    return np.where(forms != 0, scales, np.inf).min(axis=0, initial=np.inf)


def closed_surfaces(
    presentation: Presentation, cocycles: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The edges, in order, that close a surface on which the products take independent values.

    With them come those values (surfaces, k, k), as residues, each surface's up to a factor and
    up to multiples of the earlier ones.
    """
    k = cocycles.shape[1]
    pairs = np.column_stack(np.triu_indices(k, 1))
    constants = np.empty((len(presentation.relations), len(pairs)), np.int64)
    gamma = np.zeros((presentation.n_edges, len(pairs)), np.int32)
    _constants(presentation.sides, presentation.relations, cocycles, pairs, gamma, constants)
    reduction = Reduction(presentation.n_edges, constants=constants)
    reduction.extend(presentation)
    killer = reduction.killer[: len(pairs)]
    killed = np.argsort(killer)[: np.count_nonzero(killer != NEVER)]
    forms = np.zeros((len(killed), k, k), np.int64)
    for form, pair in zip(forms, killed, strict=True):
        others, values = reduction.terms[slice(*reduction.span[pair])].T
        form[*pairs[pair]], form[*pairs[others].T] = -1, values
    return presentation.relations[killer[killed], 0], (forms - forms.mT) % PRIME


@kernel
def _along(
    first: int, second: int, cocycles: NDArray, a: int, b: int, gamma: NDArray, pair: int
) -> int:
    """The γ that a triangle's two sides give to the third."""
    (uw, uw_sign), (wv, wv_sign) = oriented(int64(first)), oriented(int64(second))
    area = cocycles[uw, a] * cocycles[wv, b] - cocycles[uw, b] * cocycles[wv, a]
    return uw_sign * gamma[uw, pair] + wv_sign * gamma[wv, pair] + uw_sign * wv_sign * area


@kernel
def _constants(
    sides: NDArray, relations: NDArray, cocycles: NDArray, pairs: NDArray, gamma: NDArray,
    constants: NDArray,
) -> None:  # fmt: skip
    """By how much each relation fails if γ is zero on the generators."""
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        for edge in range(len(sides)):
            uw, wv = int64(sides[edge, 0]), int64(sides[edge, 1])
            if uw != wv:
                gamma[edge, pair] = _along(uw, wv, cocycles, a, b, gamma, pair) % PRIME
        for row in range(len(relations)):
            total = _along(relations[row, 1], relations[row, 2], cocycles, a, b, gamma, pair)
            constants[row, pair] = (total - gamma[relations[row, 0], pair]) % PRIME
