"""From flags, given as keywords, to the options of each step. Contradictions are refused."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from toral.runtime.wording import FLAG_OF_PARAMETER, option

Flags = dict[str, Any]  # those that were given

DIALECT = ("header", "delimiter", "decimal", "encoding")
_READING = (
    *("array", "sheet", "columns", "carry", "transpose", "missing_value", *DIALECT),
    *("bin", "during", "atoms", "topology", "min_likelihood", "groups", "errors"),
)
_PREPROCESSING = ("normalize", "superpose", "standardize", "window", "delay", "center")
_ANY_ESTIMATOR = ("components", "landmarks", "classes", "scale", "metric", "jobs")
_AUTOMATIC = ("view", "refine", "alpha", "seed")
_PAPER = ("scale_fraction", "inner_product", "partition", "decorrelate", "uncovered")
_SERIES = ("series", "rate", "period", "exact", "period_range")
_FOR_SERIES = (*_SERIES, "cycles", "errors")
_FOR_POINTS = (
    *("paper", "distances", "landmarks", "classes", "scale", "metric", "view"),
    *("refine", "no_refine", "window", "no_series"),
)
_IN_MEMORY = ("distances", "groups", "tuning", "normalize", "live", "known", "align")
_KNOWN = ("known", "align", "known_period")
_STREAMING = ("stream", "workers", "scheduler")
_WRITING = ("output", "tuning", "cycles", "uncertainty", "units", "unwrap", "json", "quiet")

TRANSFORM_FLAGS = (*_READING, *_STREAMING, *_WRITING, "jobs", "uncovered", "live")
FIT_FLAGS = (
    *(*_READING, *_PREPROCESSING, *_ANY_ESTIMATOR, *_AUTOMATIC, *_PAPER, *_SERIES),
    *(*_KNOWN, *_STREAMING, *_WRITING, "paper", "distances", "model", "report"),
)
_FOR_ONE_SOURCE = ("model", "report", "tuning", "cycles", "json")
EACH_FLAGS = (*(flag for flag in FIT_FLAGS if flag not in _FOR_ONE_SOURCE), "angles")
FILES = ("output", "model", "report", "tuning", "cycles")
_PARAMETERS = {flag: parameter for parameter, flag in FLAG_OF_PARAMETER.items()}
_ALIASES = FLAG_OF_PARAMETER | {"k": "components", "standardise": "standardize", "centre": "center"}

# Switches that are off unless given, and those that the input settles unless they are given.
_OFF_BY_DEFAULT = (
    *("transpose", "standardize", "center", "paper", "distances"),
    *("uncertainty", "unwrap", "json", "live", "exact"),
)
_THREE_WAY = ("normalize", "superpose", "refine", "decorrelate", "series", "stream")
_DEGREES = re.compile(r"°|(?<![a-z])deg(rees?)?(?![a-z])", re.IGNORECASE)  # in a column's name

# A flag of the first kind does not go with one of the second.
_CONFLICTS = (
    (["paper"], [*_AUTOMATIC, "no_refine", "groups", "uncertainty", "known", "align"],
     "{1} belongs to the automatic fit. Leave out {0}."),
    (["scale"], ["scale_fraction"], "Give {0} or {1}, not both."),
    (["workers"], ["scheduler"], "Give {0} or {1}, not both."),
    (["distances"], ["metric"], "Give {0} or {1}, not both."),
    (["distances"], ["window", "standardize", "normalize"],
     "{1} needs points, and the input is distances."),
    (["known"], ["align"], "{0} fits the angles, and {1} only turns them; give one of them."),
    (["cycles"], ["live"], "{0} looks ahead, and {1} does not; give one of them."),
    (_FOR_SERIES, _FOR_POINTS, "{0} is for a series, which does not take {1}; give one of them."),
    (["workers", "scheduler"], ["no_stream"], "{0} streams the input. Leave out {1}."),
    (_STREAMING, _IN_MEMORY, "{1} works in memory. Leave out {0}."),
)  # fmt: skip
# In a fit, a flag of the first kind needs one of the second.
_NEEDS = (
    ([*_PAPER, "no_decorrelate"], ["paper"], "belongs to the paper's pipeline. Add", "paper=True"),
    (["delay", "center"], ["window"], "shapes a window of more than 1 row. Add", "window=N"),
    (["exact"], ["period"], "holds the periods that you give. Add", "period=P"),
    (["known_period"], ["known", "align"], "is the unit of known angles. Add", "known=NAME"),
)


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf


def _is_switch(value: Any) -> bool:
    return not isinstance(value, str) and value in (True, False)


# The test of a flag's value, and what to give.
_VALUES: dict[str, tuple[Callable[[Any], bool], str]] = {
    **dict.fromkeys((*_OFF_BY_DEFAULT, *_THREE_WAY), (_is_switch, "True or False")),
    **dict.fromkeys(("window", "delay"), (_is_count, "a number of rows, from 1 up")),
    **dict.fromkeys(FILES, (lambda v: isinstance(v, str | os.PathLike), "the name of a file")),
    "topology": (lambda v: isinstance(v, str | os.PathLike), "the name of a file"),
    "angles": (lambda v: isinstance(v, str | os.PathLike), "the name of a folder"),
    "workers": (_is_count, "a number of processes, from 1 up"),
    "rate": (_is_positive, "the number of rows in a second"),
    "known_period": (_is_positive, "a whole turn, such as 360 or 24"),
    "units": (lambda v: v in ("radians", "degrees", "turns"), "radians, degrees or turns"),
}


@dataclass(frozen=True)
class Outputs:
    output: str | None = None  # the table's file, or "-" for standard output
    model: str | None = None
    report: str | None = None
    tuning: str | None = None
    cycles: str | None = None
    uncertainty: bool = False
    units: str = "radians"
    unwrap: bool = False
    json: bool = False

    @property
    def returns_table(self) -> bool:
        """Whether the result in memory is all that the run gives."""
        return self.output is None and not self.json


@dataclass(frozen=True)
class Streaming:
    wanted: bool | None = None  # None leaves it to the input's size
    workers: int | None = None
    scheduler: str | None = None
    jobs: int | None = None


@dataclass(frozen=True)
class Reading:
    options: dict[str, Any] = field(default_factory=dict)  # of `toral.read`; a model keeps them
    group_labels: Any = None  # if each row's was given, and not the name of a column

    @property
    def files(self) -> list[str]:
        """That are read beside the source."""
        return [os.fspath(self.options["topology"])] if self.options.get("topology") else []


@dataclass(frozen=True)
class KnownAngles:
    columns: tuple[str, ...]
    labels: Any  # if each row's were given, and not the names of columns
    period: float | None  # a whole turn of them, unless they are radians
    only_aligns: bool


@dataclass(frozen=True)
class FitOptions:
    reading: Reading
    preprocessing: dict[str, Any]  # a `normalize` or `superpose` of None leaves it to the input
    parameters: dict[str, Any]  # of the estimator
    paper: bool
    series: bool | None  # None leaves it to the input
    rate: float | None
    period: float | list[float] | None
    exact: bool
    period_range: tuple[float | None, float | None] | None
    known: KnownAngles | None
    streaming: Streaming
    outputs: Outputs
    keywords: Mapping[str, Any]  # as they were given


@dataclass(frozen=True)
class TransformOptions:
    reading: Reading
    uncovered: str | None
    streaming: Streaming
    outputs: Outputs
    live: bool


@dataclass(frozen=True)
class EachOptions:
    fit: FitOptions  # of each recording
    by: str | int | None
    summary: str | None
    angles: str | None  # a folder
    running: Streaming  # where the recordings are fitted


def each_options(by: Any, keywords: Mapping[str, Any]) -> EachOptions:
    own = {name: keywords.get(name) for name in ("output", "angles", "workers", "scheduler")}
    run = _given(own, EACH_FLAGS, "fit_each")
    flags = _given({k: v for k, v in keywords.items() if k not in own}, EACH_FLAGS, "fit_each")
    if by is not None:
        if not isinstance(by, str | Integral):
            raise ValueError(f"{option('by')} is {by!r}. Give the name of one column.")
        if found := _among(flags, ["stream", "transpose", "distances"]):
            raise ValueError(f"{option('by=...')} splits a table in memory. Leave out {found}.")
        flags["carry"] = [*_as_list(flags.get("carry", [])), by]
    if "topology" in flags:  # A worker may be in another folder.
        flags["topology"] = os.path.abspath(flags["topology"])
    summary, angles = (os.fspath(run[k]) if k in run else None for k in ("output", "angles"))
    running = Streaming(None, run.get("workers"), run.get("scheduler"), flags.get("jobs"))
    return EachOptions(fit_options(flags), _to_builtins(by), summary, angles, running)


def fit_options(keywords: Mapping[str, Any]) -> FitOptions:
    flags = _given(keywords, FIT_FLAGS, "fit")
    for names, needed, reason, remedy in _NEEDS:
        if (found := _among(flags, names)) and not _among(flags, needed):
            raise ValueError(f"{found} {reason} {option(remedy)}.")
    steps = {
        "normalize": None,
        "superpose": None,
        "standardize": False,
        "window": 1,
        "delay": 1,
        "center": False,
    }
    is_series, are_points = _among(flags, _FOR_SERIES), _among(flags, _FOR_POINTS)
    return FitOptions(
        _reading(flags),
        {name: _to_builtins(flags.get(name, usual)) for name, usual in steps.items()},
        _estimator_parameters(flags),
        paper="paper" in flags,
        rate=float(flags["rate"]) if "rate" in flags else None,
        period=_period(flags.get("period")),
        exact="exact" in flags,
        period_range=_period_range(flags.get("period_range")),
        series=True if is_series else False if are_points else None,
        known=_known(flags),
        streaming=_streaming(flags),
        outputs=_outputs(flags),
        keywords=keywords,
    )


def transform_options(keywords: Mapping[str, Any]) -> TransformOptions:
    flags = _given(keywords, TRANSFORM_FLAGS, "transform")
    return TransformOptions(
        _reading(flags), flags.get("uncovered"), _streaming(flags), _outputs(flags), "live" in flags
    )


def _given(keywords: Mapping[str, Any], known: tuple[str, ...], function: str) -> Flags:
    """Under their own names, checked, and without those that are at their defaults."""
    flags: Flags = {}
    spelled: dict[str, str] = {}
    for keyword, value in keywords.items():
        name, shown = _ALIASES.get(keyword, keyword), option(f"{keyword}=...")
        if keyword.startswith("no_") and keyword[3:] in ("header", *_THREE_WAY):
            name, value, shown = keyword[3:], False if value else None, option(keyword[3:], False)
        if name not in known:
            similar = get_close_matches(name, known, 1)
            hint = f" Did you mean {similar[0]!r}?" if similar else ""
            raise TypeError(f"{function}() got an unexpected keyword argument {keyword!r}.{hint}")
        if value is None or (isinstance(value, list | tuple) and not value):
            continue
        if name in _VALUES and not _VALUES[name][0](value):
            raise ValueError(f"{option(name)} is {value!r}. Give {_VALUES[name][1]}.")
        if (name in _OFF_BY_DEFAULT and not value) or (name in ("window", "delay") and value == 1):
            continue
        if name in flags:
            raise ValueError(f"Give {spelled[name]} or {shown}, not both.")
        flags[name] = bool(value) if name in (*_OFF_BY_DEFAULT, *_THREE_WAY) else value
        spelled[name] = shown
    if flags.get("metric") == "precomputed":
        flags["distances"] = bool(flags.pop("metric"))
    for names, others, message in _CONFLICTS:
        if (first := _among(flags, names)) and (second := _among(flags, others)):
            raise ValueError(message.format(first, second))
    return flags


def _among(flags: Flags, names: Sequence[str]) -> str | None:
    """The first of those flags that is given, as it is typed. "no_x" is x, given as False."""
    for name in names:
        value = flags.get(own := name.removeprefix("no_"))
        if value is not None and (value is False) == (own != name):
            return option(own, value) if isinstance(value, bool) else option(f"{own}=...")
    return None


def _reading(flags: Flags) -> Reading:
    given = [name for name in (*_READING, "distances") if name in flags and name != "groups"]
    options = {name: _to_builtins(flags[name]) for name in given}
    if not all(isinstance(name, str | int) for name in _as_list(options.get("errors", []))):
        raise ValueError(
            f"{option('errors=...')} names columns of the source. To pass the values themselves, "
            "use TemporalCoordinates().fit(X, errors=...)."
        )
    for name in {"columns", "carry", "errors"} & set(options):
        options[name] = _as_list(options[name])
    if isinstance(groups := flags.get("groups"), str | Integral):
        return Reading({**options, "groups": _to_builtins(groups)})
    return Reading(options, groups)


def _to_builtins(value: Any) -> Any:
    """Text, numbers and lists of them, which a model file can hold."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return (
        [_to_builtins(item) for item in value] if isinstance(value, list | tuple | range) else value
    )


def _as_list(value: Any) -> list[Any]:
    value = _to_builtins(value)
    return value if isinstance(value, list) else [value]


def _estimator_parameters(flags: Flags) -> dict[str, Any]:
    given = {name: flags[name] for name in (*_ANY_ESTIMATOR, *_AUTOMATIC, *_PAPER) if name in flags}
    for name in ("components", "landmarks", "classes"):
        if isinstance(text := given.get(name), str) and text == "auto" and "paper" not in flags:
            del given[name]
        elif isinstance(text, str):
            given[name] = _whole_numbers(name, text)
    if "classes" in given:
        given["classes"] = _as_list(given["classes"])
        if given.get("components") not in (None, len(given["classes"])):
            raise ValueError(
                f"{option('components=...')} and the number of {option('classes=...')} differ. "
                "Give one of them."
            )
    if "distances" in flags:
        given["metric"] = "precomputed"
    return {_PARAMETERS.get(name, name): value for name, value in given.items()}


def _whole_numbers(name: str, text: str) -> int | list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() for part in parts) or (name == "components" and len(parts) > 1):
        wanted = "numbers such as 0,3" if name == "classes" else "a whole number"
        raise ValueError(f"{option(name)} is {text!r}. Give {wanted}.")
    return int(text) if len(parts) == 1 else [int(part) for part in parts]


def _period(given: Any) -> float | list[float] | None:
    if given is None:
        return None
    periods = _as_list(given)
    if isinstance(given, str):
        with suppress(ValueError):
            periods = [float(part) for part in given.split(",")]
    if not periods or not all(map(_is_positive, periods)):
        raise ValueError(
            f"{option('period')} is {given!r}. Give one or more lengths of time, such as 24."
        )
    return [float(period) for period in periods] if len(periods) > 1 else float(periods[0])


def _period_range(given: Any) -> tuple[float | None, float | None] | None:
    """From "A:B" or a pair. Either end may be left out."""
    if given is None:
        return None
    with suppress(TypeError, ValueError):
        ends = given.split(":") if isinstance(given, str) else given
        shortest, longest = (None if end in (None, "") else float(end) for end in ends)
        if 0 <= (shortest or 0) < (math.inf if longest is None else longest):
            return shortest, longest
    raise ValueError(
        f"{option('period_range')} is {given!r}. Give the shortest and the longest, as in 0.2:5."
    )


def _known(flags: Flags) -> KnownAngles | None:
    if (labels := flags.get("known", flags.get("align"))) is None:
        return None
    period = float(flags["known_period"]) if "known_period" in flags else None
    names = [labels] if isinstance(labels, str) else labels
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        columns = tuple(part for name in names for part in name.split(","))
        if period is None and all(map(_DEGREES.search, columns)):
            period = 360.0
        return KnownAngles(columns, None, period, "align" in flags)
    return KnownAngles((), labels, period, "align" in flags)


def _streaming(flags: Flags) -> Streaming:
    wanted = False if _among(flags, _IN_MEMORY) else flags.get("stream")
    on_cluster = bool(_among(flags, ["workers", "scheduler"]))
    return Streaming(
        on_cluster or wanted, flags.get("workers"), flags.get("scheduler"), flags.get("jobs")
    )


def _outputs(flags: Flags) -> Outputs:
    paths: dict[str, Any] = {name: os.fspath(flags[name]) for name in FILES if name in flags}
    switches: dict[str, Any] = {name: name in flags for name in ("uncertainty", "unwrap", "json")}
    return Outputs(units=str(flags.get("units", "radians")), **paths, **switches)
