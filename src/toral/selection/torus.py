"""A fitted torus: angles for any point, and the typical point at any angles."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import ROUNDING, snap_to_origin, wrap
from toral.model.series import Series
from toral.selection.chart import Chart
from toral.selection.clusters import Clusters
from toral.selection.embedding import Embedding


@dataclass(frozen=True)
class Patch:
    """One cluster. Its angles are 0 on the others."""

    columns: NDArray[np.intp]  # which of the torus's angles are its own
    chart: Chart | None
    origin: NDArray[np.float64]
    signs: NDArray[np.int64]
    typical: Series  # to the points, or to their embedding if there is one
    features: Series | None  # to the points, where the above is to their embedding
    spread: float  # the median distance of a point from its typical one

    def turns(self, points: NDArray) -> NDArray[np.float64]:
        if self.chart is None:
            return np.zeros((len(points), 0))
        turns = wrap((self.chart(points) - self.origin) * self.signs)
        snap_to_origin(turns)
        return turns


@dataclass(frozen=True)
class Torus:
    rank: int
    embedding: Embedding | None
    clusters: Clusters | None
    patches: tuple[Patch, ...]

    def turns(self, data: NDArray) -> NDArray[np.float64]:
        turns = np.zeros((len(data), self.rank))
        for patch, rows, points in self._split(data):
            turns[np.ix_(rows, patch.columns)] = patch.turns(points)
        return turns

    def distances(self, data: NDArray) -> NDArray[np.float64]:
        """From each point to the typical one at its angles, as a multiple of the median."""
        distances = np.empty(len(data))
        for patch, rows, points in self._split(data):
            residuals = (points - patch.typical(patch.turns(points))) / patch.spread
            distances[rows] = np.linalg.norm(residuals, axis=1)
        return distances

    def typical(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """In the cluster whose angles are farthest from 0; failing that, one without angles."""
        away = [np.abs(wrap(turns[:, p.columns])).max(axis=1, initial=0) for p in self.patches]
        bare = np.array([[ROUNDING / 2 * (not len(patch.columns))] for patch in self.patches])
        labels = np.argmax(away + bare, axis=0)
        decoders = [patch.features or patch.typical for patch in self.patches]
        points = np.empty((len(turns), decoders[0].coefficients.shape[1]))
        for label, (patch, decoder) in enumerate(zip(self.patches, decoders, strict=True)):
            points[labels == label] = decoder(turns[labels == label][:, patch.columns])
        return points

    def _split(self, data: NDArray) -> Iterator[tuple[Patch, NDArray[np.intp], NDArray]]:
        points = data if self.embedding is None else self.embedding(data)
        if self.clusters is None:
            yield self.patches[0], np.arange(len(points)), points
            return
        labels = self.clusters(points)
        for label in np.unique(labels):
            rows = np.flatnonzero(labels == label)
            yield self.patches[label], rows, points[rows]
