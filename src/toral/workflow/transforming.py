"""New rows under a fitted model, from start to end: load, read, infer and write."""

from dataclasses import replace
from functools import partial
from typing import Any

from toral.errors import NoCircleWarning, warn
from toral.estimators.base import is_temporal
from toral.estimators.pipeline import PreprocessingPipeline
from toral.estimators.preprocessing import ALL_MISSING
from toral.geometry.window import window_count
from toral.recording.recording import Recording
from toral.runtime.wording import counted, option
from toral.storage.model_file import load
from toral.workflow.estimates import Estimates, are_all_missing, runner_for
from toral.workflow.fitted_model import FittedModel
from toral.workflow.live import answer_lines, check_live, infer_live
from toral.workflow.messages import Messages
from toral.workflow.options import TransformOptions
from toral.workflow.outputs import check_outputs, write_table
from toral.workflow.result import Result, summarize
from toral.workflow.sources import (
    files_behind,
    note_skipped_steps,
    open_for_model,
    path_of,
)


def run_transform(model: Any, source: Any, options: TransformOptions, messages: Messages) -> Result:
    """`model` is a fitted model, a result that holds one, or the path of a saved one."""
    path, outputs, streaming = path_of(model), options.outputs, options.streaming
    check_outputs(outputs, [*([path] if path else []), *files_behind(source)])
    with messages.listening():
        model = load(path) if path else model.model if isinstance(model, Result) else model
        fitted = _configured(FittedModel.of(model, path or "The model"), options, loaded=bool(path))
        if options.live and path_of(source) == "-":
            n_rows = answer_lines(fitted, options, messages)
            return Result(model, messages.notes, summary=f"Answered {counted(n_rows, 'row')}.")
        if is_temporal(fitted.estimator) and not isinstance(model, PreprocessingPipeline):
            streaming = replace(streaming, wanted=False)  # Its steps may need all rows at once.
        recording = open_for_model(source, options.reading, fitted, streaming, messages)
        estimates, n_empty = _estimates(fitted, recording, options, messages), 0
        if fitted.estimator.n_components_:
            with runner_for(streaming, messages, series=is_temporal(fitted.estimator)) as run:
                n_empty = write_table(estimates, run, messages)
        else:
            warn("The model found no circle, so there are no angles.", NoCircleWarning)
        return summarize(model, estimates, n_empty, messages, fitted=False)


def _configured(model: FittedModel, options: TransformOptions, loaded: bool) -> FittedModel:
    reading, is_automatic = options.reading, hasattr(model.estimator, "uncertainty")
    grouped = "groups" in reading.options or reading.group_labels is not None
    for name, asked in (("uncertainty=True", options.outputs.uncertainty), ("groups=...", grouped)):
        if asked and not is_automatic:
            raise ValueError(
                f"{option(name)} does not apply to a model that was fitted with "
                f"{option('paper=True')}."
            )
    if options.live:
        check_live(model)
    if options.outputs.cycles is not None and not is_temporal(model.estimator):
        raise ValueError(
            f"{option('cycles=...')} needs a model of a series. Fit one with "
            f"{option('series=True')}."
        )
    if options.uncovered is not None:
        if options.uncovered not in ("nearest", "nan") or is_automatic:
            raise ValueError(
                f"{option('uncovered')} is nearest or nan, for a model fitted with "
                f"{option('paper=True')}."
            )
        model = model.with_params(uncovered=options.uncovered)
    if loaded or options.streaming.jobs is not None:  # A saved count was for another machine.
        model = model.with_params(n_jobs=options.streaming.jobs)
    return model


def _estimates(
    model: FittedModel, recording: Recording, options: TransformOptions, messages: Messages
) -> Estimates:
    estimator, outputs = model.estimator, options.outputs
    if is_temporal(estimator):
        recording = estimator._with_clock(recording, fitting=False)
        note_skipped_steps(recording, messages)
    elif not recording.values.in_memory:
        model.pipeline.check_frame_shape(recording)
        window_count(len(recording), model.span, 1)
        return Estimates(model, recording, outputs)
    with messages.working("Inferring the angles"):
        infer = partial(infer_live, model) if options.live else model.infer
        inferred = infer(recording, outputs.uncertainty)
    if recording.values.in_memory and are_all_missing(recording, inferred):
        raise ValueError(ALL_MISSING)
    cycles = outputs.cycles and model.cycles(recording)
    return Estimates(model, recording, outputs, inferred, cycles=cycles)
