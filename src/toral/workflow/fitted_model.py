"""Any fitted model in one form: scikit-learn's steps, if any, in front of Toral's pipeline."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse
from sklearn.utils.validation import check_is_fitted

from toral.errors import warn
from toral.estimators.base import AngleTransformer, is_temporal
from toral.estimators.pipeline import PreprocessingPipeline
from toral.estimators.sliding_window import SlidingWindow
from toral.estimators.validation import tested_points
from toral.geometry.euclidean import dense
from toral.geometry.window import window_span, windows_touching
from toral.recording.missing import missing_rows
from toral.recording.recording import Recording


@dataclass(frozen=True)
class FittedModel:
    steps: tuple[Any, ...]
    pipeline: PreprocessingPipeline

    @classmethod
    def of(cls, model: Any, name: str = "The model") -> Self:
        """Of an estimator, a scikit-learn pipeline that ends in one, or a model from `fit`."""
        *steps, last = _flattened(model)
        if not isinstance(last, AngleTransformer | PreprocessingPipeline):
            raise ValueError(f"{name} ends in a {type(last).__name__}, which gives no angles.")
        check_is_fitted(last)
        return cls(tuple(steps), PreprocessingPipeline.around(last))

    @property
    def estimator(self) -> Any:
        return self.pipeline.estimator_

    @property
    def n_features(self) -> int:
        return int(self._first.n_features_in_)

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        if not self.steps:
            return self.pipeline._feature_names()
        names = getattr(self._first, "feature_names_in_", None)
        return None if names is None else tuple(names)

    @property
    def takes_distances(self) -> bool:
        return not self.steps and self.estimator.metric == "precomputed"

    @property
    def span(self) -> int:
        """How many rows of the source one row of angles depends on, through sliding windows."""
        return self.pipeline.span + sum(window_span(*window) - 1 for window in self._windows)

    @property
    def _first(self) -> Any:
        return self.steps[0] if self.steps else self.pipeline

    @property
    def _windows(self) -> list[tuple[int, int]]:
        return [(s.length, s.delay) for s in self.steps if isinstance(s, SlidingWindow)]

    def with_params(self, **params: Any) -> Self:
        """With those parameters of the estimator. The user's own model is not changed."""
        return replace(self, pipeline=self.pipeline.with_params(**params))

    def infer(self, recording: Recording, uncertainty: bool) -> NDArray[np.float64]:
        """For a recording with the model's features in its order, and with all due warnings."""
        if self._windows:
            for message in recording.gap_warnings():
                warn(message)
        points, names = self._apply_steps(recording), self.pipeline._feature_names()
        points = self.pipeline.new_recording(replace(points, feature_names=names))
        return np.asarray(self.pipeline.infer(points, uncertainty))

    def cycles(self, recording: Recording) -> Any:
        points = replace(self._apply_steps(recording), feature_names=self.pipeline._feature_names())
        return self.pipeline.cycles(points)

    def validation(self, recording: Recording) -> Any:
        if self.steps and not recording.values.in_memory:
            recording = recording.take(tested_points(recording))
        points = replace(self._apply_steps(recording), feature_names=self.pipeline._feature_names())
        return self.pipeline.validate(points)

    def infer_block(self, block: Recording, uncertainty: bool) -> NDArray[np.float64]:
        """The same for a block of a streamed file, whose caller warns once for all."""

        def infer(rows: NDArray, _: int) -> NDArray:
            return np.asarray(
                self.pipeline.infer(self._apply_steps(Recording.of(rows)), uncertainty)
            )

        n_columns, width = (
            self.estimator.n_components_ * (1 + uncertainty),
            self.estimator.n_features_in_,
        )
        angles = block.values.map_blocks(
            infer, (n_columns,), overlap=self.span - 1, working_width=width
        )
        return np.asarray(angles[:])

    def _apply_steps(self, recording: Recording) -> Recording:
        """Rows with a missing value, and windows that touch one, come out as NaN."""
        if not self.steps:
            return recording
        values = recording.read()
        missing = (
            np.zeros(len(recording), bool) if is_temporal(self.estimator) else missing_rows(values)
        )
        empty = missing
        for length, delay in self._windows:
            empty = windows_touching(empty, length, delay)
        if empty.all():
            values = np.full((len(empty), self.pipeline.n_features_in_), np.nan)
        else:
            if missing.any():  # scikit-learn's steps refuse NaN, so a complete row stands in.
                values = values[np.where(missing, missing.argmin(), np.arange(len(missing)))]
            values = self._transform(values)
            if empty.any():
                values = np.where(empty[:, None], np.nan, dense(values))
        return recording.take(slice(len(empty)), values).with_values(values)

    def _transform(self, values: Any) -> Any:
        if self.feature_names is not None and isinstance(values, np.ndarray):
            import pandas as pd

            values = pd.DataFrame(values, columns=self.feature_names)
        for step in self.steps:
            values = step.transform(values)
        return values if issparse(values) else np.asarray(values)


def _flattened(model: Any) -> list[Any]:
    if not hasattr(model, "steps"):
        return [model]
    steps = [step for _, step in model.steps if step not in (None, "passthrough")]
    return [inner for step in steps for inner in _flattened(step)]
