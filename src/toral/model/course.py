"""A fitted recording: the angles that wander, and then those that turn in what is left."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.model.channels import Channels, stretches_of
from toral.model.noise import Poisson
from toral.model.series import Series
from toral.model.turning import Rhythm, follow, without
from toral.model.wandering import Walk
from toral.runtime.threads import blocks


@dataclass(frozen=True)
class Course:
    channels: Channels
    walk: Walk | None
    rhythms: tuple[Rhythm, ...]
    columns: NDArray[np.intp]  # which of all those angles are given out
    origin: NDArray[np.float64]
    typical: Series | None = None  # from the angles that are given out to the rows

    @property
    def longest(self) -> float:
        return max((rhythm.period for rhythm in self.rhythms), default=0)

    def place(self, rows: NDArray, fresh: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Side by side: the angles in turns, and their deviations in radians."""
        rows, weights = self.channels.filled(rows)
        values, turns, deviations = self.channels(rows), [], []
        if self.walk is not None:
            found = self.walk.place(rows if counts(self.walk) else values, weights, fresh)
            turns, deviations = list(found[0].T), list(found[1].T)
            values = values - walked(self.walk, self.channels, found[0]) if self.rhythms else values
        stretches = stretches_of(values, weights, fresh)
        for rhythm in self.rhythms:
            tracks = follow(stretches, rhythm)[1]
            stretches = without(stretches, rhythm, tracks)
            turns.append(np.concatenate([track.phase for track in tracks]))
            spread = 2 * np.pi * np.sqrt(np.concatenate([track.variance for track in tracks]))
            deviations.append(np.minimum(spread, np.pi))
        angles = [turns[j] - origin for j, origin in zip(self.columns, self.origin, strict=True)]
        return np.array([*angles, *(deviations[j] for j in self.columns)]).reshape(-1, len(rows)).T


def counts(walk: Walk) -> bool:
    return isinstance(walk.noise, Poisson)


def walked(walk: Walk, channels: Channels, turns: NDArray[np.float64]) -> NDArray[np.float64]:
    """The walk's part of the principal components."""
    if not counts(walk):
        return walk.series(turns)
    pieces = blocks(len(turns), 2**20 // len(channels.origin))
    return np.vstack([channels(np.exp(walk.series(turns[rows]))) for rows in pieces])
