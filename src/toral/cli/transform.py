"""`toral transform`: load, read, transform, write, summarise."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from toral.cli import exits
from toral.cli.console import Console
from toral.cli.placing import angles_of, estimator_in, limit_threads, steps_of, windows_of
from toral.cli.reading import read_for_model
from toral.cli.results import Result, block_of, check_outputs, summarise, write_angles
from toral.cli.settings import Outputs, Streaming
from toral.cli.streaming import runner_for, streamed_result
from toral.estimators.prepared import ALL_MISSING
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
        if not hasattr(estimator, "diagram_"):
            raise ValueError(f"{path} ends in a {type(estimator).__name__}, which gives no angles.")
        limit_threads(model, streaming.jobs)
        if uncovered is not None:
            if uncovered not in ("nearest", "nan") or not hasattr(estimator, "uncovered"):
                raise ValueError("--uncovered is nearest or nan, for a model fitted with --paper.")
            estimator.set_params(uncovered=uncovered)
        data = read_for_model(source, reading, steps_of(model)[0], streaming.wanted, console)
        if isinstance(data, Data):
            result = _placed(model, data, console)
        else:
            run = stack.enter_context(runner_for(streaming, console))
            result = stack.enter_context(streamed_result(model, data, run, console))
        if estimator.n_components_:
            write_angles(result, outputs, console)
        else:
            console.warn(["The model found no circle, so there are no angles."])
        summarise(result, outputs, console, fitted=False)
    return exits.SUCCESS if estimator.n_components_ else exits.NO_CIRCLE


def _placed(model: Any, data: Data, console: Console) -> Result:
    if data.missing.all():
        raise ValueError(ALL_MISSING)
    if windows_of(model):
        console.warn(describe_gaps(data))
    with console.working("Placing the rows"):
        angles = angles_of(model, data)
    return Result(data, estimator_in(model), len(angles), [block_of(angles, data)])
