"""From flags, given as keywords, to the options of each step. Contradictions are refused."""

import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from toral.runtime.wording import FLAG_OF_PARAMETER, option, without_streaming

Flags = dict[str, Any]  # those that were given

DIALECT = ("header", "delimiter", "decimal", "encoding")
_READING = (
    *("array", "sheet", "columns", "carry", "transpose", "missing_value", *DIALECT),
    *("bin", "during", "atoms", "min_likelihood", "groups", "errors"),
)
_PREPROCESSING = ("normalize", "standardize", "window", "delay", "center")
_ANY_ESTIMATOR = ("components", "landmarks", "classes", "scale", "metric", "jobs")
_AUTOMATIC = ("view", "refine", "alpha", "seed")
_PAPER = ("scale_fraction", "inner_product", "partition", "decorrelate", "uncovered")
_SERIES = ("series", "rate", "period", "period_range")
_ONLY_FOR_POINTS = (
    "paper",
    "distances",
    "landmarks",
    "classes",
    "scale",
    "metric",
    "view",
    "refine",
)
_KNOWN = ("known", "align", "known_period")
_STREAMING = ("stream", "workers", "scheduler")
_WRITING = ("output", "tuning", "cycles", "uncertainty", "units", "unwrap", "json", "quiet")

TRANSFORM_FLAGS = (*_READING, *_STREAMING, *_WRITING, "jobs", "uncovered", "live")
FIT_FLAGS = (
    *(*_READING, *_PREPROCESSING, *_ANY_ESTIMATOR, *_AUTOMATIC, *_PAPER, *_SERIES),
    *(*_KNOWN, *_STREAMING, *_WRITING, "paper", "distances", "model", "report"),
)
FILES = ("output", "model", "report", "tuning", "cycles")
_PARAMETERS = {flag: parameter for parameter, flag in FLAG_OF_PARAMETER.items()}
_ALIASES = FLAG_OF_PARAMETER | {"k": "components", "standardise": "standardize", "centre": "center"}

# Switches that are off unless given, and those that the input settles unless they are given.
_OFF_BY_DEFAULT = (
    *("transpose", "standardize", "center", "paper", "distances"),
    *("uncertainty", "unwrap", "json", "live"),
)
_THREE_WAY = ("normalize", "refine", "decorrelate", "series", "stream")
_DEGREES = re.compile(r"°|(?<![a-z])deg(rees?)?(?![a-z])", re.IGNORECASE)  # in a column's name
_UNITS = ("radians", "degrees", "turns")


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


@dataclass(frozen=True)
class KnownAngles:
    columns: tuple[str, ...]
    labels: Any  # if each row's were given, and not the names of columns
    period: float | None  # a whole turn of them, unless they are radians
    only_aligns: bool


@dataclass(frozen=True)
class FitOptions:
    reading: Reading
    preprocessing: dict[str, Any]  # a `normalize` of None leaves it to the input
    parameters: dict[str, Any]  # of the estimator
    paper: bool
    series: bool | None  # None leaves it to the input
    rate: float | None
    period: float | list[float] | None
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


def fit_options(keywords: Mapping[str, Any]) -> FitOptions:
    flags = _given(keywords, FIT_FLAGS, "fit")
    reading, parameters = _reading(flags), _estimator_parameters(flags)
    if distances := parameters.get("metric") == "precomputed":
        reading.options["distances"] = True
    for name in ("groups", "uncertainty", "known", "align"):
        if "paper" in flags and name in flags:
            raise ValueError(
                f"{_spell(flags, name)} belongs to the automatic fit. Leave out "
                f"{option('paper=True')}."
            )
    return FitOptions(
        reading,
        _preprocessing(flags, distances),
        parameters,
        paper="paper" in flags,
        rate=_rate(flags.get("rate")),
        period=_period(flags.get("period")),
        period_range=_period_range(flags.get("period_range")),
        series=_series(flags),
        known=_known(flags),
        streaming=_streaming(flags, distances),
        outputs=_outputs(flags),
        keywords=keywords,
    )


def transform_options(keywords: Mapping[str, Any]) -> TransformOptions:
    flags = _given(keywords, TRANSFORM_FLAGS, "transform")
    if "live" in flags and "cycles" in flags:
        raise ValueError(
            f"{option('cycles=...')} looks ahead, and {option('live=True')} does not; give one of "
            "them."
        )
    return TransformOptions(
        _reading(flags),
        flags.get("uncovered"),
        _streaming(flags, False),
        _outputs(flags),
        "live" in flags,
    )


def _given(keywords: Mapping[str, Any], known: tuple[str, ...], function: str) -> Flags:
    """Under their own names, and without those that are at their defaults."""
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
        if name in (*_OFF_BY_DEFAULT, *_THREE_WAY) and value is not None:
            if isinstance(value, str) or value not in (True, False):
                raise ValueError(f"{option(name)} is {value!r}. Use True or False.")
            value = bool(value) if value or name in _THREE_WAY else None
        if value is None or (isinstance(value, list | tuple) and not value):
            continue
        if name in flags:
            raise ValueError(f"Give {spelled[name]} or {shown}, not both.")
        flags[name], spelled[name] = value, shown
    return flags


def _reading(flags: Flags) -> Reading:
    options = {
        name: _to_builtins(flags[name]) for name in _READING if name in flags and name != "groups"
    }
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
    paper = "paper" in flags
    own, other = (_PAPER, _AUTOMATIC) if paper else (_AUTOMATIC, _PAPER)
    for name in [name for name in other if name in flags]:
        if paper:
            raise ValueError(
                f"{_spell(flags, name)} belongs to the automatic fit. Leave out "
                f"{option('paper=True')}."
            )
        raise ValueError(
            f"{_spell(flags, name)} belongs to the paper's pipeline. Add {option('paper=True')}."
        )
    given = {name: flags[name] for name in (*_ANY_ESTIMATOR, *own) if name in flags}
    for name in ("components", "landmarks", "classes"):
        if isinstance(text := given.get(name), str) and text == "auto" and not paper:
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
    if "scale" in given and "scale_fraction" in given:
        raise ValueError(f"Give {option('scale=...')} or {option('scale_fraction=...')}, not both.")
    if "distances" in flags and given.setdefault("metric", "precomputed") != "precomputed":
        raise ValueError(f"Give {option('distances=True')} or {option('metric=...')}, not both.")
    return {_PARAMETERS.get(name, name): value for name, value in given.items()}


def _spell(flags: Flags, name: str) -> str:
    return option(name, flags[name]) if isinstance(flags[name], bool) else option(f"{name}=...")


def _whole_numbers(name: str, text: str) -> int | list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() for part in parts) or (name == "components" and len(parts) > 1):
        wanted = "numbers such as 0,3" if name == "classes" else "a whole number"
        raise ValueError(f"{option(name)} is {text!r}. Give {wanted}.")
    return int(text) if len(parts) == 1 else [int(part) for part in parts]


def _preprocessing(flags: Flags, distances: bool) -> dict[str, Any]:
    window, delay = flags.get("window", 1), flags.get("delay", 1)
    for name, value in (("window", window), ("delay", delay)):
        if not _is_count(value):
            raise ValueError(f"{option(name)} is {value!r}. Give a number of rows, from 1 up.")
    if window == 1 and (delay > 1 or "center" in flags):
        raise ValueError(
            f"{option('delay=...')} and {option('center=True')} shape a window. Add "
            f"{option('window=N')}, with N over 1."
        )
    if distances and (window > 1 or "standardize" in flags):
        raise ValueError(
            f"{option('window=...')} and {option('standardize=True')} need points, and the input "
            "is distances."
        )
    if distances and flags.get("normalize"):
        raise ValueError(f"{option('normalize=True')} needs counts, and the input is distances.")
    return {
        "normalize": flags.get("normalize"),
        "standardize": "standardize" in flags,
        "window": int(window),
        "delay": int(delay),
        "center": "center" in flags,
    }


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf


def _rate(rate: Any) -> float | None:
    if rate is not None and not _is_positive(rate):
        shown = f"{rate:g}" if isinstance(rate, float) else repr(rate)
        raise ValueError(f"{option('rate')} is {shown}. Give the number of rows in a second.")
    return None if rate is None else float(rate)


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
    given, period = (
        [name for name in ("known", "align") if name in flags],
        flags.get("known_period"),
    )
    if len(given) > 1:
        raise ValueError(
            f"{option('known=...')} fits the angles, and {option('align=...')} only turns them; "
            "give one of them."
        )
    if period is not None and not given:
        raise ValueError(
            f"{option('known_period=...')} is the unit of {option('known=...')} or "
            f"{option('align=...')}; add one of them."
        )
    if period is not None and not _is_positive(period):
        raise ValueError(
            f"{option('known_period')} is {period!r}. Give a whole turn, such as 360 or 24."
        )
    if not given:
        return None
    labels, period = flags[given[0]], None if period is None else float(period)
    names = [labels] if isinstance(labels, str) else labels
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        columns = tuple(part for name in names for part in name.split(","))
        if period is None and all(map(_DEGREES.search, columns)):
            period = 360.0
        return KnownAngles(columns, None, period, given == ["align"])
    return KnownAngles((), labels, period, given == ["align"])


def _series(flags: Flags) -> bool | None:
    """A flag that only a series takes asks for one, and one that only points take rules it out."""
    asked = [name for name in (*_SERIES, "cycles", "errors") if flags.get(name, False) is not False]
    against = [name for name in _ONLY_FOR_POINTS if name in flags]
    if flags.get("window", 1) > 1:
        against.append("window")
    if flags.get("series") is False:
        against.append("series")
    if asked and against:
        raise ValueError(
            f"{_spell(flags, asked[0])} is for a series, which does not take "
            f"{_spell(flags, against[0])}; give one of them."
        )
    return True if asked else False if against else None


def _streaming(flags: Flags, distances: bool) -> Streaming:
    wanted, workers, scheduler = (flags.get(name) for name in _STREAMING)
    if workers is not None and scheduler is not None:
        raise ValueError(f"Give {option('workers=...')} or {option('scheduler=...')}, not both.")
    if workers is not None and not _is_count(workers):
        raise ValueError(
            f"{option('workers')} is {workers!r}. Give a number of processes, from 1 up."
        )
    if workers is not None or scheduler is not None:
        if wanted is False:
            raise ValueError(
                f"{option('workers=...')} and {option('scheduler=...')} stream the input. Leave "
                f"out {option('stream=False')}."
            )
        wanted = True
    if distances and wanted:
        raise ValueError(
            "Distances are fitted in memory, though `transform` streams them. "
            f"{without_streaming()}"
        )
    in_memory = [
        n
        for n in ("groups", "tuning", "normalize", "live", "known", "align")
        if flags.get(n, False) is not False
    ]
    if in_memory and wanted:
        raise ValueError(f"{_spell(flags, in_memory[0])} works in memory. {without_streaming()}")
    return Streaming(
        False if distances or in_memory else wanted, workers, scheduler, flags.get("jobs")
    )


def _outputs(flags: Flags) -> Outputs:
    paths: dict[str, Any] = {}
    for name in set(FILES) & set(flags):
        if not isinstance(flags[name], str | os.PathLike):
            raise ValueError(
                f"{option(name)} is {flags[name]!r}. Give the name of a file to write."
            )
        paths[name] = os.fspath(flags[name])
    if (units := flags.get("units", "radians")) not in _UNITS:
        raise ValueError(f"{option('units')} is {units!r}. Use one of: {', '.join(_UNITS)}.")
    switches: dict[str, Any] = {name: name in flags for name in ("uncertainty", "unwrap", "json")}
    return Outputs(units=str(units), **paths, **switches)
