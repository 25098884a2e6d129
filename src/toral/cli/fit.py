"""`toral fit`: read, prepare, fit, write, summarise."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

import toral
from toral.cli import exits
from toral.cli.console import Console, as_flags
from toral.cli.reading import read_input
from toral.cli.results import Result, check_outputs, summarise, write_angles
from toral.cli.settings import Outputs
from toral.io.atomic import atomic_path
from toral.io.data import Data, counted
from toral.io.gaps import describe_gaps
from toral.io.model import save
from toral.io.prepared import PreparedModel


def run_fit(
    source: str,
    reading: Mapping[str, Any],
    preparation: Mapping[str, Any],
    paper: bool,
    parameters: Mapping[str, Any],
    outputs: Outputs,
    console: Console,
) -> int:
    check_outputs(outputs, [source])
    with console.listening():
        data = read_input(source, reading, console)
        kind = toral.SparseToroidalCoordinates if paper else toral.ToroidalCoordinates
        model = PreparedModel(kind(**parameters), **preparation)
        points, complete = prepare(model, data, console)
        model.read_options_ = dict(reading)
        model.estimator_ = fit_estimator(model.estimator, points, console)
        with console.working("Placing the rows"):
            result = Result(data, model.estimator_, model.place(points, complete))
        write_results(model, result, source, outputs, console)
        summarise(result, outputs, console, fitted=True)
    return exits.SUCCESS if model.n_components_ else exits.NO_CIRCLE


def prepare(model: PreparedModel, data: Data, console: Console) -> tuple[np.ndarray, np.ndarray]:
    """The points to fit, and a mask of the output rows that they belong to."""
    if model.window > 1:
        console.warn(describe_gaps(data))
    else:
        _check_shape(data, model.estimator.metric == "precomputed", console)
    with console.working("Preparing"):
        model.fit_preparation(data)
        points, complete = model.prepare(data)
    if (projection := model.projection) is not None:
        share = "all" if projection.kept > 1 - 1e-9 else f"{np.floor(1e3 * projection.kept) / 10}%"
        console.note(
            f"To keep the windows small, each frame is reduced to its {len(projection.basis)} "
            f"leading principal components, which hold {share} of the variance."
        )
    if not len(points):
        raise ValueError("Every window touches a missing value. Use a shorter --window.")
    if model.window > 1:
        console.tell(f"Made {counted(len(complete), 'window')}, each placed at its first row.")
    return points, complete


def _check_shape(data: Data, distances: bool, console: Console) -> None:
    """Point out the flag that the data's shape calls for."""
    rows, width = data.points.shape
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
    if rows == width and not corner.diagonal().any() and np.allclose(corner, corner.T):
        console.warn(["The input looks like a distance matrix. If it is one, add --distances."])


def fit_estimator(estimator: Any, points: np.ndarray, console: Console) -> Any:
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
    model: PreparedModel, result: Result, source: str, outputs: Outputs, console: Console
) -> None:
    """No file is replaced unless all can be written. A closed pipe does not lose the model."""
    with ExitStack() as files:
        if outputs.report is not None:
            with console.working("Writing the report"):
                toral.write_report(
                    model,
                    result.data,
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
