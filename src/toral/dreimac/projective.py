"""Real projective, lens and complex projective coordinates, called as in DREiMac."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toral.cohomology.complex_projective import complex_projective_map
from toral.cohomology.lens import ClassifyingMap, halving, principal_axes, transitions_of, unit_rows
from toral.dreimac.landmarks import BumpFunction, EMCoords, PartUnity, bump_of, warn_of_uncovered
from toral.estimators.parameters import check_count, check_option
from toral.runtime.threads import threads


def _widths(count: int, last: int, mode: str) -> list[int]:
    if last > count:
        raise ValueError(f"{last} entries were asked of {count} landmarks. Ask for no more.")
    ladders = {
        "exponential": halving(count, last),
        "one-by-one": [*range(count - 1, last, -1), last],
        "direct": [last],
    }
    check_option("projective_dim_red_mode", mode, ladders)
    return ladders[mode]


class _Lens(EMCoords):
    _modular = True

    def _vectors(
        self, perc: float, bar: int, width: int, bump: BumpFunction, standard: bool, mode: str
    ) -> NDArray:
        widths = _widths(self._n_landmarks, width, mode)
        _, scale, radius = self._cover(perc, [check_count("cocycle_idx", bar, 0)], 1, standard)
        with threads(None):
            table = transitions_of(self._persistence, bar, scale)
            lens = ClassifyingMap(
                self._reference, radius, bump_of(bump, radius), self._prime, table
            )
            vectors, covered = lens.project(self._points, lens.principal_axes(self._points, widths))
        warn_of_uncovered(covered)
        return vectors


class ProjectiveCoords(_Lens):
    """Real projective coordinates. See `ToroidalCoords` for the arguments; the prime is 2."""

    def __init__(
        self,
        X: ArrayLike,
        n_landmarks: int,
        distance_matrix: bool = False,
        maxdim: int = 1,
        verbose: bool = False,
    ) -> None:
        super().__init__(X, n_landmarks, distance_matrix, 2, maxdim, verbose)

    def get_coordinates(
        self,
        perc: float = 0.9,
        cocycle_idx: int = 0,
        proj_dim: int = 2,
        partunity_fn: BumpFunction = PartUnity.linear,
        standard_range: bool = True,
        projective_dim_red_mode: str = "exponential",
    ) -> NDArray[np.float64]:
        """Unit vectors (n_points, proj_dim + 1), each the same point as its negative.

        The mode says how axes are dropped: by halves, "one-by-one", or at once ("direct").
        """
        width, mode = check_count("proj_dim", proj_dim, 0) + 1, projective_dim_red_mode
        return self._vectors(perc, cocycle_idx, width, partunity_fn, standard_range, mode)


class LensCoords(_Lens):
    """Lens coordinates. See `ToroidalCoords` for the arguments; degree 1 is modulo the prime."""

    def __init__(
        self,
        X: ArrayLike,
        n_landmarks: int,
        distance_matrix: bool = False,
        prime: int = 3,
        maxdim: int = 1,
        verbose: bool = False,
    ) -> None:
        super().__init__(X, n_landmarks, distance_matrix, prime, maxdim, verbose)

    def get_coordinates(
        self,
        perc: float = 0.9,
        cocycle_idx: int = 0,
        complex_dim: int = 2,
        partunity_fn: BumpFunction = PartUnity.linear,
        standard_range: bool = True,
        projective_dim_red_mode: str = "exponential",
    ) -> NDArray[np.complex128]:
        """Complex unit vectors (n_points, complex_dim), up to the powers of exp(2πi / prime)."""
        width, mode = check_count("complex_dim", complex_dim, 1), projective_dim_red_mode
        vectors = self._vectors(perc, cocycle_idx, width, partunity_fn, standard_range, mode)
        return vectors.astype(np.complex128, copy=False)


class ComplexProjectiveCoords(EMCoords):
    """Complex projective coordinates, from degree 2. They need the `ripser` extra."""

    def __init__(
        self,
        X: ArrayLike,
        n_landmarks: int,
        distance_matrix: bool = False,
        prime: int = 41,
        maxdim: int = 2,
        verbose: bool = False,
    ) -> None:
        degree = check_count("maxdim", maxdim, 2)
        super().__init__(X, n_landmarks, distance_matrix, prime, degree, verbose)

    def get_coordinates(
        self,
        perc: float = 0.5,
        cocycle_idx: int = 0,
        proj_dim: int = 1,
        partunity_fn: BumpFunction = PartUnity.linear,
        standard_range: bool = True,
        check_cocycle_condition: bool = True,
        projective_dim_red_mode: str = "exponential",
    ) -> NDArray[np.complex128]:
        """Complex unit vectors (n_points, proj_dim + 1), up to a phase, for a row of `dgms_[2]`."""
        width = check_count("proj_dim", proj_dim, 0) + 1
        widths = _widths(self._n_landmarks, width, projective_dim_red_mode)
        (bar,), scale, radius = self._cover(perc, [cocycle_idx], 2, standard_range)
        partition, charts = self.get_covering_partition(radius, partunity_fn)
        cocycle = self._higher_cocycles[0][bar]
        # Ripser's bars, and so the scale, are in float32.
        distances = self._dist_land_land.astype(np.float32).astype(np.float64)
        with threads(None):
            images = complex_projective_map(
                distances, scale, cocycle, self._prime, partition.T, charts
            )
            return unit_rows(images @ principal_axes(images, widths))
