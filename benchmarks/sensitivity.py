"""What halving and doubling each constant of the search and the model does to a panel of cases."""

import argparse
import ast
import importlib
import inspect
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import series
import shapes
import uneven
from cases import Case
from joblib import Parallel, delayed
from sections import Table

import toral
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
_UNEVEN = ("sawtooth, sparse", "eclipses, sparse", "two modes, sparse", "steady sine, regular gaps")
_UNEVEN_WITHOUT = ("damped random walk", "a few flares")
_MOST_POINTS, _MOST_ROWS = 800, 3000  # to keep the panel quick

_MAX_GRID = 32

Constant = tuple[str, str]  # its module, and its name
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
    for kind in _UNEVEN:
        times, X, angles = (part[:_MOST_POINTS] for part in uneven.WITH_PERIODS[kind](rng))
        cases.append(Case(kind, X, angles, rate=1, times=times))
    for kind in _UNEVEN_WITHOUT:
        times = uneven.survey_times(rng)
        cases.append(Case(kind, uneven.noise_at(kind, times, rng), none, rate=1, times=times))
    return cases + [replace(c, name=f"{c.name}, known") for c in cases if c.name in _DECODED]


@cache
def _modules() -> list[ModuleType]:
    packages = map(importlib.import_module, ("toral.search", "toral.model"))
    found = (pkgutil.walk_packages(p.__path__, f"{p.__name__}.") for p in packages)
    names = [module.name for some in found for module in some]
    names += ["toral.inference.sampling"]
    names += ["toral.runtime.lanes"]  # whose width is the number of a rhythm's nodes
    return list(map(importlib.import_module, names))


def _assignments(module: ModuleType) -> Iterator[tuple[list[str], ast.Assign]]:
    """Those at the top of a module, with the names that each assigns."""
    for statement in ast.parse(inspect.getsource(module)).body:
        if isinstance(statement, ast.Assign):
            yield _names_in(statement.targets[0]), statement


def _names_in(tree: ast.AST) -> list[str]:
    return [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]


def constants() -> list[Constant]:
    """Every number, grid of numbers and weight of a test that is not made from other constants."""
    found = []
    for module in _modules():
        for names, statement in _assignments(module):
            parts = getattr(statement.value, "elts", [statement.value])
            is_derived = all(any(name.isupper() for name in _names_in(part)) for part in parts)
            is_enumeration = len(names) > 1 and isinstance(statement.value, ast.Call)
            if not (is_derived or is_enumeration):
                found += [(module.__name__, n) for n in names if _numbers(getattr(module, n))]
    return found


@cache
def _fixed_on_import() -> set[str]:
    """The names that are compiled into a kernel, or that make other constants or defaults."""
    kernels = (f.py_func for m in _modules() for f in vars(m).values() if hasattr(f, "py_func"))
    derivations = [statement.value for m in _modules() for _, statement in _assignments(m)]
    for node in (node for m in _modules() for node in ast.walk(ast.parse(inspect.getsource(m)))):
        if isinstance(node, ast.arguments):
            derivations += node.defaults
        elif isinstance(node, ast.ClassDef):
            derivations += [s.value for s in node.body if isinstance(s, ast.AnnAssign) and s.value]
    return {name for f in kernels for name in f.__code__.co_names} | {
        name for value in derivations for name in _names_in(value)
    }


@cache
def _with_derived(name: str) -> frozenset[str]:
    """A constant's name, and those of all the constants that are made from it."""
    statements = (pair for module in _modules() for pair in _assignments(module))
    derived = {n for names, s in statements if name in _names_in(s.value) for n in names}
    return frozenset({name}.union(*map(_with_derived, derived - {name})))


def _numbers(value: Any) -> list[float]:
    """None if it is no number, grid or test. A long array is a table, and not a grid."""
    value = value.weight if isinstance(value, Test) else value
    values = list(value) if isinstance(value, tuple | np.ndarray) else [value]
    is_numeric = all(isinstance(v, int | float) for v in values)
    return values if is_numeric and any(values) and len(values) <= _MAX_GRID else []


def _moved(usual: Any, factor: float) -> Any:
    if isinstance(usual, Test):
        return Test(usual.name, usual.null, usual.weight * factor)
    if isinstance(usual, tuple):
        return tuple(_moved(value, factor) for value in usual)
    if isinstance(usual, np.ndarray):
        return np.array(_moved(tuple(usual.tolist()), factor))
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
        timed = {} if case.times is None else {"times": case.times}
        angles = model.fit_transform(case.points, known=known, **timed)
    except Exception:  # a constant out of its range may break a fit in any way
        return -1, 0
    return angles.shape[1], case.error(angles) if case.k else 0


def _traced(case: Case) -> tuple[Outcome, set[str]]:
    """With the module of each function that the fit ran, and the names in it."""
    codes = set()
    sys.setprofile(lambda frame, *_: codes.add((frame.f_globals.get("__name__"), frame.f_code)))
    try:
        outcome = _outcome(case)
    finally:
        sys.setprofile(None)
    return outcome, {name for module, code in codes for name in (module, *code.co_names)}


def _outcomes(seed: int, constant: Constant, factor: float, cases: list[int]) -> list[Outcome]:
    if constant[1] in _fixed_on_import():
        return _outcomes_in_a_copy(seed, constant, factor, cases)
    with _changed(*constant, factor):
        return [_outcome(_panel(seed)[j]) for j in cases]


def _outcomes_in_a_copy(
    seed: int, constant: Constant, factor: float, cases: list[int]
) -> list[Outcome]:
    """In a process that imports an edited copy of the package. If it crashes, all cases fail."""
    module, name = sys.modules[constant[0]], constant[1]
    package, lines = Path(toral.__file__).parent, inspect.getsource(module).splitlines()
    end = next(s.end_lineno for names, s in _assignments(module) if name in names)
    value = _moved(getattr(module, name), factor)
    text = f"np.array({value.tolist()})" if isinstance(value, np.ndarray) else repr(value)
    lines.insert(end, f"{name} = {text}")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(package, Path(folder, "toral")))
        (copy / Path(module.__file__).relative_to(package)).write_text("\n".join(lines) + "\n")
        run = subprocess.run(
            [sys.executable, __file__, *map(str, [seed, *cases])],
            env=os.environ | {"PYTHONPATH": folder}, capture_output=True, check=False,
        )  # fmt: skip
    return [(-1, 0)] * len(cases) if run.returncode else json.loads(run.stdout)


def _readers(constant: Constant, names_read: tuple[set[str], ...]) -> list[int]:
    """The cases whose fit may depend on it."""
    module, name = constant
    imported = {n for n in _with_derived(name) if not n.startswith("_")}
    signs = {module, *imported} if name in _fixed_on_import() else {name}
    return [j for j, names in enumerate(names_read) if signs & names]


def _differ(first: Outcome, second: Outcome) -> bool:
    low, high = sorted((first[1], second[1]))
    return first[0] != second[0] or high > 1.5 * low + 1


def _changes(panel: list[Case], usual: tuple[Outcome, ...], found: dict[int, Outcome]) -> str:
    if found and all(count < 0 for count, _ in found.values()):
        return "every fit fails"
    return "; ".join(panel[j].name for j, outcome in found.items() if _differ(outcome, usual[j]))


def thresholds(options: argparse.Namespace) -> Table:
    """The cases whose count changes, or whose error changes by half and a degree.

    There are 13 sets of points and 24 recordings. Of a share of a half or more, the odds change;
    of a ratio under 2, its excess over 1.
    """
    panel = _panel(options.seed)
    every = [c for c in constants() if re.search(options.constants, ".".join(c))]
    usual, names_read = zip(*map(_traced, panel), strict=True)
    readers = {constant: _readers(constant, names_read) for constant in every}
    jobs = (delayed(_outcomes)(options.seed, c, f, readers[c]) for c in every for f in (0.5, 2))
    results, n_steady = Parallel(-1, return_as="generator")(jobs), 0
    yield ["Constant", "In", "Value", "Halved", "Doubled"]
    for constant in every:
        runs = (dict(zip(readers[constant], next(results), strict=True)) for _ in range(2))
        changes = [_changes(panel, usual, found) for found in runs]
        if any(changes):
            module, name = constant
            numbers = _numbers(getattr(sys.modules[module], name))
            value = " to ".join(f"{n:.3g}" for n in dict.fromkeys([numbers[0], numbers[-1]]))
            yield [f"`{name}`", module.rpartition(".")[2], value, *changes]
        else:
            n_steady += bool(readers[constant])
    unread = [f"`{name}`" for (_, name), cases in readers.items() if not cases]
    yield [f"{n_steady} more of the {len(every)}", "", "", "", ""]
    yield [f"read by no case: {', '.join(unread)}", "", "", "", ""]


if __name__ == "__main__":
    seed, *cases = map(int, sys.argv[1:])
    print(json.dumps([_outcome(_panel(seed)[j]) for j in cases], default=float))
