"""Neighbouring columns that are the cosine and the sine of one angle, as a dihedral's are."""

import numpy as np
from numpy.typing import NDArray

TOLERANCE = 1e-3  # of their length, for values that were saved with four decimals


def unit_pairs(values: NDArray) -> list[int]:
    """The column of each cosine."""
    firsts: list[int] = []
    for column in np.flatnonzero(_are_units(values[:2, :-1], values[:2, 1:])).tolist():
        if column - 1 not in firsts[-1:] and _are_units(values[:, column], values[:, column + 1]):
            firsts.append(column)
    return firsts


def _are_units(cosines: NDArray, sines: NDArray) -> NDArray[np.bool_]:
    return np.asarray(np.abs(np.hypot(cosines, sines, dtype=float) - 1).max(axis=0) < TOLERANCE)
