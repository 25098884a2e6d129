"""Follow a fitted recording from the past alone: the forward pass of each of its models."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import to_radians
from toral.model.baseline import RunningBaseline
from toral.model.channels import N_RHYTHM_COMPONENTS
from toral.model.independent import circular_deviation
from toral.model.rhythm.live import LiveRhythm
from toral.model.temporal import TemporalModel
from toral.runtime.kernels import kernel


class LiveModel:
    """Its state has a fixed size, and its results do not depend on where the rows are cut."""

    def __init__(self, model: TemporalModel) -> None:
        channels, walk, self._model = model.channels, model.walk, model
        self._axes = channels.axes / channels.spread[:, None]
        self._counted = np.isfinite(channels.spread) / max(np.isfinite(channels.spread).sum(), 1)
        self._last_row, self._n_walking = channels.origin.copy(), model.n_walking
        width = 1 if channels.envelope is None else channels.envelope[1]
        self._last_point, self._last_speeds = (
            np.zeros((0, self._axes.shape[1])),
            np.zeros(width - 1),
        )
        lag, last = 0 if channels.envelope is None else (width - 1) // 2, len(model.rhythms) - 1
        self._rhythms = [LiveRhythm(r, lag, j < last) for j, r in enumerate(model.rhythms)]
        self._belief: Any = None if walk is None else walk.dynamics.initial_belief()
        self._baseline, self._full_weights = None, np.ones(1)
        if walk is not None and model.knot_rows is not None:
            self._baseline = RunningBaseline(channels.origin, model.knot_rows, walk.counts)

    def update(self, rows: NDArray[np.float64], has_gaps: bool) -> tuple[NDArray, NDArray]:
        """The angles in radians, and the mean cosines of their errors: a column for each angle."""
        if len(self._full_weights) != len(rows):
            self._full_weights = np.ones(len(rows))
        rows, weights = self._held(rows) if has_gaps else (rows, self._full_weights)
        self._last_row[:] = rows[-1]
        shape = self._n_walking + len(self._rhythms), len(rows)
        turns, resultants = np.empty(shape), np.empty(shape)
        if self._model.walk is None:
            values = self._components(rows)
        else:
            values = self._unwalked(rows, weights, turns, resultants)
        values = np.ascontiguousarray(values[:, :N_RHYTHM_COMPONENTS])
        for j, rhythm in enumerate(self._rhythms, self._n_walking):
            rhythm.update(values, weights, turns[j], resultants[j])
        results = np.empty((2, len(rows), len(self._model.columns)))
        _given_out(turns, resultants, self._model.columns, self._model.origin, results)
        if (frame := self._model.frame) is None:
            return results[0], results[1]
        deviations = frame.deviations(circular_deviation(1 - results[1]))
        return to_radians(frame.turns(results[0] / (2 * np.pi))), np.exp(-(deviations**2) / 2)

    def _held(self, rows: NDArray) -> tuple[NDArray, NDArray]:
        """With a missing value held at the last one; and the share of each row that is there."""
        missing, extended = np.isnan(rows), np.vstack([self._last_row, rows])
        sources = np.maximum.accumulate(~missing * np.arange(1, len(rows) + 1)[:, None])
        return np.take_along_axis(extended, sources, axis=0), (1 - missing @ self._counted).clip(0)

    def _components(self, rows: NDArray) -> NDArray[np.float64]:
        origin, envelope = self._model.channels.origin, self._model.channels.envelope
        points = (rows - origin).dot(self._axes)
        if envelope is None:
            return np.asarray(points)
        before = self._last_point if len(self._last_point) else points[:1]
        speeds = np.linalg.norm(np.diff(points, axis=0, prepend=before), axis=1) / envelope[0]
        speeds = np.r_[self._last_speeds, speeds]
        self._last_point, self._last_speeds = points[-1:].copy(), speeds[len(rows) :].copy()
        return np.convolve(speeds, np.ones(envelope[1]) / envelope[1], "valid")[:, None]

    def _unwalked(
        self, rows: NDArray, weights: NDArray, turns: NDArray, resultants: NDArray
    ) -> NDArray:
        """Write the angles that wander, and give what they leave of the components."""
        walk, k = self._model.walk, self._n_walking
        assert walk is not None
        rows, settled = (rows, 1.0) if self._baseline is None else self._baseline.levelled(rows)
        points = self._components(rows)
        likelihoods = walk.likelihoods(rows if walk.counts else points, weights)
        found, lengths = walk.moments(walk.dynamics.filter(likelihoods, self._belief))
        lengths *= np.exp(-walk.pace_variances / 2)
        turns[:k], resultants[:k] = found.T, lengths.T * settled
        if not self._rhythms:
            return points
        return points - (self._components(walk.means(found)) if walk.counts else walk.means(found))


@kernel
def _given_out(
    turns: NDArray, resultants: NDArray, columns: NDArray, origin: NDArray, out: NDArray
) -> None:
    for j, column in enumerate(columns):
        for t in range(turns.shape[1]):
            radians = (turns[column, t] - origin[j]) % 1 * (2 * np.pi)
            out[0, t, j], out[1, t, j] = (
                radians if radians < 2 * np.pi else 0.0,
                resultants[column, t],
            )
