"""An estimator together with the command's preparation of the rows."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from toral.estimators.counts import log_normalized, usual_total
from toral.estimators.incomplete import missing_rows
from toral.estimators.matching import match_names
from toral.estimators.projection import Projection, principal_basis
from toral.estimators.superposition import Superposition
from toral.geometry.validation import as_csr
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
    total: float | None = None  # that each row of counts is scaled to


class PreparedModel(TransformerMixin, BaseEstimator):
    """What `toral fit --model` saves: match the columns, prepare the rows, and estimate.

    It takes rows as they are in the file: an array, a data frame or the result of `toral.read`.
    Rows with missing values, and windows that touch one, get NaN, unless the estimator is one for
    series, which bridges them. Its fitted attributes, such as `n_components_`, are here too.

    Parameters
    ----------
    estimator : ToroidalCoordinates, TemporalCoordinates or SparseToroidalCoordinates
    normalize : bool, default=False
        The rows are counts: scale each to the median total, and take log(1 + x).
    superpose : bool, default=False
        The rows are frames of a molecule: pass them through `Superposition`.
    standardize : bool, default=False
        Give each column mean 0 and standard deviation 1. Sparse columns are only scaled.
    window, delay, center
        As `length`, `delay` and `center` of `SlidingWindow`. A window of 1 changes nothing.

    Attributes
    ----------
    estimator_ : the fitted estimator, whose points are those of `prepare`
    superposition_ : the fitted `Superposition`, with `superpose`
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,), if the columns had names
    frame_shape_ : tuple of int, or None
    read_options_ : dict
        The options with which the command read the fitted file.
    time_unit_ : str or None
        The unit of a series' periods.
    file_rate_ : float or None
        The rate of the fitted series, if its file gave one.
    """

    time_unit_: str | None = None
    file_rate_: float | None = None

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
    ) -> None:
        self.estimator = estimator
        self.standardize = standardize
        self.window = window
        self.delay = delay
        self.center = center
        self.normalize = normalize
        self.superpose = superpose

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

    def fit(self, X: Any, y: None = None, groups: Any = None) -> Self:
        """Fit the preparation, and then the estimator on the complete points."""
        groups = _groups_of(X, groups)
        self.fit_preparation(X)
        points, complete = self.prepare(X, groups)
        self.estimator_ = clone(self.estimator).fit(points, **grouped(groups, complete))
        return self

    def fit_transform(self, X: Any, y: None = None, groups: Any = None) -> Any:
        return self.fit(X, groups=groups).transform(X, groups=groups)

    def fit_preparation(self, X: Any) -> None:
        """The first half of `fit`, after which `prepare` works."""
        frames = self.note_columns(X)
        count, rows = frames.shape[0], np.flatnonzero(~self._missing(frames))
        if self.estimator.metric == "precomputed" and len(rows) < count:
            raise ValueError("The distance matrix has missing values. Fill them in.")
        if not len(rows) and (self.standardize or not is_series(self.estimator)):
            raise ValueError(ALL_MISSING)
        if self.normalize:
            self._state = Preparation(total=usual_total(frames))
        if self.superpose:
            self.superposition_ = Superposition().fit(
                frames if len(rows) == count else frames[rows]
            )
        if self.needs_moments(count):
            frames = self._comparable(frames)
            self.fit_moments(count, *moments(frames, rows), frames, rows)

    def note_columns(self, X: Any) -> Any:
        """Start a fit with no preparation. Returns X as flat rows."""
        for stale in ("estimator_", "feature_names_in_", "superposition_"):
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
            self._state = replace(self._state, origin=origin, spread=spread)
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
        projection = replace(projection, kept=min(float(kept), 1.0))
        self._state = replace(self._state, spread=spread, projection=projection)

    def features(self, X: Any) -> Any:
        """The model's columns of X, normalised or superposed, and still one row for each of X's."""
        return self._comparable(self._matched(X))

    def prepare(self, X: Any, groups: Any = None) -> tuple[Any, np.ndarray]:
        """The complete points as the estimator sees them, and a mask of their output rows."""
        return self._points(self._matched(X), groups)

    def _missing(self, frames: Any, first_row: int = 0) -> np.ndarray:
        return missing_rows(frames, first_row, distances=self.estimator.metric == "precomputed")

    def _comparable(self, frames: Any) -> Any:
        if self._state.total is not None:
            frames = log_normalized(frames, self._state.total)
        if sparse.issparse(frames) and (
            self.superpose or self.window > 1 or is_series(self.estimator)
        ):
            remedy = "Use fewer columns, or neither a window nor a series."
            check_memory(8.0 * frames.shape[0] * frames.shape[1], "The dense matrix", remedy)
            frames = frames.toarray()
        if self.superpose:
            whole, aligned = ~self._missing(frames), np.full(frames.shape, np.nan)
            if whole.any():
                aligned[whole] = self.superposition_.transform(frames[whole])
            return aligned
        return frames

    def _points(self, frames: Any, groups: Any = None) -> tuple[Any, np.ndarray]:
        state = self._state
        complete = ~touched_windows(self._missing(frames), self.window, self.delay)
        if is_series(self.estimator):
            complete[:] = True
        if groups is not None:  # No window reaches from one group into the next.
            changes = np.r_[0, np.cumsum(groups[1:] != groups[:-1])]
            complete &= changes[: len(complete)] == changes[self.span - 1 :]
        frames = self._comparable(frames)
        if state.projection is not None:
            with threads(self.estimator.n_jobs):
                frames = state.projection(frames, state.spread)
        elif state.origin is not None and state.spread is not None:
            frames = self._standardized(frames, state.origin, state.spread)
        if self.window > 1:
            frames = sliding_windows(frames, self.window, self.delay, self.center)
        return frames if complete.all() else frames[complete], complete

    def _standardized(self, frames: Any, origin: np.ndarray, spread: np.ndarray) -> Any:
        if sparse.issparse(frames) and not origin.any():
            scales = (1 / spread).astype(np.result_type(frames.dtype, np.float32))
            values = frames.data * scales[frames.indices]
            return sparse.csr_array((values, frames.indices, frames.indptr), frames.shape)
        size = 8.0 * frames.shape[0] * frames.shape[1]
        check_memory(size, "Standardising", "Use fewer rows or columns.")
        frames = np.subtract(
            frames.toarray() if sparse.issparse(frames) else frames, origin, dtype=float
        )
        frames /= spread
        return frames

    def transform(self, X: Any, groups: Any = None) -> Any:
        """Radians of shape (n_rows - span + 1, n_components_). Row t is the window from row t.

        A memory-mapped, HDF5 or Zarr array is read block by block. A Dask array gives a lazy one.
        """
        check_is_fitted(self)
        if is_stored(X) and groups is None and not is_series(self.estimator):
            return self._transform_stored(X)
        return self._apply("transform", X, groups)

    def uncertainty(self, X: Any, groups: Any = None) -> np.ndarray:
        """The estimator's `uncertainty`, in the shape of `transform`."""
        check_is_fitted(self)
        return self._apply("uncertainty", X, groups)

    def _apply(self, method: str, X: Any, groups: Any) -> np.ndarray:
        frames, overlap, groups = self._matched(X), self.span - 1, _groups_of(X, groups)
        if groups is not None or is_series(self.estimator) or sparse.issparse(frames):
            return self.place(*self._points(frames, groups), groups, method)
        size = 2 * WINDOW_BYTES // (8 * self.point_width)
        pieces = [
            frames[rows.start : rows.stop + overlap]
            for rows in blocks(max(len(frames) - overlap, 1), size)
        ]
        return np.concatenate([self.place(*self._points(p), None, method) for p in pieces])

    def topology(self, X: Any, groups: Any = None) -> Any:
        """The estimator's `topology`, whose loops are rows of `transform`."""
        check_is_fitted(self)
        points, complete = self.prepare(X, groups := _groups_of(X, groups))
        found = self.estimator_.topology(points, **grouped(groups, complete))
        return replace(found, loops=[np.flatnonzero(complete)[loop] for loop in found.loops])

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
        self._missing(frames, first_row)  # so that an infinity is named by its row in the whole
        return np.asarray(self.transform(frames))

    def place(
        self, points: Any, complete: np.ndarray, groups: Any = None, method: str = "transform"
    ) -> np.ndarray:
        """The second half of `transform`, for the result of `prepare`."""
        angles = np.full((len(complete), self.estimator_.n_components_), np.nan)
        if complete.any():
            angles[complete] = getattr(self.estimator_, method)(points, **grouped(groups, complete))
        return angles

    def summary(self) -> str:
        """The estimator's summary."""
        check_is_fitted(self)
        unit = [self.time_unit_] if self.time_unit_ else []
        return str(self.estimator_.summary(*unit))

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

    def _matched(self, X: Any) -> Any:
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


def is_series(estimator: Any) -> bool:
    return hasattr(estimator, "rate")


def grouped(groups: Any, complete: np.ndarray) -> dict[str, Any]:
    """The keyword that gives an estimator its points' groups. Not all estimators take one."""
    return {} if groups is None else {"groups": groups[: len(complete)][complete]}


def _groups_of(X: Any, groups: Any) -> np.ndarray | None:
    if groups is None:
        return X.groups if hasattr(X, "group_column") else None
    count = X.shape[0] if hasattr(X, "shape") else len(X)
    if np.shape(groups) != (count,):
        raise ValueError(
            f"groups has shape {np.shape(groups)}. Give one for each of {count:,} rows."
        )
    return np.asarray(groups)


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


def _as_rows(X: Any, wanted: Any = None) -> tuple[Any, Any, tuple[int, ...] | None]:
    """Flat rows, with only the `wanted` columns if X names its own; its names; a frame's shape."""
    names, shape = None, None
    if hasattr(X, "to_frame") and len(X.shape) == 1:
        X = X.to_frame()
    if hasattr(X, "frame_shape"):
        names, shape, X = X.feature_names, X.frame_shape, X.points
    elif hasattr(X, "columns") and any(isinstance(name, str) for name in X.columns):
        names = tuple(str(name) for name in X.columns)
    X = as_csr(X) if sparse.issparse(X) else X
    if wanted is not None and names is not None and list(wanted) != list(names):
        X = getattr(X, "iloc", X)[:, match_names(list(wanted), names)]
    if sparse.issparse(X):
        return X, names, None
    frames = np.asarray(X)
    if frames.dtype == object and hasattr(X, "iloc"):
        frames = X.to_numpy(float, na_value=np.nan)
    if frames.dtype.kind not in "iufb" or not frames.ndim or not frames.size:
        raise ValueError(
            f"The input has type {frames.dtype} and shape {frames.shape}. Give rows of numbers."
        )
    shape = frames.shape[1:] if frames.ndim > 2 else shape
    return np.ascontiguousarray(frames.reshape(len(frames), -1)), names, shape


def moments(frames: Any, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and variance over `rows`. A constant column's variance is exactly 0.

    The mean of sparse columns is given as 0, since they stay sparse only if they are not shifted.
    """
    if sparse.issparse(frames):
        sums = np.zeros((2, frames.shape[1]))
        for part in blocks(len(rows), 2**24 // frames.shape[1]):
            block = frames[rows[part]].astype(float)
            sums += block.sum(axis=0), block.power(2).sum(axis=0)
        mean, square = sums / len(rows)
        return np.zeros_like(mean), np.where(square - mean**2 > 1e-12 * square, square - mean**2, 0)
    pieces = [rows[part] for part in blocks(len(rows), 2**20 // frames.shape[1])]
    first = frames[rows[0]].astype(np.float64)
    mean = first + sum((frames[piece] - first).sum(axis=0) for piece in pieces) / len(rows)
    variance = sum(((frames[piece] - mean) ** 2).sum(axis=0) for piece in pieces) / len(rows)
    return mean, np.asarray(variance)
