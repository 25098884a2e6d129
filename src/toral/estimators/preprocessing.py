"""The steps from raw rows to an estimator's points.

In order: normalise counts, superpose a molecule or take its dihedrals, standardise, reduce wide
frames to their principal components, and take sliding windows. Each is optional.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import clone

from toral.errors import warn
from toral.estimators.base import RecordingTransformer, is_temporal
from toral.estimators.dihedrals import Dihedrals
from toral.estimators.superposition import Superposition
from toral.geometry.window import sliding_windows, window_count, window_span, windows_touching
from toral.preprocessing.moments import moments, streamed_moments
from toral.preprocessing.normalization import log_normalized, median_total
from toral.preprocessing.projection import Projection, principal_basis
from toral.recording.missing import missing_rows
from toral.recording.recording import Recording
from toral.runtime.memory import check_memory
from toral.runtime.threads import threads
from toral.streaming.passes import Runner

MAX_WINDOW_BYTES = 2**27  # if all the windows would take more, frames are reduced first
_PROJECTED_SAMPLE = 4096  # streamed frames from which the principal components are found
MIN_COMPONENTS, MAX_COMPONENTS = 32, 512  # that a reduced frame keeps
_ROTATION_INVARIANT_METRICS = ("euclidean", "l2", "cosine")
ALL_MISSING = "Every row has a missing value. Leave out the columns with gaps."


@dataclass(frozen=True)
class PreprocessingState:
    origin: NDArray | None = None  # each column's mean, for standardising
    spread: NDArray | None = None  # and its standard deviation
    projection: Projection | None = None
    total: float | None = None  # that each row of counts is scaled to


@dataclass(frozen=True)
class Preprocessed:
    points: Recording  # as the estimator sees them
    complete: NDArray[np.bool_]  # which rows, or windows, have a point

    def expand(self, results: Any) -> Any:
        """Results for the points, with a row of NaN for each row or window that has none."""
        if self.complete.all():
            return results
        expanded = np.full(
            (len(self.complete), results.shape[1]), np.nan, np.result_type(results, np.float32)
        )
        expanded[self.complete] = results
        return expanded


class Preprocessor(RecordingTransformer):
    """The first half of `PreprocessingPipeline`, which describes its parameters."""

    _state: PreprocessingState
    _takes_series = True

    def __init__(
        self,
        estimator: Any,
        *,
        standardize: bool = False,
        window: int = 1,
        delay: int = 1,
        center: bool = False,
        normalize: bool = False,
        superpose: bool = False,
        dihedrals: bool = False,
    ) -> None:
        self.estimator = estimator
        self.standardize = standardize
        self.window = window
        self.delay = delay
        self.center = center
        self.normalize = normalize
        self.superpose = superpose
        self.dihedrals = dihedrals

    @property
    def span(self) -> int:
        """How many rows one window reaches over. The output is shorter by one less than this."""
        return window_span(self.window, self.delay)

    @property
    def projection(self) -> Projection | None:
        return self._state.projection

    @property
    def n_point_features(self) -> int:
        """How many features the estimator sees."""
        width = self._n_frame_features if self.projection is None else len(self.projection.basis)
        return int(width * self.window)

    @property
    def _n_frame_features(self) -> int:
        return int(2 * len(self.dihedrals_.atoms_) if self.dihedrals else self.n_features_in_)

    @property
    def _is_molecule(self) -> bool:
        return self.superpose or self.dihedrals

    def names_of_features(self, names: Sequence[str] | None) -> Sequence[str] | None:
        """Of the columns of `features`, from those of the source."""
        if not self.dihedrals:
            return names
        return tuple(self.dihedrals_.get_feature_names_out(names))

    def start_fit(self, X: Any, groups: Any = None, **timing: Any) -> Recording:
        """Forget any earlier fit, and note the features of X."""
        recording = self._recording(X, groups, fitting=True, **timing)
        self.frame_shape_ = recording.sample_shape or None
        self.read_options_: dict[str, Any] = {}
        self._state = PreprocessingState()
        return recording

    def fit_preprocess(self, recording: Recording, run: Runner | None = None) -> Preprocessed:
        """Fit each step and apply it, after `start_fit`.

        Given something to `run` a pass, rows that are not in memory stay where they are.
        """
        self._warn_of_gaps(recording)
        if run is not None and not recording.values.in_memory:
            self._fit_streamed(recording, run)
            return self._on_demand(recording)
        frames = self._in_memory(recording.read())
        missing = self._missing_rows(frames)
        complete = np.flatnonzero(~missing)
        if self.estimator.metric == "precomputed" and missing.any():
            raise ValueError("The distance matrix has missing values. Fill them in.")
        if missing.all() and not is_temporal(self.estimator):
            raise ValueError(ALL_MISSING)
        if self.normalize:
            self._state = PreprocessingState(total=median_total(frames))
        if self.superpose:
            self.superposition_ = Superposition().fit(frames[complete] if missing.any() else frames)
        if self.dihedrals:
            self.dihedrals_ = Dihedrals().fit(frames[complete] if missing.any() else frames)
        features = self._frame_features(frames, missing)
        if self.standardize and missing.all():  # Each row of a series holds only some channels.
            values = np.ma.masked_invalid(features)
            mean, variance = values.mean(axis=0).filled(0), values.var(axis=0).filled(0)
            self.fit_moments(len(recording), mean, variance, features, complete)
        elif self.needs_moments(len(recording)):
            self.fit_moments(len(recording), *moments(features, complete), features, complete)
        return self._points(recording, features, missing)

    def preprocess(self, recording: Recording) -> Preprocessed:
        """Of a recording that has the fitted features. A stored series stays where it is."""
        if not recording.values.in_memory and is_temporal(self.estimator):
            return self._on_demand(recording)
        frames = self._in_memory(recording.read())
        missing = self._missing_rows(frames)
        return self._points(recording, self._frame_features(frames, missing), missing)

    def features(self, values: Any) -> Any:
        """Normalised, superposed or as dihedrals, but still in their own units."""
        frames = self._in_memory(values)
        return self._frame_features(frames, self._missing_rows(frames))

    def to_features(self, points: NDArray) -> NDArray:
        """The inverse of `preprocess`, as far as it has one, for the first frame of each window."""
        state, frames = self._state, points[:, : points.shape[1] // self.window]
        origin = state.origin
        if state.projection is not None:
            frames, origin = frames @ state.projection.basis, state.projection.origin
        if state.spread is not None:
            frames = frames * state.spread
        if origin is not None:
            frames = frames + origin
        return frames if state.total is None else np.expm1(frames.clip(0))

    def needs_moments(self, n_frames: int) -> bool:
        return self.standardize or self.n_reduced_features(n_frames) is not None

    def fit_moments(
        self, n_frames: int, mean: NDArray, variance: NDArray, frames: NDArray, rows: NDArray
    ) -> None:
        """Fit the standardisation, and any projection, which comes from `frames[rows]`."""
        rank = self.n_reduced_features(n_frames)
        spread = np.where(variance > 0, np.sqrt(variance), 1.0) if self.standardize else None
        if rank is None:
            self._state = replace(self._state, origin=mean, spread=spread)
            return
        origin = mean
        if self.estimator.metric == "cosine" and spread is None:  # A shift would change cosines.
            origin, variance = np.zeros_like(mean), variance + mean**2
        with threads(self.estimator.n_jobs):
            projection = Projection(origin, principal_basis(frames, rows, origin, spread, rank), 1)
            explained = np.sum(projection(frames, spread)[rows] ** 2) / len(rows)
        if len(frames) < n_frames:  # The share must be that of the same frames.
            mean, variance = moments(frames, rows)
            variance = variance + (mean - origin) ** 2
        explained /= np.sum(variance if spread is None else variance / spread**2)
        projection = replace(projection, kept=min(float(explained), 1.0))
        self._state = replace(self._state, spread=spread, projection=projection)

    def n_reduced_features(self, n_frames: int) -> int | None:
        """How many principal components to keep, or None if the frames can stay as they are."""
        if self.window == 1:
            return None
        width = self._n_frame_features
        affordable = MAX_WINDOW_BYTES // (8 * max(n_frames - self.span + 1, 1) * self.window)
        rank = max(min(affordable, MAX_WINDOW_BYTES // (8 * width), MAX_COMPONENTS), MIN_COMPONENTS)
        if width <= max(affordable, 2 * rank):
            return None
        if self.estimator.metric in _ROTATION_INVARIANT_METRICS:
            return rank
        if self.frame_shape_:
            raise ValueError(
                f"Windows of {self.window:,} such frames are too large to build, and cannot be "
                f"reduced under the metric {self.estimator.metric!r}. Use euclidean or cosine."
            )
        return None

    def _fit_streamed(self, recording: Recording, run: Runner) -> None:
        """Standardising and projecting take one pass together."""
        if not self.needs_moments(n_rows := len(recording)):
            return
        size = 0 if self.n_reduced_features(n_rows) is None else min(_PROJECTED_SAMPLE, n_rows)
        if (found := streamed_moments(recording.values, size, run)) is None:
            raise ValueError(ALL_MISSING)
        frames = np.concatenate(found.sample)
        self.fit_moments(n_rows, found.mean, found.variance, frames, np.arange(len(frames)))

    def _on_demand(self, recording: Recording) -> Preprocessed:
        """The points are made when they are read. A sample passes over the incomplete ones."""
        n_points, worker = window_count(len(recording), self.window, self.delay), copy(self)
        worker.estimator = clone(self.estimator).set_params(n_jobs=1)
        values = recording.values.map_blocks(
            worker._points_of, (self.n_point_features,), overlap=self.span - 1
        )
        if not is_temporal(self.estimator):
            values = values.without_gaps()
            recording = Recording(values, headings=self._headings(recording))
        return Preprocessed(recording.with_values(values), np.broadcast_to(True, n_points))

    def _points_of(self, frames: NDArray, _: int) -> NDArray:
        preprocessed = self.preprocess(Recording.of(frames))
        return np.asarray(preprocessed.expand(preprocessed.points.read()))

    def _warn_of_gaps(self, recording: Recording) -> None:
        for message in recording.gap_warnings() if self.window > 1 else ():
            warn(message)

    def _in_memory(self, values: Any) -> Any:
        """Flat, contiguous rows, with NaN for the number that marked gaps in the fitted file."""
        if sparse.issparse(values):
            return values
        frames = np.ascontiguousarray(values).reshape(values.shape[0], -1)
        mark = self.read_options_.get("missing_value")
        if mark is not None and (marked := frames == float(mark)).any():
            return np.where(marked, np.nan, frames)
        return frames

    def _missing_rows(self, frames: Any, first_row: int = 0) -> NDArray[np.bool_]:
        return missing_rows(frames, first_row, distances=self.estimator.metric == "precomputed")

    def _frame_features(self, frames: Any, missing: NDArray[np.bool_]) -> Any:
        if self._state.total is not None:
            frames = log_normalized(frames, self._state.total)
        if sparse.issparse(frames) and (
            self._is_molecule or self.window > 1 or is_temporal(self.estimator)
        ):
            remedy = "Use fewer columns, or neither a window nor a series."
            check_memory(8.0 * frames.shape[0] * frames.shape[1], "The dense matrix", remedy)
            frames = frames.toarray()
        if not self._is_molecule:
            return frames
        step = self.dihedrals_ if self.dihedrals else self.superposition_
        features = np.full((len(frames), self._n_frame_features), np.nan)
        if not missing.all():
            features[~missing] = step.transform(frames[~missing])
        return features

    def _points(self, recording: Recording, frames: Any, missing: NDArray) -> Preprocessed:
        state, groups = self._state, recording.groups
        if state.projection is not None:
            with threads(self.estimator.n_jobs):
                frames = state.projection(frames, state.spread)
        elif state.origin is not None and state.spread is not None:
            frames = _standardized(frames, state.origin, state.spread)
        if is_temporal(self.estimator):  # It bridges gaps itself.
            errors = None if self.normalize or self._is_molecule else recording.errors
            errors = errors if errors is None or state.spread is None else errors / state.spread
            points = recording.with_values(frames, errors)
            if self.dihedrals:
                points = replace(
                    points, feature_names=None, units=None, headings=self._headings(recording)
                )
            return Preprocessed(points, np.ones(len(recording), bool))
        complete = ~windows_touching(missing, self.window, self.delay)
        for labels in (None if groups is None else groups.codes, recording.epochs):
            if labels is not None:  # No window reaches from one group or epoch into the next.
                run = np.r_[0, np.cumsum(labels[1:] != labels[:-1])]
                complete &= run[: len(complete)] == run[self.span - 1 :]
        if self.window > 1:
            frames = sliding_windows(frames, self.window, self.delay, self.center)
        points = Recording.of(
            frames if complete.all() else frames[complete],
            groups=None if groups is None else groups.take(np.flatnonzero(complete)),
            epoch_names=recording.epoch_names,
            headings=self._headings(recording),
            known=None if recording.known is None else recording.known[np.flatnonzero(complete)],
            absent_features=recording.absent_features,
            kind="windows" if self.window > 1 else "dihedrals" if self.dihedrals else None,
        )
        return Preprocessed(points, complete)

    def _headings(self, recording: Recording) -> tuple[str, ...] | None:
        """Of the points' features, if those are still the recording's."""
        names = self.names_of_features(recording.feature_names or recording.headings)
        return tuple(names) if names and self.window == 1 else None


def _standardized(frames: Any, mean: NDArray, deviation: NDArray) -> Any:
    if sparse.issparse(frames) and not mean.any():
        scales = (1 / deviation).astype(np.result_type(frames.dtype, np.float32))
        values = frames.data * scales[frames.indices]
        return sparse.csr_array((values, frames.indices, frames.indptr), frames.shape)
    size = 8.0 * frames.shape[0] * frames.shape[1]
    check_memory(size, "Standardising", "Use fewer rows or columns.")
    frames = np.subtract(frames.toarray() if sparse.issparse(frames) else frames, mean, dtype=float)
    frames /= deviation
    return frames
