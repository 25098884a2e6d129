"""Is the middle of a plane empty, on rows that took no part in choosing the plane?

The null has three parts, and the p-value is the largest of theirs (the intersection-union rule).

- The plane is as full as the shadow of a sphere, which is emptier in the middle than a disc or a
  Gaussian. The test is the truncated product of Zaykin, Zhivotovsky, Westfall and Weir (2002).
- Its axes are independent, as two on-off features are. They make a square with a hole, but the
  middle is as full as the product of the margins says. The test is Fisher's exact one. It takes
  all the rows, since switches fix their own plane, whichever rows look for it.
- The features are independent, or are mixtures of independent sources. Three switches can make a
  hollow hexagon, but shuffling each of them leaves it hollow. The test is binomial.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, gammainc, gammaln

TRUNCATION = 1 / 3  # the innermost share of the null's mass, in which rows count against a hole
MIDDLE_RADIUS = 0.5  # of the median radius
STRIP_HALF_WIDTH = 0.5  # of the median radius: a square's corners are at 0.71 on each axis
_N_ROTATIONS = 30  # within a quarter turn, which holds every pair of axes
_ROTATIONS = np.exp(0.5j * np.pi * np.arange(_N_ROTATIONS) / _N_ROTATIONS)


def p_value(
    plane: NDArray[np.float64], proposing: NDArray[np.bool_], shuffled: Sequence[NDArray] = ()
) -> float:
    """`plane` is (n, 2), centred on the hole. The `proposing` rows chose it.

    `shuffled` are sets of rows with independent features or sources, in the same plane.
    """
    radius = median_radius(plane[proposing])
    p_values = [sphere_p_value(plane[~proposing], radius), binary_features_p_value(plane)]
    return max(p_values + [independent_features_p_value(plane, s, radius) for s in shuffled])


def median_radius(plane: NDArray[np.float64]) -> float:
    return float(np.median(np.linalg.norm(plane, axis=1)))


def sphere_p_value(plane: NDArray[np.float64], radius: float) -> float:
    """Under the null, the share u of the mass within `radius` that lies inside a row is uniform.

    So the count of u under the truncation is binomial, and their -Σ log u has a gamma law.
    """
    squares = np.vecdot(plane, plane) / max(radius**2, 1e-300)
    inside = 2 * (1 - np.sqrt(1 - 3 / 4 * squares[squares <= 1]))  # Archimedes' theorem on zones
    depth = np.log(np.maximum(TRUNCATION / (inside + 1e-300), 1)).sum()
    n = len(inside)
    count_chances = np.diff(bdtr(np.arange(n + 1), n, TRUNCATION))
    return float((1 - TRUNCATION) ** n + count_chances @ gammainc(np.arange(1, n + 1), depth))


def binary_features_p_value(plane: NDArray[np.float64]) -> float:
    """The largest, over rotations, of the chance that so few rows lie in both axes' strips."""
    variances, axes = np.linalg.eigh(np.cov(plane.T))
    white = plane @ axes / np.sqrt(variances + 1e-12 * variances[-1] + 1e-300)  # so they are square
    radius = median_radius(white)
    rotated = np.outer(_ROTATIONS, white[:, 0] + 1j * white[:, 1])
    first, second = (abs(axis) < STRIP_HALF_WIDTH * radius for axis in (rotated.real, rotated.imag))
    in_first, in_second, in_both = (strip.sum(axis=1) for strip in (first, second, first & second))
    tables = zip(in_both, in_first, in_second, strict=True)
    return max(_hypergeometric_cdf(*table, len(plane)) for table in tables)


def independent_features_p_value(plane: NDArray, shuffled: NDArray, radius: float) -> float:
    seen, if_independent = (
        np.linalg.norm(p, axis=1) < MIDDLE_RADIUS * radius for p in (plane, shuffled)
    )
    return float(bdtr(seen.sum(), len(plane), if_independent.mean()))


def _hypergeometric_cdf(n_both: int, n_first: int, n_second: int, n: int) -> float:
    # scipy.stats has this, but importing it would take as long as a small fit.
    def log_choose(total: int, chosen: NDArray | int) -> NDArray[np.float64]:
        return np.asarray(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1))

    counts = np.arange(max(n_first + n_second - n, 0), n_both + 1)
    logs = log_choose(n_first, counts) + log_choose(n - n_first, n_second - counts)
    return float(min(np.exp(logs - log_choose(n, n_second)).sum(), 1))
