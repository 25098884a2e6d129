"""From flags to the settings of each step. Flags that contradict each other are refused."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

Flags = Mapping[str, Any]

DIALECT = ("header", "delimiter", "decimal", "encoding")
_READING = ("array", "sheet", "columns", "carry", "missing_value", *DIALECT)
_RECORDINGS = ("bin", "during", "atoms", "groups")
_SHARED = ("components", "landmarks", "classes", "scale", "metric", "jobs")
_PAPER = ("scale_fraction", "inner_product", "partition", "decorrelate", "uncovered")
_AUTOMATIC = ("view", "refine", "alpha", "seed")
_OF_POINTS = ("paper", "distances", "landmarks", "classes", "scale", "metric", "view", "refine")
_PARAMETERS = {"components": "n_components", "jobs": "n_jobs", "seed": "random_state"}


@dataclass(frozen=True)
class Outputs:
    output: str | None = None
    units: str = "radians"
    unwrap: bool = False
    json: bool = False
    model: str | None = None
    report: str | None = None
    command: str = ""  # the line that the report gives for repeating the run
    tuning: str | None = None
    uncertainty: bool = False

    @property
    def table(self) -> str | None:
        """Where the angles go: a file, "-", or nowhere if the JSON summary takes their place."""
        return self.output if self.output is not None or self.json else "-"

    def destinations(self) -> dict[str, str | None]:
        """Every output, by its flag."""
        files = {"-o": self.table, "--model": self.model, "--report": self.report}
        return {**files, "--tuning": self.tuning, "--json": "-" if self.json else None}


@dataclass(frozen=True)
class Method:
    paper: bool = False
    series: bool | None = None  # None leaves it to the input
    rate: float | None = None
    period: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Streaming:
    wanted: bool | None = None  # None leaves it to the input's size
    workers: int | None = None
    scheduler: str | None = None
    jobs: int | None = None


def choose_streaming(flags: Flags, fits_distances: bool = False) -> Streaming:
    wanted, workers, scheduler = flags["stream"], flags["workers"], flags["scheduler"]
    if workers is not None and scheduler is not None:
        raise ValueError("Give --workers or --scheduler, not both.")
    if workers is not None and workers < 1:
        raise ValueError(f"--workers is {workers}. Give a number of processes, from 1 up.")
    if workers is not None or scheduler is not None:
        if wanted is False:
            raise ValueError("--workers and --scheduler stream the input. Leave out --no-stream.")
        wanted = True
    if fits_distances and wanted:
        raise ValueError(
            "Distances are fitted in memory. Leave out --stream, --workers and --scheduler, "
            "which `toral transform` does take for distances."
        )
    needs = [name for name in ("groups", "tuning", "normalize") if flags.get(name)]
    if needs and wanted:
        raise ValueError(
            f"--{needs[0]} works in memory. Leave out --stream, --workers and --scheduler."
        )
    return Streaming(
        False if fits_distances or needs else wanted, workers, scheduler, flags["jobs"]
    )


def reading_options(flags: Flags) -> dict[str, Any]:
    """The options of `toral.read` that were given."""
    options = {
        name: flags[name] for name in (*_READING, *_RECORDINGS) if flags[name] not in (None, [])
    }
    if flags["transpose"]:
        options["transpose"] = True
    if flags["no_header"]:
        if "header" in options:
            raise ValueError("Give --header or --no-header, not both.")
        options["header"] = False
    return options


def choose_method(flags: Flags) -> Method:
    """Flags that only a fit to points takes rule out a series."""
    for name in ("groups", "uncertainty"):
        if flags["paper"] and flags[name]:
            raise ValueError(f"--{name} belongs to the automatic fit. Leave out --paper.")
    rate, period = flags["rate"], None
    if rate is not None and not 0 < rate < math.inf:
        raise ValueError(f"--rate is {rate:g}. Give the number of rows in a second.")
    if flags["period"] is not None:
        with suppress(ValueError):
            period = tuple(map(float, flags["period"].split(",")))
        if period is None or not all(0 < length < math.inf for length in period):
            raise ValueError(
                f"--period is {flags['period']!r}. Give lengths of time, such as 24,168."
            )
    asked = [name for name in ("series", "rate", "period") if flags[name]]
    against = [name for name in _OF_POINTS if flags[name] is not None and flags[name] is not False]
    against += ["window"] * (flags["window"] > 1)
    against += [f"no-{name}" for name in ("series", "refine") if flags[name] is False]
    if asked and against:
        raise ValueError(
            f"--{asked[0]} is for a series, which does not take --{against[0]}. Give one."
        )
    return Method(flags["paper"], True if asked else False if against else None, rate, period)


def choose_estimator(flags: Flags) -> dict[str, Any]:
    """The estimator's parameters that were given."""
    own, other = (_PAPER, _AUTOMATIC) if flags["paper"] else (_AUTOMATIC, _PAPER)
    for name in other:
        if flags[name] is not None:
            spelled = "--" + "no-" * (flags[name] is False) + name.replace("_", "-")
            if flags["paper"]:
                raise ValueError(f"{spelled} belongs to the automatic fit. Leave out --paper.")
            raise ValueError(f"{spelled} belongs to the paper's pipeline. Add --paper.")
    given = {name: flags[name] for name in (*_SHARED, *own) if flags[name] is not None}
    for name in ("components", "landmarks", "classes"):
        if name in given and given[name] == "auto" and not flags["paper"]:
            del given[name]
        elif name in given:
            given[name] = _whole_numbers(name, given[name])
    if "scale" in given and "scale_fraction" in given:
        raise ValueError("Give --scale or --scale-fraction, not both.")
    if "classes" in given and given.get("components") not in (None, len(given["classes"])):
        raise ValueError("--components and the number of --classes differ. Give one of them.")
    if flags["distances"] and given.setdefault("metric", "precomputed") != "precomputed":
        raise ValueError("Give --distances or --metric, not both.")
    return {_PARAMETERS.get(name, name): value for name, value in given.items()}


def _whole_numbers(name: str, text: str) -> int | list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() for part in parts) or (name == "components" and len(parts) > 1):
        wanted = "numbers such as 0,3" if name == "classes" else "a whole number"
        raise ValueError(f"--{name} is {text!r}. Give {wanted}.")
    return int(text) if len(parts) == 1 and name != "classes" else [int(part) for part in parts]


def choose_preparation(flags: Flags, parameters: Flags) -> dict[str, Any]:
    """The parameters of `PreparedModel`. A `normalize` of None leaves it to the input."""
    for name in ("window", "delay"):
        if flags[name] < 1:
            raise ValueError(f"--{name} is {flags[name]}. Give a number of rows, from 1 up.")
    if flags["window"] == 1 and (flags["delay"] > 1 or flags["center"]):
        raise ValueError("--delay and --center shape a window. Add --window N, with N over 1.")
    if parameters.get("metric") == "precomputed" and (flags["window"] > 1 or flags["standardize"]):
        raise ValueError("--window and --standardize need points, and the input is distances.")
    if parameters.get("metric") == "precomputed" and flags["normalize"]:
        raise ValueError("--normalize needs counts, and the input is distances.")
    return {name: flags[name] for name in ("normalize", "standardize", "window", "delay", "center")}
