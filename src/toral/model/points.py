"""A fitted point cloud: its model, and the coordinates and groups in which that works."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.geometry.euclidean import dense
from toral.model.channels import check_counts
from toral.model.embedding import Components, Embedding
from toral.model.fourier import FourierSeries
from toral.model.interface import AngleModel
from toral.model.observations import Observations

_OFFSET_ROUNDS = 12


@dataclass(frozen=True)
class PointModel:
    model: AngleModel
    # Of each coordinate, or of all: that in which the median fitted point lies 1 from the torus.
    residual_unit: NDArray[np.float64] | float
    offsets: NDArray[np.float64] | None = None  # (groups, coordinates), of each fitted group
    embedding: Embedding | Components | None = None  # unless the rows are dense and Euclidean
    # If the coordinates are the roots of counts: the mean counts at any angles.
    mean_counts: FourierSeries | None = None
    groups_differ: bool = True  # unless cross-validation found that they do not
    has_clusters: bool = False
    centre: NDArray[np.float64] | float = 0.0  # of a whole group's points, less its offset

    def coordinates(self, data: NDArray) -> NDArray:
        """Of rows of the data."""
        if self.embedding is not None:
            return self.embedding(data)
        if self.mean_counts is None:
            return dense(data)
        check_counts(data := dense(data))
        return np.asarray(np.sqrt(data, dtype=float))

    def predict(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """The mean row of the data, in the average group."""
        if self.mean_counts is not None:
            return self.mean_counts(turns).clip(0)
        if self.offsets is None or not len(self.offsets) or self.embedding is not None:
            return self.model.predict(turns)
        return np.asarray(self.model.predict(turns) + self.offsets.mean(axis=0))

    def residuals(self, points: Observations) -> NDArray[np.float64]:
        return self.model.residuals(points, self.model.posterior(points))

    def distances(self, points: Observations) -> NDArray[np.float64]:
        """From each point to the mean one at its angles, as a multiple of the fitted median."""
        lengths = np.linalg.norm(self.residuals(points) / self.residual_unit, axis=1)
        return np.asarray(lengths / np.sqrt(points.present.mean()))

    def offset_of(self, points: Observations) -> NDArray[np.float64]:
        """That of a group which was not fitted, from its own points."""
        if not self.groups_differ:
            return np.zeros(points.values.shape[1])
        offset = points.values.mean(axis=0, dtype=np.float64) - self.centre
        for _ in range(_OFFSET_ROUNDS):  # the mean is off where a group has only some of the angles
            offset = offset + self.residuals(points.with_values(points.values - offset)).mean(
                axis=0
            )
        return np.asarray(offset)
