"""How right the automatic estimator is, and how fast, beside DREiMac. Prints Markdown.

    make accuracy ARGS="--data FOLDER"

Exits 1 if more than 5% of the data sets without circles raise an alarm.
"""

import argparse
import contextlib
import io
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import shapes
from cases import Case, recorded, simulated
from isolation import timed
from sections import Table, print_section

from toral import SparseToroidalCoordinates, ToroidalCoordinates, datasets

Options = argparse.Namespace

LANDMARKS = 400
ALPHA = 0.05


def cases(options: Options) -> list[Case]:
    return [*(recorded(options.data) if options.data else []), *simulated()]


def dreimac_angles(case: Case, standard_range: bool) -> np.ndarray | None:
    """None if it refuses. A data set with fewer rows than landmarks uses them all."""
    from dreimac import ToroidalCoords

    with contextlib.redirect_stdout(io.StringIO()):
        coordinates = ToroidalCoords(case.points, min(LANDMARKS, len(case.points)))
        try:
            found = coordinates.get_coordinates(
                cocycle_idxs=list(range(case.k)), standard_range=standard_range
            )
        except Exception:  # it raises nothing more specific
            return None
    return np.transpose(found)


def known(options: Options) -> Table:
    """Error of the worst angle in degrees, told the number of circles; the count when not told.

    DREiMac has 400 landmarks, by default and with standard_range=False, and the second is timed.
    """
    yield ["Case", "Rows × columns", "Circles", "Found", "Toral", "DREiMac", "Forced", "Time"]
    ours, theirs = [], []
    for case in cases(options):
        model = ToroidalCoordinates()
        ours.append(timed(partial(model.fit, case.points)))
        theirs.append(timed(partial(dreimac_angles, case, False)))
        peers = [dreimac_angles(case, standard) for standard in (True, False)]
        yield [
            case.name,
            "{:,} × {:,}".format(*case.points.shape),
            str(case.k),
            str(model.n_components_),
            f"{case.error(ToroidalCoordinates(case.k).fit_transform(case.points)):.1f}",
            *("refuses" if found is None else f"{case.error(found):.1f}" for found in peers),
            f"{ours[-1]:.2f} s / {theirs[-1]:.2f} s",
        ]
    yield ["median", *[""] * 6, f"{np.median(ours):.2f} s / {np.median(theirs):.2f} s"]


def stages(options: Options) -> Table:
    """Error in degrees as each stage is added, told the number of circles."""
    models: dict[str, Callable] = {
        "Paper's pipeline": partial(SparseToroidalCoordinates, landmarks=LANDMARKS),
        "+ density": partial(ToroidalCoordinates, view="raw", refine=False),
        "+ views": partial(ToroidalCoordinates, refine=False),
        "+ refinement": ToroidalCoordinates,
    }
    yield ["Case", *models]
    for case in cases(options):
        row = [case.name]
        for model in models.values():
            try:
                row.append(f"{case.error(model(case.k).fit_transform(case.points)):.1f}")
            except ValueError:
                row.append("refuses")
        yield row


def empty(options: Options) -> Table:
    """Data sets without circles in which some angle has a p-value under each level."""
    levels, total = (0.01, ALPHA, 0.2), np.zeros(3, int)
    yield ["Kind", "Data sets", *(f"p ≤ {level}" for level in levels)]
    for number, kind in enumerate(shapes.EMPTY_KINDS):
        alarms = np.zeros(3, int)
        for draw in range(options.draws):
            X = shapes.without_circles(kind, np.random.default_rng([options.seed, number, draw]))
            alarms += [ToroidalCoordinates(alpha=a).fit(X).n_components_ > 0 for a in levels]
        total += alarms
        yield [kind, str(options.draws), *map(str, alarms)]
    count = options.draws * len(shapes.EMPTY_KINDS)
    options.failed = total[1] > ALPHA * count
    yield ["all", str(count), *(f"{n} ({n / count:.1%})" for n in total)]


def circles(options: Options) -> Table:
    """Simulated data with circles, of random size, dimension and noise; the count is not given."""
    yield ["Kind", "Count right", "Too few", "Too many", "Median error", "Largest error"]
    for number, (kind, generate) in enumerate(shapes.WITH_CIRCLES.items()):
        excess, errors = [], []
        for draw in range(options.draws):
            rng = np.random.default_rng([options.seed, number, draw])
            case = Case(kind, *generate(rng), hexagonal=kind == "grid cells")
            angles = ToroidalCoordinates().fit_transform(case.points)
            excess.append(np.sign(angles.shape[1] - case.k))
            errors += [] if excess[-1] else [case.error(angles)]
        counts = (str(excess.count(sign)) for sign in (0, -1, 1))
        yield [kind, *counts, *(f"{q:.1f}" for q in np.quantile(errors or [90], [0.5, 1]))]


def large(_: Options) -> Table:
    """A flat 2-torus in 20 dimensions."""
    yield ["Rows", "fit", "transform", "Error"]
    for n in (10_000, 1_000_000):
        X, true = datasets.torus(n, n_components=2, n_features=20, random_state=0)
        model = ToroidalCoordinates()
        times = timed(partial(model.fit, X)), timed(partial(model.transform, X))
        error = Case("", X, true).error(model.transform(X))
        yield [f"{n:,}", *(f"{seconds:.2f} s" for seconds in times), f"{error:.1f}"]


BENCHMARKS = {f.__name__: f for f in (known, stages, empty, circles, large)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    parser.add_argument("--data", type=Path, help="the folder of recordings")
    parser.add_argument("--draws", type=int, default=40, help="data sets of each simulated kind")
    parser.add_argument("--seed", type=int, default=int(time.time()), help="by default, a new one")
    options = parser.parse_args(namespace=Options(failed=False))
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark named {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    warm_up = Case("", *datasets.torus(1000, n_components=2))
    ToroidalCoordinates().fit_transform(warm_up.points)
    dreimac_angles(warm_up, False)
    print(f"Seed {options.seed}.")
    for name in options.names or BENCHMARKS:
        print_section(BENCHMARKS[name], options)
    return int(options.failed)


if __name__ == "__main__":
    sys.exit(main())
