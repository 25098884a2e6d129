"""`toral fit`: read, prepare, fit, write, summarise."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

import toral
from toral.cli import exits
from toral.cli.console import Console, as_flags
from toral.cli.reading import Input, head_of, read_input
from toral.cli.results import Result, block_of, check_outputs, summarise, write_angles
from toral.cli.settings import Outputs, Streaming
from toral.cli.streamed_points import prepared_rows
from toral.cli.streaming import runner_for, streamed_result
from toral.estimators.prepared import PreparedModel
from toral.files.atomic import atomic_path
from toral.files.data import Data
from toral.files.gaps import describe_gaps
from toral.files.streamed import StreamedData
from toral.geometry.survey import Survey
from toral.runtime.wording import counted
from toral.storage.model_file import save
from toral.streaming.passes import Runner, with_progress


def run_fit(
    source: str,
    reading: Mapping[str, Any],
    preparation: Mapping[str, Any],
    paper: bool,
    parameters: Mapping[str, Any],
    streaming: Streaming,
    outputs: Outputs,
    console: Console,
) -> int:
    check_outputs(outputs, [source])
    with console.listening(), ExitStack() as stack:
        data = read_input(source, reading, streaming.wanted, console)
        kind = toral.SparseToroidalCoordinates if paper else toral.ToroidalCoordinates
        model = PreparedModel(kind(**parameters), **preparation)
        if model.window == 1:
            _check_shape(head_of(data), len(data), model.estimator.metric == "precomputed", console)
        if isinstance(data, Data):
            result = _fit_in_memory(model, data, console)
        else:
            run = stack.enter_context(runner_for(streaming, console))
            result = stack.enter_context(_fit_streamed(model, data, run, console))
        model.read_options_ = dict(reading)
        write_results(model, data, result, source, outputs, console)
        summarise(result, outputs, console, fitted=True)
    return exits.SUCCESS if model.n_components_ else exits.NO_CIRCLE


def _fit_in_memory(model: PreparedModel, data: Data, console: Console) -> Result:
    if model.window > 1:
        console.warn(describe_gaps(data))
    with console.working("Preparing"):
        model.fit_preparation(data)
        points, complete = model.prepare(data)
    if not len(points):
        raise ValueError("Every window touches a missing value. Use a shorter --window.")
    _describe_points(model, len(complete), console)
    model.estimator_ = fit_estimator(model.estimator, points, console)
    with console.working("Placing the rows"):
        angles = model.place(points, complete)
    return Result(data, model.estimator_, len(angles), [block_of(angles, data)])


def _fit_streamed(
    model: PreparedModel, data: StreamedData, run: Runner, console: Console
) -> AbstractContextManager[Result]:
    """The angles are worked out as they are written."""
    try:
        model.estimator._plan(len(data), data.shape[1])  # A wrong flag must not cost a pass.
    except ValueError as error:
        raise ValueError(as_flags(str(error))) from error
    points = prepared_rows(model, data, with_progress(run, "Preparing", console.shows_progress))
    _describe_points(model, len(points), console)
    survey = model.estimator._survey(
        points, with_progress(run, "Surveying", console.shows_progress)
    )
    model.estimator_ = fit_estimator(model.estimator, survey, console)
    return streamed_result(model, data, run, console)


def _describe_points(model: PreparedModel, count: int, console: Console) -> None:
    if (projection := model.projection) is not None:
        share = "all" if projection.kept > 1 - 1e-9 else f"{np.floor(1e3 * projection.kept) / 10}%"
        console.note(
            f"To keep the windows small, each frame is reduced to its {len(projection.basis)} "
            f"leading principal components, which hold {share} of the variance."
        )
    if model.window > 1:
        console.tell(f"Made {counted(count, 'window')}, each placed at its first row.")


def _check_shape(data: Data, rows: int, distances: bool, console: Console) -> None:
    """Point out the flag that the data's shape calls for."""
    width = data.points.shape[1]
    if distances:
        if width == 1:
            raise ValueError(
                "The distances are a single column. Save a matrix: SciPy's squareform makes one."
            )
        return
    if width == 1:
        raise ValueError(
            "A single column cannot hold a circle. For a time series, add --window N, with N "
            "about the rows in one period."
        )
    if rows < 4 <= width:
        raise ValueError(
            f"There are {width:,} columns and only {counted(rows, 'row')}. If the samples are the "
            "columns, add --transpose."
        )
    corner = data.points[:100, :100]
    if rows == width == len(data) and not corner.diagonal().any() and np.allclose(corner, corner.T):
        console.warn(["The input looks like a distance matrix. If it is one, add --distances."])


def fit_estimator(estimator: Any, points: np.ndarray | Survey, console: Console) -> Any:
    fitted = clone(estimator)
    try:
        if "verbose" not in fitted.get_params():
            with console.working("Fitting"):
                return fitted.fit(points)
        fitted.set_params(verbose=console.shows_progress).fit(points)
    except ValueError as error:
        raise ValueError(as_flags(str(error))) from error
    # The saved model is the same, whether or not a terminal watched.
    return fitted.set_params(verbose=False)


def write_results(
    model: PreparedModel,
    data: Input,
    result: Result,
    source: str,
    outputs: Outputs,
    console: Console,
) -> None:
    """No file is replaced unless all can be written. A closed pipe does not lose the model."""
    with ExitStack() as files:
        if outputs.report is not None:
            with console.working("Writing the report"):
                toral.write_report(
                    model,
                    data,
                    files.enter_context(atomic_path(outputs.report)),
                    title="Standard input" if source == "-" else Path(source).name or source,
                    notes=[*console.warnings, *console.notes],
                    command=outputs.command,
                )
        if not model.n_components_:
            return
        if outputs.model is not None:
            save(model, files.enter_context(atomic_path(outputs.model)))
        if outputs.table == "-":
            files.close()
        write_angles(result, outputs, console)
