"""Whether rows are in an order that means something."""

import numpy as np
from numpy.typing import NDArray

from toral.geometry.euclidean import dense
from toral.model import thresholds


def rows_depend(points: NDArray) -> bool:
    """Whether each row clearly resembles, or opposes, the one or two before it."""
    some = np.array(dense(points[: 4 * thresholds.SAMPLED, :512]), float)
    some = np.nan_to_num(some - np.nanmean(some, axis=0))
    some /= np.sqrt(np.square(some).mean(axis=0)) + 1e-300
    # A correlation that could carry a phase, and that is four standard errors from 0.
    least = max(thresholds.REPEATING, 4 / np.sqrt(len(some)))
    return any(abs(np.mean(some[lag:] * some[:-lag])) > least for lag in (1, 2))
