"""`toral fit`: read, prepare, fit, write, summarise."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

import toral
from toral.cli import exits
from toral.cli.console import Console, as_flags
from toral.cli.reading import Input, head_of, read_input
from toral.cli.results import Result, check_outputs, placed, summarise, write_angles
from toral.cli.series import describe_step, stored_series, streamed_series_result, timed
from toral.cli.settings import Method, Outputs, Streaming
from toral.cli.streamed_points import prepared_rows
from toral.cli.streaming import runner_for, streamed_result
from toral.estimators.counts import are_counts
from toral.estimators.prepared import PreparedModel, grouped
from toral.files.atomic import atomic_path
from toral.files.data import Data
from toral.files.gaps import describe_gaps
from toral.files.streamed import StreamedData
from toral.runtime.wording import counted, quoted
from toral.storage.model_file import save
from toral.streaming.passes import Runner, on_threads, with_progress

_SERIES_KINDS = ("spikes", "signal", "poses")


def run_fit(
    source: str,
    reading: Mapping[str, Any],
    preparation: Mapping[str, Any],
    method: Method,
    parameters: Mapping[str, Any],
    streaming: Streaming,
    outputs: Outputs,
    console: Console,
) -> int:
    check_outputs(outputs, [source])
    with console.listening(), ExitStack() as stack:
        data = read_input(source, reading, streaming.wanted, console)
        head, distances = head_of(data), parameters.get("metric") == "precomputed"
        series = method.series
        if series is None and (head.kind in _SERIES_KINDS or head.points.shape[1] == 1):
            series = True
        preparation = _preparation_for(head, preparation, bool(series) or distances, console)
        kind = toral.SparseToroidalCoordinates if method.paper else toral.ToroidalCoordinates
        as_series = partial(_fit_series, data, preparation, method, parameters, outputs, console)
        if series:
            data, result = as_series()
        else:
            model = PreparedModel(kind(**parameters), **preparation)
            if model.window == 1:
                _check_shape(head, len(data), distances, console)
            if isinstance(data, StreamedData):
                run = stack.enter_context(runner_for(streaming, console))
                result = _fit_streamed(model, data, run, outputs, stack, console)
            elif series is None and head.kind != "expression":
                data, result = _fit_either(model, data, as_series, outputs, console)
            else:
                result = _fit_in_memory(model, data, outputs, console)
        result.model.read_options_ = dict(reading)
        write_results(result.model, data, result, source, outputs, console)
        summarise(result, outputs, console, fitted=True)
    return exits.SUCCESS if result.estimator.n_components_ else exits.NO_CIRCLE


def _preparation_for(
    data: Data, given: Mapping[str, Any], as_it_is: bool, console: Console
) -> dict[str, Any]:
    """The parameters of `PreparedModel`, with what the kind of data calls for."""
    normalize = given["normalize"]
    if normalize is None:
        normalize = data.kind == "expression" and not as_it_is and are_counts(data.points)
        if normalize:
            console.note(
                "The values are raw counts, so each row is scaled to the median total, and "
                "log(1 + x) is taken. To fit them as they are, add --no-normalize."
            )
    superpose = data.kind == "molecule"
    if superpose:
        if data.points.shape[1] < 9 or any(
            not n.endswith("xyz"[j % 3]) for j, n in enumerate(data.feature_names or ())
        ):
            raise ValueError(
                "A molecule needs x, y and z of at least 3 atoms. Choose with --atoms."
            )
        console.note("The frames are superposed on the molecule's most rigid part.")
    return {**given, "normalize": normalize, "superpose": superpose}


def _fit_either(
    model: PreparedModel,
    data: Data,
    as_series: Callable[[], tuple[Input, Result]],
    outputs: Outputs,
    console: Console,
) -> tuple[Input, Result]:
    """The ordinary fit; or the series' fit, if that finds nothing in rows that are in order."""
    with warnings.catch_warnings(record=True) as caught:
        result = _fit_in_memory(model, data, outputs, console)
    if not model.n_components_:
        from toral.search.dependence import rows_depend

        if rows_depend(model.prepare(data)[0]):
            console.note(
                "The rows show no circle as points, but neighbouring rows depend on each other, so "
                "they are fitted as a series. To prevent that, add --no-series."
            )
            try:
                return as_series()
            except ValueError as error:
                console.warn([f"The rows cannot be fitted as a series. {error}"])
    for warning in caught:
        warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    return data, result


def _fit_series(
    data: Input,
    preparation: Mapping[str, Any],
    method: Method,
    parameters: Mapping[str, Any],
    outputs: Outputs,
    console: Console,
) -> tuple[Input, Result]:
    data, clock = timed(data, console, lenient=method.rate is not None)
    rate, unit = 1.0, None
    if method.rate is not None:
        rate, unit = method.rate, "s"
    elif clock is not None:
        rate, unit = clock.rate, clock.unit
        console.tell(
            f"The rows are a series, and {quoted(clock.name)} has {describe_step(rate, unit)}."
        )
    else:
        console.note(
            "The rows are a series with no times, so periods are in rows. For seconds, add --rate."
        )
    period = method.period and (list(method.period) if method.period[1:] else method.period[0])
    model = PreparedModel(
        toral.TemporalCoordinates(**parameters, rate=rate, period=period), **preparation
    )
    model.time_unit_, model.file_rate_ = unit, rate if clock and method.rate is None else None
    if isinstance(data, Data):
        return data, _fit_in_memory(model, data, outputs, console, clock.steps if clock else None)
    prepared_rows(model, data, on_threads(parameters.get("n_jobs")))
    model.estimator_ = fit_estimator(model.estimator, stored_series(model, data), console)
    result = streamed_series_result(model, data, outputs.uncertainty)
    result.topology = _topology(model, stored_series(model, data), None, console)
    return data, result


def _fit_in_memory(
    model: PreparedModel,
    data: Data,
    outputs: Outputs,
    console: Console,
    steps: np.ndarray | None = None,
) -> Result:
    if model.window > 1:
        console.warn(describe_gaps(data))
    groups = data.groups
    with console.working("Preparing"):
        model.fit_preparation(data)
        points, complete = model.prepare(data, groups)
    if not complete.any():
        raise ValueError("Every window touches a missing value. Use a shorter --window.")
    _describe_points(model, len(complete), console)
    labels = grouped(groups, complete)
    model.estimator_ = fit_estimator(model.estimator, points, console, **labels)
    with console.working("Placing the rows"):
        result = placed(model, data, outputs, steps, model.place(points, complete, groups))
    rows = np.flatnonzero(complete)
    if steps is not None:  # A step that the file lacks stands for the row before it.
        rows = np.argsort(steps)[np.searchsorted(np.sort(steps), rows, "right") - 1]
    result.topology = _topology(model, points, rows, console, **labels)
    return result


def _fit_streamed(
    model: PreparedModel,
    data: StreamedData,
    run: Runner,
    outputs: Outputs,
    stack: ExitStack,
    console: Console,
) -> Result:
    """The angles are worked out as they are written."""
    try:
        model.estimator._coreset_plan(
            len(data), data.shape[1]
        )  # A wrong flag must not cost a pass.
    except ValueError as error:
        raise ValueError(as_flags(str(error))) from error
    points = prepared_rows(model, data, with_progress(run, "Preparing", console.shows_progress))
    _describe_points(model, len(points), console)
    coreset = model.estimator._gather_coreset(
        points, with_progress(run, "Sampling", console.shows_progress)
    )
    model.estimator_ = fit_estimator(model.estimator, coreset, console)
    if not model.n_components_ and model.window == 1 and hasattr(model.estimator, "alpha"):
        console.note("A streamed file is fitted as a series only on request: add --series.")
    result = stack.enter_context(streamed_result(model, data, run, outputs.uncertainty, console))
    result.topology = _topology(model, coreset.points, coreset.rows, console)
    return result


def _topology(
    model: PreparedModel, points: Any, rows: np.ndarray | None, console: Console, **groups: Any
) -> Any:
    """The shape that two or more angles make, with its loops as rows of the output."""
    if model.n_components_ < 2:
        return None
    # Whatever the points give cause to warn of was said when they were placed.
    with console.working("Finding the shape"), warnings.catch_warnings(action="ignore"):
        try:
            found = model.estimator_.topology(points, **groups)
        except ValueError as error:
            console.note(f"The shape could not be told. {as_flags(str(error))}")
            return None
    return found if rows is None else replace(found, loops=[rows[loop] for loop in found.loops])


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
            "A single column cannot hold a circle as points. Fit it with --series alone, or "
            "add --window N, with N about the rows in one period."
        )
    if rows < 4 <= width:
        remedy = "If the samples are the columns, add --transpose."
        if data.frame_shape or data.kind == "molecule":
            remedy = "Give more frames, or an array whose first axis counts them."
        raise ValueError(f"There are {width:,} columns and only {counted(rows, 'row')}. {remedy}")
    corner = data.points[:100, :100]
    corner = corner if isinstance(corner, np.ndarray) else corner.toarray()
    if rows == width == len(data) and not corner.diagonal().any() and np.allclose(corner, corner.T):
        console.warn(["The input looks like a distance matrix. If it is one, add --distances."])


def fit_estimator(estimator: Any, points: Any, console: Console, **groups: Any) -> Any:
    fitted = clone(estimator)
    try:
        if "verbose" not in fitted.get_params():
            with console.working("Fitting"):
                return fitted.fit(points, **groups)
        fitted.set_params(verbose=console.shows_progress).fit(points, **groups)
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
