"""A fit from start to end: read, choose the estimator, preprocess, fit, infer and write."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

import toral
from toral.errors import Diagnostic, gathering, warn
from toral.estimators.base import follows_time, is_temporal
from toral.estimators.pipeline import PreprocessingPipeline
from toral.estimators.preprocessing import Preprocessed
from toral.geometry.coreset import Coreset
from toral.inference.sampling import is_patchy
from toral.inference.topology import Topology
from toral.recording.recording import Recording
from toral.recording.time.clock import describe_step
from toral.runtime.wording import counted, fit_each_call, option, quoted
from toral.streaming.passes import Runner, with_progress
from toral.workflow.estimates import Estimates, runner_for
from toral.workflow.fitted_model import FittedModel
from toral.workflow.kind import Search, searches_for
from toral.workflow.known import labelled, reading_with
from toral.workflow.messages import Messages
from toral.workflow.options import FitOptions
from toral.workflow.outputs import check_outputs, write_fit
from toral.workflow.recipe import recipe_for, title_of
from toral.workflow.result import Result, summarize
from toral.workflow.sources import files_behind, note_skipped_steps, open_source, path_of
from toral.workflow.steps import check_shape, preprocessing_for


class _Fit(NamedTuple):
    model: PreprocessingPipeline
    search: Search
    recording: Recording  # with its clock, if it is a series
    points: Preprocessed | Coreset  # all the rows, or a sample of streamed points
    warnings: list[Diagnostic]

    @property
    def n_circles(self) -> int:
        estimator = self.model.estimator_
        p_values = getattr(estimator, "p_values_", None)
        return int(
            self.model.n_components_ if p_values is None else sum(p_values <= estimator.alpha)
        )


def run_fit(source: Any, options: FitOptions, messages: Messages) -> Result:
    if isinstance(source, list | tuple) and source and all(map(path_of, source)):
        raise ValueError(f"A fit takes one source. To fit each of these, use {fit_each_call()}.")
    check_outputs(options.outputs, files_behind(source) + options.reading.files)
    with messages.listening():
        with fitted(source, options, messages) as (estimates, run):
            report = partial(_write_report, estimates, source, options, messages)
            n_empty = write_fit(estimates.model.pipeline, estimates, report, run, messages)
        return summarize(estimates.model.pipeline, estimates, n_empty, messages, fitted=True)


@contextmanager
def fitted(
    source: Any, options: FitOptions, messages: Messages
) -> Iterator[tuple[Estimates, Runner]]:
    """With what works on the blocks of a streamed source."""
    reading = reading_with(options.reading, options.known)
    recording = open_source(source, reading, options.streaming, messages)
    if options.known is not None:
        recording = labelled(recording, options.known, reading)
    searches = searches_for(recording, options)
    is_series = all(search.as_series for search in searches)
    with runner_for(options.streaming, messages, series=is_series) as run:
        fit = _best_fit(recording, searches, options, run, messages)
        estimates = _estimates(fit, options, messages)
        # A model names no folder, and another trajectory has a topology of its own.
        estimates.model.pipeline.read_options_ = {
            k: v for k, v in options.reading.options.items() if k != "topology"
        }
        yield estimates, run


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
            notes=list(messages.warnings),
            footnotes=messages.notes,
            command=recipe_for(source, options.keywords),
        )


def _best_fit(
    recording: Recording,
    searches: list[Search],
    options: FitOptions,
    run: Runner,
    messages: Messages,
) -> _Fit:
    keep_counts = searches[0].as_series or options.parameters.get("metric") == "precomputed"
    steps = preprocessing_for(recording, options.preprocessing, keep_counts, messages)
    fits: list[_Fit] = []
    for search in searches:
        if search.is_needed or not any(fit.n_circles for fit in fits):
            try:
                fits.append(_fit(recording, search, steps, options, run, messages))
            except ValueError as error:
                if len(searches) == 1 or not (search.as_series or fits):
                    raise
                kind = "a series" if search.as_series else "points"
                messages.note(f"The rows cannot be fitted as {kind}. {error}")
    return max(fits, key=lambda fit: fit.n_circles)


def _fit(
    recording: Recording, search: Search, steps: dict[str, Any], options: FitOptions, run: Runner,
    messages: Messages,
) -> _Fit:  # fmt: skip
    """Its warnings wait until it is known to be the one that is kept."""
    with gathering() as warnings:
        if search.as_series:
            recording = _with_clock(recording, options.rate)
            model = PreprocessingPipeline(_series_estimator(recording, options), **steps)
        else:
            kind = toral.SparseToroidalCoordinates if options.paper else toral.ToroidalCoordinates
            model = PreprocessingPipeline(kind(**options.parameters), **steps)
            if model.window == 1:
                check_shape(recording, options.parameters.get("metric") == "precomputed")
        is_sampled = not (search.as_series or recording.values.in_memory)
        if is_sampled:  # A wrong flag must not cost a pass.
            model.estimator._coreset_plan(*recording.values.shape)
        points: Any = _preprocess(model, recording, run, messages)
        if is_sampled:
            run = with_progress(run, "Sampling", messages.shows_progress)
            points = model.estimator._gather_coreset(points.points.values, run)
        given = points if is_sampled else _to_fit(points, options)
        model.estimator_ = fit_estimator(model.estimator, given, messages, search.share_of_alpha)
    return _Fit(model, search, recording, points, warnings)


def _with_clock(recording: Recording, rate: float | None) -> Recording:
    """With the user's rate, in rows a second, in place of the recording's own."""
    recording = recording.with_clock(may_be_uneven=rate is None)
    assert recording.clock is not None
    if rate is None:
        return recording
    return replace(recording, clock=replace(recording.clock, rate=rate, unit="s", column=None))


def _series_estimator(recording: Recording, options: FitOptions) -> Any:
    assert recording.clock is not None
    is_regular = not (is_patchy(recording) or recording.clock.shares_steps)
    return toral.TemporalCoordinates(
        **options.parameters,
        rate=recording.clock.rate if is_regular else options.rate,
        period=options.period,
        exact=options.exact,
        period_range=options.period_range,
    )


def _describe_series(fit: _Fit, options: FitOptions, messages: Messages) -> None:
    if reason := fit.search.reason:
        messages.note(
            f"The rows are taken as a series, since {reason}. To prevent that, add "
            f"{option('series=False')}."
        )
    groups, reading = fit.recording.groups, options.reading
    if groups and groups.column and "groups" not in reading.options:
        messages.note(
            f"The dates repeat for each {quoted(groups.column)}, so its {len(groups.levels):,} "
            "labels are groups."
        )
    note_skipped_steps(fit.recording, messages)
    clock = fit.recording.clock
    assert clock is not None
    if options.rate is not None:
        return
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
    return preprocessed


def _to_fit(preprocessed: Preprocessed, options: FitOptions) -> Recording:
    """Angles that are only to be aligned with must not reach the fit."""
    if options.known is not None and options.known.only_aligns:
        return replace(preprocessed.points, known=None)
    return preprocessed.points


def _estimates(fit: _Fit, options: FitOptions, messages: Messages) -> Estimates:
    model, search, recording, points, warnings = fit
    for diagnostic in warnings:
        warn(*diagnostic)
    _describe_points(
        model, points.n_samples if isinstance(points, Coreset) else len(points.complete), messages
    )
    if search.as_series:
        _describe_series(fit, options, messages)
    if isinstance(points, Coreset):  # The angles are worked out as they are written.
        sample = Preprocessed(Recording.of(points.points), np.ones(len(points.points), bool))
        if (topology := _topology(model, sample, None, messages)) is not None:
            topology = replace(topology, loops=[points.rows[loop] for loop in topology.loops])
        return Estimates(FittedModel.of(model), recording, options.outputs, topology=topology)
    if options.known is not None and options.known.only_aligns and model.n_components_:
        model.estimator_._align(points.points)
    # One pass gives the angles, their uncertainty, and what the shape is told from.
    with messages.working("Inferring the angles"):
        inferred = np.asarray(model.infer_preprocessed(points, options.outputs.uncertainty))
    topology = _topology(model, points, inferred[:, : model.n_components_], messages)
    estimates = Estimates(FittedModel.of(model), recording, options.outputs, inferred, topology)
    if search.as_series and options.outputs.cycles is not None and model.n_components_:
        estimates.cycles = model.cycles_of(points)
    return estimates


def fit_estimator(
    estimator: Any, points: Any, messages: Messages, share_of_alpha: float = 1
) -> Any:
    estimator = clone(estimator)
    estimator._share_of_alpha = share_of_alpha
    if "verbose" not in estimator.get_params():
        with messages.working("Fitting"):
            return estimator.fit(points)
    estimator.set_params(verbose=messages.shows_progress).fit(points)
    # The saved model is the same, whether or not a terminal watched.
    return estimator.set_params(verbose=False)


def _topology(
    model: PreprocessingPipeline,
    preprocessed: Preprocessed,
    angles: NDArray | None,
    messages: Messages,
) -> Topology | None:
    """The shape that two or more angles make, unless they are locked into one loop."""
    locked = model.estimator_._state.locked if is_temporal(model.estimator_) else ()
    if model.n_components_ - len({fast for _, fast, _ in locked}) < 2 or follows_time(
        model.estimator_
    ):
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
