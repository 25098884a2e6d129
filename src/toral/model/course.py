"""A fitted recording: the angles that wander, and then those that turn in what is left."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from toral.model.channels import Channels, stretches_of
from toral.model.series import Series
from toral.model.turning import Rhythm, follow, without
from toral.model.wandering import Walk
from toral.model.windows import Stretch
from toral.runtime.threads import blocks


@dataclass(frozen=True)
class Course:
    channels: Channels
    walk: Walk | None = None
    rhythms: tuple[Rhythm, ...] = ()
    # Which of all those angles are given out, and where each has its 0.
    columns: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    origin: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    typical: Series | None = None  # from the angles that are given out to the rows

    @property
    def longest(self) -> float:
        return max((rhythm.period for rhythm in self.rhythms), default=0)

    def place(self, rows: NDArray, fresh: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Side by side: the angles in turns, and their deviations in radians."""
        stretches, turns, deviations = self.unwalked(rows, fresh, bool(self.rhythms))
        for rhythm in self.rhythms:
            tracks = follow(stretches, rhythm)[1]
            stretches = without(stretches, rhythm, tracks)
            turns.append(np.concatenate([track.phase for track in tracks]))
            spread = 2 * np.pi * np.sqrt(np.concatenate([track.variance for track in tracks]))
            deviations.append(np.minimum(spread, np.pi))
        angles = [turns[j] - origin for j, origin in zip(self.columns, self.origin, strict=True)]
        return np.array([*angles, *(deviations[j] for j in self.columns)]).reshape(-1, len(rows)).T

    def unwalked(
        self, rows: NDArray, fresh: NDArray[np.bool_], wanted: bool = True
    ) -> tuple[list[Stretch], list[NDArray], list[NDArray]]:
        """What the walk leaves of the components, if `wanted`; its angles; and their deviations."""
        (rows, weights), walk, channels = self.channels.filled(rows), self.walk, self.channels
        if walk is None:
            return stretches_of(channels(rows), weights, fresh), [], []
        turns, deviations = walk.place(rows if walk.counts else channels(rows), weights, fresh)
        if not wanted:
            return [], list(turns.T), list(deviations.T)
        left = channels(rows)
        for some in blocks(len(rows), 2**20 // rows.shape[1]):
            means = walk.series(turns[some])
            left[some] -= channels(np.exp(means)) if walk.counts else means
        return stretches_of(left, weights, fresh), list(turns.T), list(deviations.T)
