"""The flags, each declared once for all commands, in the order of the help."""

from collections.abc import Callable, Collection
from enum import StrEnum
from inspect import Parameter, signature
from typing import Annotated, Any, NamedTuple

import typer


class Unit(StrEnum):
    radians = "radians"
    degrees = "degrees"
    turns = "turns"


class Demo(StrEnum):
    torus = "torus"
    genus_two = "genus-two"
    figurines = "figurines"
    kuramoto_sivashinsky = "kuramoto-sivashinsky"
    bat = "bat"
    spikes = "spikes"
    rhythm = "rhythm"


class Flag(NamedTuple):
    kind: Any
    value: str  # what stands for it in the help; of a switch, its spellings
    help: str
    short: str = ""


Texts = list[str]

PANELS = {
    "Everyday": {
        "output": Flag(str, "FILE", "The table: .csv, .tsv, .parquet or .npy.", "-o"),
        "angles": Flag(str, "FOLDER", "Write a table of angles for each recording."),
        "by": Flag(str, "COLUMN", "Split a table into recordings by this column."),
        "report": Flag(str, "FILE", "Write an interactive .html report."),
        "model": Flag(str, "FILE", "Save the fitted model."),
        "columns": Flag(Texts, "LIST", "The features: x,y or 2:5 or x:z or 'cell_*'."),
        "groups": Flag(str, "COLUMN", "Each row's subject, batch or trial."),
        "components": Flag(str, "K", "How many angles, if you know.", "-k"),
        "period": Flag(str, "LIST", "Rough periods, if you know them: 24,168."),
        "units": Flag(Unit, "NAME", "radians (default), degrees or turns."),
        "uncertainty": Flag(bool, "--uncertainty", "Add each angle's standard deviation."),
    },
    "More outputs": {
        "tuning": Flag(str, "FILE", "Write which features follow which angle."),
        "cycles": Flag(str, "FILE", "Write each whole turn of a series."),
        "live": Flag(bool, "--live", "Use only the past, and answer each line of - at once."),
        "unwrap": Flag(bool, "--unwrap", "Count whole turns along the rows."),
        "json": Flag(bool, "--json", "Print a JSON summary in place of the table."),
        "quiet": Flag(bool, "--quiet", "Say only warnings and errors.", "-q"),
    },
    "Series": {
        "series": Flag(bool, "--series/--no-series", "The rows are in order of time."),
        "rate": Flag(float, "HZ", "Rows a second, if the file does not say."),
        "exact": Flag(bool, "--exact", "Hold each --period exactly."),
        "period_range": Flag(str, "A:B", "Look only between these periods: 0.2:5."),
    },
    "Known angles": {
        "known": Flag(Texts, "COLUMN", "Decode this angle, where it is known or not."),
        "align": Flag(Texts, "COLUMN", "Only turn and flip the result to match it."),
        "known_period": Flag(float, "X", "Its whole turn, if not 2π: 360 or 24."),
    },
    "Which part of the file": {
        "array": Flag(str, "NAME", "Which array, layer or series."),
        "sheet": Flag(str, "NAME", "Which sheet: its name, or number from 1."),
        "during": Flag(str, "WHEN", "An epoch's name, or START:STOP in seconds."),
        "carry": Flag(Texts, "LIST", "More columns to copy out and not to fit."),
        "errors": Flag(Texts, "LIST", "The features' standard deviations: mag_err."),
        "bin": Flag(float, "SECONDS", "Count spikes in bins this long (0.04)."),
        "atoms": Flag(str, "LIST", "Such as 1-9,12 or C,O or 'not type H'."),
        "topology": Flag(str, "FILE", "A PDB, GRO or XYZ file that names a trajectory's atoms."),
        "min_likelihood": Flag(float, "P", "A less likely point of DeepLabCut's is a gap (0.6)."),
    },
    "If the file is misread": {
        "transpose": Flag(bool, "--transpose", "The samples are the columns."),
        "header": Flag(int, "LINE", "The header's line, from 1."),
        "no_header": Flag(bool, "--no-header", "The table has no header."),
        "delimiter": Flag(str, "CHAR", "A character, 'tab' or 'space'."),
        "decimal": Flag(str, "CHAR", "The decimal mark: '.' or ','."),
        "encoding": Flag(str, "NAME", "Such as cp1251 or gbk."),
        "missing_value": Flag(float, "X", "A number that marks gaps: -999."),
    },
    "Preprocessing": {
        "standardize": Flag(bool, "--standardize --standardise", "Give each column unit variance."),
        "normalize": Flag(
            bool, "--normalize/--no-normalize", "Scale and log counts (default for expression)."
        ),
        "superpose": Flag(
            bool, "--superpose/--no-superpose", "Fit a molecule's coordinates, not its dihedrals."
        ),
        "window": Flag(int, "N", "Make each N rows one point."),
        "delay": Flag(int, "N", "The step between a window's rows."),
        "center": Flag(bool, "--center --centre", "Subtract each window's mean."),
    },
    "Steering the search": {
        "alpha": Flag(float, "X", "The rate of false circles (0.05)."),
        "seed": Flag(int, "N", "The seed of the search (0)."),
        "metric": Flag(str, "NAME", "euclidean, cosine, manhattan, ..."),
        "distances": Flag(bool, "--distances", "The input is a distance matrix."),
        "view": Flag(str, "NAME", "The view of the data to search in."),
        "landmarks": Flag(str, "N", "A count, or points from 0: 0,5,9,..."),
        "classes": Flag(str, "LIST", "Which bars, the longest being 0: 0,3."),
        "scale": Flag(float, "X", "The scale of the complex."),
        "refine": Flag(bool, "--refine/--no-refine", "Project onto a fitted torus (default)."),
    },
    "The paper's pipeline": {
        "paper": Flag(bool, "--paper", "Run the paper's pipeline, which chooses nothing."),
        "scale_fraction": Flag(float, "X", "From birth, 0, to death, 1 (0.5)."),
        "inner_product": Flag(str, "NAME", "uniform, dirichlet or density."),
        "partition": Flag(str, "NAME", "linear, quadratic, exponential or gaussian."),
        "decorrelate": Flag(
            bool, "--decorrelate/--no-decorrelate", "Reduce the lattice (default)."
        ),
        "uncovered": Flag(str, "NAME", "For points in no ball: nearest or nan."),
    },
    "Large data": {
        "jobs": Flag(int, "N", "The most cores to use.", "-j"),
        "stream": Flag(
            bool, "--stream/--no-stream", "Read a block at a time (default for large files)."
        ),
        "workers": Flag(int, "N", "Run on N local Dask worker processes."),
        "scheduler": Flag(str, "ADDRESS", "Run on an existing Dask cluster."),
    },
}


def taking(names: Collection[str], **helps: str) -> Callable[[Callable], Callable]:
    """Declare those flags as a command's `**flags`. Some may have other `helps` there."""

    def declare(command: Any) -> Any:
        *arguments, _ = signature(command).parameters.values()
        flags = [
            _parameter(name, flag._replace(help=helps.get(name, flag.help)), panel)
            for panel, own in PANELS.items()
            for name, flag in own.items()
            if name.removeprefix("no_") in names
        ]
        command.__signature__ = signature(command).replace(parameters=[*arguments, *flags])
        return command

    return declare


def _parameter(name: str, flag: Flag, panel: str) -> Parameter:
    """One that is not given is None."""
    is_switch = flag.kind is bool
    spellings = flag.value.split() if is_switch else [f"--{name.replace('_', '-')}"]
    option = typer.Option(
        *spellings, *flag.short.split(), help=flag.help, metavar=" " if is_switch else flag.value,
        show_default=False, rich_help_panel=panel,
    )  # fmt: skip
    kind: Any = Annotated[flag.kind | None, option]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind)
