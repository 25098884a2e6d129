"""The rows that a report reads, as the estimator sees them and as features."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.estimators.prepared import PreparedModel, is_series
from toral.files.data import Data
from toral.geometry.graphs import as_distances, symmetrized
from toral.report.images import is_image
from toral.report.labels import as_columns, labels_in

MOST_TRACES = 3  # channels that are drawn as lines
_MOST_FRAMES = 2500
_MOST_VALUES = 2**25  # of the rows read, so that wide data is sampled more thinly
_FEWEST_ROWS, _LONGEST_SERIES = 500, 1_000_000
_WINDOWS_AT_ONCE = 2048


@dataclass(frozen=True)
class Sample:
    n_rows: int  # of all the model's output
    rows: NDArray[np.intp]  # those read, ascending; of a series, one unbroken run
    shown: NDArray[np.intp]  # which of them are drawn as dots
    stretch: tuple[int, int]  # the first and last of a run of rows that are all drawn
    points: Any  # as the estimator takes them
    groups: NDArray | None
    features: NDArray | None  # in the user's units; None for distances and pictures
    names: list[str] | None  # of the features
    n_incomplete: int  # drawn, but left out for missing values
    labels: dict[str, Any]  # this and the frames still have every row
    frames: Any


def estimator_of(model: Any) -> Any:
    """The fitted estimator at the end of a pipeline or a saved model."""
    last = model[-1] if hasattr(model, "steps") else getattr(model, "estimator_", model)
    if not (hasattr(last, "diagram_") and hasattr(last, "topology")):
        raise ValueError(
            f"The model, a {type(model).__name__}, has no angles. Give a fitted "
            "ToroidalCoordinates, TemporalCoordinates or SparseToroidalCoordinates, or a pipeline "
            "that ends in one."
        )
    return last


def draw_sample(model: Any, X: Any, groups: Any, labels: Any, frames: Any, most: int) -> Sample:
    """At most `most` rows, or the start of a series. Only a pipeline's steps see the others."""
    estimator, X = estimator_of(model), _indexable(X)
    frames = _frames_in(X) if frames is None else _checked_frames(frames)
    labels = labels_in(X) if labels is None else as_columns(labels)
    if groups is None and isinstance(X, Data):
        groups = X.groups
    elif groups is not None:
        groups = np.atleast_1d(groups)
        labels = {"group": groups, **labels}
    if hasattr(model, "steps") and len(model) > 1:
        X = _indexable(model[:-1].transform(X))
    if estimator.metric == "precomputed":
        X = _mirrored(X)
    span = model.span if isinstance(model, PreparedModel) else 1
    shape = X.points.shape if isinstance(X, Data) else X.shape
    n_rows = shape[0] - span + 1 if shape else 0
    if n_rows < 1:
        raise ValueError(f"X has shape {shape}, which gives the model no row. Give more rows.")
    named = {f"Label {name!r}": column for name, column in labels.items()}
    for name, column in {"frames": frames, "groups": groups, **named}.items():
        if column is not None and len(column) < n_rows:
            raise ValueError(f"{name} has {len(column):,} rows. Give one for each of {n_rows:,}.")
    affordable = max(_MOST_VALUES // estimator.n_features_in_, _FEWEST_ROWS)
    most = min(most, affordable, most if frames is None else _MOST_FRAMES)
    if series := is_series(estimator):  # Its angles depend on the neighbouring rows.
        drawn = np.arange(min(n_rows, affordable, _LONGEST_SERIES))
        shown, stretch = choose_rows(len(drawn), most, most // 3)
    else:
        drawn, stretch = choose_rows(n_rows, most, most // 10)
    points, complete = _points(model, X, groups, drawn, series)
    if not complete.any():
        raise ValueError("Every row that was drawn has a missing value. Drop such rows first.")
    rows, features = drawn[complete], None
    if estimator.metric != "precomputed" and frames is None:
        prepared = isinstance(model, PreparedModel)
        features = dense(model.features(_take(X, rows)) if prepared else points)
    names = getattr(
        model if isinstance(model, PreparedModel) else estimator, "feature_names_in_", None
    )
    if names is None and isinstance(X, Data) and not isinstance(model, PreparedModel):
        names = X.feature_names
    elif names is None and hasattr(X, "to_frame") and X.name is not None:
        names = [X.name]
    return Sample(
        n_rows, rows, shown if series else np.arange(len(rows)), stretch, points,
        None if groups is None else groups[rows], features,
        None if names is None else [str(name) for name in names],
        len(drawn) - len(rows), labels, frames,
    )  # fmt: skip


def choose_rows(count: int, most: int, run: int) -> tuple[NDArray[np.intp], tuple[int, int]]:
    """A random sample, and a run of consecutive rows in which fast turning can be seen."""
    if count <= most:
        return np.arange(count), (0, count - 1)
    start = (count - run) // 2
    others = np.random.default_rng(0).choice(count - run, most - run, replace=False)
    others[others >= start] += run
    return np.sort(np.r_[others, start : start + run]), (start, start + run - 1)


def has_space(estimator: Any, sample: Sample) -> bool:
    """Whether the rows are worth drawing as points, which a few channels of a series are not."""
    return not is_series(estimator) or sample.points.shape[1] > MOST_TRACES


def dense(points: Any) -> NDArray:
    return np.asarray(points.toarray() if sparse.issparse(points) else points)


def _indexable(X: Any) -> Any:
    if hasattr(X, "var_names"):  # AnnData
        carried = {"cell": X.obs_names, **X.obs}
        return Data(_indexable(X.X), np.zeros(len(X), bool), tuple(X.var_names), carried)
    if sparse.issparse(X):
        return sparse.csr_array(X)
    return X if isinstance(X, Data) or hasattr(X, "shape") else np.asarray(X)


def _mirrored(X: Any) -> Any:
    """Distances in both orders, since a row of a triangle lacks some of its own."""
    if isinstance(X, Data):
        return replace(X, points=_mirrored(X.points))
    if len(X.shape) != 2 or X.shape[0] != X.shape[1]:
        return X
    return symmetrized(X) if sparse.issparse(X) else as_distances(X) if type(X) is np.ndarray else X


def _take(X: Any, rows: NDArray[np.intp]) -> Any:
    if isinstance(X, Data):
        return replace(X, points=_take(X.points, rows))
    unbroken = rows[-1] - rows[0] == len(rows) - 1
    taken = getattr(X, "iloc", X)[slice(rows[0], rows[-1] + 1) if unbroken else rows]
    return taken if hasattr(taken, "iloc") or sparse.issparse(taken) else np.asarray(taken)


def _points(
    model: Any, X: Any, groups: Any, rows: NDArray[np.intp], series: bool
) -> tuple[Any, NDArray[np.bool_]]:
    """The points of those rows that the model can place, and a mask of which they are."""
    if isinstance(model, PreparedModel):
        if model.span == 1:
            return model.prepare(_take(X, rows))
        return _windows(model, X, groups, rows)
    points = _take(X.points if isinstance(X, Data) else X, rows)
    if hasattr(points, "to_frame"):
        points = points.to_frame(0)  # Estimators take no feature name from a pandas series.
    elif isinstance(points, np.ndarray):  # and not a data frame, which keeps its names
        points = points.reshape(len(rows), -1)
    values = dense(points)
    if series or values.dtype.kind != "f" or not np.isnan(values).any():
        return points, np.ones(len(rows), bool)
    complete = np.asarray(~np.isnan(values).any(axis=1))
    return points[complete], complete


def _windows(
    model: PreparedModel, X: Any, groups: Any, rows: NDArray[np.intp]
) -> tuple[NDArray, NDArray]:
    """The same for a saved model with windows, which are made a few at a time."""
    points, masks = [], []
    for near in np.split(rows, np.flatnonzero(np.diff(rows // _WINDOWS_AT_ONCE)) + 1):
        run = np.arange(near[0], near[-1] + model.span)
        windows, whole = model.prepare(_take(X, run), None if groups is None else groups[run])
        masks.append(whole[near - near[0]])
        points.append(windows[np.cumsum(whole)[near - near[0]][masks[-1]] - 1])
    return np.concatenate(points), np.concatenate(masks)


def _frames_in(X: Any) -> Any:
    if not isinstance(X, Data):
        return X if is_image(X.shape[1:]) else None
    shape = X.frame_shape or ()
    whole = is_image(shape) and prod(shape) == X.points.shape[1] and X.kind != "molecule"
    return X.points.reshape(len(X), *shape) if whole else None


def _checked_frames(frames: Any) -> Any:
    frames = frames if hasattr(frames, "shape") else np.asarray(frames)
    if not is_image(frames.shape[1:]):
        raise ValueError(
            f"frames has shape {frames.shape}. Give images of shape (n, height, width), with any "
            "colour channels last."
        )
    return frames
