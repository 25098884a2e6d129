"""`toral transform`: load, read, transform, write, summarise."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from toral.cli import exits
from toral.cli.console import Console
from toral.cli.placing import estimator_in, limit_threads, steps_of, windows_of
from toral.cli.reading import read_for_model
from toral.cli.results import check_outputs, placed, summarise, write_angles
from toral.cli.series import check_rate, streamed_series_result, timed
from toral.cli.settings import Outputs, Streaming
from toral.cli.streaming import runner_for, streamed_result
from toral.estimators.counts import are_counts
from toral.estimators.prepared import ALL_MISSING, PreparedModel, is_series
from toral.files.data import Data
from toral.files.gaps import describe_gaps
from toral.storage.model_file import load


def run_transform(
    path: str,
    source: str,
    reading: Mapping[str, Any],
    uncovered: str | None,
    streaming: Streaming,
    outputs: Outputs,
    console: Console,
) -> int:
    check_outputs(outputs, [path, source])
    with console.listening(), ExitStack() as stack:
        model = load(path)
        estimator = estimator_in(model)
        if not (hasattr(estimator, "diagram_") and hasattr(estimator, "topology")):
            raise ValueError(f"{path} ends in a {type(estimator).__name__}, which gives no angles.")
        for flag, asked in (("uncertainty", outputs.uncertainty), ("groups", "groups" in reading)):
            if asked and not hasattr(estimator, "uncertainty"):
                raise ValueError(
                    f"--{flag} does not apply to a model that was fitted with --paper."
                )
        limit_threads(model, streaming.jobs)
        if uncovered is not None:
            if uncovered not in ("nearest", "nan") or not hasattr(estimator, "uncovered"):
                raise ValueError("--uncovered is nearest or nan, for a model fitted with --paper.")
            estimator.set_params(uncovered=uncovered)
        series = is_series(estimator)
        whole = series and not isinstance(model, PreparedModel)
        wanted = False if whole else streaming.wanted
        data = read_for_model(source, reading, steps_of(model)[0], wanted, console)
        steps = None
        if series:
            data, clock = timed(data, console, lenient=getattr(model, "file_rate_", None) is None)
            check_rate(clock, model)
            steps = clock.steps if clock else None
        if isinstance(data, Data):
            _check(model, data, console)
            with console.working("Placing the rows"):
                result = placed(model, data, outputs, steps)
        elif series:
            result = streamed_series_result(model, data, outputs.uncertainty)
        else:
            run = stack.enter_context(runner_for(streaming, console))
            result = stack.enter_context(
                streamed_result(model, data, run, outputs.uncertainty, console)
            )
        if estimator.n_components_:
            write_angles(result, outputs, console)
        else:
            console.warn(["The model found no circle, so there are no angles."])
        summarise(result, outputs, console, fitted=False)
    return exits.SUCCESS if estimator.n_components_ else exits.NO_CIRCLE


def _check(model: Any, data: Data, console: Console) -> None:
    if data.missing.all() and not is_series(estimator_in(model)):
        raise ValueError(ALL_MISSING)
    if windows_of(model):
        console.warn(describe_gaps(data))
    if getattr(model, "normalize", False) and not are_counts(data.points):
        console.warn(["The model normalises raw counts, and these are not all whole numbers."])
