"""An estimator behind its preprocessing: the model that `toral.fit` and the command make."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse
from sklearn.base import clone
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from toral.errors import warn
from toral.estimators.base import Names, is_temporal
from toral.estimators.preprocessing import Preprocessed, PreprocessingState, Preprocessor
from toral.estimators.validation import tested_points
from toral.geometry.window import window_count
from toral.inference.topology import Topology
from toral.preprocessing.normalization import are_counts
from toral.recording.convert import library_of
from toral.recording.known import with_known
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.wording import option

# Takes a fitted estimator and its points, and gives a row of numbers for each.
PointFunction = Callable[[Any, Recording], Any]


def _estimator_has(method: str) -> Callable[[Any], bool]:
    return lambda pipeline: hasattr(pipeline.estimator, method)


class PreprocessingPipeline(Preprocessor):
    """Match the columns, preprocess the rows, and estimate.

    It has each method and fitted attribute of its estimator, for rows as they are in the source.
    Rows with missing values, and windows that touch one, get NaN, unless the estimator is one for
    series, which bridges them. That one also takes `times` and `errors`.

    Parameters
    ----------
    estimator : ToroidalCoordinates, TemporalCoordinates or SparseToroidalCoordinates
    normalize : bool, default=False
        The rows are counts: scale each to the median total, and take log(1 + x).
    superpose : bool, default=False
        The rows are frames of a molecule: pass them through `Superposition`.
    dihedrals : bool, default=False
        The same, through `Dihedrals` instead. Its columns are then the features.
    standardize : bool, default=False
        Give each column mean 0 and standard deviation 1. Sparse columns are only scaled.
    window, delay, center
        As `length`, `delay` and `center` of `SlidingWindow`. A window of 1 changes nothing.

    Attributes
    ----------
    estimator_ : the fitted estimator, whose points are those of `preprocess`
    superposition_ : the fitted `Superposition`, with `superpose`
    dihedrals_ : the fitted `Dihedrals`, with `dihedrals`
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,), if the columns had names
    frame_shape_ : tuple of int, or None
    read_options_ : dict
        The options with which the fitted source was read.
    """

    @classmethod
    def around(cls, model: Any) -> "PreprocessingPipeline":
        """A fitted estimator as a pipeline with no steps. A pipeline stays as it is."""
        if isinstance(model, PreprocessingPipeline):
            return model
        pipeline = cls(model)
        pipeline.estimator_, pipeline._state = model, PreprocessingState()
        pipeline.frame_shape_, pipeline.read_options_ = None, {}
        if hasattr(model, "group_column_"):
            pipeline.read_options_["groups"] = model.group_column_
        if hasattr(model, "feature_names_in_"):
            pipeline.feature_names_in_ = model.feature_names_in_
        return pipeline

    def __getattr__(self, name: str) -> Any:
        shared = name.endswith("_") and not name.startswith("_") and name != "feature_names_in_"
        if shared and "estimator_" in vars(self):
            return getattr(self.estimator_, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    @property
    def ensembles_(self) -> NDArray[np.intp]:
        """The estimator's, for the features of one frame. Frames that were reduced are all one."""
        labels = self.estimator_.ensembles_
        if self.projection is not None:
            return np.full(self._n_frame_features, min(labels.max(), 0))
        return np.asarray(labels.reshape(self.window, -1).max(axis=0))

    def __sklearn_is_fitted__(self) -> bool:
        return "estimator_" in vars(self)

    def fit(
        self,
        X: Any,
        y: None = None,
        groups: Any = None,
        *,
        known: Any = None,
        times: Any = None,
        errors: Any = None,
    ) -> Self:
        """Fit the preprocessing, and then the estimator on the complete points.

        A window takes the `known` angles of its first row.
        """
        self._fit(with_known(self.start_fit(X, groups, times=times, errors=errors), known))
        return self

    def fit_transform(
        self,
        X: Any,
        y: None = None,
        groups: Any = None,
        *,
        known: Any = None,
        times: Any = None,
        errors: Any = None,
    ) -> Any:
        """`fit` and then `transform`."""
        recording = with_known(self.start_fit(X, groups, times=times, errors=errors), known)
        preprocessed = self._fit(recording)
        return self._output(self.infer_preprocessed(preprocessed), recording)

    def transform(
        self, X: Any, groups: Any = None, *, times: Any = None, errors: Any = None
    ) -> Any:
        """Radians of shape (n_rows - span + 1, n_components_). Row t is the window from row t.

        A memory-mapped, HDF5 or Zarr array is read block by block.
        """
        recording = self.new_recording(X, groups, times, errors)
        return self._output(self.infer(recording), recording)

    @available_if(_estimator_has("align"))
    def align(
        self, X: Any, known: Any, groups: Any = None, *, times: Any = None, errors: Any = None
    ) -> Self:
        """The estimator's `align`, with a row of `known` for each row of X."""
        recording = with_known(self.new_recording(X, groups, times, errors), known)
        self.estimator_._align(self.preprocess(recording).points)
        return self

    @available_if(_estimator_has("uncertainty"))
    def uncertainty(
        self, X: Any, groups: Any = None, *, times: Any = None, errors: Any = None
    ) -> Any:
        """The estimator's `uncertainty`, in the shape of `transform`."""
        recording = self.new_recording(X, groups, times, errors)
        return self.infer(recording, uncertainty=True)[:, self.n_components_ :]

    @available_if(_estimator_has("validate"))
    def validate(self, X: Any, groups: Any = None, *, times: Any = None, errors: Any = None) -> Any:
        """The estimator's `validate`. Rows with missing values are left out, unless in a series."""
        return self.validation_of(self.new_recording(X, groups, times, errors))

    @available_if(_estimator_has("cycles"))
    def cycles(self, X: Any, groups: Any = None, *, times: Any = None, errors: Any = None) -> Any:
        """The estimator's `cycles`, with amplitudes in the features' units before standardising."""
        return self.cycles_of(self.preprocess(self.new_recording(X, groups, times, errors)))

    @available_if(_estimator_has("live"))
    def live(self) -> Any:
        """The estimator's `live`, for rows as they are in the source."""
        check_is_fitted(self)
        if self.window > 1:
            raise ValueError(
                f"A window looks ahead, so it cannot be live. Fit with {option('window=1')}."
            )

        def preprocess(rows: NDArray) -> NDArray:
            return np.asarray(self.preprocess(Recording.of(rows)).points.read())

        has_steps = self.standardize or self.normalize or self._is_molecule
        has_steps |= "missing_value" in self.read_options_
        return self.estimator_._tracker(self._live_rows, preprocess if has_steps else None)

    @available_if(_estimator_has("score_samples"))
    def score_samples(self, X: Any, groups: Any = None) -> Any:
        """The estimator's `score_samples`, for each row of `transform`."""
        return self._map(_scores, self.new_recording(X, groups), 1)[:, 0]

    @available_if(_estimator_has("covered"))
    def covered(self, X: Any) -> Any:
        """The estimator's `covered`, for each row of `transform`. False for an incomplete one."""
        return self._map(_covered, self.new_recording(X), 1)[:, 0] == 1

    @available_if(_estimator_has("inverse_transform"))
    def inverse_transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """The mean raw row at angles X, of shape (n_samples, n_features_in_).

        That is the first row of a window, and lacks the window's own mean if that was removed.
        Counts are those of a row with the median total, and a molecule is as it was superposed, or
        else as the cosines and sines of its dihedrals.
        """
        check_is_fitted(self)
        return self.to_features(self.estimator_.inverse_transform(X))

    def topology(
        self, X: Any, groups: Any = None, *, times: Any = None, errors: Any = None
    ) -> Topology:
        """The estimator's `topology`, whose loops are rows of `transform`."""
        return self.topology_of(self.preprocess(self.new_recording(X, groups, times, errors)))

    def summary(self, *args: Any, **kwargs: Any) -> str:
        """The estimator's `summary`."""
        check_is_fitted(self)
        return str(self.estimator_.summary(*args, **kwargs))

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """The names of the output columns: angle_1, angle_2, and so on."""
        check_is_fitted(self)
        return np.asarray(self.estimator_.get_feature_names_out())

    def new_recording(
        self, X: Any, groups: Any = None, times: Any = None, errors: Any = None
    ) -> Recording:
        """Input for a fitted pipeline, with a warning of whatever stands against its steps."""
        check_is_fitted(self)
        recording = self._recording(X, groups, fitting=False, times=times, errors=errors)
        self.check_frame_shape(recording)
        self._warn_of_gaps(recording)
        if self.normalize and recording.values.in_memory and not are_counts(recording.read()):
            warn("The model normalises raw counts, and these are not all whole numbers.")
        return recording

    def check_frame_shape(self, recording: Recording) -> None:
        shape, fitted_shape = recording.sample_shape, self.frame_shape_
        if shape and fitted_shape and shape != fitted_shape:
            raise ValueError(
                f"The frames have shape {shape}, but the model was fitted on {fitted_shape}."
            )

    def infer(self, recording: Recording, uncertainty: bool = False) -> Any:
        """The angles; with `uncertainty`, their standard deviations as more columns."""
        n_columns = self.n_components_ * (2 if uncertainty else 1)
        return self._map(partial(_infer, uncertainty), recording, n_columns)

    def infer_preprocessed(self, preprocessed: Preprocessed, uncertainty: bool = False) -> Any:
        return preprocessed.expand(self.estimator_._infer(preprocessed.points, uncertainty))

    def validation_of(self, recording: Recording) -> Any:
        if self.window > 1:
            raise ValueError(
                "The columns of a window repeat each other, so even noise would pass the test. "
                f"Fit the rows with {option('series=True')} instead."
            )
        if not (recording.values.in_memory or is_temporal(self.estimator)):
            recording = recording.take(tested_points(recording))
        return self.estimator_._validate(self.preprocess(recording).points)

    def cycles_of(self, preprocessed: Preprocessed) -> Any:
        scales = self._state.spread if self.window == 1 else None
        return self.estimator_._cycles(preprocessed.points, 1.0 if scales is None else scales)

    def topology_of(self, preprocessed: Preprocessed, angles: NDArray | None = None) -> Topology:
        """`angles` are those of `infer_preprocessed`, if they are at hand."""
        complete = preprocessed.complete
        if angles is not None and not complete.all():
            angles = angles[complete]
        found: Topology = self.estimator_._topology(preprocessed.points, angles)
        if complete.all():
            return found
        rows = np.flatnonzero(complete)
        return replace(found, loops=[rows[loop] for loop in found.loops])

    def with_params(self, **params: Any) -> Self:
        """A copy whose estimator has those parameters, and shares this one's fitted arrays."""
        other = copy(self)
        other.estimator = copy(self.estimator).set_params(**params)
        if self.__sklearn_is_fitted__():
            other.estimator_ = copy(self.estimator_).set_params(**params)
        return other

    def _fit(self, recording: Recording) -> Preprocessed:
        if recording.known is not None and not hasattr(self.estimator, "align"):
            raise ValueError(
                f"{option('known=...')} belongs to the automatic fit. Leave out "
                f"{option('paper=True')}."
            )
        preprocessed = self.fit_preprocess(recording)
        self.estimator_ = clone(self.estimator).fit(preprocessed.points)
        return preprocessed

    def _request(self, X: Any, fitting: bool) -> Request:
        """The fit may have been of a layer or an embedding, and have had its own mark for gaps."""
        options = {} if fitting else self.read_options_
        return replace(
            super()._request(X, fitting),
            distances=self.estimator.metric == "precomputed",
            array=options.get("array") if library_of(X) == "anndata" else None,
            missing_value=options.get("missing_value"),
        )

    def _convert(self, X: Any, groups: Any, *, fitting: bool, **timing: Any) -> Recording:
        recording = super()._convert(X, groups, fitting=fitting, **timing)
        if not is_temporal(self.estimator):
            if recording.times_are_given:
                raise ValueError("times=... is for a series. Use TemporalCoordinates.")
            return recording
        estimator = self.estimator if fitting else self.estimator_
        return estimator._with_clock(recording, fitting=fitting)

    def _takes_any_features(self) -> bool:
        """Not if a step mixes them."""
        is_plain = self.window == 1 and not self._is_molecule and self.__sklearn_is_fitted__()
        return is_plain and bool(self.estimator_._takes_any_features())

    def _warn_of_unmatched_names(self, fitted: Names, names: Names) -> None:
        if fitted is not None and names is not None:  # A bare array is ordinary input here.
            super()._warn_of_unmatched_names(fitted, names)

    def _map(self, function: PointFunction, recording: Recording, n_columns: int) -> Any:
        """Rows that do not depend on each other go in pieces, so that few windows are held."""
        values, is_whole = recording.values, bool(recording.absent_features)
        is_whole |= recording.groups is not None or recording.epochs is not None
        is_whole |= values.in_memory and (self.span == 1 or issparse(recording.read()))
        if is_whole or is_temporal(self.estimator):
            return self._map_whole(function, n_columns, recording)
        window_count(len(recording), self.window, self.delay)
        worker = self if values.in_memory else self.with_params(n_jobs=1)
        return values.map_blocks(
            partial(worker._map_block, function, n_columns),
            (n_columns,),
            overlap=self.span - 1,
            working_width=self.n_point_features,
        ).collect(self.estimator_.n_jobs)

    def _map_block(
        self, function: PointFunction, n_columns: int, frames: NDArray, first_row: int
    ) -> NDArray:
        # Checked here, so that an infinity is named by its row in the whole array.
        self._missing_rows(frames, first_row)
        return np.asarray(self._map_whole(function, n_columns, Recording.of(frames)))

    def _map_whole(self, function: PointFunction, n_columns: int, recording: Recording) -> Any:
        preprocessed = self.preprocess(recording)
        if not preprocessed.complete.any():
            return np.full((len(preprocessed.complete), n_columns), np.nan)
        return preprocessed.expand(function(self.estimator_, preprocessed.points))


def _infer(uncertainty: bool, estimator: Any, points: Recording) -> Any:
    return estimator._infer(points, uncertainty)


def _scores(estimator: Any, points: Recording) -> NDArray[np.float64]:
    return np.asarray(estimator.score_samples(points))[:, None]


def _covered(estimator: Any, points: Recording) -> NDArray[np.float64]:
    return np.asarray(estimator.covered(points), float)[:, None]
