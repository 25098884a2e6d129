"""A fit from start to end: read, choose the estimator, preprocess, fit, infer and write."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

import toral
from toral.errors import gathering, warn
from toral.estimators.base import follows_time
from toral.estimators.pipeline import PreprocessingPipeline
from toral.estimators.preprocessing import Preprocessed
from toral.geometry.euclidean import dense
from toral.inference.sampling import is_patchy
from toral.inference.topology import Topology
from toral.preprocessing.normalization import are_counts
from toral.recording.missing import missing_rows
from toral.recording.recording import Recording
from toral.recording.time.clock import describe_step
from toral.runtime.wording import counted, option, quoted
from toral.search.dependence import rows_depend
from toral.streaming.passes import Runner, with_progress
from toral.workflow.estimates import Estimates, runner_for
from toral.workflow.fitted_model import FittedModel
from toral.workflow.known import labelled, reading_with
from toral.workflow.messages import Messages
from toral.workflow.options import FitOptions
from toral.workflow.outputs import check_outputs, write_fit
from toral.workflow.recipe import recipe_for, title_of
from toral.workflow.result import Result, summarize
from toral.workflow.sources import files_behind, note_skipped_steps, open_source

_SERIES_KINDS = ("spikes", "signal", "poses")

_MIN_DECODED_SERIES_ROWS = 200  # Fewer are most likely separate samples in order of time.
_MAX_PARTIAL_SHARE = 0.5  # of the rows, that points may lose to missing values


def run_fit(source: Any, options: FitOptions, messages: Messages) -> Result:
    check_outputs(options.outputs, files_behind(source))
    with messages.listening():
        reading = reading_with(options.reading, options.known)
        recording = open_source(source, reading, options.streaming, messages)
        if options.known is not None:
            recording = labelled(recording, options.known, reading)
        series = _is_series(recording, options, messages)
        with runner_for(options.streaming, messages, series=bool(series)) as run:
            estimates = _fit(recording, series, options, run, messages)
            model = estimates.model.pipeline
            model.read_options_ = dict(options.reading.options)
            report = partial(_write_report, estimates, source, options, messages)
            n_empty = write_fit(model, estimates, report, run, messages)
        return summarize(model, estimates, n_empty, messages, fitted=True)


def _write_report(
    estimates: Estimates, source: Any, options: FitOptions, messages: Messages, path: Path
) -> None:
    recording = estimates.recording
    with messages.working("Writing the report"):
        toral.write_report(
            estimates.model.pipeline,
            recording,
            path,
            title=title_of(source),
            known=None if recording.known is None else 2 * np.pi * recording.known,
            notes=[*messages.warnings, *messages.notes],
            command=recipe_for(source, options.keywords),
        )


def _is_series(recording: Recording, options: FitOptions, messages: Messages) -> bool | None:
    """None where neither the options nor the kind of data say."""
    is_series = (
        recording.kind in _SERIES_KINDS or recording.n_features == 1 or recording.errors is not None
    )
    if options.series is None and (is_series or _has_partial_rows(recording)):
        return True
    if options.series is not None or options.known is None or options.known.only_aligns:
        return options.series
    # A decoder seldom fails as points, so that cannot be the sign of a series.
    is_timed = bool(recording.time_columns) and len(recording) >= _MIN_DECODED_SERIES_ROWS
    if is_series := is_timed and recording.kind != "expression" and rows_depend(recording.read()):
        messages.note(
            "The rows have times, and neighbouring rows depend on each other, so they are decoded "
            f"as a series. To prevent that, add {option('series=False')}."
        )
    return is_series


def _has_partial_rows(recording: Recording) -> bool:
    """Whether it has times, and most rows hold only some of the channels."""
    if not recording.time_columns:
        return False
    rows = recording.read(recording.values.blocks()[0])
    return isinstance(rows, np.ndarray) and bool(
        missing_rows(rows, distances=True).mean() > _MAX_PARTIAL_SHARE
    )


def _fit(
    recording: Recording, series: bool | None, options: FitOptions, run: Runner, messages: Messages
) -> Estimates:
    """As a series or as points. Where nothing says which, as a series only if points fail."""
    distances = options.parameters.get("metric") == "precomputed"
    steps = _preprocessing_for(
        recording, options.preprocessing, bool(series) or distances, messages
    )
    if series:
        return _fit_series(recording, steps, options, run, messages)
    kind = toral.SparseToroidalCoordinates if options.paper else toral.ToroidalCoordinates
    model = PreprocessingPipeline(kind(**options.parameters), **steps)
    if model.window == 1:
        _check_shape(recording, distances)
    if not recording.values.in_memory:
        return _fit_coreset(model, recording, options, run, messages)
    preprocessed = _preprocess(model, recording, run, messages)
    with gathering() as held:  # That there is no circle must wait until a series is ruled out too.
        model.estimator_ = fit_estimator(model.estimator, _to_fit(preprocessed, options), messages)
    may_be_series, points = series is None and recording.kind != "expression", preprocessed.points
    if may_be_series and not model.n_components_ and (sign := _sign_of_series(recording, points)):
        messages.note(
            f"The rows show no circle as points, but {sign}, so they are fitted as a series. To "
            f"prevent that, add {option('series=False')}."
        )
        try:
            return _fit_series(recording, steps, options, run, messages)
        except ValueError as error:
            warn(f"The rows cannot be fitted as a series. {error}")
    elif may_be_series and recording.time_columns and rows_depend(points.read()):
        messages.note(
            f"The rows were fitted as points. To use their times too, add {option('series=True')}."
        )
    for message, category in held:
        warn(message, category)
    return _estimates(model, recording, preprocessed, options, messages)


def _sign_of_series(recording: Recording, points: Recording) -> str:
    if rows_depend(points.read()):
        return "neighbouring rows depend on each other"
    with gathering(), suppress(ValueError):
        # Rows that are far apart in time depend on each other only through their period.
        if recording.times is not None and is_patchy(recording.with_clock()):
            return "they have uneven times"
    return ""


def _preprocessing_for(
    recording: Recording, given: dict[str, Any], keep_counts: bool, messages: Messages
) -> dict[str, Any]:
    """The steps that were asked for, and those that the kind of data calls for."""
    normalize = given["normalize"]
    if normalize is None:
        normalize = (
            recording.kind == "expression" and not keep_counts and are_counts(recording.read())
        )
        if normalize:
            messages.note(
                "The values are raw counts, so each row is scaled to the median total, and "
                f"log(1 + x) is taken. To fit them as they are, add {option('normalize=False')}."
            )
    if superpose := recording.kind == "molecule":
        axes = all(
            name.endswith("xyz"[j % 3]) for j, name in enumerate(recording.feature_names or ())
        )
        if recording.n_features < 9 or not axes:
            raise ValueError(
                "A molecule needs x, y and z of at least 3 atoms. Choose them with "
                f"{option('atoms=LIST')}."
            )
        messages.note("The frames are superposed on the molecule's most rigid part.")
    return {**given, "normalize": normalize, "superpose": superpose}


def _check_shape(recording: Recording, distances: bool) -> None:
    """Point out the option that the data's shape calls for."""
    n_rows, width = recording.values.shape
    if distances:
        if width == 1:
            raise ValueError(
                "The distances are a single column. Save a matrix: SciPy's squareform makes one."
            )
        return
    if width == 1:
        raise ValueError(
            f"A single column cannot hold a circle as points. Fit it with {option('series=True')} "
            f"alone, or add {option('window=N')}, with N about the rows in one period."
        )
    if n_rows < 4 <= width:
        remedy = f"If the samples are the columns, add {option('transpose=True')}."
        if recording.sample_shape or recording.kind == "molecule":
            remedy = "Give more frames, or an array whose first axis counts them."
        raise ValueError(f"There are {width:,} columns and only {counted(n_rows, 'row')}. {remedy}")
    if n_rows == width and recording.values.in_memory:
        corner = dense(recording.read(slice(100))[:, :100])
        if not corner.diagonal().any() and np.allclose(corner, corner.T):
            warn(
                "The input looks like a distance matrix. If it is one, add "
                f"{option('distances=True')}."
            )


def _fit_series(
    recording: Recording,
    steps: dict[str, Any],
    options: FitOptions,
    run: Runner,
    messages: Messages,
) -> Estimates:
    recording = recording.with_clock(may_be_uneven=options.rate is None)
    note_skipped_steps(recording, messages)
    recording = _with_rate(recording, options.rate, messages)
    assert recording.clock is not None
    is_regular = not (is_patchy(recording) or recording.clock.shares_steps)
    estimator = toral.TemporalCoordinates(
        **options.parameters,
        rate=recording.clock.rate if is_regular else options.rate,
        period=options.period,
        period_range=options.period_range,
    )
    model = PreprocessingPipeline(estimator, **steps)
    preprocessed = _preprocess(model, recording, run, messages)
    model.estimator_ = fit_estimator(estimator, _to_fit(preprocessed, options), messages)
    estimates = _estimates(model, recording, preprocessed, options, messages)
    if options.outputs.cycles is not None and model.n_components_:
        estimates.cycles = model.cycles_of(preprocessed)
    return estimates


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
            "The rows are a series with no times, so periods are in rows. For seconds, add "
            f"{option('rate=HZ')}."
        )
    return recording


def _preprocess(
    model: PreprocessingPipeline, recording: Recording, run: Runner, messages: Messages
) -> Preprocessed:
    is_streamed = not recording.values.in_memory
    run = with_progress(run, "Preprocessing", messages.shows_progress)
    with nullcontext() if is_streamed else messages.working("Preprocessing"):
        preprocessed = model.fit_preprocess(model.start_fit(recording), run)
    if not preprocessed.complete.any():
        raise ValueError(
            f"Every window touches a missing value. Use a shorter {option('window=N')}."
        )
    _describe_points(model, len(preprocessed.complete), messages)
    return preprocessed


def _to_fit(preprocessed: Preprocessed, options: FitOptions) -> Recording:
    """Angles that are only to be aligned with must not reach the fit."""
    if options.known is not None and options.known.only_aligns:
        return replace(preprocessed.points, known=None)
    return preprocessed.points


def _estimates(
    model: PreprocessingPipeline,
    recording: Recording,
    preprocessed: Preprocessed,
    options: FitOptions,
    messages: Messages,
) -> Estimates:
    if options.known is not None and options.known.only_aligns and model.n_components_:
        model.estimator_._align(preprocessed.points)
    # One pass gives the angles, their uncertainty, and what the shape is told from.
    with messages.working("Inferring the angles"):
        inferred = np.asarray(model.infer_preprocessed(preprocessed, options.outputs.uncertainty))
    topology = _topology(model, preprocessed, inferred[:, : model.n_components_], messages)
    return Estimates(FittedModel.of(model), recording, options.outputs, inferred, topology)


def _fit_coreset(
    model: PreprocessingPipeline,
    recording: Recording,
    options: FitOptions,
    run: Runner,
    messages: Messages,
) -> Estimates:
    """For streamed points. Their angles are worked out as they are written."""
    model.estimator._coreset_plan(*recording.values.shape)  # A wrong flag must not cost a pass.
    points = _preprocess(model, recording, run, messages).points
    run = with_progress(run, "Sampling", messages.shows_progress)
    coreset = model.estimator._gather_coreset(points.values, run)
    model.estimator_ = fit_estimator(model.estimator, coreset, messages)
    if not model.n_components_ and options.series is None:
        messages.note(
            f"Streamed rows are fitted as a series only on request: add {option('series=True')}."
        )
    sample = Preprocessed(Recording.of(coreset.points), np.ones(len(coreset.points), bool))
    if (topology := _topology(model, sample, None, messages)) is not None:
        topology = replace(topology, loops=[coreset.rows[loop] for loop in topology.loops])
    return Estimates(FittedModel.of(model), recording, options.outputs, topology=topology)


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
    if model.n_components_ < 2 or follows_time(model.estimator_):
        return None
    # Whatever the points give cause to warn of is said when their angles are inferred.
    with messages.working("Finding the shape"), gathering():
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
