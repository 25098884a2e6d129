"""Coordinates for points that are known only through a metric, or as rows of a sparse matrix."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.geometry.metrics import Metric, ReferencePoints, reference_from_rows
from toral.geometry.paths import graph_voronoi
from toral.model.space import MAX_COMPONENTS, centred

N_ANCHORS = 600  # rows to which distances are measured, several for each dimension that is kept
MIN_KEPT_VARIANCE = 0.1  # of the first axis's: so strong an axis stays, however curved the metric
_DIMENSIONS = 192
_SQUARED_ALREADY = ("cosine", "correlation", "sqeuclidean", "hamming")


@dataclass(frozen=True)
class Embedding:
    """Landmark multidimensional scaling (de Silva and Tenenbaum 2004)."""

    reference: ReferencePoints
    unit: float  # a distance of the usual size, so that squares neither overflow nor vanish
    mean: NDArray[np.float64]
    axes: NDArray[np.float64]

    def __call__(self, data: NDArray) -> NDArray[np.float64]:
        ratios = self.reference.distances(data) / self.unit
        squares = _squares(self.reference, np.nan_to_num(ratios, posinf=1))
        return (self.mean - squares) @ self.axes


def embedding_of(metric: Metric, X: NDArray, rows: NDArray[np.intp]) -> Embedding:
    if metric.name == "precomputed" and (sparse.issparse(X) or np.isinf(X.max())):
        # Only near pairs are given, so distances are lengths of paths. No path is farther than any.
        anchors, cells, depths, distances = graph_voronoi(X, rows[:N_ANCHORS])
        reference = ReferencePoints(metric, anchors, (cells, depths, distances))
        longest = distances.max(where=np.isfinite(distances), initial=0)
        distances = np.nan_to_num(distances, posinf=2 * longest)
    else:
        reference, distances = reference_from_rows(metric, X, rows[:N_ANCHORS])
    unit = float(distances.max()) or 1.0
    squares = _squares(reference, distances / unit)
    values, vectors = np.linalg.eigh(centred(squares / -2))
    # An axis weaker than the metric's departure from Euclid would only magnify that departure.
    kept = np.flatnonzero(
        values > min(max(-values[0], 1e-10 * values[-1]), MIN_KEPT_VARIANCE * values[-1])
    )
    kept = kept[::-1][:_DIMENSIONS] if values[-1] > 0 else kept[:0]
    values, vectors = values[kept], vectors[:, kept]
    length = np.sqrt(unit) if metric.name in _SQUARED_ALREADY else unit
    axes = vectors / np.sqrt(values) * length / 2 if len(values) else np.zeros((len(squares), 1))
    return Embedding(reference, unit, squares.mean(axis=0), axes)


def _squares(reference: ReferencePoints, distances: NDArray[np.float64]) -> NDArray[np.float64]:
    return distances if reference.metric.name in _SQUARED_ALREADY else distances**2


@dataclass(frozen=True)
class Components:
    """The leading singular vectors of a sparse matrix, which is never made dense."""

    axes: NDArray[np.float64]

    def __call__(self, data: sparse.csr_array | NDArray) -> NDArray[np.float64]:
        return np.asarray(data @ self.axes)


def components_of(sample: sparse.csr_array) -> Components:
    from sklearn.utils.extmath import randomized_svd

    count = min(MAX_COMPONENTS + 1, *sample.shape)  # one goes to the mean
    axes = randomized_svd(sample.astype(float), count, n_iter=4, random_state=0)[2]
    return Components(np.ascontiguousarray(axes.T))
