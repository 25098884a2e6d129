"""What halving and doubling each threshold does to a panel of simulated cases."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import series
import shapes
from cases import Case
from joblib import Parallel, delayed
from sections import Table

from toral import TemporalCoordinates, ToroidalCoordinates
from toral.model import thresholds as module

_FIRST_IN_TIME = "CHANNELS"
_MOST_ROWS = 1200, 6000  # of the points and of the series, to keep the panel quick
_SHARES = (
    "DENSE", "PREDICTED", "RESOLVED", "CLOSED", "LOOP", "PLANAR", "QUIET", "FAITHFUL", "REPEATS",
)  # fmt: skip
_RATIOS = ("LONG_BAR", "SPARSE", "ROUGHER")


def _panel(seed: int, in_time: bool) -> Iterator[Case]:
    rng, rows = np.random.default_rng(seed), slice(_MOST_ROWS[in_time])
    if in_time:
        draws = series.RHYTHMS | {"spikes": series.heading_cells, "bump": series.heading_calcium}
        empty = {k: series.without_cycles(k, rng) for k in ("red", "steps", "cells on a plane")}
    else:
        kinds = ("expression", "uneven circle", "2-torus", "doughnut", "outliers", "turntable")
        draws = {kind: shapes.WITH_CIRCLES[kind] for kind in (*kinds, "head direction")}
        kinds = ("sphere", "three to eight clusters", "horseshoe", "helix", "place cells")
        empty = {kind: shapes.without_circles(kind, rng, (200, 600)) for kind in kinds}
    for kind, draw in draws.items():
        yield Case(kind, *(part[rows] for part in draw(rng)))
    for kind, X in empty.items():
        yield Case(kind, X[rows], np.zeros((0, 0)))


def _moved(name: str, usual: float, factor: float) -> float:
    if name in _SHARES:
        return usual * factor / (usual * factor + 1 - usual)
    return 1 + (usual - 1) * factor if name in _RATIOS else type(usual)(usual * factor)


def _outcomes(seed: int, in_time: bool, name: str, factor: float) -> dict[str, tuple[int, float]]:
    """Each case's count and error."""
    warnings.simplefilter("ignore")
    usual, found = getattr(module, name), {}
    setattr(module, name, _moved(name, usual, factor))
    try:
        for case in _panel(seed, in_time):
            model = (TemporalCoordinates if in_time else ToroidalCoordinates)(n_jobs=1)
            angles = model.fit_transform(case.points)
            found[case.name] = angles.shape[1], case.error(angles) if case.k else 0
    finally:
        setattr(module, name, usual)
    return found


def thresholds(options: argparse.Namespace) -> Table:
    """The cases whose count changes, or whose error changes by half and a degree.

    There are 12 sets of points for the first thresholds, and 10 recordings for those of time.
    Of a share of a half or more, the odds change; of a ratio, its excess over 1.
    """
    names = [name for name in vars(module) if name.isupper()]
    in_time = {name: names.index(name) >= names.index(_FIRST_IN_TIME) for name in names}
    usual = [_outcomes(options.seed, kind, names[0], 1) for kind in (False, True)]
    jobs = (delayed(_outcomes)(options.seed, in_time[n], n, f) for n in names for f in (0.5, 2))
    results, steady = Parallel(-1, return_as="generator")(jobs), []
    yield ["Threshold", "Value", "Halved", "Doubled"]
    for name in names:
        changes = [
            ", ".join(
                kind
                for kind, (count, error) in next(results).items()
                for before, old in [usual[in_time[name]][kind]]
                if count != before or max(error, old) > 1.5 * min(error, old) + 1
            )
            for _ in range(2)
        ]
        if any(changes):
            yield [f"`{name}`", f"{getattr(module, name):.3g}", *changes]
        else:
            steady.append(name)
    yield [f"the other {len(steady)} of {len(names)}", "", "", ""]
