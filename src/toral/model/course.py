"""A fitted recording: the angles that wander, and then those that turn in what is left."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.baseline import without_baseline, without_dominant_baseline
from toral.model.channels import Channels, stretches_of
from toral.model.series import ROWS_PER_TERM, Series, fit_series, fourier_modes, supported_order
from toral.model.turning import Rhythm, follow, without
from toral.model.wandering import Walk
from toral.model.windows import Stretch
from toral.runtime.threads import blocks

MAX_JOINT_ORDER = 8  # of the tuning curves to all the angles; a rhythm adds its own harmonics
_BACKFITTING_ROUNDS = 2
_MIN_TUNING_ROWS, _MAX_TUNING_ROWS = 6000, 24_000


@dataclass(frozen=True)
class Course:
    channels: Channels
    walk: Walk | None = None
    rhythms: tuple[Rhythm, ...] = ()
    # Which of all those angles are given out, and where each has its 0.
    columns: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    origin: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    typical: Series | None = None  # from the angles that are given out to the rows
    knot_rows: float | None = None  # if the walk has a baseline, how far apart its knots are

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

    def with_tuning_curves(self, rows: NDArray, fresh: NDArray[np.bool_]) -> "Course":
        """With the regression of the rows on their angles: waveforms and tuning curves."""
        k, count = len(self.columns), max(2**24 // rows.shape[1], _MIN_TUNING_ROWS)
        turns = self.place(rows[:count], fresh[:count])[:, :k]
        rows, weights = self.channels.filled(rows)
        some = np.random.default_rng(0).permutation(len(turns))[:_MAX_TUNING_ROWS]
        modes = fourier_modes(k, supported_order(len(some), k, MAX_JOINT_ORDER))
        walking = 0 if self.walk is None else self.walk.chain.rank
        for axis in np.flatnonzero(self.columns >= walking):
            fitted = len(self.rhythms[self.columns[axis] - walking].harmonics)
            harmonics = np.arange(1, min(fitted, len(some) // (2 * k * ROWS_PER_TERM)) + 1)
            own = np.outer(harmonics, np.eye(k, dtype=np.int64)[axis])
            modes = np.unique(np.vstack([modes, own]), axis=0)
        typical = fit_series(rows[some].astype(float), turns[some], modes, weights[some] + 1e-9)
        return replace(self, typical=typical)

    def unwalked(
        self, rows: NDArray, fresh: NDArray[np.bool_], wanted: bool = True
    ) -> tuple[list[Stretch], list[NDArray], list[NDArray]]:
        """What the walk leaves of the components, if `wanted`; its angles; and their deviations."""
        (rows, weights), walk, channels = self.channels.filled(rows), self.walk, self.channels
        if walk is None:
            return stretches_of(channels(rows), weights, fresh), [], []
        values = given = rows if walk.counts else channels(rows)
        if self.knot_rows is not None:
            values = without_dominant_baseline(
                rows, channels.origin, fresh, self.knot_rows, walk.counts
            )
            values = values if walk.counts else channels(values)
            # The baseline is that of the residuals, so it and the angles are fitted in turn.
            for _ in range(_BACKFITTING_ROUNDS):
                expected = walk.means(walk.place(values, weights, fresh)[0])
                values = without_baseline(given, expected, fresh, self.knot_rows, walk.counts)
        turns, deviations = walk.place(values, weights, fresh)
        if not wanted:
            return [], list(turns.T), list(deviations.T)
        left = channels(values) if walk.counts else values
        for some in blocks(len(rows), 2**20 // rows.shape[1]):
            means = walk.means(turns[some])
            left[some] -= channels(means) if walk.counts else means
        return stretches_of(left, weights, fresh), list(turns.T), list(deviations.T)
