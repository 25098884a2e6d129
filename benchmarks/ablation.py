"""What each proposer, veto and rescue of the search is worth: turn it off, and see what changes.

One pass over the cases notes which rules had a say in each. Only those cases are fitted again.
"""

import argparse
import re
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numpy as np
import series
import shapes
import uneven
from cases import Case, raw, recorded
from joblib import Parallel, delayed
from rules import RULES, Rule
from sections import Table

from toral import TemporalCoordinates, ToroidalCoordinates

DRAWS_PER_CASE = 10  # of the other benchmarks' draws, for each one here
_NONE = np.zeros((0, 0))

Source = tuple[str, int]  # a simulated kind and its seed; or a folder, and a case's number in it
Outcome = tuple[int, float]  # how far the count is off, and the error in degrees


def _at_times(times: np.ndarray, X: np.ndarray, angles: np.ndarray = _NONE) -> Case:
    return Case("", X, angles, rate=1, times=times)


def _without_cycles(kind: str, rng: np.random.Generator) -> Case:
    if kind == "drifting trials":
        X, groups = series.drifting_trials(rng)
        return Case("", X, _NONE, groups, rate=1)
    return Case("", series.without_cycles(kind, rng), _NONE, rate=1)


def _noise_at_times(kind: str, rng: np.random.Generator) -> Case:
    return _at_times(times := uneven.survey_times(rng), uneven.noise_at(kind, times, rng))


# For each family of kinds: their names, and how to draw one.
_FAMILIES: dict[str, tuple[Any, Callable[[str, np.random.Generator], Case]]] = {
    "points": (
        shapes.WITH_CIRCLES,
        lambda k, rng: Case("", *shapes.WITH_CIRCLES[k](rng), hexagonal=k == "grid cells"),
    ),
    "no circle": (
        shapes.EMPTY_KINDS,
        lambda k, rng: Case("", shapes.without_circles(k, rng), _NONE),
    ),
    "series": (series.WITH_CYCLES, lambda k, rng: Case("", *series.WITH_CYCLES[k](rng), rate=1)),
    "no cycle": (series.EMPTY_KINDS, _without_cycles),
    "uneven": (uneven.WITH_PERIODS, lambda k, rng: _at_times(*uneven.WITH_PERIODS[k](rng))),
    "no period": (uneven.NOISE_KINDS, _noise_at_times),
}


@cache
def _real(folder: str) -> list[Case]:
    return [*recorded(Path(folder)), *raw(Path(folder))]


def _case(source: Source) -> tuple[str, Case]:
    family, _, kind = source[0].partition(": ")
    if family not in _FAMILIES:
        return (case := _real(source[0])[source[1]]).name, case
    rng = np.random.default_rng([source[1], zlib.crc32(kind.encode())])
    return source[0], _FAMILIES[family][1](kind, rng)


def _sources(options: argparse.Namespace) -> Iterator[Source]:
    if options.data is not None:
        yield from ((str(options.data), j) for j in range(len(_real(str(options.data)))))
    for family, (kinds, _) in _FAMILIES.items():
        for draw in range(-(-options.draws // DRAWS_PER_CASE)):
            names = (f"{family}: {kind}" for kind in kinds)
            yield from ((n, options.seed + draw) for n in names if re.search(options.kinds, n))


def _fit(case: Case) -> tuple[Outcome, set[str]]:
    """With the proposers of its angles."""
    warnings.simplefilter("ignore")
    model = (TemporalCoordinates if case.rate else ToroidalCoordinates)(n_jobs=1)
    timed = {} if case.times is None else {"times": case.times}
    angles = model.fit_transform(case.points, groups=case.groups, **timed)
    error = case.error(angles) if case.k else 0.0
    return (abs(angles.shape[1] - case.k), error), set(model.found_by_)


def _without(rule: Rule) -> ExitStack:
    stack = ExitStack()
    for name, value in rule.replacements.items():
        stack.enter_context(patch(f"toral.search.{name}", value))
    return stack


def _are_alike(first: Any, second: Any) -> bool:
    """Lists of candidates are compared by their periods."""
    periods = ([c.period for c in r] if isinstance(r, list) else r for r in (first, second))
    return np.array_equal(*periods)


def _usual(source: Source, names: list[str]) -> tuple[str, Outcome, set[str]]:
    """The case's name and outcome, and the rules that had a say in it."""
    active = set[str]()

    def watched(name: str, rule: Rule) -> Callable:
        path = f"toral.search.{rule.probe}"
        usual = resolve_name(path)

        def call(*arguments: Any, **keywords: Any) -> Any:
            result = usual(*arguments, **keywords)
            with patch(path, usual), _without(rule):
                other = None if name in active else resolve_name(path)(*arguments, **keywords)
            if name not in active and not (result is other or _are_alike(result, other)):
                active.add(name)
            return result

        return call

    with ExitStack() as stack:
        for name in (name for name in names if not RULES[name].proposer):
            stack.enter_context(
                patch(f"toral.search.{RULES[name].probe}", watched(name, RULES[name]))
            )
        label, case = _case(source)
        outcome, proposers = _fit(case)
    return label, outcome, active | {name for name in names if RULES[name].proposer in proposers}


def _ablated(source: Source, name: str) -> Outcome:
    with _without(RULES[name]):
        return _fit(_case(source)[1])[0]


def _is_worse(first: Outcome, second: Outcome) -> bool:
    """In error, by half and a degree; or else in its count."""
    if max(first[1], second[1]) > 1.5 * min(first[1], second[1]) + 1:
        return first[1] > second[1]
    return first[0] > second[0]


def _listed(labels: list[str]) -> str:
    return "; ".join(label + f" ×{n}" * (n > 1) for label, n in Counter(labels).items())


def rules(options: argparse.Namespace) -> Table:
    """The cases that get worse or better without each rule: in count, or in error by half."""
    names, sources = [n for n in RULES if re.search(options.rules, n)], list(_sources(options))
    usual = Parallel(-1)(delayed(_usual)(source, names) for source in sources)
    yield ["Without", f"Had a say, of {len(sources)}", "Worse", "Better"]
    for name in names:
        touched = [j for j, (_, _, active) in enumerate(usual) if name in active]
        found = Parallel(-1)(delayed(_ablated)(sources[j], name) for j in touched)
        pairs = [(*usual[j][:2], outcome) for j, outcome in zip(touched, found, strict=True)]
        worse = [label for label, before, after in pairs if _is_worse(after, before)]
        better = [label for label, before, after in pairs if _is_worse(before, after)]
        yield [name, str(len(touched)), _listed(worse), _listed(better)]
