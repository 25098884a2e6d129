"""Coordinates for points that are known only through a metric."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.geometry.metrics import Metric, Reference, reference_among
from toral.selection.space import centred

_ANCHORS, _DIMENSIONS = 600, 192
_SQUARED_ALREADY = ("cosine", "correlation", "sqeuclidean", "hamming")


@dataclass(frozen=True)
class Embedding:
    """Landmark multidimensional scaling (de Silva and Tenenbaum 2004)."""

    reference: Reference
    unit: float  # a distance of the usual size, so that squares neither overflow nor vanish
    mean: NDArray[np.float64]
    axes: NDArray[np.float64]

    def __call__(self, data: NDArray) -> NDArray[np.float64]:
        squares = _squares(self.reference, self.reference.distances(data) / self.unit)
        return (self.mean - squares) @ self.axes


def embedding_of(metric: Metric, X: NDArray, rows: NDArray[np.intp]) -> Embedding:
    reference, distances = reference_among(metric, X, rows[:_ANCHORS])
    unit = float(distances.max()) or 1.0
    squares = _squares(reference, distances / unit)
    values, vectors = np.linalg.eigh(centred(squares / -2))
    # An axis weaker than the metric's departure from Euclid would only magnify that departure.
    kept = np.flatnonzero(values > min(max(-values[0], 1e-10 * values[-1]), values[-1] / 10))
    kept = kept[::-1][:_DIMENSIONS] if values[-1] > 0 else kept[:0]
    values, vectors = values[kept], vectors[:, kept]
    length = np.sqrt(unit) if metric.name in _SQUARED_ALREADY else unit
    axes = vectors / np.sqrt(values) * length / 2 if len(values) else np.zeros((len(squares), 1))
    return Embedding(reference, unit, squares.mean(axis=0), axes)


def _squares(reference: Reference, distances: NDArray[np.float64]) -> NDArray[np.float64]:
    return distances if reference.metric.name in _SQUARED_ALREADY else distances**2
