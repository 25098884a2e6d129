"""The tracker that `live` returns."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.estimators.base import RecordingTransformer
from toral.estimators.series_timing import Sampling
from toral.geometry.circle import to_radians
from toral.geometry.euclidean import dense
from toral.model.ephemeris.model import Ephemeris
from toral.model.independent import circular_deviation
from toral.model.known.series import DecodedSeries, LiveDecoder
from toral.model.live import LiveModel
from toral.model.temporal import TemporalModel
from toral.recording.convert import as_recording
from toral.recording.given import with_given_times
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.threads import blocks

_MAX_BLOCK_ROWS = 1024  # so that a long block's likelihoods take little memory
MAX_BRIDGED_STEPS = 2**16  # after a longer gap, the tracker starts afresh


class _LastStep(NamedTuple):
    time: float
    angles: NDArray[np.float64]
    advance: NDArray[np.float64]  # of the angles, in that step
    resultants: NDArray[np.float64]


class LiveTracker:
    """Gives the angles of rows as they arrive, from the past alone. Get one from `model.live()`.

    It needs about two turns to settle, and its memory does not grow.
    """

    def __init__(
        self,
        model: TemporalModel | DecodedSeries | Ephemeris,
        sampling: Sampling,
        to_array: Callable[[Any], NDArray],
        preprocess: Callable[[NDArray], NDArray] | None = None,
    ) -> None:
        self._model, self._sampling = model, sampling
        self._to_array, self._preprocess = to_array, preprocess
        self._resultants = np.empty((0, model.rank))
        self._last: _LastStep | None = None
        if isinstance(model, Ephemeris):
            self._n_features, self._takes_counts = model.half_ranges.shape[1], False
        else:
            self._n_features, self._takes_counts = len(model.channels.origin), model.takes_counts
            self._restart(model)

    @property
    def uncertainty(self) -> NDArray[np.float64]:
        """The circular standard deviation of each angle of the last `update`, in radians."""
        return circular_deviation(1 - self._resultants)

    def update(self, rows: Any, *, times: Any = None) -> NDArray[np.float64]:
        """The angles (n_rows, n_components_) of the next rows, in radians in [0, 2π).

        `rows` is (n_rows, n_features), or a data frame, or one flat row; for a model of one
        feature, any number of its values. They come at the given `times`, which must not go back;
        or else at the fitted rate. NaN is a gap. The angles do not depend on how the rows are cut
        into blocks.
        """
        rows = self._checked(rows)
        if times is None and not isinstance(self._model, Ephemeris):
            return self._advance(rows)
        if times is None:
            raise ValueError(
                "The model's angles follow from the time. Give update(rows, times=...)."
            )
        timed = with_given_times(
            Recording.of(rows), np.reshape(times, -1) if np.ndim(times) == 0 else times
        )
        return self._at_times(rows, timed.times_in(self._sampling.unit))

    def _update_at(self, rows: NDArray, elapsed: NDArray[np.float64]) -> NDArray[np.float64]:
        """As `update`, with times that are already numbers in the model's unit."""
        return self._at_times(self._checked(rows), elapsed)

    def _at_times(self, rows: NDArray, elapsed: NDArray[np.float64]) -> NDArray[np.float64]:
        if isinstance(self._model, Ephemeris):
            self._resultants = np.exp(-np.square(self._model.deviations_at(elapsed)) / 2)
            return to_radians(self._model.phases_at(elapsed))
        placed = [self._at_time(*pair) for pair in zip(rows, elapsed.tolist(), strict=True)]
        angles, self._resultants = np.reshape(placed, (len(rows), 2, -1)).swapaxes(0, 1)
        return to_radians(angles / (2 * np.pi))

    def _restart(self, model: TemporalModel | DecodedSeries) -> None:
        self._live = LiveDecoder(model) if isinstance(model, DecodedSeries) else LiveModel(model)

    def _at_time(self, row: NDArray[np.float64], time: float) -> tuple[NDArray, NDArray]:
        """Its angles and their resultants. The first row near a step stands for it."""
        assert not isinstance(self._model, Ephemeris)
        rate, last = self._sampling.rate, self._last
        n_steps = 1 if last is None else round((time - last.time) * rate)
        if n_steps < 0:
            raise ValueError("A time is earlier than the one before it. Give the rows in order.")
        if n_steps > MAX_BRIDGED_STEPS:
            self._restart(self._model)
            last, n_steps = None, 1
        if n_steps:
            angles = self._advance(np.r_[np.full((n_steps - 1, len(row)), np.nan), row[None]])
            angles = np.r_[angles if last is None else last.angles[None], angles]
            advance = np.angle(np.exp(1j * (angles[-1] - angles[-2])))
            step_time = time if last is None else last.time + n_steps / rate
            last = self._last = _LastStep(step_time, angles[-1], advance, self._resultants[-1])
        assert last is not None
        return last.angles + last.advance * (time - last.time) * rate, last.resultants

    def _advance(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        has_gaps = not math.isfinite(np.vdot(rows, rows))  # the quickest test, on one row
        if has_gaps and np.isinf(rows).any():
            raise ValueError("A value is infinite. Give NaN for a value that is missing.")
        if 0 < len(rows) <= _MAX_BLOCK_ROWS:
            angles, self._resultants = self._live.update(rows, has_gaps)
            return angles
        angles, self._resultants = np.empty((2, len(rows), self._resultants.shape[1]))
        for some in blocks(len(rows), _MAX_BLOCK_ROWS):
            angles[some], self._resultants[some] = self._live.update(rows[some], has_gaps)
        return np.asarray(angles)

    def _checked(self, rows: Any) -> NDArray[np.float64]:
        is_plain = type(rows) in (np.ndarray, list, tuple) or np.isscalar(rows)
        rows = np.asarray(rows if is_plain else self._to_array(rows))
        if rows.dtype.kind not in "fiub":
            raise ValueError(
                f"The rows are of type {rows.dtype}. Give real numbers, with NaN for a gap."
            )
        if rows.ndim != 2:
            is_column = rows.ndim < 2 and (self._n_features == 1 or not rows.size)
            rows = rows.reshape(
                (-1, self._n_features) if is_column else (len(rows) if rows.ndim > 2 else 1, -1)
            )
        if rows.shape[1] != self._n_features:
            raise ValueError(
                f"A row has {rows.shape[1]} values, but the model was fitted on "
                f"{self._n_features} features. Give an array of shape (n_rows, {self._n_features})."
            )
        rows = rows.astype(float, copy=False)
        if self._preprocess is not None and len(rows):
            rows = self._preprocess(rows)
        if self._takes_counts and (rows < 0).any():
            raise ValueError("The model is of counts, but a value is negative. Give counts.")
        return np.asarray(rows)


def live_rows(model: RecordingTransformer, rows: Any) -> NDArray:
    """A data frame or the like as an array of the model's features. Its times are not read."""
    names = model._feature_names()
    names = names and tuple(names)  # A tracker needs them all.
    if len(getattr(rows, "shape", ())) == 1:  # One feature's values, or one row of a data frame.
        is_named_row = names is not None and set(names) <= set(getattr(rows, "index", ()))
        return np.asarray(rows[list(names or ())] if is_named_row else rows, float)
    request = Request(fitted_names=names, fitted_width=model.n_features_in_)
    return np.asarray(dense(as_recording(rows, request, series=True).read()))
