"""Arithmetic and colours for angles in radians, called as in DREiMac."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toral.estimators.parameters import check_count

_TURN = 2 * np.pi
_BINS = 50


class CircleMapUtils:
    """Functions of arrays of angles in [0, 2π)."""

    @staticmethod
    def offset(circle_map: ArrayLike, offset: float) -> NDArray[np.float64]:
        """The angles, rotated by `offset` turns."""
        return np.mod(np.add(circle_map, _TURN * offset), _TURN)

    @staticmethod
    def center(circle_map: ArrayLike) -> NDArray[np.float64]:
        """The angles, rotated so that the fullest of 50 bins starts at π."""
        counts, borders = np.histogram(circle_map, _BINS)
        return CircleMapUtils.offset(circle_map, 0.5 - borders[counts.argmax()] / _TURN)

    @staticmethod
    def linear_combination(
        circle_maps: ArrayLike, linear_combination_matrix: ArrayLike
    ) -> NDArray[np.float64]:
        """Whole combinations, (l, k) or (k,), of the rows of `circle_maps` (k, n)."""
        angles, weights = np.asarray(circle_maps), np.asarray(linear_combination_matrix)
        if angles.ndim != 2 or weights.ndim not in (1, 2) or weights.shape[-1] != len(angles):
            raise ValueError(
                f"The angles have shape {angles.shape} and the combinations {weights.shape}. "
                "Give a row for each angle, and a coefficient for each of those rows."
            )
        return np.mod(weights @ angles, _TURN)

    @staticmethod
    def to_sinebow(circle_map: ArrayLike) -> NDArray[np.float64]:
        """Red, green and blue on a last axis: three cosines, a third of a turn apart."""
        return (1 - np.cos(np.subtract.outer(circle_map, _TURN * np.arange(3) / 3))) / 2

    @staticmethod
    def levelset_coloring(
        circle_map: ArrayLike, n_levelsets: int = 4, smoothing: float = 0.25
    ) -> NDArray[np.float64]:
        """Values from 0 to 1 that make `n_levelsets` stripes, with edges this soft."""
        waves = np.multiply(circle_map, check_count("n_levelsets", n_levelsets, 1) / _TURN) % 1
        if smoothing == 0:
            return np.floor(2 * waves)
        return (1 + np.tanh((0.5 - np.abs(2 * waves - 1)) / smoothing)) / 2
