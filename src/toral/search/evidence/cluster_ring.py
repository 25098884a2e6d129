"""Do the centres of a few clusters lie evenly round a ring, as an experiment's directions do?

The statistic is how closely an affine map takes the centres to a regular polygon. The null is
centres drawn from a Gaussian of any covariance, whose whitened principal plane is then uniformly
distributed, and is simulated (as for the shapes of random points; Kendall 1984).
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from toral.search.evidence.monte_carlo import monte_carlo_p_value

_BATCH = 200


def p_value(centres: NDArray[np.float64]) -> float:
    """`centres` are (n, 2), in their own principal plane."""
    observed = float(_misfit(centres[None])[0])
    return monte_carlo_p_value(observed, lambda batch: _null(len(centres), batch))


def _misfit(centres: NDArray[np.float64]) -> NDArray[np.float64]:
    """The share of a regular polygon's variance that each set of centres cannot predict."""
    white = np.linalg.qr(centres - centres.mean(axis=1, keepdims=True))[0]
    n, order = white.shape[1], np.argsort(np.arctan2(white[..., 1], white[..., 0]), axis=1)
    polygon = np.exp(2j * np.pi * np.arange(n) / n)
    fitted = polygon @ np.take_along_axis(white, order[..., None], axis=1)
    return np.asarray(1 - np.square(np.abs(fitted)).sum(axis=1) / n)


@lru_cache(1024)
def _null(n: int, batch: int) -> NDArray[np.float64]:
    return _misfit(np.random.default_rng([n, batch]).normal(size=(_BATCH, n, 2)))
