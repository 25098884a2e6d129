"""The commands' signatures, and how each kind of failure ends."""

import os
import sys
from contextlib import suppress
from typing import Annotated, Any

import typer

import toral
from toral.cli import exits
from toral.cli import flags as flag
from toral.cli.console import Console
from toral.runtime.extras import MissingExtraError
from toral.runtime.wording import wording_for
from toral.workflow.messages import print_error
from toral.workflow.options import fit_options, transform_options

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})


def _show_version(asked: bool) -> None:
    if asked:
        print(f"toral {toral.__version__}")
        raise typer.Exit


@app.callback(epilog="Exit codes: 0 success, 2 bad input or usage, 3 no circle found.")
def _toral(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_show_version,
            is_eager=True,
            metavar=" ",
            help="Show the version.",
        ),
    ] = False,
) -> None:
    """Find the angles hidden in data."""


@app.command()
def fit(
    context: typer.Context,
    source: flag.Input,
    output: flag.Output = None,
    model: flag.ModelOutput = None,
    report: flag.Report = None,
    tuning: flag.Tuning = None,
    cycles: flag.Cycles = None,
    uncertainty: flag.Uncertainty = False,
    units: flag.Units = flag.Unit.radians,
    unwrap: flag.Unwrap = False,
    json: flag.Json = False,
    quiet: flag.Quiet = False,
    array: flag.Array = None,
    sheet: flag.Sheet = None,
    columns: flag.Columns = None,
    carry: flag.Carry = None,
    transpose: flag.Transpose = False,
    header: flag.Header = None,
    no_header: flag.NoHeader = False,
    delimiter: flag.Delimiter = None,
    decimal: flag.Decimal = None,
    encoding: flag.Encoding = None,
    missing_value: flag.MissingValue = None,
    bin: flag.Bin = None,
    during: flag.During = None,
    atoms: flag.Atoms = None,
    topology: flag.Topology = None,
    min_likelihood: flag.MinLikelihood = None,
    groups: flag.Groups = None,
    errors: flag.Errors = None,
    normalize: flag.Normalize = None,
    superpose: flag.Superpose = None,
    standardize: flag.Standardize = False,
    window: flag.Window = 1,
    delay: flag.Delay = 1,
    center: flag.Center = False,
    components: flag.Components = None,
    landmarks: flag.Landmarks = None,
    classes: flag.Classes = None,
    scale: flag.Scale = None,
    metric: flag.Metric = None,
    distances: flag.Distances = False,
    jobs: flag.Jobs = None,
    view: flag.View = None,
    refine: flag.Refine = None,
    alpha: flag.Alpha = None,
    seed: flag.Seed = None,
    known: flag.Known = None,
    align: flag.Align = None,
    known_period: flag.KnownPeriod = None,
    series: flag.Series = None,
    rate: flag.Rate = None,
    period: flag.Period = None,
    exact: flag.Exact = False,
    period_range: flag.PeriodRange = None,
    paper: flag.Paper = False,
    scale_fraction: flag.ScaleFraction = None,
    inner_product: flag.InnerProduct = None,
    partition: flag.Partition = None,
    decorrelate: flag.Decorrelate = None,
    uncovered: flag.Uncovered = None,
    stream: flag.Stream = None,
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
) -> int:
    """Find the circles in INPUT, and write each row's angles."""
    options = fit_options(_keywords(locals(), "source"))

    from toral.workflow.fitting import run_fit

    return _exit_code(run_fit(source, options, Console(quiet)))


@app.command()
def transform(
    context: typer.Context,
    model: flag.ModelInput,
    source: flag.Input,
    output: flag.Output = None,
    live: flag.Live = False,
    tuning: flag.Tuning = None,
    cycles: flag.Cycles = None,
    uncertainty: flag.Uncertainty = False,
    units: flag.Units = flag.Unit.radians,
    unwrap: flag.Unwrap = False,
    json: flag.Json = False,
    quiet: flag.Quiet = False,
    array: flag.Array = None,
    sheet: flag.Sheet = None,
    columns: flag.Columns = None,
    carry: flag.Carry = None,
    transpose: flag.Transpose = False,
    header: flag.Header = None,
    no_header: flag.NoHeader = False,
    delimiter: flag.Delimiter = None,
    decimal: flag.Decimal = None,
    encoding: flag.Encoding = None,
    missing_value: flag.MissingValue = None,
    bin: flag.Bin = None,
    during: flag.During = None,
    atoms: flag.Atoms = None,
    topology: flag.Topology = None,
    min_likelihood: flag.MinLikelihood = None,
    groups: flag.Groups = None,
    errors: flag.Errors = None,
    jobs: flag.Jobs = None,
    uncovered: flag.Uncovered = None,
    stream: flag.Stream = None,
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
) -> int:
    """Give the rows of INPUT their angles under a saved MODEL."""
    options = transform_options(_keywords(locals(), "model", "source"))

    from toral.workflow.transforming import run_transform

    return _exit_code(run_transform(model, source, options, Console(quiet)))


@app.command()
def demo(
    name: flag.DemoName,
    report: flag.DemoReport = None,
    seed: flag.DemoSeed = 0,
) -> int:
    """Recover known angles from generated data, and write a report to open."""
    path = f"toral-{name}.html" if report is None else report

    from toral.cli.demo import run_demo

    return run_demo(name, seed, path, Console())


def _keywords(parameters: dict[str, Any], *positional: str) -> dict[str, Any]:
    """The flags that were given, as keywords. By default the table goes to standard output."""
    defaults = {flag.name: flag.default for flag in parameters["context"].command.params}
    keywords = {
        name: value
        for name, value in parameters.items()
        if name in defaults and name not in positional and value != defaults[name]
    }
    return keywords if {"output", "json"} & set(keywords) else keywords | {"output": "-"}


def _exit_code(result: Any) -> int:
    return exits.SUCCESS if result._n_components else exits.NO_CIRCLE


def run(arguments: list[str]) -> int:
    """The exit code of a command line. A failure is one or two lines on standard error."""
    command: Any = typer.main.get_command(app)
    try:
        try:
            words = list(arguments) or ["--help"]
            with wording_for(command=True), command.make_context("toral", words) as context:
                code = command.invoke(context)
        except typer.Exit as stop:
            code = stop.exit_code if arguments else exits.BAD_INPUT
        sys.stdout.flush()
        return int(code or exits.SUCCESS)
    except BrokenPipeError:
        _discard_output()
        return exits.CLOSED_PIPE
    except Exception as error:
        if _was_interrupt(error):
            return exits.INTERRUPTED
        if os.environ.get("TORAL_TRACEBACK"):
            raise
        message, code = _explain(error)
        print_error("Error: " + " ".join(message.split("\n")[:2]))
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return int(code)


def _was_interrupt(error: BaseException | None) -> bool:
    """Ctrl-C inside compiled code or an import comes out wrapped in another exception."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def _discard_output() -> None:
    """Python flushes standard output on exit, and would complain again."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _explain(error: Exception) -> tuple[str, int]:
    if hasattr(error, "format_message"):  # Typer's usage errors have no public base class.
        path = getattr(getattr(error, "ctx", None), "command_path", "toral")
        return f"{error.format_message().rstrip('.')}. See '{path} --help'.", exits.BAD_INPUT
    if isinstance(error, ValueError | MissingExtraError):
        return str(error), exits.BAD_INPUT
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}.", exits.BAD_INPUT
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer rows, columns or landmarks.", exits.BAD_INPUT
    advice = "This is a fault in Toral: set TORAL_TRACEBACK=1 to see where."
    return f"{advice} {type(error).__name__}: {error}", exits.FAULT
