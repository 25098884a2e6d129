"""The circle R/Z, and the radians in which results are given."""

import numpy as np
from numpy.typing import ArrayLike

ROUNDING_TOLERANCE = 1e-9  # turns
MIN_POINTS = 4  # the fewest that can surround a hole
_TURN = np.array(2 * np.pi)


def to_radians(turns: ArrayLike) -> np.ndarray:
    """Points of R/Z as radians in [0, 2π). NaN stays NaN."""
    turns = np.asarray(turns, float)
    # A tiny negative number rounds up to a whole turn, which the remainder makes 0.
    return np.fmod((turns - np.floor(turns)) * _TURN, _TURN)


def wrap(turns: ArrayLike) -> np.ndarray:
    """The representatives in [-1/2, 1/2] of points of R/Z."""
    turns = np.asarray(turns, dtype=np.float64)
    return turns - np.rint(turns)


def snap_to_origin(turns: np.ndarray) -> None:
    """In place, so that rounding does not decide whether the origin is at 0 or at a whole turn."""
    turns[np.abs(wrap(turns)) < ROUNDING_TOLERANCE] = 0
