"""What the generators share: their types, and noise."""

import numpy as np
from numpy.typing import NDArray

from toral.estimators.parameters import check_range

TURN = 2 * np.pi

Seed = int | np.random.Generator | None
Sample = tuple[NDArray[np.float64], NDArray[np.float64]]


def with_noise(values: NDArray, noise: float, rng: np.random.Generator) -> NDArray[np.float64]:
    """Add Gaussian noise of standard deviation `noise` to each value."""
    return values + rng.normal(0, check_range("noise", noise, 0, 1e100), values.shape)
