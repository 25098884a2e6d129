"""Whether a shape has a loop that exists modulo 2 and not over the integers."""

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.persistence import rips_persistence

MIN_LIFETIME_RATIO = 1.7  # death over birth: longer than the holes in a square or hexagonal grid


def has_torsion(distances: NDArray[np.float64], diagram: NDArray | None = None) -> bool:
    """If, over a long range of scales, more bars live modulo 2 than in the integers' `diagram`."""
    diagram = rips_persistence(distances).diagram if diagram is None else diagram
    modular = rips_persistence(distances, 2).diagram

    def n_long_until(bars: NDArray, death: float) -> int:
        return int(np.sum((MIN_LIFETIME_RATIO * bars[:, 0] < death) & (death <= bars[:, 1])))

    deaths = modular[modular[:, 1] > MIN_LIFETIME_RATIO * modular[:, 0], 1].tolist()
    return any(n_long_until(modular, death) > n_long_until(diagram, death) for death in deaths)
