"""Are the points a sequence of even steps, as the frames of a turntable are?

The statistic is the share of each point's two nearest neighbours that are mutual. The null is
independent points on a line, where that share is higher than in any other dimension (for the
nearest neighbour, Cox 1981). It is simulated.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from toral.search.evidence.monte_carlo import monte_carlo_p_value
from toral.search.graph import NeighborGraph

MIN_STEPS = 12  # fewer cannot make a p-value of 0.01
MAX_STEPS = 1000  # the proposer needs every point as a landmark
_BATCH = 500


def applies(graph: NeighborGraph) -> bool:
    return MIN_STEPS <= len(graph.points) <= MAX_STEPS


def p_value(graph: NeighborGraph) -> float:
    two, n = graph.neighbors[:, 1:3], len(graph.points)
    one_sided = 1 - (two[two] == np.arange(n)[:, None, None]).any(axis=2).mean()
    return monte_carlo_p_value(one_sided + 1e-9, lambda batch: one_sided_on_a_line(n, batch))


@lru_cache(1024)
def one_sided_on_a_line(n: int, batch: int) -> NDArray[np.float64]:
    """Draws of the share of neighbours that are not mutual."""
    gaps = np.random.default_rng([n, batch]).standard_exponential((_BATCH, n), np.float32)
    before = np.roll(gaps, 1, axis=1)
    # The two nearest are one on each side, or both on the left, or both on the right.
    both_left = before + np.roll(gaps, 2, axis=1) < gaps
    both_right = gaps + np.roll(gaps, -1, axis=1) < before
    adjacent = (~both_left & ~np.roll(both_right, -1, axis=1)).sum(axis=1)
    return 1 - (adjacent + (both_right & np.roll(both_left, -2, axis=1)).sum(axis=1)) / n
