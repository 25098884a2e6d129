"""Separate clusters, each of which may hold circles of its own."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.runtime.threads import parallel_map
from toral.selection.graph import NeighborGraph, nearest
from toral.selection.loops import loop_through, sequences
from toral.selection.sample import sample_of
from toral.selection.search import Search
from toral.selection.space import Space

_FEWEST, _SMALLEST_SHARE = 12, 0.005
_OPEN = 0.05  # an angle that closes less than this within the clusters runs across them


@dataclass(frozen=True)
class Clusters:
    """A point belongs to the cluster of its nearest anchor."""

    space: Space
    anchors: NDArray[np.float64]
    labels: NDArray[np.intp]

    def __call__(self, data: NDArray) -> NDArray[np.intp]:
        return self.labels[nearest(self.space(data), self.anchors, 1)[0][:, 0]]


def by_cluster(data: NDArray, whole: Search) -> tuple[Clusters, list[Search]] | None:
    """A search in each cluster, if the data falls apart and is better described that way."""
    sample, graph = whole.sample, whole.graph
    labels = _labels(graph, whole.choices.alpha)
    if (count := int(labels.max()) + 1) < 2:
        return None
    inside = labels[graph.edges[:, 0]] == labels[graph.edges[:, 1]]
    if any(graph.closure(circle.turns, inside) < _OPEN for circle in whole.circles):
        return None
    clusters = Clusters(sample.space, graph.points, labels)
    members = labels[nearest(sample.points, graph.points, 1)[0][:, 0]]
    choices = replace(whole.choices, alpha=whole.choices.alpha / count)
    searches = parallel_map(
        lambda label: Search(sample_of(data, sample.rows[members == label]), choices), range(count)
    )
    return (clusters, searches) if any(search.circles for search in searches) else None


def _labels(graph: NeighborGraph, alpha: float) -> NDArray[np.intp]:
    """The components of the graph, with each closed sequence as one more."""
    points, labels = graph.points, graph.components.astype(np.intp)
    taken = np.zeros(len(points), bool)
    for rows in sequences(graph):
        loop = None if taken[rows].any() else loop_through(points[rows])
        if loop is not None and loop.p_value <= alpha:
            labels[rows], taken[rows] = labels.max() + 1, True
    large = np.bincount(labels)[labels] >= max(_FEWEST, _SMALLEST_SHARE * len(points))
    if not large.any():
        return np.zeros_like(labels)
    if not large.all():
        labels[~large] = labels[large][nearest(points[~large], points[large], 1)[0][:, 0]]
    # Numbered by first row, so that angles come in the order of the data.
    _, first, labels = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[labels]
