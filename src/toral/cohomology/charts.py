"""A partition of unity, read in the chart of each point's heaviest vertex."""

import numpy as np
from scipy import sparse

from toral.cohomology.graph import EdgeIndex


def home_charts(partition: sparse.csr_array) -> np.ndarray:
    """The vertex with the largest φ at each point, the first of equals; 0 for an empty row."""
    counts = np.diff(partition.indptr)
    filled = np.flatnonzero(counts)
    home = np.zeros(len(counts), dtype=np.intp)
    if len(filled):
        starts = partition.indptr[filled]
        largest = np.repeat(np.maximum.reduceat(partition.data, starts), counts[filled])
        peaks = np.flatnonzero(partition.data == largest)
        home[filled] = partition.indices[peaks[np.searchsorted(peaks, starts)]]
    return home


def chart_offsets(
    index: EdgeIndex, partition: sparse.csr_array, charts: np.ndarray
) -> sparse.csr_array:
    """The matrix (n_points, m) that takes θ to Σ_z φ_z(b) θ^{yz}, where y = charts[b]."""
    points = np.repeat(np.arange(len(charts)), np.diff(partition.indptr))
    return index.sums(len(charts), points, charts[points], partition.indices, partition.data)
