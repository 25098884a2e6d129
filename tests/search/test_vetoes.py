"""A sheet is told from a ring by its vortex."""

import numpy as np

from toral.search.graph import NeighborGraph
from toral.search.vetoes import has_vortex


def without_middle(seed, n_removed):
    points = np.random.default_rng(seed).uniform(-1, 1, (1500, 2))
    points = points[np.argsort(np.hypot(*points.T))[n_removed:]]
    return NeighborGraph(points), np.arctan2(*points.T) / (2 * np.pi)


def test_a_void_that_chance_could_leave_in_a_sheet_is_no_hole():
    assert sum(has_vortex(*without_middle(seed, 2)) for seed in range(20)) >= 15
    assert not any(has_vortex(*without_middle(seed, 100)) for seed in range(20))
