"""The rows that a report reads, as the estimator sees them and as features."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.estimators.base import AngleTransformer, follows_time, is_temporal
from toral.estimators.pipeline import PreprocessingPipeline
from toral.estimators.preprocessing import Preprocessed
from toral.geometry.euclidean import dense
from toral.geometry.graphs import as_distances, symmetrized
from toral.inference.sampling import dates_on_grid, is_patchy
from toral.recording.convert import as_recording, library_of
from toral.recording.names import given_names
from toral.recording.recording import Recording
from toral.recording.tables.assembly import index_fields
from toral.recording.time.times import Times
from toral.report.curves import bins_per_second
from toral.report.images import is_image
from toral.report.labels import as_columns, labels_in
from toral.report.time_axis import TimeAxis, time_axis
from toral.runtime.wording import quoted
from toral.streaming.arrays import rows_of

MOST_TRACES = 3  # channels that are drawn as lines
_MOST_FRAMES = 2500
_MOST_VALUES = 2**25  # of the rows read, so that wide data is sampled more thinly
_FEWEST_ROWS, _LONGEST_SERIES = 500, 1_000_000
_WINDOWS_AT_ONCE = 2048


@dataclass(frozen=True)
class Sample:
    n_rows: int  # of all the model's output
    rows: NDArray[np.intp]  # those read, ascending; of a series, one unbroken run
    source_rows: NDArray[np.intp]  # the same in X, if a series' rows are steps of its clock
    shown: NDArray[np.intp]  # which of them are drawn as dots
    stretch: tuple[int, int]  # the first and last of a run of rows that are all drawn
    recording: Recording  # of those rows, as the estimator takes it
    features: NDArray | None  # in the user's units; None for distances and pictures
    names: list[str] | None  # of the features
    n_incomplete: int  # drawn, but left out for missing values
    labels: dict[str, Any]  # this and the frames still have every row of X
    frames: Any
    timed: Recording | None = None  # the rows at their own times, if those are uneven or patchy
    units: Mapping[str, str] = field(default_factory=dict)  # of the features, by name
    time_axis: TimeAxis | None = None
    bins_per_second: float | None = None  # if the features are counts of spikes
    part: str = ""  # of the source's time that was read, in words

    @property
    def points(self) -> Any:
        return self.recording.read()

    @property
    def groups(self) -> NDArray[np.intp] | None:
        return None if self.recording.groups is None else self.recording.groups.codes


def estimator_of(model: Any) -> Any:
    """The fitted estimator at the end of a pipeline or a saved model."""
    last = model[-1] if hasattr(model, "steps") else model
    last = getattr(last, "estimator_", last)
    if not (isinstance(last, AngleTransformer) and hasattr(last, "diagram_")):
        raise ValueError(
            f"The model, a {type(model).__name__}, has no angles. Give a fitted "
            "ToroidalCoordinates, TemporalCoordinates or SparseToroidalCoordinates, or a pipeline "
            "that ends in one."
        )
    return last


def draw_sample(model: Any, X: Any, groups: Any, labels: Any, frames: Any, most: int) -> Sample:
    """At most `most` rows, or the start of a series. Only a pipeline's steps see the others."""
    pipeline = PreprocessingPipeline.around(model[-1] if hasattr(model, "steps") else model)
    estimator = pipeline.estimator_
    source, recording = _recordings(model, pipeline, X, groups)
    frames = _frames_in(source) if frames is None else _checked_frames(frames)
    labels = labels_in(source) if labels is None else as_columns(labels)
    if (
        groups is not None
        and recording.groups is not None
        and recording.groups.column not in labels
    ):
        labels = {recording.groups.column or "group": recording.groups.labels, **labels}
    n_rows = len(recording) - pipeline.span + 1
    if n_rows < 1:
        raise ValueError(
            f"X has {len(recording):,} rows, which give the model none. Give more rows."
        )
    named = {f"Label {name!r}": column for name, column in labels.items()}
    for name, column in {"frames": frames, **named}.items():
        if column is not None and len(column) < n_rows:
            raise ValueError(f"{name} has {len(column):,} rows. Give one for each of {n_rows:,}.")
    source_rows, timed, dates = None, None, None
    if is_temporal(estimator):
        dates = dates_on_grid(recording, estimator._sampling)
    units = dict(zip(recording.feature_names or (), recording.units or (), strict=False))
    rate = (
        estimator.rate_ if is_temporal(estimator) and estimator.time_unit_ in ("s", None) else None
    )
    hertz = None if pipeline.normalize else bins_per_second(recording, rate)
    axis = time_axis(estimator, recording) if is_temporal(estimator) else None
    if follows_time(estimator) or (recording.clock is not None and is_patchy(recording)):
        timed = pipeline.preprocess(recording).points
    if (
        not follows_time(estimator)
        and recording.clock is not None
        and recording.clock.steps is not None
    ):
        source_rows, recording = recording.clock.previous_rows(), recording.on_grid()
        n_rows = len(recording)
    affordable = max(_MOST_VALUES // estimator.n_features_in_, _FEWEST_ROWS)
    most = min(most, affordable, most if frames is None else _MOST_FRAMES)
    series = is_temporal(estimator)
    if follows_time(estimator):
        drawn = np.arange(n_rows)
        shown, stretch = choose_rows(n_rows, most, 1)
    elif series:  # Its angles depend on the neighbouring rows.
        drawn = np.arange(min(n_rows, affordable, _LONGEST_SERIES))
        shown, stretch = choose_rows(len(drawn), most, most // 3)
    else:
        drawn, stretch = choose_rows(n_rows, most, most // 10)
    has_features = estimator.metric != "precomputed" and frames is None
    if timed is not None and follows_time(estimator):
        preprocessed, values = Preprocessed(timed, np.ones(n_rows, bool)), recording.read()
    else:
        preprocessed, values = _preprocess(pipeline, recording, drawn, has_features)
        if dates is not None:
            times = Times.of_local_dates(dates[drawn[preprocessed.complete]])
            preprocessed = Preprocessed(
                replace(preprocessed.points, parsed_times=times), preprocessed.complete
            )
    if not preprocessed.complete.any():
        raise ValueError("Every row that was drawn has a missing value. Drop such rows first.")
    rows = drawn[preprocessed.complete]
    features = dense(pipeline.features(values[preprocessed.complete])) if has_features else None
    names = given_names(pipeline._feature_names()) or given_names(recording.feature_names)
    names = pipeline.names_of_features(names)
    return Sample(
        n_rows, rows, rows if source_rows is None else source_rows[rows],
        shown if series else np.arange(len(rows)), stretch, preprocessed.points, features,
        None if names is None else list(names), len(drawn) - len(rows), labels, frames, timed,
        units, axis, hertz, _part_of(source),
    )  # fmt: skip


def _part_of(source: Recording) -> str:
    if source.during is not None:
        return f"during {quoted(source.during)}"
    return "all epochs" if source.epoch_names else ""


def _recordings(
    model: Any, pipeline: PreprocessingPipeline, X: Any, groups: Any
) -> tuple[Recording, Recording]:
    """X as it was given, for its labels and pictures; and as the model's last step takes it."""
    if hasattr(model, "steps") and len(model) > 1:
        points, source = as_recording(model[:-1].transform(X)), _labelled_rows(X)
        if np.shape(groups)[:1] != (len(points),):  # They are of X's rows, and not of its windows.
            source, groups = as_recording(source, groups=groups), None
        rows = source.take(slice(len(points)), points.values)
        recording = pipeline._convert(
            replace(rows, feature_names=points.feature_names), groups, fitting=False
        )
    else:
        source = recording = pipeline._convert(X, groups, fitting=False)
    pipeline._check_features(replace(recording, feature_names=pipeline._feature_names()))
    if pipeline.estimator.metric == "precomputed" and recording.values.in_memory:
        recording = replace(recording, values=rows_of(_mirrored(recording.read())))
    return source, recording


def _labelled_rows(X: Any) -> Recording:
    """The rows that go into a scikit-learn pipeline, whose first step may take text too."""
    if library_of(X) != "pandas" or X.ndim == 1:
        return as_recording(X)
    labels = {str(name): column.array for name, column in X.select_dtypes(exclude="number").items()}
    return Recording.of(np.empty((len(X), 0)), annotations=labels, **index_fields(X.index))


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
    if follows_time(estimator):
        return False
    return not is_temporal(estimator) or sample.points.shape[1] > MOST_TRACES


def _mirrored(distances: Any) -> Any:
    """In both orders, since a row of a triangle lacks some of its own."""
    if distances.shape[0] != distances.shape[-1]:
        return distances
    if sparse.issparse(distances):
        return symmetrized(distances)
    return as_distances(distances) if type(distances) is np.ndarray else distances


def _take(recording: Recording, rows: NDArray[np.intp]) -> Recording:
    """In memory, with only what the model looks at."""
    unbroken = rows[-1] - rows[0] == len(rows) - 1
    key = slice(rows[0], rows[-1] + 1) if unbroken else rows
    clock = recording.clock
    return Recording.of(
        recording.read(key),
        groups=None if recording.groups is None else recording.groups.take(key),
        absent_features=recording.absent_features,
        epochs=None if recording.epochs is None else recording.epochs[key],
        clock=None if clock is None else replace(clock, segment_starts=clock.segment_starts[key]),
    )


def _preprocess(
    pipeline: PreprocessingPipeline, recording: Recording, rows: NDArray[np.intp], keep_values: bool
) -> tuple[Preprocessed, Any]:
    """The points of those rows, and any values as they were read, so that one pass gives both.

    Windows are made a few at a time.
    """
    if pipeline.span == 1:
        taken = _take(recording, rows)
        return pipeline.preprocess(taken), taken.read()
    points, masks, values = [], [], []
    for near, taken in _runs_of_windows(recording, rows, pipeline.span):
        if keep_values:
            values.append(dense(taken.read(near - near[0])))
        run = pipeline.preprocess(taken)
        masks.append(run.complete[near - near[0]])
        points.append(run.points.read(np.cumsum(run.complete)[near - near[0]][masks[-1]] - 1))
    complete = np.concatenate(masks)
    groups = None if recording.groups is None else recording.groups.take(rows[complete])
    windows = Preprocessed(Recording.of(np.concatenate(points), groups=groups), complete)
    return windows, np.concatenate(values) if keep_values else None


def _runs_of_windows(
    recording: Recording, rows: NDArray[np.intp], span: int
) -> Iterator[tuple[NDArray[np.intp], Recording]]:
    """Rows that are near each other, and those that their windows reach. A block is read once."""
    starts = [block.start for block in recording.values.blocks()[1:]]
    for own in filter(len, np.split(rows, np.searchsorted(rows, starts))):
        block = _take(recording, np.arange(own[0], own[-1] + span))
        for near in np.split(own, np.flatnonzero(np.diff(own // _WINDOWS_AT_ONCE)) + 1):
            yield near, _take(block, np.arange(near[0], near[-1] + span) - own[0])


def _frames_in(source: Recording) -> Any:
    """Those of an array. A streamed file would have to be read again."""
    shape, values = source.sample_shape or (), getattr(source.values, "array", None)
    if not is_image(shape) or source.kind == "molecule" or values is None:
        return None
    return values if values.shape[1:] == shape else values.reshape(len(source), *shape)


def _checked_frames(frames: Any) -> Any:
    frames = frames if hasattr(frames, "shape") else np.asarray(frames)
    if not is_image(frames.shape[1:]):
        raise ValueError(
            f"frames has shape {frames.shape}. Give images of shape (n, height, width), with any "
            "colour channels last."
        )
    return frames
