"""Points whose features, or whose independent components, are drawn independently of each other.

A hole that they still have is one between switches, and not that of a ring.
"""

import numpy as np
from numpy.typing import NDArray

from toral.geometry.neighbors import nearest
from toral.search.graph import NeighborGraph

N_MIXED_COMPONENTS = 6  # the leading ones, which are unmixed; more switches leave no hollow plane
REACH_QUANTILE = 0.99  # of the distances from point to nearest point, beyond which one strays
MAX_STRAY_SHARE = 0.1
_N_SHUFFLED, _N_COMPARED, _N_ITERATIONS = 3000, 300, 30


def shuffled_columns(values: NDArray) -> NDArray:
    draws = np.random.default_rng(0).integers(len(values), size=(_N_SHUFFLED, values.shape[1]))
    return np.take_along_axis(values, draws, axis=0)


def shuffled_sources(graph: NeighborGraph) -> NDArray[np.float64] | None:
    """None if they stray from the graph's points, which are then no mixture of independent ones."""
    shuffled = _shuffled_independent_components(graph.points)
    reach = np.quantile(graph.distances[:, :2].max(axis=1), REACH_QUANTILE)
    distances = nearest(shuffled[:_N_COMPARED], graph.points, 1)[1]
    return shuffled if np.mean(distances > reach) < MAX_STRAY_SHARE else None


def _shuffled_independent_components(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of principal components, by FastICA (Hyvärinen 1999).

    scikit-learn has that, but importing it would take as long as a small fit.
    """
    leading = points[:, :N_MIXED_COMPONENTS]
    mean, spread = leading.mean(axis=0), leading.std(axis=0) + 1e-300
    white, width = (leading - mean) / spread, leading.shape[1]
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(width, width)))[0]
    for _ in range(_N_ITERATIONS):
        sources = white @ rotation
        left, _, right = np.linalg.svd(white.T @ (sources**2 * sources) / len(white) - 3 * rotation)
        rotation = left @ right
    shuffled = shuffled_columns(np.c_[white @ rotation, points[:, width:]])
    shuffled[:, :width] = shuffled[:, :width] @ rotation.T * spread + mean
    return shuffled
