"""DREiMac's circular and toroidal coordinates, on Toral's engine: change only the import."""

import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array

from toral.cohomology.atlas import atlas_of
from toral.cohomology.filtration import check_vertex_count
from toral.cohomology.persistence import (
    check_classes,
    common_life,
    component_diagram,
    rips_persistence,
)
from toral.cohomology.pipeline import landmark_angles
from toral.errors import ToralWarning
from toral.estimators.base import check_count, check_range
from toral.geometry.circle import to_radians
from toral.geometry.cover import BUMPS
from toral.geometry.landmarks import maxmin
from toral.geometry.metrics import fit_metric, reference_among
from toral.geometry.validation import check_distance_matrix, check_finite, check_non_negative
from toral.runtime.extras import require
from toral.runtime.threads import threads

__all__ = ["CircularCoords", "PartUnity", "ToroidalCoords"]

BumpFunction = Callable[[NDArray[np.float64], float], ArrayLike]

# DREiMac keeps the edges strictly under its threshold, and the engine compares in float32.
_JUST_UNDER = 1 - 2.0**-22


class PartUnity:
    """Bump functions of the distances `ds` from a landmark, for balls of radius `r_cover`."""

    @staticmethod
    def linear(ds: NDArray[np.float64], r_cover: float) -> NDArray[np.float64]:
        return r_cover * BUMPS["linear"](ds / r_cover)

    @staticmethod
    def quadratic(ds: NDArray[np.float64], r_cover: float) -> NDArray[np.float64]:
        return r_cover**2 * BUMPS["quadratic"](ds / r_cover)

    @staticmethod
    def exp(ds: NDArray[np.float64], r_cover: float) -> NDArray[np.float64]:
        return BUMPS["exponential"](ds / r_cover)


class _Landmarks:
    """The constructor that both classes have, and the angles of any classes."""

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
            _check_prime(prime)
        given = check_array(X, ensure_all_finite=False, input_name="X")
        check_finite(given)
        check_vertex_count(min(count, len(given)))
        with threads(None):
            self._points = _by_rows(given) if distance_matrix else given
            metric = fit_metric("precomputed" if distance_matrix else "euclidean", given)
            if count < len(given):
                self._idx_land = maxmin(self._points[: len(given)], count, metric)
            else:
                self._idx_land = np.arange(len(given))
            self._reference, distances = reference_among(metric, self._points, self._idx_land)
            self._persistence = rips_persistence(distances)
        diagrams = [component_diagram(self._persistence), self._persistence.diagram.copy()]
        if maxdim > 1:
            np.fill_diagonal(distances, 0)  # ripser reads rounding error there as late births
            for bars in ripser(distances, maxdim, coeff=prime, distance_matrix=True)["dgms"][2:]:
                diagrams.append(bars[np.argsort(bars[:, 0] - bars[:, 1], kind="stable")])
        self.dgms_ = self._dgms = diagrams
        self._n_landmarks = len(self._idx_land)
        if verbose:
            print(f"Persistence of {len(distances)} landmarks: {time.perf_counter() - start:.3g} s")

    def _angles(
        self, perc: float, bars: Sequence[int], partunity_fn: BumpFunction, standard_range: bool
    ) -> NDArray[np.float64]:
        share = check_range("perc", perc, 0, 1)
        classes = check_classes(bars, len(self._persistence.diagram))
        birth, death = common_life(self._persistence.diagram, classes)
        earliest = 2 * birth if standard_range else birth
        if earliest > death:
            raise ValueError(
                f"Classes {classes} are too short for the standard range, which needs the death "
                f"({death:.6g}) to be at least twice the birth ({birth:.6g}). "
                "Pass standard_range=False."
            )
        threshold = earliest + share * (death - earliest)
        scale, radius = max(threshold * _JUST_UNDER, birth), threshold / 2
        with threads(None):
            found = landmark_angles(self._persistence, classes, scale, lambda _: None)
            atlas = atlas_of(self._reference, radius, found.edges, found.harmonic, found.basis)
            turns, covered = atlas.integrate(
                self._points, lambda depths: _weights(partunity_fn, depths * radius, radius)
            )
        if not covered.all():
            warnings.warn(
                f"{np.sum(~covered):,} of {len(covered):,} points are not covered by a landmark, "
                "and got the angles of the nearest. Use more landmarks or a larger perc.",
                ToralWarning,
                stacklevel=3,
            )
        self._rips_threshold, self._r_cover = threshold, radius
        self._original_gram_matrix, self._change_basis = found.harmonic.gram, found.basis
        self._gram_matrix = found.basis @ found.harmonic.gram @ found.basis.T
        return np.ascontiguousarray(to_radians(turns).T)


class ToroidalCoords(_Landmarks):
    """Sparse toroidal coordinates, called as in DREiMac.

    Parameters
    ----------
    X : array-like of shape (n_points, n_features)
        With `distance_matrix`, the distances (m, n_points) from the first m points to all.
    n_landmarks : int
        How many landmarks maxmin sampling picks, at most.
    distance_matrix : bool, default=False
    prime : int, default=41
        The field for degrees 2 and up. Degree 1 is computed with exact integer classes.
    maxdim : int, default=1
        The highest degree in `dgms_`. More than 1 needs the `ripser` extra.
    verbose : bool, default=False
        Print how long persistence took.

    Attributes
    ----------
    dgms_ : list of ndarray of shape (n_bars, 2)
        The diagram in each degree; from degree 1 on, longest bar first. Also named `_dgms`.

    Examples
    --------
    >>> from toral.datasets import torus
    >>> ToroidalCoords(torus(2000)[0], 300).get_coordinates(cocycle_idxs=[0, 1]).shape
    (2, 2000)
    """

    def get_coordinates(
        self,
        perc: float = 0.5,
        cocycle_idxs: Sequence[int] = (0,),
        partunity_fn: BumpFunction = PartUnity.linear,
        standard_range: bool = True,
        check_cocycle_condition: bool = True,
    ) -> NDArray[np.float64]:
        """Radians in [0, 2π), of shape (len(cocycle_idxs), n_points), lowest energy first.

        Parameters
        ----------
        perc : float, default=0.5
            Where the scale lies, from the start of the range (0) to the earliest death (1).
        cocycle_idxs : sequence of int, default=(0,)
            Rows of `dgms_[1]`.
        partunity_fn : callable, default=PartUnity.linear
            Takes an array of distances and the radius of the balls, and returns a weight for each.
        standard_range : bool, default=True
            Start the range at twice the latest birth. If False, start at that birth.
        check_cocycle_condition : bool, default=True
            Ignored: cocycles are always checked.
        """
        return self._angles(perc, cocycle_idxs, partunity_fn, standard_range)


class CircularCoords(_Landmarks):
    """Sparse circular coordinates, called as in DREiMac. See `ToroidalCoords` for the arguments."""

    def get_coordinates(
        self,
        perc: float = 0.5,
        cocycle_idx: int = 0,
        partunity_fn: BumpFunction = PartUnity.linear,
        standard_range: bool = True,
        check_cocycle_condition: bool = True,
    ) -> NDArray[np.float64]:
        """Radians in [0, 2π), of shape (n_points,), for the row `cocycle_idx` of `dgms_[1]`."""
        bar = check_count("cocycle_idx", cocycle_idx, 0)
        return self._angles(perc, [bar], partunity_fn, standard_range)[0]


def _by_rows(distances: NDArray) -> NDArray:
    """DREiMac's distance matrix has a column for each point, and Toral's a row."""
    m, n = distances.shape
    if m > n:
        raise ValueError(
            f"The distance matrix has shape {distances.shape}. It needs a column for every point "
            "and a row for each of the first points: transpose it, or give a square matrix."
        )
    check_non_negative(distances)
    check_distance_matrix(distances[:, :m])
    return distances if m == n else distances.T


def _check_prime(prime: Any) -> None:
    # Ripser keeps a coefficient in one signed byte.
    if check_count("prime", prime, 2) > 127 or any(prime % d == 0 for d in range(2, prime)):
        raise ValueError(f"prime is {prime}. With maxdim above 1, use a prime under 128.")


def _weights(bump: BumpFunction, distances: NDArray[np.float64], radius: float) -> NDArray:
    weights = np.empty_like(distances)
    weights[:] = bump(distances, radius)
    if not (valid := np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(
            f"partunity_fn gave {weights[~valid][0]} at distance {distances[~valid][0]:.6g}. "
            "Use a function that is finite and not negative inside the balls."
        )
    return weights
