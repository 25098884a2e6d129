"""An estimator together with the command's preparation of the rows."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from toral.estimators.incomplete import missing_rows
from toral.estimators.matching import match_names
from toral.estimators.projection import Projection, principal_basis
from toral.geometry.window import sliding_windows, window_count, window_span
from toral.runtime.memory import check_memory
from toral.runtime.threads import blocks, threads
from toral.streaming.mapping import map_runs
from toral.streaming.rows import check_stored, is_stored

# Windows larger than this are made of projected frames, which keep at least _FEWEST components.
WINDOW_BYTES = 2**27
_FEWEST, _MOST = 32, 512
_KEPT_BY_ROTATION = ("euclidean", "l2", "cosine")
ALL_MISSING = "Every row has a missing value. Leave out the columns with gaps."


@dataclass(frozen=True)
class Preparation:
    origin: np.ndarray | None = None
    spread: np.ndarray | None = None
    projection: Projection | None = None


class PreparedModel(TransformerMixin, BaseEstimator):
    """What `toral fit --model` saves: match columns, standardise, project, window, estimate.

    It takes rows as they are in the file: an array, a data frame or the result of `toral.read`.
    Rows with missing values, and windows that touch one, get NaN. The estimator's fitted
    attributes, such as `n_components_`, can be read here too.

    Parameters
    ----------
    estimator : ToroidalCoordinates or SparseToroidalCoordinates
    standardize : bool, default=False
        Give each column mean 0 and standard deviation 1.
    window, delay, center
        As `length`, `delay` and `center` of `SlidingWindow`. A window of 1 changes nothing.

    Attributes
    ----------
    estimator_ : the fitted estimator, whose points are those of `prepare`
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,), if the columns had names
    frame_shape_ : tuple of int, or None
    read_options_ : dict
        The options with which the command read the fitted file.
    """

    def __init__(
        self,
        estimator: Any,
        *,
        standardize: bool = False,
        window: int = 1,
        delay: int = 1,
        center: bool = False,
    ) -> None:
        self.estimator = estimator
        self.standardize = standardize
        self.window = window
        self.delay = delay
        self.center = center

    def __getattr__(self, name: str) -> Any:
        shared = name.endswith("_") and not name.startswith("_") and name != "feature_names_in_"
        if shared and "estimator_" in vars(self):
            return getattr(self.estimator_, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    @property
    def span(self) -> int:
        """How many rows one window reaches over. The output is shorter by one less than this."""
        return window_span(self.window, self.delay)

    @property
    def projection(self) -> Projection | None:
        return self._state.projection

    @property
    def point_width(self) -> int:
        """How many features the estimator sees."""
        width = self.n_features_in_ if self.projection is None else len(self.projection.basis)
        return int(width * self.window)

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit the preparation, and then the estimator on the complete points."""
        self.fit_preparation(X)
        self.estimator_ = clone(self.estimator).fit(self.prepare(X)[0])
        return self

    def fit_preparation(self, X: Any) -> None:
        """The first half of `fit`, after which `prepare` works."""
        frames = self.note_columns(X)
        rows = np.flatnonzero(~missing_rows(frames))
        if self.estimator.metric == "precomputed" and len(rows) < len(frames):
            raise ValueError("The distance matrix has missing values. Fill them in.")
        if not len(rows):
            raise ValueError(ALL_MISSING)
        if self.needs_moments(len(frames)):
            self.fit_moments(len(frames), *moments(frames, rows), frames, rows)

    def note_columns(self, X: Any) -> np.ndarray:
        """Start a fit with no preparation. Returns X as flat rows."""
        for stale in ("estimator_", "feature_names_in_"):
            self.__dict__.pop(stale, None)
        frames, names, self.frame_shape_ = _as_rows(X)
        self.n_features_in_ = frames.shape[1]
        self.read_options_: dict[str, Any] = {}
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
        self._state = Preparation()
        return frames

    def needs_moments(self, count: int) -> bool:
        return self.standardize or self.projected_width(count) is not None

    def fit_moments(
        self,
        count: int,
        origin: np.ndarray,
        variance: np.ndarray,
        frames: np.ndarray,
        rows: np.ndarray,
    ) -> None:
        """Fit the preparation of `count` frames. A projection comes from `frames[rows]`."""
        rank = self.projected_width(count)
        spread = np.where(variance > 0, np.sqrt(variance), 1.0) if self.standardize else None
        if rank is None:
            self._state = Preparation(origin, spread)
            return
        if self.estimator.metric == "cosine" and spread is None:  # A shift would change angles.
            origin, variance = np.zeros_like(origin), variance + origin**2
        with threads(self.estimator.n_jobs):
            projection = Projection(origin, principal_basis(frames, rows, origin, spread, rank), 1)
            kept = np.sum(projection(frames, spread)[rows] ** 2) / len(rows)
        if len(frames) < count:  # The share must be that of the same frames.
            mean, variance = moments(frames, rows)
            variance = variance + (mean - origin) ** 2
        kept /= np.sum(variance if spread is None else variance / spread**2)
        self._state = Preparation(None, spread, replace(projection, kept=min(float(kept), 1.0)))

    def prepare(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        """The complete points as the estimator sees them, and a mask of their output rows."""
        return self._points(self._matched(X))

    def _points(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        state = self._state
        complete = ~touched_windows(missing_rows(frames), self.window, self.delay)
        if state.projection is not None:
            with threads(self.estimator.n_jobs):
                frames = state.projection(frames, state.spread)
        elif state.origin is not None and state.spread is not None:
            check_memory(8.0 * frames.size, "Standardising", "Use fewer rows or columns.")
            frames = np.subtract(frames, state.origin, dtype=np.float64)
            frames /= state.spread
        if self.window > 1:
            frames = sliding_windows(frames, self.window, self.delay, self.center)
        return frames if complete.all() else frames[complete], complete

    def transform(self, X: Any) -> Any:
        """Radians of shape (n_rows - span + 1, n_components_). Row t is the window from row t.

        A memory-mapped, HDF5 or Zarr array is read block by block. A Dask array gives a lazy one.
        """
        check_is_fitted(self)
        if is_stored(X):
            return self._transform_stored(X)
        frames, overlap = self._matched(X), self.span - 1
        size = 2 * WINDOW_BYTES // (8 * self.point_width)
        pieces = [
            frames[rows.start : rows.stop + overlap]
            for rows in blocks(max(len(frames) - overlap, 1), size)
        ]
        return np.concatenate([self.place(*self._points(piece)) for piece in pieces])

    def _transform_stored(self, X: Any) -> Any:
        check_stored(X)
        window_count(X.shape[0], self.window, self.delay)
        self._matched(np.zeros((1, *X.shape[1:])))
        model = deepcopy(self)
        for part in (model.estimator, model.estimator_):
            part.set_params(n_jobs=1)
        n_jobs = self.estimator_.n_jobs
        return map_runs(model._transform_block, X, self.span, self.n_components_, float, n_jobs)

    def _transform_block(self, frames: np.ndarray, first_row: int) -> np.ndarray:
        missing_rows(frames, first_row)  # so that an infinity is named by its row in the whole
        return np.asarray(self.transform(frames))

    def place(self, points: np.ndarray, complete: np.ndarray) -> np.ndarray:
        """The second half of `transform`, for the result of `prepare`."""
        angles = np.full((len(complete), self.estimator_.n_components_), np.nan)
        if len(points):
            angles[complete] = self.estimator_.transform(points)
        return angles

    def summary(self) -> str:
        """The estimator's summary."""
        check_is_fitted(self)
        return str(self.estimator_.summary())

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        return np.asarray(self.estimator_.get_feature_names_out())

    def __sklearn_is_fitted__(self) -> bool:
        return "estimator_" in vars(self)

    def projected_width(self, count: int) -> int | None:
        """How many components of `count` frames to keep, or None if they can stay as they are."""
        if self.window == 1:
            return None
        width = self.n_features_in_
        affordable = WINDOW_BYTES // (8 * max(count - self.span + 1, 1) * self.window)
        rank = max(min(affordable, WINDOW_BYTES // (8 * width), _MOST), _FEWEST)
        if width <= max(affordable, 2 * rank):
            return None
        if self.estimator.metric in _KEPT_BY_ROTATION:
            return rank
        if self.frame_shape_:
            raise ValueError(
                f"Windows of {self.window:,} such frames are too large to build, and cannot be "
                f"reduced under the metric {self.estimator.metric!r}. Use euclidean or cosine."
            )
        return None

    def _matched(self, X: Any) -> np.ndarray:
        frames, _, shape = _as_rows(X, getattr(self, "feature_names_in_", None))
        if shape and self.frame_shape_ and shape != self.frame_shape_:
            raise ValueError(
                f"The frames have shape {shape}, but the model was fitted on {self.frame_shape_}."
            )
        if frames.shape[1] != self.n_features_in_:
            raise ValueError(
                f"The input has {frames.shape[1]:,} features, but the model was fitted on "
                f"{self.n_features_in_:,}. Give the same columns."
            )
        return frames


def touched_windows(missing: np.ndarray, length: int, delay: int) -> np.ndarray:
    """Which windows hold one of the missing rows."""
    span = window_span(length, delay)
    if len(missing) < span:
        raise ValueError(
            f"A window of length {length:,} and delay {delay:,} spans {span:,} rows, but there are "
            f"only {len(missing):,}. Use a shorter window or a longer series."
        )
    if not missing.any():
        return missing[span - 1 :]
    windows = np.lib.stride_tricks.sliding_window_view(missing, span)
    return np.asarray(windows[:, ::delay].any(axis=1))


def _as_rows(X: Any, wanted: Any = None) -> tuple[np.ndarray, Any, tuple[int, ...] | None]:
    """Flat rows, with only the `wanted` columns if X names its own; its names; a frame's shape."""
    names, shape = None, None
    if hasattr(X, "to_frame") and len(X.shape) == 1:
        X = X.to_frame()
    if hasattr(X, "frame_shape"):
        names, shape, X = X.feature_names, X.frame_shape, X.points
    elif hasattr(X, "columns") and any(isinstance(name, str) for name in X.columns):
        names = tuple(str(name) for name in X.columns)
    if wanted is not None and names is not None and list(wanted) != list(names):
        X = getattr(X, "iloc", X)[:, match_names(list(wanted), names)]
    frames = np.asarray(X)
    if frames.dtype == object and hasattr(X, "iloc"):
        frames = X.to_numpy(float, na_value=np.nan)
    if frames.dtype.kind not in "iufb" or not frames.ndim or not frames.size:
        raise ValueError(
            f"The input has type {frames.dtype} and shape {frames.shape}. Give rows of numbers."
        )
    shape = frames.shape[1:] if frames.ndim > 2 else shape
    return np.ascontiguousarray(frames.reshape(len(frames), -1)), names, shape


def moments(frames: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and variance over `rows`. A constant column's variance is exactly 0."""
    pieces = [rows[part] for part in blocks(len(rows), 2**20 // frames.shape[1])]
    first = frames[rows[0]].astype(np.float64)
    mean = first + sum((frames[piece] - first).sum(axis=0) for piece in pieces) / len(rows)
    variance = sum(((frames[piece] - mean) ** 2).sum(axis=0) for piece in pieces) / len(rows)
    return mean, np.asarray(variance)
