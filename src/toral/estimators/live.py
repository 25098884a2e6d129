"""The tracker that `live` returns."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.estimators.base import RecordingTransformer
from toral.geometry.euclidean import dense
from toral.model.independent import circular_deviation
from toral.model.known.series import DecodedSeries, LiveDecoder
from toral.model.live import LiveModel
from toral.model.temporal import TemporalModel
from toral.recording.convert import as_recording
from toral.runtime.threads import blocks

_MAX_BLOCK_ROWS = 1024  # so that a long block's likelihoods take little memory


class LiveTracker:
    """Gives the angles of rows as they arrive, from the past alone. Get one from `model.live()`.

    It needs about two turns to settle, and its memory does not grow.
    """

    def __init__(
        self,
        model: TemporalModel | DecodedSeries,
        to_array: Callable[[Any], NDArray],
        preprocess: Callable[[NDArray], NDArray] | None = None,
    ) -> None:
        self._live = LiveDecoder(model) if isinstance(model, DecodedSeries) else LiveModel(model)
        self._to_array, self._preprocess = to_array, preprocess
        self._n_features = len(model.channels.origin)
        self._takes_counts = model.takes_counts
        self._resultants = np.empty((0, model.rank))

    @property
    def uncertainty(self) -> NDArray[np.float64]:
        """The circular standard deviation of each angle of the last `update`, in radians."""
        return circular_deviation(1 - self._resultants)

    def update(self, rows: Any) -> NDArray[np.float64]:
        """The angles (n_rows, n_components_) of the next rows, in radians in [0, 2π).

        `rows` is (n_rows, n_features), or a data frame, or one flat row; for a model of one
        feature, any number of its values. They follow each other at the fitted rate, and NaN is a
        gap. The angles do not depend on how the rows are cut into blocks.
        """
        rows = self._checked(rows)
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
    return np.asarray(dense(as_recording(rows, fitted_names=names, series=True).read()))
