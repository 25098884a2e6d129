"""The angles of a file's rows under any saved model: an estimator, a pipeline or a prepared one."""

from dataclasses import replace
from typing import Any

import numpy as np

from toral.estimators.prepared import PreparedModel, grouped, is_series, touched_windows
from toral.files.data import Data
from toral.geometry.window import SlidingWindow


def steps_of(model: Any) -> list[Any]:
    if not hasattr(model, "steps"):
        return [model]
    steps = [step for _, step in model.steps if step not in (None, "passthrough")]
    return [inner for step in steps for inner in steps_of(step)]


def estimator_in(model: Any) -> Any:
    last = steps_of(model)[-1]
    return getattr(last, "estimator_", last)


def limit_threads(model: Any, n_jobs: int | None) -> None:
    last = steps_of(model)[-1]
    for part in (estimator_in(model), getattr(last, "estimator", last)):
        part.set_params(n_jobs=n_jobs)


def windows_of(model: Any) -> list[tuple[int, int]]:
    """The length and delay of each window in a model."""
    found = [
        (step.length if isinstance(step, SlidingWindow) else step.window, step.delay)
        for step in steps_of(model)
        if isinstance(step, SlidingWindow | PreparedModel)
    ]
    return [(length, delay) for length, delay in found if length > 1]


def angles_of(model: Any, data: Data, method: str = "transform") -> np.ndarray:
    """Radians under any saved model, for rows whose columns are in its order. Gaps give NaN."""
    if isinstance(model, PreparedModel):
        return getattr(model, method)(replace(data, feature_names=None))
    # An estimator of series bridges gaps itself.
    missing = data.missing & (not is_series(estimator_in(model)))
    points, empty = data.points, missing
    for length, delay in windows_of(model):
        empty = touched_windows(empty, length, delay)
    angles = np.full((len(empty), estimator_in(model).n_components_), np.nan)
    if empty.all():
        return angles
    if missing.any():  # scikit-learn's steps refuse NaN, so a complete row stands in.
        points = points[np.where(missing, missing.argmin(), np.arange(len(missing)))]
    names = getattr(steps_of(model)[0], "feature_names_in_", None)
    rows = points
    if names is not None and isinstance(points, np.ndarray):
        from pandas import DataFrame

        rows = DataFrame(points, columns=names)
    *front, last = steps_of(model)
    for step in front:
        rows = step.transform(rows)
    if windows_of(last):
        angles[~empty] = np.asarray(getattr(last, method)(rows))[~empty]
    else:
        rows = rows[~empty] if empty.any() else rows
        angles[~empty] = getattr(last, method)(rows, **grouped(data.groups, ~empty))
    return angles
