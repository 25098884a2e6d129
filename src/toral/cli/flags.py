"""The flags, each declared once for all commands."""

from enum import StrEnum
from functools import partial
from typing import Annotated

import typer


class Unit(StrEnum):
    radians = "radians"
    degrees = "degrees"
    turns = "turns"


# The blank metavar is for switches, which take no value.
_option = partial(typer.Option, show_default=False, metavar=" ")


class Demo(StrEnum):
    torus = "torus"
    genus_two = "genus-two"
    figurines = "figurines"
    kuramoto_sivashinsky = "kuramoto-sivashinsky"
    bat = "bat"
    spikes = "spikes"
    rhythm = "rhythm"


_reading = partial(_option, rich_help_panel="Reading")
_preprocessing = partial(_option, rich_help_panel="Preprocessing")
_fitting = partial(_option, rich_help_panel="Fitting")
_automatic = partial(_option, rich_help_panel="Without --paper")
_paper = partial(_option, rich_help_panel="The paper's pipeline")
_series = partial(_option, rich_help_panel="Series")
_known = partial(_option, rich_help_panel="Known angles")
_large = partial(_option, rich_help_panel="Large data")
_writing = partial(_option, rich_help_panel="Writing")

Text = str | None
Flag = bool | None
Count = int | None
Number = float | None

Input = Annotated[
    str,
    typer.Argument(
        metavar="INPUT",
        help="A table, array, recording, trajectory, video or folder; - is standard input.",
    ),
]
ModelInput = Annotated[str, typer.Argument(metavar="MODEL", help="A file from fit --model.")]

Array = Annotated[Text, _reading(metavar="NAME", help="Which array, layer or series of the file.")]
Sheet = Annotated[Text, _reading(metavar="NAME", help="Which sheet: its name, or number from 1.")]
Columns = Annotated[
    list[str] | None, _reading(metavar="LIST", help="The features: x,y or 2:5 or x:z or 'cell_*'.")
]
Carry = Annotated[
    list[str] | None, _reading(metavar="LIST", help="More columns to copy out and not to fit.")
]
Transpose = Annotated[bool, _reading("--transpose", help="The samples are the columns.")]
Header = Annotated[Count, _reading(metavar="LINE", help="The header's line, from 1.")]
NoHeader = Annotated[bool, _reading("--no-header", help="The table has no header.")]
Delimiter = Annotated[Text, _reading(metavar="CHAR", help="A character, 'tab' or 'space'.")]
Decimal = Annotated[Text, _reading(metavar="CHAR", help="The decimal mark: '.' or ','.")]
Encoding = Annotated[Text, _reading(metavar="NAME", help="Such as cp1251 or gbk.")]
MissingValue = Annotated[Number, _reading(metavar="X", help="A number that marks gaps: -999.")]
Bin = Annotated[Number, _reading(metavar="SECONDS", help="Count spikes in bins this long (0.04).")]
During = Annotated[
    Text, _reading(metavar="WHEN", help="An epoch's name, or START:STOP in seconds.")
]
Atoms = Annotated[Text, _reading(metavar="LIST", help="Such as 1-9,12 or C,O or 'not type H'.")]
Topology = Annotated[
    Text, _reading(metavar="FILE", help="A PDB, GRO or XYZ file that names a trajectory's atoms.")
]
MinLikelihood = Annotated[
    Number, _reading(metavar="P", help="In DeepLabCut's poses, a less likely point is a gap (0.6).")
]
Groups = Annotated[Text, _reading(metavar="COLUMN", help="Each row's subject, batch or trial.")]
Errors = Annotated[
    list[str] | None, _reading(metavar="LIST", help="The features' standard deviations: mag_err.")
]

Normalize = Annotated[
    Flag,
    _preprocessing(
        "--normalize/--no-normalize", help="Scale and log counts (default for expression)."
    ),
]
Superpose = Annotated[
    Flag,
    _preprocessing(
        "--superpose/--no-superpose", help="Fit a molecule's coordinates, and not its dihedrals."
    ),
]
Standardize = Annotated[
    bool, _preprocessing("--standardize", "--standardise", help="Give each column unit variance.")
]
Window = Annotated[int, _preprocessing(metavar="N", help="Make each N rows one point.")]
Delay = Annotated[int, _preprocessing(metavar="N", help="The step between a window's rows.")]
Center = Annotated[
    bool, _preprocessing("--center", "--centre", help="Subtract each window's mean.")
]

Components = Annotated[
    Text, _fitting("--components", "-k", metavar="K", help="How many angles: auto, or a number.")
]
Landmarks = Annotated[Text, _fitting(metavar="N", help="A count, or points from 0: 0,5,9,...")]
Classes = Annotated[Text, _fitting(metavar="LIST", help="Which bars, the longest being 0: 0,3.")]
Scale = Annotated[Number, _fitting(metavar="X", help="The scale of the complex.")]
Metric = Annotated[Text, _fitting(metavar="NAME", help="euclidean, cosine, manhattan, ...")]
Distances = Annotated[bool, _fitting("--distances", help="The input is a distance matrix.")]
Jobs = Annotated[Count, _fitting("--jobs", "-j", metavar="N", help="The most threads to use.")]

View = Annotated[Text, _automatic(metavar="NAME", help="The view of the data to search in.")]
Refine = Annotated[
    Flag, _automatic("--refine/--no-refine", help="Project onto a fitted torus (default).")
]
Alpha = Annotated[Number, _automatic(metavar="X", help="The rate of false circles (0.05).")]
Seed = Annotated[Count, _automatic(metavar="N", help="The seed of the search (0).")]

Known = Annotated[
    list[str] | None, _known(metavar="COLUMN", help="Decode this angle, where it is known or not.")
]
Align = Annotated[
    list[str] | None, _known(metavar="COLUMN", help="Only turn and flip the result to match it.")
]
KnownPeriod = Annotated[Number, _known(metavar="X", help="Its whole turn, if not 2π: 360 or 24.")]

Series = Annotated[Flag, _series("--series/--no-series", help="The rows are in order of time.")]
Rate = Annotated[Number, _series(metavar="HZ", help="Rows a second, if the file does not say.")]
Period = Annotated[
    Text, _series(metavar="LIST", help="Rough periods, in the unit of time: 24,168.")
]
Exact = Annotated[bool, _series("--exact", help="Hold those periods exactly.")]
PeriodRange = Annotated[
    Text, _series(metavar="A:B", help="Look only between these periods: 0.2:5.")
]

Paper = Annotated[bool, _paper("--paper", help="Run the paper's pipeline, which chooses nothing.")]
ScaleFraction = Annotated[Number, _paper(metavar="X", help="From birth, 0, to death, 1 (0.5).")]
InnerProduct = Annotated[Text, _paper(metavar="NAME", help="uniform, dirichlet or density.")]
Partition = Annotated[
    Text, _paper(metavar="NAME", help="linear, quadratic, exponential or gaussian.")
]
Decorrelate = Annotated[
    Flag, _paper("--decorrelate/--no-decorrelate", help="Reduce the lattice (default).")
]
Uncovered = Annotated[Text, _paper(metavar="NAME", help="For points in no ball: nearest or nan.")]

Stream = Annotated[
    Flag, _large("--stream/--no-stream", help="Read a block at a time (default for large files).")
]
Workers = Annotated[Count, _large(metavar="N", help="Stream on N local Dask worker processes.")]
Scheduler = Annotated[Text, _large(metavar="ADDRESS", help="Stream on an existing Dask cluster.")]

Output = Annotated[
    Text,
    _writing(
        "--output", "-o", metavar="FILE", help=".csv, .tsv, .parquet or .npy; else standard output."
    ),
]
ModelOutput = Annotated[Text, _writing("--model", metavar="FILE", help="Save the fitted model.")]
Report = Annotated[Text, _writing(metavar="FILE", help="Write an interactive .html report.")]
Tuning = Annotated[Text, _writing(metavar="FILE", help="Write which features follow which angle.")]
Cycles = Annotated[Text, _writing(metavar="FILE", help="Write each whole turn of a series.")]
Live = Annotated[
    bool, _writing("--live", help="Use only the past, and answer each line of - at once.")
]
Uncertainty = Annotated[
    bool, _writing("--uncertainty", help="Add each angle's standard deviation.")
]
Units = Annotated[Unit, _writing(metavar="NAME", help="radians (default), degrees or turns.")]
Unwrap = Annotated[bool, _writing("--unwrap", help="Count whole turns along the rows.")]
Json = Annotated[bool, _writing("--json", help="Print a JSON summary in place of the table.")]
Quiet = Annotated[bool, _writing("--quiet", "-q", help="Say only warnings and errors.")]

DemoName = Annotated[Demo, typer.Argument(metavar="NAME", help="Which data to generate.")]
DemoReport = Annotated[
    Text, typer.Option(metavar="FILE", help="The report; by default toral-NAME.html.")
]
DemoSeed = Annotated[int, typer.Option(metavar="N", min=0, help="Seeds the data.")]
