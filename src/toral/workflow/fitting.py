"""A fit from start to end: read, choose the estimator, preprocess, fit, infer and write."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

import toral
from toral.errors import warn
from toral.estimators.base import has_ephemeris
from toral.estimators.normalization import are_counts
from toral.estimators.pipeline import PreprocessingPipeline
from toral.estimators.preprocessing import Preprocessed
from toral.estimators.series_timing import is_patchy
from toral.estimators.topology import Topology
from toral.files.streamed import StreamedData
from toral.geometry.euclidean import dense
from toral.recording.clock import describe_step
from toral.recording.missing import missing_rows
from toral.recording.recording import Recording
from toral.runtime.warning_scopes import ignoring_warnings, redirecting_warnings
from toral.runtime.wording import counted, quoted
from toral.search.dependence import rows_depend
from toral.streaming.passes import Runner, on_threads, with_progress
from toral.workflow.estimates import Estimates, estimates_in_memory
from toral.workflow.fitted_model import FittedModel
from toral.workflow.known import labelled, reading_with
from toral.workflow.messages import Messages
from toral.workflow.options import FitOptions
from toral.workflow.outputs import check_outputs, write_fit
from toral.workflow.result import Result, summarize
from toral.workflow.sources import (
    Input,
    files_behind,
    head_of,
    note_skipped_steps,
    open_source,
    path_of,
)
from toral.workflow.streamed_angles import runner_for, streamed_estimates
from toral.workflow.streamed_fit import PreprocessedRows, fit_streamed_preprocessing
from toral.workflow.streamed_series import as_series, in_file_time, series_estimates

_SERIES_KINDS = ("spikes", "signal", "poses")

_MIN_DECODED_SERIES_ROWS = 200  # Fewer are most likely separate samples in order of time.
_MAX_PARTIAL_SHARE = 0.5  # of the rows, that points may lose to missing values

Fitted = tuple[PreprocessingPipeline, Estimates]


def run_fit(source: Any, options: FitOptions, messages: Messages, command: str) -> Result:
    """`command` is how to repeat the run, for the report."""
    check_outputs(options.outputs, files_behind(source))
    with messages.listening():
        reading = reading_with(options.reading, options.known)
        data = open_source(source, reading, options.streaming, messages)
        if options.known is not None:
            assert isinstance(data, Recording)
            data = labelled(data, options.known, reading)
        series = _is_series(head_of(data), options, messages)
        with runner_for(options.streaming, messages, series=bool(series)) as run:
            model, estimates = _fit(data, series, options, run, messages)
            model.read_options_ = dict(options.reading.options)
            report = partial(
                _write_report, model, data, estimates, _title(source), command, messages
            )
            n_empty = write_fit(model, estimates, report, options.outputs, run, messages)
        return summarize(model, estimates, n_empty, options, messages, fitted=True)


def _title(source: Any) -> str:
    if (path := path_of(source)) is None:
        return "Toral report"
    return "Standard input" if path == "-" else Path(path).name or path


def _write_report(
    model: PreprocessingPipeline,
    data: Input,
    estimates: Estimates,
    title: str,
    command: str,
    messages: Messages,
    path: Path,
) -> None:
    rows = estimates.head
    if isinstance(data, StreamedData):
        rows = Recording(data, rows.feature_names)
    notes = [*messages.warnings, *messages.notes]
    with messages.working("Writing the report"):
        known = None if rows.known is None else 2 * np.pi * rows.known
        toral.write_report(
            model, rows, path, title=title, known=known, notes=notes, command=command
        )


def _is_series(head: Recording, options: FitOptions, messages: Messages) -> bool | None:
    """None where neither the options nor the kind of data say."""
    is_series = head.kind in _SERIES_KINDS or head.n_features == 1 or head.errors is not None
    if options.series is None and (is_series or _has_partial_rows(head)):
        return True
    if options.series is not None or options.known is None or options.known.only_aligns:
        return options.series
    # A decoder seldom fails as points, so that cannot be the sign of a series.
    is_timed = bool(head.time_columns) and len(head) >= _MIN_DECODED_SERIES_ROWS
    if is_series := is_timed and head.kind != "expression" and rows_depend(head.values):
        messages.note(
            "The rows have times, and neighbouring rows depend on each other, so they are decoded "
            "as a series. To prevent that, add series=False."
        )
    return is_series


def _has_partial_rows(head: Recording) -> bool:
    """Whether it has times, and most rows hold only some of the channels."""
    if not (head.time_columns and isinstance(head.values, np.ndarray)):
        return False
    return bool(missing_rows(head.values).mean() > _MAX_PARTIAL_SHARE)


def _fit(
    data: Input, series: bool | None, options: FitOptions, run: Runner, messages: Messages
) -> Fitted:
    """As a series or as points. Where nothing says which, as a series only if points fail."""
    head, distances = head_of(data), options.parameters.get("metric") == "precomputed"
    steps = _preprocessing_for(head, options.preprocessing, bool(series) or distances, messages)
    if series:
        return _fit_series(data, steps, options, messages)
    kind = toral.SparseToroidalCoordinates if options.paper else toral.ToroidalCoordinates
    model = PreprocessingPipeline(kind(**options.parameters), **steps)
    if model.window == 1:
        _check_shape(head, len(data), distances)
    if isinstance(data, StreamedData):
        return model, _fit_streamed_points(model, data, options, run, messages)
    preprocessed = _preprocess_in_memory(model, data, messages)
    # A warning that there is no circle must wait until a series is ruled out too.
    held: list[tuple[str, type[Warning]]] = []
    with redirecting_warnings(lambda message, category: held.append((message, category))):
        model.estimator_ = fit_estimator(model.estimator, _to_fit(preprocessed, options), messages)
    may_be_series = series is None and head.kind != "expression"
    if may_be_series and not model.n_components_ and (sign := _sign_of_series(data, preprocessed)):
        messages.note(
            f"The rows show no circle as points, but {sign}, so they are fitted as a series. To "
            "prevent that, add series=False."
        )
        try:
            return _fit_series(data, steps, options, messages)
        except ValueError as error:
            warn(f"The rows cannot be fitted as a series. {error}")
    elif may_be_series and head.time_columns and rows_depend(preprocessed.points.values):
        messages.note("The rows were fitted as points. To use their times too, add series=True.")
    for message, category in held:
        warn(message, category)
    return model, _infer_in_memory(model, data, preprocessed, options, messages)


def _sign_of_series(recording: Recording, preprocessed: Preprocessed) -> str:
    if rows_depend(preprocessed.points.values):
        return "neighbouring rows depend on each other"
    with ignoring_warnings(), suppress(ValueError):
        # Rows that are far apart in time depend on each other only through their period.
        if recording.times is not None and is_patchy(recording.with_clock()):
            return "they have uneven times"
    return ""


def _preprocessing_for(
    head: Recording, given: dict[str, Any], keep_counts: bool, messages: Messages
) -> dict[str, Any]:
    """The steps that were asked for, and those that the kind of data calls for."""
    normalize = given["normalize"]
    if normalize is None:
        normalize = head.kind == "expression" and not keep_counts and are_counts(head.values)
        if normalize:
            messages.note(
                "The values are raw counts, so each row is scaled to the median total, and "
                "log(1 + x) is taken. To fit them as they are, add normalize=False."
            )
    if superpose := head.kind == "molecule":
        axes = all(name.endswith("xyz"[j % 3]) for j, name in enumerate(head.feature_names or ()))
        if head.n_features < 9 or not axes:
            raise ValueError(
                "A molecule needs x, y and z of at least 3 atoms. Choose them with atoms=LIST."
            )
        messages.note("The frames are superposed on the molecule's most rigid part.")
    return {**given, "normalize": normalize, "superpose": superpose}


def _check_shape(head: Recording, n_rows: int, distances: bool) -> None:
    """Point out the option that the data's shape calls for."""
    width = head.n_features
    if distances:
        if width == 1:
            raise ValueError(
                "The distances are a single column. Save a matrix: SciPy's squareform makes one."
            )
        return
    if width == 1:
        raise ValueError(
            "A single column cannot hold a circle as points. Fit it with series=True alone, or "
            "add window=N, with N about the rows in one period."
        )
    if n_rows < 4 <= width:
        remedy = "If the samples are the columns, add transpose=True."
        if head.sample_shape or head.kind == "molecule":
            remedy = "Give more frames, or an array whose first axis counts them."
        raise ValueError(f"There are {width:,} columns and only {counted(n_rows, 'row')}. {remedy}")
    if n_rows == width == len(head):
        corner = dense(head.values[:100, :100])
        if not corner.diagonal().any() and np.allclose(corner, corner.T):
            warn("The input looks like a distance matrix. If it is one, add distances=True.")


def _fit_series(
    data: Input, steps: dict[str, Any], options: FitOptions, messages: Messages
) -> Fitted:
    strict = options.rate is None
    if isinstance(data, StreamedData):
        recording = as_series(data, strict=strict)
    else:
        recording = data.with_clock(may_be_uneven=strict)
    note_skipped_steps(recording, messages)
    recording = _with_rate(recording, options.rate, messages)
    assert recording.clock is not None
    is_regular = options.rate is not None or not (
        is_patchy(recording) or recording.clock.shares_steps
    )
    estimator = toral.TemporalCoordinates(
        **options.parameters,
        rate=(recording.clock.rate or 1.0) if is_regular else 1.0,  # 1 leaves it to the times
        period=options.period,
        period_range=options.period_range,
    )
    model = PreprocessingPipeline(estimator, **steps)
    if isinstance(data, Recording):
        preprocessed = _preprocess_in_memory(model, recording, messages)
        model.estimator_ = fit_estimator(estimator, _to_fit(preprocessed, options), messages)
        estimates = _infer_in_memory(model, recording, preprocessed, options, messages)
    else:
        recording = model.start_fit(recording)
        fit_streamed_preprocessing(model, data, on_threads(estimator.n_jobs))
        preprocessed = model.preprocess(recording)
        model.estimator_ = fit_estimator(estimator, preprocessed.points, messages)
        inferred, topology = _infer(model, preprocessed, options.outputs.uncertainty, messages)
        estimates = replace(
            series_estimates(data, inferred, model.n_components_), topology=topology
        )
    if options.outputs.cycles is not None and model.n_components_:
        estimates.cycles = model.cycles_of(preprocessed)
        if isinstance(data, StreamedData):
            estimates.cycles = in_file_time(estimates.cycles, data, recording)
    return model, estimates


def _with_rate(recording: Recording, rate: float | None, messages: Messages) -> Recording:
    """With the user's rate, in rows a second, in place of the recording's own."""
    clock = recording.clock
    assert clock is not None
    if rate is not None:
        return replace(recording, clock=replace(clock, rate=rate, unit="s", column=None))
    if not clock.is_even:
        unit = f" Periods are in {clock.unit}." if clock.unit else ""
        messages.tell(
            f"The rows are a series, at the uneven times of {quoted(clock.column)}.{unit}"
        )
    elif clock.rate is not None:
        step = describe_step(clock.rate, clock.unit)
        messages.tell(f"The rows are a series, and {quoted(clock.column)} has {step}.")
    else:
        messages.note(
            "The rows are a series with no times, so periods are in rows. For seconds, add rate=HZ."
        )
    return recording


def _preprocess_in_memory(
    model: PreprocessingPipeline, recording: Recording, messages: Messages
) -> Preprocessed:
    with messages.working("Preprocessing"):
        preprocessed = model.fit_preprocess(model.start_fit(recording))
    if not preprocessed.complete.any():
        raise ValueError("Every window touches a missing value. Use a shorter window=N.")
    _describe_points(model, len(preprocessed.complete), messages)
    return preprocessed


def _to_fit(preprocessed: Preprocessed, options: FitOptions) -> Recording:
    """Angles that are only to be aligned with must not reach the fit."""
    if options.known is not None and options.known.only_aligns:
        return replace(preprocessed.points, known=None)
    return preprocessed.points


def _infer_in_memory(
    model: PreprocessingPipeline,
    recording: Recording,
    preprocessed: Preprocessed,
    options: FitOptions,
    messages: Messages,
) -> Estimates:
    if options.known is not None and options.known.only_aligns and model.n_components_:
        model.estimator_._align(preprocessed.points)
    inferred, topology = _infer(model, preprocessed, options.outputs.uncertainty, messages)
    estimates = estimates_in_memory(FittedModel.of(model), recording, inferred, options.outputs)
    return replace(estimates, topology=topology)


def _infer(
    model: PreprocessingPipeline, preprocessed: Preprocessed, uncertainty: bool, messages: Messages
) -> tuple[NDArray, Topology | None]:
    """One pass gives the angles, their uncertainty, and what the shape is told from."""
    with messages.working("Inferring the angles"):
        inferred = model.infer_preprocessed(preprocessed, uncertainty)
    return inferred, _topology(model, preprocessed, inferred[:, : model.n_components_], messages)


def _fit_streamed_points(
    model: PreprocessingPipeline,
    data: StreamedData,
    options: FitOptions,
    run: Runner,
    messages: Messages,
) -> Estimates:
    """The estimator is fitted on a coreset. The angles are worked out as they are written."""
    model.estimator._coreset_plan(len(data), data.shape[1])  # A wrong flag must not cost a pass.
    model.start_fit(head_of(data))
    shown = messages.shows_progress
    fit_streamed_preprocessing(model, data, with_progress(run, "Preprocessing", shown))
    points = PreprocessedRows(model, data)
    _describe_points(model, len(points), messages)
    coreset = model.estimator._gather_coreset(points, with_progress(run, "Sampling", shown))
    model.estimator_ = fit_estimator(model.estimator, coreset, messages)
    if not model.n_components_ and options.series is None:
        messages.note("Streamed rows are fitted as a series only on request: add series=True.")
    estimates = streamed_estimates(FittedModel.of(model), data, options.outputs.uncertainty)
    sample = Preprocessed(Recording(coreset.points), np.ones(len(coreset.points), bool))
    if (topology := _topology(model, sample, None, messages)) is not None:
        topology = replace(topology, loops=[coreset.rows[loop] for loop in topology.loops])
    return replace(estimates, topology=topology)


def fit_estimator(estimator: Any, points: Any, messages: Messages) -> Any:
    fitted = clone(estimator)
    if "verbose" not in fitted.get_params():
        with messages.working("Fitting"):
            return fitted.fit(points)
    fitted.set_params(verbose=messages.shows_progress).fit(points)
    # The saved model is the same, whether or not a terminal watched.
    return fitted.set_params(verbose=False)


def _topology(
    model: PreprocessingPipeline,
    preprocessed: Preprocessed,
    angles: NDArray | None,
    messages: Messages,
) -> Topology | None:
    """The shape that two or more angles make."""
    if model.n_components_ < 2 or has_ephemeris(model.estimator_):
        return None
    # Whatever the points give cause to warn of is said when their angles are inferred.
    with messages.working("Finding the shape"), ignoring_warnings():
        try:
            return model.topology_of(preprocessed, angles)
        except ValueError as error:
            messages.note(f"The shape could not be told. {error}")
            return None


def _describe_points(model: PreprocessingPipeline, n_points: int, messages: Messages) -> None:
    if (projection := model.projection) is not None:
        share = "all" if projection.kept > 1 - 1e-9 else f"{np.floor(1e3 * projection.kept) / 10}%"
        messages.note(
            f"To keep the windows small, each frame is reduced to its {len(projection.basis)} "
            f"leading principal components, which hold {share} of the variance."
        )
    if model.window > 1:
        messages.tell(f"Made {counted(n_points, 'window')}, each placed at its first row.")
