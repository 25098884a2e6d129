"""Whether two angles are the same circle."""

import numpy as np
from numpy.typing import NDArray

from toral.model.runs import compared_rows

# Mean cosines between two angles, after the best sign and offset.
MIN_COSINE_RELATED = 0.5  # midway from chance to certainty: they go round the same hole
MIN_COSINE_SAME = 0.75  # and one can stand in for the other
N_SECTORS = 24  # of an angle's density; finer detail tells where a row is, and not its angle


def agreement(first: NDArray[np.float64], second: NDArray[np.float64]) -> tuple[float, int]:
    """The mean cosine between two angles after the best offset and sign, and that sign."""
    rows = compared_rows(len(first))
    first, second = first[rows], second[rows]
    weights = inverse_density(first) + inverse_density(second)
    sums = [abs(weights @ np.exp(2j * np.pi * (first - sign * second))) for sign in (1, -1)]
    return max(sums) / weights.sum(), 1 - 2 * int(np.argmax(sums))


def same_class(first: NDArray[np.float64], second: NDArray[np.float64]) -> bool:
    return agreement(first, second)[0] > MIN_COSINE_SAME


def inverse_density(turns: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights under which an angle is uniform, so that where it stands still counts for little."""
    mean = np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi)
    sectors = np.rint((turns - mean) * N_SECTORS).astype(np.intp) % N_SECTORS
    return 1 / np.bincount(sectors)[sectors]
