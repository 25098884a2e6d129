"""Separate clusters, each of which may hold circles of its own."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from toral.geometry.neighbors import nearest
from toral.model.torus.model import Clusters
from toral.runtime.threads import parallel_map
from toral.search.evidence.table import AlphaShare
from toral.search.graph import NeighborGraph
from toral.search.options import SearchOptions
from toral.search.rings import RingSearch
from toral.search.sample import Draw, Sample, sample_of

MIN_CLUSTER_ROWS = 12  # fewer cannot make a p-value of 0.01
MIN_PIECE_ROWS = 6  # fewer are stray rows, which join no clusters together
# The most by which the spacing of points differs along an edge.
MAX_SPACING_RATIO_IN_PIECE = 1.22  # of two points: under what chance gives, so pieces are small
MAX_SPACING_RATIO_OF_PIECES = 2.25  # of two pieces' means, which chance hardly varies


def search_clusters(
    data: NDArray, sample: Sample, options: SearchOptions, share: AlphaShare
) -> tuple[Clusters | None, list[RingSearch]]:
    """One search of the whole; or one of each cluster, if no circle runs across them."""
    graph = sample.graph
    # Numbered by first row, so that angles come in the order of the data.
    labels, order = _labels(graph), np.argsort(sample.rows[: len(graph.points)])
    labels = np.argsort(np.argsort(np.unique(labels[order], return_index=True)[1]))[labels]
    if (count := int(labels.max()) + 1) < 2 or sample.unit_planes:
        return None, [RingSearch(sample, options, share)]
    whole = RingSearch(sample, options, share.times(1 / 2))
    inside = labels[graph.edges[:, 0]] == labels[graph.edges[:, 1]]
    if not all(graph.windings(circle.turns[:, None], inside)[0].any() for circle in whole.circles):
        return None, [whole]
    members = labels[nearest(sample.points, graph.points, 1)[0][:, 0]]

    def within(label: int) -> RingSearch:
        draw = Draw(sample.rows[members == label], np.zeros(0, np.intp))
        part = sample_of(data, draw)
        if (ica_surrogates := _ica_surrogates_in(label, labels, sample, data)) is not None:
            part = replace(part, ica_surrogates=part.space(ica_surrogates))
        return RingSearch(part, options, share.times(1 / 2 / count))

    parts = parallel_map(within, range(count))
    if sum(len(part.circles) for part in parts) < max(len(whole.circles), 1):
        return None, [whole]
    return Clusters(sample.space, graph.points, labels), parts


def _ica_surrogates_in(
    label: int, labels: NDArray[np.intp], sample: Sample, data: NDArray
) -> NDArray | None:
    """As rows of the data. Part of a cube of switches has loops; only the whole is a product."""
    if (ica_surrogates := sample.ica_surrogates) is None:
        return None
    ica_surrogates = ica_surrogates[
        labels[nearest(ica_surrogates, sample.graph.points, 1)[0][:, 0]] == label
    ]
    rows = data[sample.rows[0]] + sample.space.displacements(ica_surrogates - sample.points[0])
    return rows if len(rows) >= MIN_CLUSTER_ROWS else None


def _labels(graph: NeighborGraph) -> NDArray[np.intp]:
    """Large components among neighbours of like density: a sparse ring stands apart."""
    points, radii, (tails, heads) = graph.points, graph.distances[:, -1], graph.edges.T

    def joined(kept: NDArray[np.bool_]) -> NDArray[np.intp]:
        links = sparse.coo_array(
            (np.ones(kept.sum()), (tails[kept], heads[kept])), graph.mean.shape
        )
        return connected_components(links, directed=False)[1]

    def alike(spacing: NDArray[np.float64], ratio: float) -> NDArray[np.bool_]:
        ends = spacing[graph.edges]
        return ends.max(axis=1) <= ratio * ends.min(axis=1)

    # Chance also varies the spacing, but not its mean over a whole piece.
    pieces = joined(alike(radii, MAX_SPACING_RATIO_IN_PIECE))
    sizes = np.bincount(pieces)
    solid = (sizes[pieces] >= MIN_PIECE_ROWS)[graph.edges].all(axis=1)
    labels = joined(
        solid & alike((np.bincount(pieces, radii) / sizes)[pieces], MAX_SPACING_RATIO_OF_PIECES)
    )
    large = np.bincount(labels)[labels] >= max(MIN_CLUSTER_ROWS, 2 * graph.neighbors.shape[1])
    if not large.any():
        return np.zeros(len(points), np.intp)
    if not large.all():
        labels[~large] = labels[large][nearest(points[~large], points[large], 1)[0][:, 0]]
    return np.unique(labels, return_inverse=True)[1]
