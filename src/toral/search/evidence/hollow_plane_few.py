"""Is the best plane of a few points more hollow than chance would make it?

Too few rows cannot be split, so the null is simulated through the same projection pursuit. It is a
sphere, with Gaussian noise in any further dimensions (a Monte Carlo test; Barnard 1963).
"""

from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from toral.search.evidence.monte_carlo import MAX_BATCHES, monte_carlo_p_value
from toral.search.proposers.planes import most_ring_like_planes

_BATCH = 100
LEAST_P_VALUE = 1 / (_BATCH * MAX_BATCHES + 1)


def p_value(plane: NDArray[np.float64], n_dimensions: int, enough: float = 0) -> float:
    """`plane` is that which `most_ring_like_planes` found among so many dimensions.

    A p-value as low as is `enough` is made no more precise.
    """
    observed = float(_filling(plane[None])[0])
    return monte_carlo_p_value(observed, partial(_null, len(plane), n_dimensions), enough=enough)


def _filling(planes: NDArray[np.float64]) -> NDArray[np.float64]:
    """How far the inner half of each plane's points reach towards the middle."""
    radii = np.linalg.norm(planes, axis=2)
    inwards = np.maximum(1 - radii / np.median(radii, axis=1, keepdims=True).clip(1e-12), 0)
    return np.asarray(np.square(inwards).mean(axis=1))


@lru_cache(4096)
def _null(n: int, width: int, batch: int) -> NDArray[np.float64]:
    points = np.random.default_rng([n, width, batch]).normal(size=(_BATCH, n, max(width, 3)))
    points[..., :3] /= np.linalg.norm(points[..., :3], axis=2, keepdims=True)
    points = points[..., :width] - points[..., :width].mean(axis=1, keepdims=True)
    return _filling(most_ring_like_planes(np.linalg.qr(points)[0] * np.sqrt(n)))
