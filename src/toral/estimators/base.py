"""The base classes of the estimators: how input comes in, and how results go out.

Each public method makes one `Recording` of its input, and hands it to a method with a leading
underscore. Toral's own pipelines call those, so that no row is converted or placed twice.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy.sparse import issparse
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import _check_feature_names_in, check_is_fitted

from toral.errors import warn
from toral.geometry.circle import MIN_POINTS
from toral.geometry.coreset import Coreset, CoresetPlan, gather_coreset
from toral.geometry.euclidean import dense
from toral.geometry.graphs import as_distances, symmetrized
from toral.geometry.metrics import MetricName
from toral.geometry.validation import check_finite, check_non_negative
from toral.inference.topology import Topology, infer_topology
from toral.recording.convert import as_recording
from toral.recording.data import Data
from toral.recording.names import OptionalNames, can_match, given_names
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.memory import check_memory
from toral.runtime.threads import threads
from toral.runtime.wording import listed, option, quoted
from toral.streaming.passes import Runner, on_threads, with_progress
from toral.streaming.rows import Rows

Names = tuple[str, ...] | None


class RecordingTransformer(TransformerMixin, BaseEstimator):
    """A transformer that takes any input, matches its features by name, and keeps its index."""

    _takes_series = False  # as `series` of `as_recording`

    def _recording(self, X: Any, groups: Any = None, *, fitting: bool, **timing: Any) -> Recording:
        """X with the fitted features. Fitting starts here, and forgets any earlier fit.

        `timing` is the `times` and `errors` of a series.
        """
        if fitting:
            for name in [name for name in vars(self) if name == "_state" or name.endswith("_")]:
                delattr(self, name)
        recording = self._convert(X, groups, fitting=fitting, **timing)
        if fitting:
            self._remember_features(recording)
        else:
            self._check_features(recording)
        return recording

    def _convert(self, X: Any, groups: Any, *, fitting: bool, **timing: Any) -> Recording:
        """The half of `_recording` that subclasses extend. It changes nothing in the model."""
        request = self._request(X, fitting)
        return as_recording(
            X, request, groups=groups, series=self._takes_series, fitting=fitting, **timing
        )

    def _request(self, X: Any, fitting: bool) -> Request:
        """How X is to be read."""
        request = Request(distances=getattr(self, "metric", None) == "precomputed")
        if fitting:
            return request
        return replace(
            request,
            fitted_names=self._feature_names(),
            fitted_width=self.n_features_in_,
            groups=getattr(self, "group_column_", None),
            fitted_groups=True,
        )

    def _feature_names(self) -> Names:
        names = getattr(self, "feature_names_in_", None)
        if names is None:
            return None
        return OptionalNames(names) if self._takes_any_features() else tuple(names)

    def _live_rows(self, rows: Any) -> NDArray:
        """A data frame or the like as an array of the model's features. Its times are not read."""
        names = self._feature_names()
        names = names and tuple(names)  # A tracker needs them all.
        if len(getattr(rows, "shape", ())) == 1:  # One feature's values, or a data frame's row.
            is_named_row = names is not None and set(names) <= set(getattr(rows, "index", ()))
            return np.asarray(rows[list(names or ())] if is_named_row else rows, float)
        request = Request(fitted_names=names, fitted_width=self.n_features_in_)
        return np.asarray(dense(as_recording(rows, request, series=True).read()))

    def _takes_any_features(self) -> bool:
        """Whether features that are absent can be left out of the likelihood."""
        return False

    def _input_feature_names(self, input_features: ArrayLike | None) -> NDArray[np.object_]:
        """For `get_feature_names_out`. Features that were only numbered are x0, x1, and so on."""
        check_is_fitted(self)
        if given_names(self._feature_names()) is not None:
            return np.asarray(_check_feature_names_in(self, input_features))
        nameless = SimpleNamespace(n_features_in_=self.n_features_in_)
        return np.asarray(_check_feature_names_in(nameless, input_features))

    def _remember_features(self, recording: Recording) -> None:
        self.n_features_in_ = recording.n_features
        if recording.feature_names is not None:
            self.feature_names_in_ = np.array(recording.feature_names, object)
        if recording.groups is not None and recording.groups.column is not None:
            self.group_column_ = recording.groups.column

    def _check_features(self, recording: Recording) -> None:
        model, fitted, names = type(self).__name__, self._feature_names(), recording.feature_names
        if recording.n_features != self.n_features_in_:
            raise ValueError(
                f"X has {recording.n_features} features, but {model} is expecting "
                f"{self.n_features_in_} features as input. Give the columns that it was fitted on."
            )
        if recording.n_features > 1 and not can_match(fitted, names):
            self._warn_of_unmatched_names(fitted, names)
        if fitted is not None and (
            absent := [quoted(fitted[j]) for j in recording.absent_features]
        ):
            warn(
                f"Of the model's {len(fitted):,} features, {len(absent):,} are absent and are left "
                f"out: {listed(absent)}. If these rows are of another batch, name it with "
                f"{option('groups=COLUMN')}."
            )

    def _warn_of_unmatched_names(self, fitted: Names, names: Names) -> None:
        model = type(self).__name__
        if given_names(fitted) is not None:
            cause = f"X does not have valid feature names, but {model} was fitted with them"
        elif given_names(names) is not None:
            cause = f"X has feature names, but {model} was fitted without them"
        else:
            return
        warn(f"{cause}, so the columns are taken in order.")

    def _output(self, result: Any, recording: Recording) -> Any:
        """With pandas output, a data frame indexed as the recording's first rows are."""
        setting = getattr(self, "_sklearn_output_config", {})
        wanted = setting.get("transform", get_config()["transform_output"])
        if wanted != "pandas" or not isinstance(result, np.ndarray):
            return result
        import pandas as pd

        index = recording.row_index()
        index = None if index is None else index[: len(result)]
        return pd.DataFrame(result, index, self.get_feature_names_out(), copy=False)


class PointTransformer(RecordingTransformer):
    """A transformer of a point cloud, or of the distances between its points."""

    metric: MetricName
    n_jobs: int | None

    def fit_transform(self, X: ArrayLike, y: None = None) -> Any:
        """`fit` and then `transform`."""
        recording: Any = self._convert(X, None, fitting=True)
        return self.fit(recording).transform(recording)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.sparse = True
        return tags

    def _convert(self, X: Any, groups: Any, *, fitting: bool, **timing: Any) -> Recording:
        if np.ma.is_masked(X):
            raise ValueError("The input has masked entries. Drop or fill in those rows first.")
        recording = super()._convert(
            X.points if isinstance(X, Coreset) else X, groups, fitting=fitting
        )
        # The images in a file are meant as points. In an array, the axes could mean anything.
        if recording.sample_shape is not None and not isinstance(X, Data):
            shape = (len(recording), *recording.sample_shape)
            raise ValueError(
                f"The input is a {len(shape)}D array of shape {shape}, but must have one row for "
                "each point. Reshape your data: X.reshape(len(X), -1) or SlidingWindow(1) flattens "
                "a stack of images, and a longer window embeds a series."
            )
        return replace(recording, sample_shape=None)

    def _coreset_plan(self, n_samples: int, n_features: int) -> CoresetPlan:
        """What to gather from data that is not in memory. Checks the parameters first."""
        raise NotImplementedError

    def _gather_coreset(self, X: Rows, run: Runner) -> Coreset:
        """One pass over the data. `fit` takes its result in place of the data."""
        return gather_coreset(X, self._coreset_plan(*X.shape), run)

    def _points_to_fit(
        self, X: Any, recording: Recording, verbose: bool = False
    ) -> tuple[NDArray, Coreset | None]:
        """Points in memory; and their coreset, unless they are the input's rows one for one."""
        rows, coreset = recording.values, X if isinstance(X, Coreset) else None
        values = getattr(rows, "array", None)
        if not rows.in_memory and self.metric != "precomputed":
            run = with_progress(on_threads(self.n_jobs), "Sampling", verbose)
            values = (coreset := self._gather_coreset(rows, run)).points
        elif not (rows.in_memory or isinstance(values, np.memmap)):
            remedy = "It is fitted in memory: keep only the columns of its first few rows."
            check_memory(
                float(len(rows)) * rows.shape[1] * rows.dtype.itemsize,
                "The distance matrix",
                remedy,
            )
            values = recording.read()
        assert values is not None
        if values.shape[0] < MIN_POINTS:
            raise ValueError(
                f"Found {values.shape[0]} sample(s), but a circle needs at least {MIN_POINTS} "
                "points. Give one row for each point."
            )
        return self._checked_points(values), coreset

    def _checked_points(self, values: Any) -> Any:
        """In memory. Features are finite; distances are not negative, and may be infinite.

        Distances among the same points that are given in one order only get the other filled in.
        """
        points = values if issparse(values) else np.asarray(values)
        _check_values(points, self.metric == "precomputed")
        if self.metric != "precomputed":
            return points
        return symmetrized(points) if issparse(points) else as_distances(points)

    def _map_points(
        self,
        function: Callable[[NDArray], NDArray],
        recording: Recording,
        *row_shape: int,
        dtype: DTypeLike = float,
    ) -> Any:
        """A function of points, on all rows. It must not change if the model is refitted."""
        if not recording.values.in_memory:
            checked = partial(_check_and_call, function, self.metric == "precomputed")
            return recording.values.map_blocks(checked, row_shape, dtype=dtype).collect(self.n_jobs)
        points = self._checked_points(recording.read())
        with threads(self.n_jobs):
            return function(points)


class AngleTransformer(RecordingTransformer):
    """A transformer whose output columns are angles."""

    n_components_: int
    _share_of_alpha = 1.0  # less, if a run searches the same rows with another estimator too

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """The names of the output columns: angle_1, angle_2, and so on."""
        self._input_feature_names(input_features)
        return np.array([f"angle_{j + 1}" for j in range(self.n_components_)], dtype=object)

    def topology(self, X: ArrayLike, *, groups: ArrayLike | str | None = None) -> Topology:
        """The shape of X along the angles: a torus or only loops, and the rows of each loop.

        Parameters
        ----------
        X, groups
            As for `transform`. Precomputed distances must be those of the fitted points.

        Returns
        -------
        result
            `result.name` is "circle", "torus", "surface", "wedge", "separate", "mixed" or
            "unknown". `result.products` (k, k) tells which angles have a cup product, and
            `result.loops` holds for each angle the rows of a closed path on which it alone winds
            once. Printed, the result is a sentence.

        Examples
        --------
        >>> import toral
        >>> X, _ = toral.datasets.torus(1000)
        >>> toral.SparseToroidalCoordinates(2).fit(X).topology(X).name
        'torus'
        """
        check_is_fitted(self)
        return self._topology(self._recording(X, groups, fitting=False))

    def _infer(self, recording: Recording, uncertainty: bool = False) -> Any:
        """The angles in radians; with `uncertainty`, their standard deviations as more columns."""
        raise NotImplementedError

    def _topology(self, recording: Recording, angles: NDArray | None = None) -> Topology:
        """`angles` are those of `_infer`, if they are at hand."""
        raise NotImplementedError


class PointAngleTransformer(PointTransformer, AngleTransformer):
    """A transformer from a point cloud to angles."""

    def _topology(self, recording: Recording, angles: NDArray | None = None) -> Topology:
        angles = np.asarray(self._infer(recording)) if angles is None else angles
        with threads(self.n_jobs):
            points, metric = self._point_cloud(recording)
            return infer_topology(points, angles, metric)

    def _point_cloud(self, recording: Recording) -> tuple[Any, MetricName]:
        """A point for each row, whose shape `topology` tells, and the metric among them."""
        if not recording.values.in_memory and self.metric != "precomputed":
            return recording.values, self.metric  # Only a sample of it is read.
        return self._checked_points(recording.read()), self.metric


def is_temporal(estimator: Any) -> bool:
    """Whether an estimator of angles is one for series."""
    return bool(getattr(estimator, "_takes_series", False))


def follows_time(estimator: Any) -> bool:
    """Whether a fitted estimator's angles follow from the time alone."""
    return bool(getattr(estimator, "_follows_time", False))


def _check_values(points: Any, distances: bool, first_row: int = 0) -> None:
    (check_non_negative if distances else check_finite)(points, first_row)


def _check_and_call(
    function: Callable[[NDArray], NDArray], distances: bool, points: NDArray, first_row: int
) -> NDArray:
    _check_values(points, distances, first_row)
    return function(points)
