"""Circular and toroidal coordinates, called as in DREiMac."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.atlas import atlas_of
from toral.cohomology.pipeline import landmark_angles
from toral.dreimac.landmarks import BumpFunction, EMCoords, PartUnity, bump_of, warn_of_uncovered
from toral.estimators.parameters import check_count
from toral.geometry.circle import to_radians
from toral.runtime.threads import threads


class _Angles(EMCoords):
    def _angles(
        self, perc: float, bars: Sequence[int], partunity_fn: BumpFunction, standard_range: bool
    ) -> NDArray[np.float64]:
        classes, scale, radius = self._cover(perc, bars, 1, standard_range)
        with threads(None):
            found = landmark_angles(self._persistence, classes, scale, lambda _: None)
            atlas = atlas_of(self._reference, radius, found.edges, found.harmonic, found.basis)
            turns, covered = atlas.integrate(self._points, bump_of(partunity_fn, radius))
        warn_of_uncovered(covered)
        self._original_gram_matrix, self._change_basis = found.harmonic.gram, found.basis
        self._gram_matrix = found.basis @ found.harmonic.gram @ found.basis.T
        return np.ascontiguousarray(to_radians(turns).T)


class ToroidalCoords(_Angles):
    """Sparse toroidal coordinates, called as in DREiMac.

    Parameters
    ----------
    X : array-like of shape (n_points, n_features)
        With `distance_matrix`, the distances (m, n_points) from the first m points to all.
    n_landmarks : int
        How many landmarks maxmin sampling picks, at most.
    distance_matrix : bool, default=False
    prime : int, default=41
        The field of `_cocycles`, and of degrees 2 and up. Angles come from exact integer classes.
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


class CircularCoords(_Angles):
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
