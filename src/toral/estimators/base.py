"""What both estimators share: checks on input and parameters, and scikit-learn's conventions."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import _check_feature_names_in, check_is_fitted, validate_data

from toral.geometry.metrics import MetricName
from toral.geometry.validation import check_finite, check_non_negative

MIN_POINTS = 4  # the fewest that can surround a hole


class AngleTransformer(TransformerMixin, BaseEstimator):
    """A transformer whose output columns are angles."""

    metric: MetricName
    n_components_: int

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """The names of the output columns: angle_1, angle_2, and so on."""
        check_is_fitted(self)
        _check_feature_names_in(self, input_features)
        return np.array([f"angle_{j + 1}" for j in range(self.n_components_)], dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        return tags

    def _points(self, X: ArrayLike, *, fitting: bool) -> NDArray:
        """X as a finite 2-D array of real numbers, not copied if it is one already."""
        if fitting:
            # A fit that fails leaves no half-updated model.
            for name in [name for name in vars(self) if name == "_state" or name.endswith("_")]:
                delattr(self, name)
        else:
            check_is_fitted(self)
        if issparse(X):
            raise ValueError("The input is sparse, but must be dense. Pass X.toarray().")
        if np.ma.is_masked(X):
            raise ValueError("The input has masked entries. Drop or fill in those rows first.")
        if len(shape := getattr(X, "shape", ())) > 2:
            raise ValueError(
                f"The input has shape {shape}, but must have one row for each point. "
                "For a stack of images, use X.reshape(len(X), -1)."
            )
        points = check_array(X, ensure_all_finite=False, estimator=self, input_name="X")
        if points.dtype.kind not in "fiub":  # lists that hold None
            points = points.astype(np.float64)
        check_finite(points)
        validate_data(self, X, reset=fitting, skip_check_array=True)
        if self.metric == "precomputed":
            check_non_negative(points)
        if fitting and len(points) < MIN_POINTS:
            raise ValueError(
                f"Found {len(points)} sample(s), but a circle needs at least {MIN_POINTS} points. "
                "Give one row for each point."
            )
        return points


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
