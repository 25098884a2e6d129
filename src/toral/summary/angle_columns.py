"""Notice columns that are angles already."""

from collections.abc import Callable
from typing import Any

import numpy as np

from toral.errors import warn

# A column is taken for an angle if it lies within one of these ranges and crowds both its ends.
_MIN_ROWS_FOR_ANGLES = 50
_END_WIDTH = 1 / 36  # of the range: ten degrees
_MIN_SHARE_AT_END = 0.02  # of the rows; a uniform angle puts 0.028 there
_MAX_GAP_AT_END = 0.01  # of the range, between the end and the nearest value
_ANGLE_RANGES = ((-np.pi, np.pi), (0, 2 * np.pi), (-180, 180), (0, 360))


def warn_of_angle_columns(points: Any, describe: Callable[[int], str]) -> None:
    """If columns fill a whole turn up to both its ends, where Euclidean distance tears them."""
    if not isinstance(points, np.ndarray) or len(points) < _MIN_ROWS_FOR_ANGLES:
        return
    sample = points[:: -(-points.size // 2**18), :256].astype(float)
    is_angle = np.zeros(sample.shape[1], bool)
    for low, high in _ANGLE_RANGES:
        to_ends = np.stack([sample - low, high - sample]) / (high - low)
        inside = to_ends.min(axis=(0, 1)) > -1e-4  # but for rounding
        crowded = (to_ends < _END_WIDTH).mean(axis=1) > _MIN_SHARE_AT_END
        reached = to_ends.min(axis=1) < _MAX_GAP_AT_END
        is_angle |= inside & crowded.all(axis=0) & reached.all(axis=0)
    if not is_angle.any():
        return
    which = [describe(j) for j in np.flatnonzero(is_angle)[:5].tolist()]
    message = (
        f"Some columns look like angles ({', '.join(which)}), and distances would tear them apart "
        "at the seam. If they are, give the cosine and sine of each instead."
    )
    warn(message)
