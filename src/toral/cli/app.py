"""The commands' signatures, and how each kind of failure ends."""

import os
import sys
from contextlib import suppress
from typing import Annotated, Any

import typer

import toral
from toral.cli import exits
from toral.cli.console import Console
from toral.cli.flags import Demo, taking
from toral.runtime.extras import MissingExtraError
from toral.runtime.wording import quoted, wording_for
from toral.workflow.messages import print_error
from toral.workflow.options import (
    EACH_FLAGS,
    FIT_FLAGS,
    TRANSFORM_FLAGS,
    each_options,
    fit_options,
    transform_options,
)

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})

Input = Annotated[
    str,
    typer.Argument(
        metavar="INPUT",
        help="A table, array, recording, trajectory, video or folder; - is standard input.",
    ),
]
Inputs = Annotated[
    list[str], typer.Argument(metavar="INPUT...", help="Files, folders of them, or one table.")
]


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


@app.command(context_settings={"allow_extra_args": True})
@taking(FIT_FLAGS)
def fit(context: typer.Context, source: Input, **flags: Any) -> int:
    """Find the circles in INPUT, and write each row's angles."""
    if context.args:
        raise ValueError(
            f"A fit takes one INPUT, but {quoted(context.args[0])} is a second. To fit several "
            "files, use toral fit-each."
        )
    options = fit_options(_given(flags))

    from toral.workflow.fitting import run_fit

    return _exit_code(run_fit(source, options, Console(bool(flags["quiet"]))))


@app.command("fit-each")
@taking([*EACH_FLAGS, "by"], output="The summary: .csv, .tsv or .parquet.")
def fit_each(sources: Inputs, **flags: Any) -> int:
    """Fit many recordings, and write one table of what was found."""
    by, quiet = flags.pop("by"), bool(flags["quiet"])
    options = each_options(by, _given(flags))

    from toral.summary.sentences import NO_CIRCLE
    from toral.workflow.each import run_each

    summary = run_each(sources, options, Console(quiet), shown=not quiet)
    if summary["angle"].notna().any():
        return exits.SUCCESS
    return exits.NO_CIRCLE if (summary["error"] == NO_CIRCLE).any() else exits.BAD_INPUT


@app.command()
@taking(TRANSFORM_FLAGS)
def transform(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A file from fit --model.")],
    source: Input,
    **flags: Any,
) -> int:
    """Give the rows of INPUT their angles under a saved MODEL, and test that those are there."""
    options = transform_options(_given(flags))

    from toral.workflow.transforming import run_transform

    return _exit_code(run_transform(model, source, options, Console(bool(flags["quiet"]))))


@app.command()
def demo(
    name: Annotated[Demo, typer.Argument(metavar="NAME", help="Which data to generate.")],
    report: Annotated[
        str | None, typer.Option(metavar="FILE", help="The report; by default toral-NAME.html.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seeds the data.")] = 0,
) -> int:
    """Recover known angles from generated data, and write a report to open."""
    path = f"toral-{name}.html" if report is None else report

    from toral.cli.demo import run_demo

    return run_demo(name, seed, path, Console())


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    """By default the table goes to standard output."""
    keywords = {name: value for name, value in flags.items() if value is not None}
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
