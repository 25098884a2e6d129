"""Points with decoded angles, and a torus of any further circles in what those leave."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.geometry.euclidean import dense
from toral.model.known.decoder import Decoders
from toral.model.torus import Torus


@dataclass(frozen=True)
class DecodedTorus:
    """It has the methods of a `Torus`. Its points are the decoders' features."""

    decoders: Decoders
    spreads: NDArray[np.float64]  # of each feature's residuals
    usual_distance: float = 1.0
    offsets: NDArray[np.float64] | None = None  # of each fitted group
    groups_differ: bool = True  # unless cross-validation found that they do not
    rest: Torus | None = None

    clusters = None

    @property
    def rank(self) -> int:
        return self.decoders.rank + (0 if self.rest is None else self.rest.rank)

    def without(self, absent: tuple[int, ...]) -> "DecodedTorus":
        return replace(self, decoders=replace(self.decoders, absent=absent))

    def points(self, data: NDArray) -> NDArray[np.float64]:
        return self.decoders.features(dense(data))

    def offset_of(self, points: NDArray) -> NDArray[np.float64]:
        return np.asarray((points.mean(axis=0) - self.decoders.mean) * self.groups_differ)

    def turns_and_deviations(self, points: NDArray) -> tuple[NDArray, NDArray]:
        turns, deviations = self.decoded(points)
        if self.rest is None:
            return turns, deviations
        further = self.rest.turns_and_deviations(self.decoders.residuals(points, turns))
        return np.c_[turns, further[0]], np.c_[deviations, further[1]]

    def turns(self, points: NDArray) -> NDArray[np.float64]:
        return self.turns_and_deviations(points)[0]

    def decoded(self, points: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        return self.decoders.place(points, np.ones(len(points)), np.ones(len(points), bool))

    def distances(self, points: NDArray) -> NDArray[np.float64]:
        residuals = self.decoders.residuals(points, self.decoded(points)[0])
        if self.rest is not None:
            return self.rest.distances(residuals)
        squares = np.square(residuals / self.spreads)[:, self.decoders.present]
        return np.asarray(np.sqrt(squares.mean(axis=1)) / self.usual_distance)

    def mean_rows(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        known, further = np.hsplit(turns, [self.decoders.rank])
        left = 0 if self.rest is None else self.rest.mean_rows(further)
        return self.decoders.mean_rows(known, left)


AnyTorus = Torus | DecodedTorus
