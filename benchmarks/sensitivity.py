"""What halving and doubling each constant of the search and the model does to a panel of cases."""

import argparse
import ast
import importlib
import inspect
import pkgutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import series
import shapes
from cases import Case
from joblib import Parallel, delayed
from sections import Table

from toral import TemporalCoordinates, ToroidalCoordinates
from toral.search.evidence.table import Test

_POINTS = (
    "expression", "uneven circle", "doughnut", "outliers", "turntable", "few directions",
    "faint rotors",
)  # fmt: skip
_POINTS_WITHOUT = ("sphere", "three to eight clusters", "folded sheet", "place cells", "dropouts")
_SERIES = (
    "steady sine", "loud harmonic", "four turns", "beat under hum", "day and week", "knocking",
    "heading, spikes", "heading on a drift", "uneven laps", "waxing bump", "halts", "ectopic beats",
    "gain changes",
)  # fmt: skip
_DECODED = ("expression", "uneven laps")  # again, with the angle known in the first half
_SERIES_WITHOUT = ("smoothed", "a few events", "one channel lags", "cells on a plane")
_MOST_POINTS, _MOST_ROWS = 800, 3000  # to keep the panel quick

Outcome = tuple[int, float]  # the count, and the error


@cache
def _panel(seed: int) -> list[Case]:
    rng, none, cases = np.random.default_rng(seed), np.zeros((0, 0)), []
    for kind in _POINTS:
        cases.append(Case(kind, *(part[:_MOST_POINTS] for part in shapes.WITH_CIRCLES[kind](rng))))
    for kind in _POINTS_WITHOUT:
        cases.append(Case(kind, shapes.without_circles(kind, rng, (200, 400)), none))
    for kind in _SERIES:
        X, angles = series.WITH_CYCLES[kind](rng)
        cases.append(Case(kind, X[:_MOST_ROWS], angles[:_MOST_ROWS], rate=1))
    for kind in _SERIES_WITHOUT:
        cases.append(Case(kind, series.without_cycles(kind, rng)[:_MOST_ROWS], none, rate=1))
    return cases + [replace(c, name=f"{c.name}, known") for c in cases if c.name in _DECODED]


@cache
def _modules() -> list[ModuleType]:
    packages = map(importlib.import_module, ("toral.search", "toral.model"))
    found = (pkgutil.walk_packages(p.__path__, f"{p.__name__}.") for p in packages)
    return [importlib.import_module(module.name) for some in found for module in some]


def _assignments() -> Iterator[list[tuple[str, str]]]:
    """The module and the names of the numbers in each assignment at the top of a module."""
    for module in _modules():
        for statement in ast.parse(inspect.getsource(module)).body:
            targets = ast.walk(statement.targets[0]) if isinstance(statement, ast.Assign) else ()
            names = (target.id for target in targets if isinstance(target, ast.Name))
            yield [(module.__name__, name) for name in names if _value(module.__name__, name)]


def constants(compiled: bool = False) -> list[tuple[str, str]]:
    """Those that can be varied; or else those that are compiled into a kernel.

    A kernel keeps the value that it was compiled with, and trusts it for the size of its arrays.
    """
    kernels = (f.py_func for m in _modules() for f in vars(m).values() if hasattr(f, "py_func"))
    read = {(f.__module__, name) for f in kernels for name in f.__code__.co_names}
    return [c for some in _assignments() if bool(read & set(some)) == compiled for c in some]


def _value(module: str, name: str) -> float:
    """That of a number, or the weight of a test; otherwise 0."""
    value = getattr(sys.modules[module], name)
    return value.weight if isinstance(value, Test) else value if type(value) in (int, float) else 0


def _moved(usual: Any, factor: float) -> Any:
    if isinstance(usual, Test):
        return Test(usual.name, usual.null, usual.weight * factor)
    if isinstance(usual, int):
        return round(usual * factor) or usual
    if 0.5 <= usual < 1:
        return usual * factor / (usual * factor + 1 - usual)
    return 1 + (usual - 1) * factor if 1 < usual < 2 else usual * factor


@contextmanager
def _changed(module: str, name: str, factor: float) -> Iterator[None]:
    """Also in the modules that import it. A simulated null that depends on it is made anew."""
    users = [m for m in _modules() if hasattr(m, name)]
    usual = getattr(sys.modules[module], name)
    users = [user for user in users if getattr(user, name) is usual]

    def assign(value: Any) -> None:
        for user in users:
            setattr(user, name, value)
        if module.endswith("planes") or name == "_BATCH":
            for function in (f for m in _modules() for f in vars(m).values()):
                getattr(function, "cache_clear", lambda: None)()

    assign(_moved(usual, factor))
    try:
        yield
    finally:
        assign(usual)


def _outcome(case: Case) -> Outcome:
    warnings.simplefilter("ignore")
    model = (TemporalCoordinates if case.rate else ToroidalCoordinates)(n_jobs=1)
    try:
        known = None
        if case.name.endswith("known"):
            known = np.where(
                np.arange(len(case.angles))[:, None] < len(case.angles) / 2, case.angles, np.nan
            )
        angles = model.fit_transform(case.points, known=known)
    except (ValueError, IndexError, ZeroDivisionError):
        return -1, 0
    return angles.shape[1], case.error(angles) if case.k else 0


def _traced(case: Case) -> tuple[Outcome, set[str]]:
    """With the names in every function that the fit ran, since no other constant can change it."""
    codes = set()
    sys.setprofile(lambda frame, *_: codes.add(frame.f_code))
    try:
        outcome = _outcome(case)
    finally:
        sys.setprofile(None)
    return outcome, {name for code in codes for name in code.co_names}


def _outcomes(
    seed: int, constant: tuple[str, str], factor: float, cases: list[int]
) -> list[Outcome]:
    _modules()
    with _changed(*constant, factor):
        return [_outcome(_panel(seed)[j]) for j in cases]


def _differ(first: Outcome, second: Outcome) -> bool:
    low, high = sorted((first[1], second[1]))
    return first[0] != second[0] or high > 1.5 * low + 1


def thresholds(options: argparse.Namespace) -> Table:
    """The cases whose count changes, or whose error changes by half and a degree.

    There are 13 sets of points and 18 recordings. Of a share of a half or more, the odds change;
    of a ratio under 2, its excess over 1.
    """
    panel, every = _panel(options.seed), constants()
    usual, names_read = zip(*map(_traced, panel), strict=True)
    readers = {c: [j for j, names in enumerate(names_read) if c[1] in names] for c in every}
    jobs = (delayed(_outcomes)(options.seed, c, f, readers[c]) for c in every for f in (0.5, 2))
    results, n_steady = Parallel(-1, return_as="generator")(jobs), 0
    yield ["Constant", "In", "Value", "Halved", "Doubled"]
    for constant in every:
        changes = [
            "; ".join(panel[j].name for j, outcome in pairs if _differ(outcome, usual[j]))
            for pairs in (zip(readers[constant], next(results), strict=True) for _ in range(2))
        ]
        if any(changes):
            module, name = constant
            yield [f"`{name}`", module.rpartition(".")[2], f"{_value(*constant):.3g}", *changes]
        else:
            n_steady += bool(readers[constant])
    unread = [f"`{name}`" for (_, name), cases in readers.items() if not cases]
    yield [f"{n_steady} more of the {len(every)}", "", "", "", ""]
    yield [f"read by no case: {', '.join(unread)}", "", "", "", ""]
    fixed = [f"`{name}`" for _, name in constants(compiled=True)]
    yield [f"compiled in, and not varied: {', '.join(fixed)}", "", "", "", ""]
