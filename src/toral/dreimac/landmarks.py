"""What DREiMac's coordinates share: landmarks, their persistence, and the cover."""

import time
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array

from toral.cohomology.filtration import check_vertex_count
from toral.cohomology.lens import PRIME_LIMIT
from toral.cohomology.persistence import (
    check_classes,
    check_prime,
    common_life,
    component_diagram,
    rips_persistence,
)
from toral.cohomology.relations import PRIME
from toral.errors import ToralWarning
from toral.estimators.parameters import check_count, check_range
from toral.geometry.cover import BUMP_FUNCTIONS, Bump
from toral.geometry.landmarks import maxmin
from toral.geometry.metrics import ReferencePoints, fit_metric, reference_from_rows
from toral.geometry.validation import check_distance_matrix, check_finite, check_non_negative
from toral.runtime.extras import require
from toral.runtime.threads import threads

BumpFunction = Callable[[NDArray[np.float64], float], ArrayLike]

# DREiMac keeps the edges strictly under its threshold, and the engine compares in float32.
_JUST_UNDER = 1 - 2.0**-22


class PartUnity:
    """Bump functions of the distances `ds` from a landmark, for balls of radius `r_cover`."""

    @staticmethod
    def linear(ds: NDArray[np.float64], r_cover: float) -> NDArray[np.float64]:
        return r_cover * BUMP_FUNCTIONS["linear"](ds / r_cover)

    @staticmethod
    def quadratic(ds: NDArray[np.float64], r_cover: float) -> NDArray[np.float64]:
        return r_cover**2 * BUMP_FUNCTIONS["quadratic"](ds / r_cover)

    @staticmethod
    def exp(ds: NDArray[np.float64], r_cover: float) -> NDArray[np.float64]:
        return BUMP_FUNCTIONS["exponential"](ds / r_cover)


class EMCoords:
    """The constructor and the steps that all the coordinates have."""

    _modular = False  # whether degree 1 is taken modulo the prime, and not over the integers

    def __init__(
        self,
        X: ArrayLike,
        n_landmarks: int,
        distance_matrix: bool = False,
        prime: int = 41,
        maxdim: int = 1,
        verbose: bool = False,
    ) -> None:
        start = time.perf_counter()
        count = check_count("n_landmarks", n_landmarks, 1)
        if check_count("maxdim", maxdim, 1) > 1:
            ripser = require("ripser", "ripser", f"maxdim={maxdim}").ripser
        if maxdim > 1 or self._modular:
            check_prime(prime, PRIME_LIMIT)
        given = check_array(X, ensure_all_finite=False, input_name="X")
        check_finite(given)
        check_vertex_count(min(count, len(given)))
        with threads(None):
            self._points = _by_rows(given) if distance_matrix else given
            metric = fit_metric("precomputed" if distance_matrix else "euclidean", given)
            if count < len(given):
                self._idx_land = maxmin(
                    given[:, : len(given)] if distance_matrix else given, count, metric
                )
            else:
                self._idx_land = np.arange(len(given))
            if distance_matrix:
                self._reference = ReferencePoints(metric, self._idx_land)
                upper = np.triu(given[np.ix_(self._idx_land, self._idx_land)], 1).astype(np.float64)
                distances = upper + upper.T
            else:
                self._reference, distances = reference_from_rows(metric, given, self._idx_land)
            self._persistence = rips_persistence(distances, int(prime) if self._modular else PRIME)
        diagrams = [component_diagram(self._persistence), self._persistence.diagram.copy()]
        self._higher_cocycles = []
        if maxdim > 1:
            np.fill_diagonal(distances, 0)  # ripser reads rounding error there as late births
            found = ripser(distances, maxdim, coeff=prime, do_cocycles=True, distance_matrix=True)
            for bars, cocycles in zip(found["dgms"][2:], found["cocycles"][2:], strict=True):
                order = np.argsort(bars[:, 0] - bars[:, 1], kind="stable")
                diagrams.append(bars[order])
                self._higher_cocycles.append([cocycles[bar] for bar in order])
        self.dgms_ = self._dgms = diagrams
        self._X, self._prime, self.verbose = X, prime, verbose
        self._n_landmarks, self._dist_land_land = len(distances), distances
        if verbose:
            print(f"Persistence of {len(distances)} landmarks: {time.perf_counter() - start:.3g} s")

    @cached_property
    def _dist_land_data(self) -> NDArray[np.float64]:
        return self._reference.distances(self._points).T

    @property
    def _coverage(self) -> float:
        """The distance from the landmarks to the point farthest from them."""
        return float(self._dist_land_data.min(axis=0).max())

    @cached_property
    def _cocycles(self) -> list[list[NDArray[np.int64]]]:
        return [
            [],
            [self._cocycle(bar) for bar in range(len(self._dgms[1]))],
            *self._higher_cocycles,
        ]

    def _cocycle(self, bar: int) -> NDArray[np.int64]:
        last = np.nextafter(self._persistence.diagram[bar, 1], 0)
        edges, values = self._persistence.cocycles([bar], last)
        values = values[:, 0] % self._prime
        return np.column_stack([edges[:, ::-1], values])[values != 0]

    def get_representative_cocycle(
        self, cohomology_class: int, homological_dimension: int
    ) -> tuple[float, float, NDArray[np.int64]]:
        """The birth and death of a row of a diagram, and a cocycle that holds between them.

        Each row of the cocycle is a simplex of landmarks, and then its value modulo the prime.
        """
        degree = check_count("homological_dimension", homological_dimension, 1)
        if degree >= len(self._dgms):
            raise ValueError(f"Degree {degree} was not computed. Pass maxdim={degree}.")
        (bar,) = check_classes([cohomology_class], len(self._dgms[degree]))
        birth, death = self._dgms[degree][bar]
        return (
            birth,
            death,
            self._higher_cocycles[degree - 2][bar] if degree > 1 else self._cocycle(bar),
        )

    def get_cover_radius(
        self, perc: float, cohomdeath_rips: float, cohombirth_rips: float, standard_range: bool
    ) -> tuple[float, float]:
        """The radius of the balls, and the scale, for a bar's birth and death (in that order)."""
        share, birth, death = check_range("perc", perc, 0, 1), cohomdeath_rips, cohombirth_rips
        earliest = 2 * birth if standard_range else birth
        if earliest > death:
            raise ValueError(
                f"The classes are too short for the standard range, which needs the death "
                f"({death:.6g}) to be at least twice the birth ({birth:.6g}). "
                "Pass standard_range=False."
            )
        self._rips_threshold = earliest + share * (death - earliest)
        self._r_cover = self._rips_threshold / 2
        return self._r_cover, self._rips_threshold

    def get_covering_partition(
        self, r_cover: float, partunity_fn: BumpFunction
    ) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """The partition of unity (n_landmarks, n_points), and the first ball round each point."""
        inside = self._dist_land_data < r_cover
        weights = np.zeros(inside.shape)
        weights[inside] = bump_of(partunity_fn, r_cover)(self._dist_land_data[inside] / r_cover)
        alone = weights.sum(axis=0) == 0
        warn_of_uncovered(~alone)
        nearest = self._dist_land_data[:, alone].argmin(axis=0)
        weights[nearest, alone] = inside[nearest, alone] = True
        return weights / weights.sum(axis=0), inside.argmax(axis=0)

    def _cover(
        self, perc: float, bars: Sequence[int], degree: int, standard_range: bool
    ) -> tuple[list[int], float, float]:
        """The checked rows of a diagram, the longest edge to keep, and the radius of the balls."""
        diagram = self._dgms[degree] if degree > 1 else self._persistence.diagram
        classes = check_classes(bars, len(diagram))
        birth, death = common_life(diagram, classes)
        radius, threshold = self.get_cover_radius(perc, birth, death, standard_range)
        return classes, max(threshold * _JUST_UNDER, birth), radius


def warn_of_uncovered(covered: NDArray[np.bool_]) -> None:
    if not covered.all():
        warnings.warn(
            f"{np.sum(~covered):,} of {len(covered):,} points are not covered by a landmark, "
            "and got the coordinates of the nearest. Use more landmarks or a larger perc.",
            ToralWarning,
            stacklevel=4,
        )


def _by_rows(distances: NDArray) -> NDArray:
    """DREiMac's distance matrix has a column for each point, and Toral's a row."""
    m, n = distances.shape
    if m > n:
        raise ValueError(
            f"The distance matrix has shape {distances.shape}. It needs a column for every point "
            "and a row for each of the first points: transpose it, or give a square matrix."
        )
    check_non_negative(distances)
    try:
        check_distance_matrix(distances[:, :m])
    except ValueError as error:
        # DREiMac's own Moore space is not symmetric, so that alone cannot be refused.
        check_distance_matrix(np.maximum(distances[:, :m], distances[:, :m].T))
        warnings.warn(f"{error} Only the row of the earlier landmark is read.", ToralWarning, 3)
    return distances.T


def bump_of(partunity_fn: BumpFunction, radius: float) -> Bump:
    def bump(depths: NDArray[np.float64]) -> NDArray[np.float64]:
        distances, weights = depths * radius, np.empty_like(depths)
        weights[:] = partunity_fn(distances, radius)
        if not (valid := np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError(
                f"partunity_fn gave {weights[~valid][0]} at distance {distances[~valid][0]:.6g}. "
                "Use a function that is finite and not negative inside the balls."
            )
        return weights

    return bump
