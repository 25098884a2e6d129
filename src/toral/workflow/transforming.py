"""New rows under a fitted model, from start to end: load, read, infer and write."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from toral.errors import NoCircleWarning, warn
from toral.estimators.base import is_temporal
from toral.estimators.pipeline import PreprocessingPipeline
from toral.estimators.preprocessing import ALL_MISSING
from toral.files.streamed import StreamedData
from toral.recording.missing import missing_rows
from toral.runtime.wording import counted
from toral.storage.model_file import load
from toral.workflow.estimates import Estimates, estimates_in_memory
from toral.workflow.fitted_model import FittedModel
from toral.workflow.live import answer_lines, check_live, infer_live
from toral.workflow.messages import Messages
from toral.workflow.options import TransformOptions
from toral.workflow.outputs import check_outputs, write_table
from toral.workflow.result import Result, summarize
from toral.workflow.sources import (
    Input,
    files_behind,
    head_of,
    note_skipped_steps,
    open_for_model,
    path_of,
)
from toral.workflow.streamed_angles import runner_for, streamed_estimates
from toral.workflow.streamed_series import as_series, in_file_time, series_estimates


def run_transform(model: Any, source: Any, options: TransformOptions, messages: Messages) -> Result:
    """`model` is a fitted model, a result that holds one, or the path of a saved one."""
    path, outputs, streaming = path_of(model), options.outputs, options.streaming
    check_outputs(outputs, [*([path] if path else []), *files_behind(source)])
    with messages.listening():
        model = load(path) if path else model.model if isinstance(model, Result) else model
        fitted = _configured(FittedModel.of(model, path or "The model"), options, loaded=bool(path))
        if options.live and path_of(source) == "-":
            n_rows = answer_lines(fitted, options)
            return Result(model, messages.notes, f"Answered {counted(n_rows, 'row')}.", None)
        if is_temporal(fitted.estimator) and not isinstance(model, PreprocessingPipeline):
            streaming = replace(streaming, wanted=False)  # Its steps may need all rows at once.
        data = open_for_model(source, options.reading, fitted, streaming, messages)
        estimates, n_empty = _estimates(fitted, data, options, messages), 0
        if fitted.estimator.n_components_:
            with runner_for(streaming, messages, series=is_temporal(fitted.estimator)) as run:
                n_empty = write_table(estimates, outputs, run, messages)
        else:
            warn("The model found no circle, so there are no angles.", NoCircleWarning)
        return summarize(model, estimates, n_empty, options, messages, fitted=False)


def _configured(model: FittedModel, options: TransformOptions, loaded: bool) -> FittedModel:
    reading, is_automatic = options.reading, hasattr(model.estimator, "uncertainty")
    grouped = "groups" in reading.options or reading.group_labels is not None
    for option, asked in (
        ("uncertainty=True", options.outputs.uncertainty),
        ("groups=...", grouped),
    ):
        if asked and not is_automatic:
            raise ValueError(f"{option} does not apply to a model that was fitted with paper=True.")
    if options.live:
        check_live(model)
    if options.outputs.cycles is not None and not is_temporal(model.estimator):
        raise ValueError("cycles=... needs a model of a series. Fit one with series=True.")
    if options.uncovered is not None:
        if options.uncovered not in ("nearest", "nan") or is_automatic:
            raise ValueError("uncovered is nearest or nan, for a model fitted with paper=True.")
        model = model.with_params(uncovered=options.uncovered)
    if loaded or options.streaming.jobs is not None:  # A saved count was for another machine.
        model = model.with_params(n_jobs=options.streaming.jobs)
    return model


def _estimates(
    model: FittedModel, data: Input, options: TransformOptions, messages: Messages
) -> Estimates:
    estimator, outputs = model.estimator, options.outputs
    if isinstance(data, StreamedData) and is_temporal(estimator):
        series = as_series(data, strict=estimator._state.rate_from_times)
        inferred = model.infer(series, outputs.uncertainty)
        estimates = series_estimates(data, inferred, estimator.n_components_)
        if outputs.cycles is not None:
            estimates.cycles = in_file_time(model.cycles(series), data, series)
        return estimates
    if isinstance(data, StreamedData):
        model.pipeline.check_frame_shape(head_of(data))
        return streamed_estimates(model, data, outputs.uncertainty)
    if is_temporal(estimator):
        data = estimator._with_clock(data, fitting=False)
        note_skipped_steps(data, messages)
    with messages.working("Inferring the angles"):
        infer = partial(infer_live, model) if options.live else model.infer
        inferred = infer(data, outputs.uncertainty)
    if (
        np.isnan(inferred).all()
        and missing_rows(data.values, distances=model.takes_distances).all()
    ):
        raise ValueError(ALL_MISSING)
    estimates = estimates_in_memory(model, data, inferred, outputs)
    return replace(estimates, cycles=outputs.cycles and model.cycles(data))
