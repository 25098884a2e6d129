"""Cut the features into sets that share their variation.

Two features are linked by their squared correlation, less what chance gives among so many. Separate
populations are then the nearly disconnected parts of that graph, which spectral clustering finds
(Ng, Jordan and Weiss 2002). No angle has a say in the cut.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse.csgraph import connected_components

from toral.model.space import leading_eigenvectors
from toral.search.ensembles.scores import autocorrelations

MIN_FEATURES = 6  # of a set: a few cannot be told from a part of a larger one
MAX_FEATURES = 4096  # among which sets are sought, since the links take their square in memory
MIN_ROWS = 150  # with fewer, chance correlations are as large as those round a ring
MAX_SETS = 24
MIN_EIGENVALUE = 0.8  # of the normalised links: under a fifth of a set's weight then leaves it
DEGREE_FLOOR = 0.02  # of the median, so that a few weak features make no set (Qin and Rohe 2013)
# Two sets are one if their strongest links are this share of the usual ones within them, as those
# of two arcs of a ring are.
MIN_BRIDGE, N_BRIDGES = 0.25, 3
MAX_SHARE_OF_LONE_SET = 0.75  # of the features, for the others to be worth leaving out


def may_have_sets(n_rows: int, n_features: int) -> bool:
    return n_rows >= MIN_ROWS and MIN_FEATURES < n_features <= MAX_FEATURES


def feature_sets(scores: NDArray[np.float32], in_time: bool) -> list[NDArray[np.intp]]:
    """Of standardised rows, the largest first. None if the features are all one set.

    A gain that all share may join the sets, so the cut is also tried without it.
    """
    n, width = scores.shape
    # Bartlett's variance of the correlation of two unrelated series.
    chance = (1 + 2 * in_time * np.square(autocorrelations(scores).mean(axis=1)).sum()) / n
    covariances = (scores.T @ scores / n).astype(np.float64)
    with_gain = covariances.mean(axis=0)
    without_gain = covariances - np.outer(with_gain, with_gain) / (with_gain.mean() + 1e-12)
    first, second = (_cut(_links(matrix, chance)) for matrix in (covariances, without_gain))
    sets = sorted(second if len(second) > len(first) else first, key=len, reverse=True)
    return [] if len(sets) == 1 and len(sets[0]) > MAX_SHARE_OF_LONE_SET * width else sets


def _links(covariances: NDArray[np.float64], chance: float) -> NDArray[np.float64]:
    """With the universal threshold of Donoho and Johnstone (1994)."""
    variances = covariances.diagonal().clip(1e-6)
    links = np.square(covariances) / np.outer(variances, variances)
    np.fill_diagonal(links, 0)
    return np.asarray(np.maximum(links - 2 * np.log(len(links)) * chance, 0))


def _cut(links: NDArray[np.float64]) -> list[NDArray[np.intp]]:
    linked = np.flatnonzero(np.count_nonzero(links, axis=1) > 1)
    if len(linked) < MIN_FEATURES or not (links := links[np.ix_(linked, linked)]).any():
        return []
    degrees = links.sum(axis=1)
    roots = np.sqrt(degrees + DEGREE_FLOOR * np.median(degrees) + 1e-12)
    # The identity is added so that the eigenvalues are positive.
    values, vectors = leading_eigenvectors(
        links / np.outer(roots, roots) + np.eye(len(links)), MAX_SETS
    )
    if (count := np.count_nonzero(values - 1 > MIN_EIGENVALUE)) < 2:
        return [linked]
    labels = fcluster(linkage(vectors[:, :count] + 1e-12, "average", "cosine"), count, "maxclust")
    sets = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    joined = connected_components(_bridges(links, sets) > MIN_BRIDGE)[1][labels - 1]
    sets = [linked[joined == label] for label in np.unique(joined)]
    return [columns for columns in sets if len(columns) >= MIN_FEATURES]


def _bridges(links: NDArray[np.float64], sets: list[NDArray[np.intp]]) -> NDArray[np.float64]:
    """The strongest links between each two sets, over the features' usual strongest in both."""
    usual = np.array([np.median(links[columns].max(axis=1)) for columns in sets])
    strongest = [
        [np.sort(links[np.ix_(first, second)].max(axis=1))[-N_BRIDGES:].mean() for second in sets]
        for first in sets
    ]
    return np.asarray(strongest / np.sqrt(np.outer(usual, usual) + 1e-300))
