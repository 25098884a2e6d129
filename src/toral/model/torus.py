"""A fitted torus: angles for any point, and the typical point at any angles."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import ROUNDING_TOLERANCE, snap_to_origin, wrap
from toral.geometry.neighbors import nearest
from toral.model.chart import Chart, Refinement
from toral.model.embedding import Components, Embedding
from toral.model.fourier import FourierSeries
from toral.model.frame import Frame
from toral.model.space import Space

_OFFSET_ROUNDS = 12


@dataclass(frozen=True)
class Clusters:
    """A point belongs to the cluster of its nearest anchor."""

    space: Space
    anchors: NDArray[np.float64]
    labels: NDArray[np.intp]

    def __call__(self, data: NDArray) -> NDArray[np.intp]:
        return self.labels[nearest(self.space(data), self.anchors, 1)[0][:, 0]]


@dataclass(frozen=True)
class Patch:
    """One cluster. Its angles are 0 on the others."""

    columns: NDArray[np.intp]  # which of the torus's angles are its own
    chart: Chart | None
    origin: NDArray[np.float64]
    signs: NDArray[np.int64]
    typical: FourierSeries  # to the points, or to their embedding if there is one
    features: FourierSeries | None  # to the points, where the above is to their embedding
    spread: float  # the median distance of a point from its typical one
    noise: Refinement | None = None  # version 1 of the model file has none
    pace_variances: NDArray[np.float64] | float = 0.0  # of each angle; versions 1 and 2 have none

    def turns(self, points: NDArray) -> NDArray[np.float64]:
        if self.chart is None:
            return np.zeros((len(points), 0))
        return self._from_origin(self.chart(points))

    def turns_and_deviations(self, points: NDArray) -> tuple[NDArray, NDArray]:
        if self.chart is None:
            return np.zeros((len(points), 0)), np.zeros((len(points), 0))
        if self.noise is None:
            raise ValueError(
                "This model was saved by Toral 0.1, which did not fit the noise. Fit it again."
            )
        placed = self.chart.space(points)
        turns = self.chart.turns(placed)
        variances = self.noise.deviations(placed, turns) ** 2 + self.pace_variances
        return self._from_origin(turns), np.sqrt(variances).clip(0, np.pi)

    def _from_origin(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        turns = wrap((turns - self.origin) * self.signs)
        snap_to_origin(turns)
        return turns


@dataclass(frozen=True)
class Torus:
    rank: int
    embedding: Embedding | Components | None
    clusters: Clusters | None
    patches: tuple[Patch, ...]
    offsets: NDArray[np.float64] | None = None  # of each fitted group's points
    frame: Frame | None = None  # in which the angles are given, once they are aligned

    def points(self, data: NDArray) -> NDArray:
        """Rows of the data as the Euclidean points that the other methods take."""
        return data if self.embedding is None else self.embedding(data)

    def offset_of(self, points: NDArray) -> NDArray[np.float64]:
        """That of a group which was not fitted, from its own points."""
        offset = points.mean(axis=0, dtype=np.float64)
        for _ in range(_OFFSET_ROUNDS):  # the mean is off where a group has only some of the angles
            for patch, _, some in list(self._split(points - offset)):
                offset = offset + (some - patch.typical(patch.turns(some))).sum(axis=0) / len(
                    points
                )
        return offset

    def turns_and_deviations(self, points: NDArray) -> tuple[NDArray, NDArray]:
        """The deviations are in radians, and π outside an angle's own cluster."""
        turns = np.zeros((len(points), self.rank))
        deviations = np.full(turns.shape, np.pi)
        for patch, rows, some in self._split(points):
            cells = np.ix_(rows, patch.columns)
            turns[cells], deviations[cells] = patch.turns_and_deviations(some)
        if self.frame is None:
            return turns, deviations
        return self.frame.turns(turns), self.frame.deviations(deviations)

    def turns(self, points: NDArray) -> NDArray[np.float64]:
        turns = np.zeros((len(points), self.rank))
        for patch, rows, some in self._split(points):
            turns[np.ix_(rows, patch.columns)] = patch.turns(some)
        return turns if self.frame is None else self.frame.turns(turns)

    def distances(self, points: NDArray) -> NDArray[np.float64]:
        """From each point to the typical one at its angles, as a multiple of the median."""
        distances = np.empty(len(points))
        for patch, rows, some in self._split(points):
            residuals = (some - patch.typical(patch.turns(some))) / patch.spread
            distances[rows] = np.linalg.norm(residuals, axis=1)
        return distances

    def mean_rows(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of the average group, in the cluster whose angles are farthest from 0, if any are."""
        turns = turns if self.frame is None else self.frame.old_turns(turns)
        away = [np.abs(wrap(turns[:, p.columns])).max(axis=1, initial=0) for p in self.patches]
        bare = np.array(
            [[ROUNDING_TOLERANCE / 2 * (not len(patch.columns))] for patch in self.patches]
        )
        labels = np.argmax(away + bare, axis=0)
        decoders = [patch.features or patch.typical for patch in self.patches]
        points = np.empty((len(turns), decoders[0].coefficients.shape[1]))
        for label, (patch, decoder) in enumerate(zip(self.patches, decoders, strict=True)):
            points[labels == label] = decoder(turns[labels == label][:, patch.columns])
        if self.offsets is not None and len(self.offsets) and self.embedding is None:
            points += self.offsets.mean(axis=0)
        return points

    def _split(self, points: NDArray) -> Iterator[tuple[Patch, NDArray[np.intp], NDArray]]:
        if self.clusters is None:
            yield self.patches[0], np.arange(len(points)), points
            return
        labels = self.clusters(points)
        for label in np.unique(labels):
            rows = np.flatnonzero(labels == label)
            yield self.patches[label], rows, points[rows]
