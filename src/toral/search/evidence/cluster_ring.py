"""Do the centres of a few clusters lie evenly round a ring, as an experiment's directions do?

Rows in clusters are evidence of a circle only as so many points.
The statistic is how closely an affine map takes the centres to a regular polygon. The null is
centres drawn from a Gaussian of any covariance, whose whitened principal plane is then uniformly
distributed, and is simulated (as for the shapes of random points; Kendall 1984).
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from toral.model.groups import group_means
from toral.search.evidence.monte_carlo import monte_carlo_p_value

MIN_CLUSTERS = 5  # any three are a regular triangle in some frame, and four are two switches
MAX_CLUSTERS = 24  # with more, the rows themselves make a ring
MIN_CLUSTER_ROWS = 3  # to show that a cluster is tight
MIN_TIGHTNESS = 0.5  # the mean of exp 2πimθ, for m clusters: an sd of a fifth of their spacing
N_COMPONENTS = 4  # principal components in which centres are compared, since later ones add noise
_BATCH = 200


def centres_of(points: NDArray[np.float64], turns: NDArray[np.float64]) -> NDArray | None:
    """Of the clusters, in order round the ring; None unless the angles fall into even clusters."""
    counts = np.arange(MIN_CLUSTERS, MAX_CLUSTERS + 1)
    moments = np.exp(2j * np.pi * np.outer(counts, turns)).mean(axis=1)
    count, moment = counts[np.abs(moments).argmax()], moments[np.abs(moments).argmax()]
    labels = np.rint(count * turns - np.angle(moment) / (2 * np.pi)).astype(np.intp) % count
    if abs(moment) < MIN_TIGHTNESS or np.bincount(labels, minlength=count).min() < MIN_CLUSTER_ROWS:
        return None
    return group_means(points[:, :N_COMPONENTS], labels)


def p_value(centres: NDArray[np.float64]) -> float:
    """In their own principal plane, since some plane makes a polygon of any few points."""
    plane = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)[0][:, :2]
    observed = float(_misfit(plane[None])[0])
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
