"""Checks on the arguments of estimators and other public functions."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array, check_random_state

from toral.geometry.circle import MIN_POINTS
from toral.runtime.wording import option


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    if not (isinstance(value, str | bool | np.bool_) and value in options):
        raise ValueError(
            f"{option(name)} is {value!r}. Use one of: {', '.join(map(repr, options))}."
        )


def check_count(name: str, value: Any, least: int, otherwise: str = "") -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(
            f"{option(name)} is {value!r}. Use a whole number from {least} up{otherwise}."
        )
    return int(value)


def check_range(name: str, value: Any, low: float, high: float) -> float:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{option(name)} is {value!r}. Use a number from {low:g} to {high:g}.")
    return float(value)


def check_landmark_rows(landmarks: ArrayLike, n_samples: int) -> NDArray[np.intp]:
    """Landmarks that the user gave as row numbers."""
    rows = np.asarray(landmarks)
    if rows.ndim != 1 or rows.dtype.kind not in "iu" or len(rows) < MIN_POINTS:
        seen = repr(landmarks) if rows.size < 10 else f"of shape {rows.shape} and type {rows.dtype}"
        raise ValueError(
            f"{option('landmarks')} is {seen}. Give a count, or at least {MIN_POINTS} row numbers."
        )
    if rows.min() < 0 or rows.max() >= n_samples:
        raise ValueError(
            f"The landmarks run from row {rows.min()} to row {rows.max()}. "
            f"Use row numbers from 0 to {n_samples - 1}."
        )
    return rows.astype(np.intp)


def check_n_components(n_components: Any) -> int | None:
    """None for "auto"."""
    if isinstance(n_components, str) and n_components == "auto":
        return None
    return check_count("n_components", n_components, 1, ', or "auto"')


def check_seed(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31 - 1))
    return check_count("random_state", random_state, 0, ", a NumPy generator, or None")


def check_angles(angles: ArrayLike, count: int) -> NDArray[np.float64]:
    """Radians, as turns."""
    radians = check_array(angles, dtype=np.float64, ensure_min_features=0, input_name="angles")
    if radians.shape[1] != count:
        raise ValueError(
            f"The angles have {radians.shape[1]} column(s), but the model has {count}. "
            "Give one column for each angle, in radians."
        )
    return np.asarray(radians / (2 * np.pi))
