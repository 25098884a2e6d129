"""Rows that fall into a few tight clusters, placed in the principal plane of the centres."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import fcluster, ward

from toral.model.groups import group_means
from toral.model.runs import compared_rows
from toral.search.proposers.planes import turns_of

MIN_CLUSTERS = 5  # any three are a regular triangle in some frame, and four are two switches
MAX_CLUSTERS = 24  # with more, the rows themselves make a ring
MIN_CLUSTER_ROWS = 3  # to show that a cluster is tight
# Of neighbouring centres, in standard deviations of their rows along the line between them.
# Cutting an even spread of points into pieces gives 3.5.
MIN_SEPARATION = 5.0
N_COMPONENTS = 4  # principal components in which rows are clustered, since later ones add noise
N_CUTS = 3  # of Ward's tree that are scored: those at its widest gaps
_MAX_ROWS = 600  # Ward's method takes quadratic time


@dataclass(frozen=True, eq=False)
class ClusterCentres:
    centres: NDArray[np.float64]  # (clusters, 2)
    plane: NDArray[np.float64]  # (rows, 2), in the same whitened frame
    distances: NDArray[np.float64]  # among the centres, in all the components

    @property
    def turns(self) -> NDArray[np.float64]:
        return turns_of(self.plane)


def cluster_centres(points: NDArray[np.float64]) -> ClusterCentres | None:
    """The cut of Ward's tree whose clusters stand farthest apart; None if most never do."""
    points = points[:, :N_COMPONENTS]
    some = points[compared_rows(len(points), _MAX_ROWS)]
    most = min(MAX_CLUSTERS, len(some) // MIN_CLUSTER_ROWS)
    if most < MIN_CLUSTERS or points.shape[1] < 2:
        return None
    tree, counts = ward(some), np.arange(MIN_CLUSTERS, most + 1)
    jumps = tree[1 - counts, 2] / (tree[-counts, 2] + 1e-300)  # in the cost of the next merger
    counts = counts[np.argsort(-jumps, kind="stable")[:N_CUTS]]
    cuts = (fcluster(tree, count, "maxclust") - 1 for count in counts)
    scored = [
        (_separations(some, labels), labels)
        for labels in cuts
        if labels.max() + 1 >= MIN_CLUSTERS and np.bincount(labels).min() >= MIN_CLUSTER_ROWS
    ]
    scored = [pair for pair in scored if np.median(pair[0]) >= MIN_SEPARATION]
    if not scored:
        return None
    centres = group_means(some, max(scored, key=lambda pair: pair[0].min())[1])
    middle, distances = centres.mean(axis=0), np.linalg.norm(centres[:, None] - centres, axis=2)
    _, spreads, axes = np.linalg.svd(centres - middle, full_matrices=False)
    frame = axes[:2].T / (spreads[:2] + 1e-9 * spreads[0])
    return ClusterCentres((centres - middle) @ frame, (points - middle) @ frame, distances)


def _separations(points: NDArray, labels: NDArray[np.intp]) -> NDArray[np.float64]:
    """For each cluster, the least distance to another, in its own spread towards that one."""
    members = np.eye(labels.max() + 1)[labels].T
    sizes = members.sum(axis=1)[:, None]
    centres = members @ points / sizes
    scatter, towards = points - centres[labels], centres - centres[:, None]
    along = np.einsum("ijk,ik->ij", towards[labels], scatter)
    spreads = np.sqrt(members @ along**2 / (sizes - 1))
    separations = np.vecdot(towards, towards) / (spreads + 1e-12)
    np.fill_diagonal(separations, np.inf)
    return np.asarray(separations.min(axis=1))
