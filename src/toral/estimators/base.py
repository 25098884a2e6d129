"""What the estimators share: checks on input and parameters, and scikit-learn's conventions."""

from collections.abc import Callable, Collection
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import _check_feature_names_in, check_is_fitted, validate_data

from toral.geometry.coreset import Coreset, CoresetPlan, gather_coreset
from toral.geometry.graphs import as_distances, symmetrized
from toral.geometry.metrics import MetricName
from toral.geometry.validation import as_csr, check_finite, check_non_negative
from toral.runtime.memory import check_memory
from toral.runtime.threads import threads
from toral.streaming.mapping import map_rows
from toral.streaming.passes import Runner, on_threads, with_progress
from toral.streaming.rows import Rows, check_stored, is_dask, is_stored, rows_of

if TYPE_CHECKING:
    from toral.estimators.topology import Topology

MIN_POINTS = 4  # the fewest that can surround a hole


class PointTransformer(TransformerMixin, BaseEstimator):
    """A transformer of points, or of the distances between them."""

    metric: MetricName
    n_jobs: int | None

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.sparse = True
        return tags

    def _coreset_plan(self, n_samples: int, width: int) -> CoresetPlan:
        """What to gather from data that is not in memory. Checks the parameters first."""
        raise NotImplementedError

    def _gather_coreset(self, X: Rows, run: Runner) -> Coreset:
        """The pass over the data, whose result `fit` takes in place of the data."""
        return gather_coreset(X, self._coreset_plan(*X.shape), run)

    def _gather(self, X: Any, verbose: bool = False) -> tuple[NDArray, Coreset | None]:
        """The points to fit; and their coreset, unless they are the input's rows one for one."""
        # A fit that fails leaves no half-updated model.
        for name in [name for name in vars(self) if name == "_state" or name.endswith("_")]:
            delattr(self, name)
        if is_stored(X):
            _check_table(X)
            if self.metric != "precomputed":
                run = with_progress(on_threads(self.n_jobs), "Sampling", verbose)
                X = self._gather_coreset(X if is_dask(X) else rows_of(X), run)
            elif not isinstance(X, np.memmap):
                needed = float(X.shape[0]) * X.shape[1] * X.dtype.itemsize
                remedy = "It is fitted in memory: keep only the columns of its first few rows."
                check_memory(needed, "The distance matrix", remedy)
        if isinstance(X, Coreset):
            return self._points(X.points, fitting=True), X
        return self._points(X, fitting=True), None

    def _apply(
        self, function: Callable[[NDArray], NDArray], X: Any, *tail: int, dtype: DTypeLike = float
    ) -> Any:
        """A function of points on the rows of X. It must not change if the model is refitted."""
        if not is_stored(X):
            points = self._points(X, fitting=False)
            with threads(self.n_jobs):
                return function(points)
        _check_table(X)
        validate_data(self, np.empty((0, X.shape[1])), reset=False, skip_check_array=True)
        checked = partial(_checked, function, self.metric == "precomputed")
        return map_rows(checked, X, tail, dtype, self.n_jobs)

    def _points(self, X: Any, *, fitting: bool) -> Any:
        """X as a 2-D array of real numbers, not copied if it is one already.

        A sparse matrix becomes a CSR array. Features are finite. Precomputed distances may be
        infinite, which means "far", as does an entry that a sparse matrix leaves out. Where they
        are among the same points and given in one order only, the other order is filled in.
        """
        if np.ma.is_masked(X):
            raise ValueError("The input has masked entries. Drop or fill in those rows first.")
        if len(shape := getattr(X, "shape", ())) > 2:
            raise ValueError(
                f"The input has shape {shape}, but must have one row for each point. "
                "For a stack of images, use X.reshape(len(X), -1)."
            )
        check_columns(X)
        distances = self.metric == "precomputed"
        if distances and isinstance(X, list | tuple):
            X = as_distances(X)
        points = check_array(
            X, accept_sparse=True, ensure_all_finite=False, estimator=self, input_name="X"
        )
        if issparse(points):
            points = as_csr(points)
        elif points.dtype.kind not in "fiub":  # lists that hold None
            points = points.astype(np.float64)
        _check_values(points, distances)
        if distances:
            points = symmetrized(points) if issparse(points) else as_distances(points)
        validate_data(self, X, reset=fitting, skip_check_array=True)
        if fitting and points.shape[0] < MIN_POINTS:
            raise ValueError(
                f"Found {points.shape[0]} sample(s), but a circle needs at least {MIN_POINTS} "
                "points. Give one row for each point."
            )
        return points


class AngleTransformer(PointTransformer):
    """A transformer whose output columns are angles."""

    n_components_: int

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """The names of the output columns: angle_1, angle_2, and so on."""
        check_is_fitted(self)
        _check_feature_names_in(self, input_features)
        return np.array([f"angle_{j + 1}" for j in range(self.n_components_)], dtype=object)

    def topology(self, X: ArrayLike, *, groups: ArrayLike | None = None) -> "Topology":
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
        from toral.estimators.topology import topology_of

        check_is_fitted(self)
        angles = np.asarray(self.transform(X, **({} if groups is None else {"groups": groups})))
        with threads(self.n_jobs):
            return topology_of(self._shape_points(X, groups), angles, self._shape_metric())

    def _shape_points(self, X: Any, groups: ArrayLike | None) -> Any:
        """A point for each row of X, in which `topology` looks for the shape."""
        if is_stored(X) and hasattr(X, "__getitem__") and self.metric != "precomputed":
            return X  # only a sample of it is read
        return self._points(X, fitting=False)

    def _shape_metric(self) -> MetricName:
        """How `_shape_points` are measured."""
        return self.metric


def check_columns(X: Any) -> None:
    """Raise on a data frame's first column of dates, durations or text."""
    if not hasattr(X, "iloc") or X.ndim != 2:
        return
    for place, (name, dtype) in enumerate(X.dtypes.items()):
        if dtype.kind in "fiubc":
            continue
        found = "dates or durations"
        if dtype.kind not in "mM":
            try:
                X.iloc[:, place].astype(float)
                continue
            except (TypeError, ValueError):
                found = "text or other values that are not numbers"
        raise ValueError(
            f"Column {name!r} holds {found}. Leave it out with X.drop(columns=[{name!r}]), "
            "or make it the index."
        )


def _check_values(points: Any, distances: bool, first_row: int = 0) -> None:
    (check_non_negative if distances else check_finite)(points, first_row)


def _check_table(X: Any) -> None:
    check_stored(X)
    if len(X.shape) != 2:
        raise ValueError(
            f"The input has shape {X.shape}, but must have one row for each point. Reshape your "
            "data: SlidingWindow(1) flattens a stack of frames, and a longer one embeds a series."
        )


def _checked(
    function: Callable[[NDArray], NDArray], distances: bool, points: NDArray, first_row: int
) -> NDArray:
    _check_values(points, distances, first_row)
    return function(points)


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    if not (isinstance(value, str | bool | np.bool_) and value in options):
        raise ValueError(f"{name} is {value!r}. Use one of: {', '.join(map(repr, options))}.")


def check_count(name: str, value: Any, least: int, otherwise: str = "") -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} is {value!r}. Use a whole number from {least} up{otherwise}.")
    return int(value)


def check_range(name: str, value: Any, low: float, high: float) -> float:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} is {value!r}. Use a number from {low:g} to {high:g}.")
    return float(value)


def check_rows(landmarks: ArrayLike, n_samples: int) -> NDArray[np.intp]:
    """Landmarks that the user gave as row numbers."""
    rows = np.asarray(landmarks)
    if rows.ndim != 1 or rows.dtype.kind not in "iu" or len(rows) < MIN_POINTS:
        seen = repr(landmarks) if rows.size < 10 else f"of shape {rows.shape} and type {rows.dtype}"
        raise ValueError(
            f"landmarks is {seen}. Give a count, or at least {MIN_POINTS} row numbers."
        )
    if rows.min() < 0 or rows.max() >= n_samples:
        raise ValueError(
            f"The landmarks run from row {rows.min()} to row {rows.max()}. "
            f"Use row numbers from 0 to {n_samples - 1}."
        )
    return rows.astype(np.intp)
