"""The rows that a report shows, with their points, angles, labels and frames."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.errors import ToralWarning
from toral.estimators.prepared import PreparedModel
from toral.files.data import Data
from toral.report.images import is_image, shrunk

_MOST_FRAMES = 2500
_MOST_VALUES = 2**25  # of the sampled points, so that wide data is sampled more thinly
_FEWEST_ROWS = 500
_STRETCH = 1000
_WINDOWS_AT_ONCE = 2048
_MOST_LABELS, _LONGEST_LABEL = 8, 120


@dataclass(frozen=True)
class Sample:
    n_rows: int  # of all the model's output
    rows: NDArray[np.intp]  # those shown, ascending
    stretch: tuple[int, int]  # the first and last of a run of rows that were all drawn
    points: NDArray  # as the estimator sees them
    angles: NDArray[np.float64]
    n_uncovered: int
    n_incomplete: int  # drawn, but left out for missing values
    labels: dict[str, list[str]]
    thumbnails: NDArray | None


def estimator_of(model: Any) -> Any:
    """The fitted estimator at the end of a pipeline or a saved model."""
    last = model[-1] if hasattr(model, "steps") else getattr(model, "estimator_", model)
    if not hasattr(last, "diagram_"):
        raise ValueError(
            f"The model, a {type(model).__name__}, has no diagram_. Give a fitted "
            "ToroidalCoordinates or SparseToroidalCoordinates, or a pipeline that ends in one."
        )
    return last


def draw_sample(model: Any, X: Any, labels: Any, frames: Any, most: int) -> Sample:
    """At most `most` rows. Only a pipeline's earlier steps see the others."""
    estimator = estimator_of(model)
    if not isinstance(X, Data) and not hasattr(X, "shape"):
        X = np.asarray(X)
    frames = _frames_in(X) if frames is None else _checked_frames(frames)
    columns = _labels_in(X) if labels is None else _as_columns(labels)
    if hasattr(model, "steps") and len(model) > 1:
        X = model[:-1].transform(X)
    span = model.span if isinstance(model, PreparedModel) else 1
    shape = X.points.shape if isinstance(X, Data) else X.shape
    n_rows = shape[0] - span + 1 if shape else 0
    if n_rows < 1:
        raise ValueError(f"X has shape {shape}, which gives the model no row. Give more rows.")
    for name, column in {
        "frames": frames,
        **{f"Label {k!r}": v for k, v in columns.items()},
    }.items():
        if column is not None and len(column) < n_rows:
            raise ValueError(f"{name} has {len(column):,} rows. Give one for each of {n_rows:,}.")
    most = min(most, max(_MOST_VALUES // estimator.n_features_in_, _FEWEST_ROWS))
    drawn, stretch = choose_rows(n_rows, most if frames is None else min(most, _MOST_FRAMES))
    points, complete = _points(model, X, drawn)
    if not complete.any():
        raise ValueError("Every row that was drawn has a missing value. Drop such rows first.")
    rows = drawn[complete]
    with warnings.catch_warnings(action="ignore", category=ToralWarning):
        angles = np.asarray(estimator.transform(points))
    covered = estimator.covered(points) if hasattr(estimator, "covered") else np.ones(1, bool)
    return Sample(
        n_rows, rows, stretch, np.asarray(points), angles,
        n_uncovered=int(np.sum(~covered)),
        n_incomplete=len(drawn) - len(rows),
        labels={name: _texts(column, rows) for name, column in columns.items()},
        thumbnails=None if frames is None else _thumbnails(frames, rows),
    )  # fmt: skip


def choose_rows(count: int, most: int) -> tuple[NDArray[np.intp], tuple[int, int]]:
    """A random sample, and a run of consecutive rows in which fast turning can be seen."""
    if count <= most:
        return np.arange(count), (0, count - 1)
    length = min(_STRETCH, most // 10 + 1)
    start = (count - length) // 2
    others = np.random.default_rng(0).choice(count - length, most - length, replace=False)
    others[others >= start] += length
    return np.sort(np.r_[others, start : start + length]), (start, start + length - 1)


def _take(X: Any, rows: NDArray[np.intp] | slice) -> Any:
    if isinstance(X, Data):
        return replace(X, points=np.asarray(X.points[rows]))
    return X.iloc[rows] if hasattr(X, "iloc") else np.asarray(X[rows])


def _points(model: Any, X: Any, rows: NDArray[np.intp]) -> tuple[Any, NDArray[np.bool_]]:
    """The points of those rows that have no missing value, and a mask of which they are."""
    if isinstance(model, PreparedModel):
        return _prepared_points(model, X, rows)
    taken = _take(X, rows)
    values = np.asarray(taken).reshape(len(rows), -1)
    missing = np.isnan(values) if values.dtype.kind == "f" else np.zeros((len(rows), 1), bool)
    complete = np.asarray(~missing.any(axis=1))
    points = taken if hasattr(taken, "iloc") else values  # a data frame keeps its names
    return points if complete.all() else points[complete], complete


def _prepared_points(
    model: PreparedModel, X: Any, rows: NDArray[np.intp]
) -> tuple[NDArray, NDArray]:
    """The same for a saved model, whose windows are made a few at a time."""
    if model.span == 1:
        return model.prepare(_take(X, rows))
    points, masks = [], []
    for near in np.split(rows, np.flatnonzero(np.diff(rows // _WINDOWS_AT_ONCE)) + 1):
        windows, whole = model.prepare(_take(X, slice(near[0], near[-1] + model.span)))
        masks.append(whole[near - near[0]])
        points.append(windows[np.cumsum(whole)[near - near[0]][masks[-1]] - 1])
    return np.concatenate(points), np.concatenate(masks)


def _frames_in(X: Any) -> Any:
    if not isinstance(X, Data):
        return X if is_image(X.shape[1:]) else None
    shape = X.frame_shape or ()
    whole = is_image(shape) and prod(shape) == X.points.shape[1]
    return X.points.reshape(len(X), *shape) if whole else None


def _checked_frames(frames: Any) -> Any:
    frames = frames if hasattr(frames, "shape") else np.asarray(frames)
    if not is_image(frames.shape[1:]):
        raise ValueError(
            f"frames has shape {frames.shape}. Give images of shape (n, height, width), with any "
            "colour channels last."
        )
    return frames


def _thumbnails(frames: Any, rows: NDArray[np.intp]) -> NDArray:
    return np.array([shrunk(np.asarray(frames[row])) for row in rows.tolist()])


def _labels_in(X: Any) -> dict[str, Any]:
    if isinstance(X, Data):
        return _as_columns(X.carried)
    if hasattr(X, "iloc") and not np.array_equal(X.index, np.arange(len(X))):
        return {str(X.index.name or "index"): X.index}
    return {}


def _as_columns(labels: Any) -> dict[str, Any]:
    named = (
        labels if isinstance(labels, Mapping) or hasattr(labels, "columns") else {"label": labels}
    )
    columns = {str(name): column for name, column in list(named.items())[:_MOST_LABELS]}
    if any(
        isinstance(column, str) or not hasattr(column, "__len__") for column in columns.values()
    ):
        raise ValueError("labels must hold a value for each row, or map names to such columns.")
    return columns


def _texts(column: Any, rows: NDArray[np.intp]) -> list[str]:
    by_position = getattr(column, "iloc", column)
    texts = (str(by_position[row]) for row in rows.tolist())
    return [t if len(t) <= _LONGEST_LABEL else t[: _LONGEST_LABEL - 1] + "…" for t in texts]
