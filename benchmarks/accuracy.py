"""How right the automatic estimators are, beside their peers. Prints Markdown.

    make accuracy ARGS="--data FOLDER"

Exits 1 if some kind of data without a circle raises more alarms than its level allows.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import shapes
from ablation import rules
from cases import Case
from dated import calendar, no_calendar
from decoding import decoding, decoding_recordings, random_labels
from draws import alarms, each
from period_errors import period_errors
from real_data import points, recordings
from sections import Table, print_section
from series import few_turns, in_time, no_cycle
from topology import thin_tori, topology
from uneven import at_uneven_times, light_curves, no_period, no_period_in_gaps, thinned
from validation import validation

from toral import ToroidalCoordinates

Options = argparse.Namespace
Rng = np.random.Generator

SIZES = (12, 16, 24, 36, 50, 100, 200, 400)


def _least_p_value(kind: str, rng: Rng) -> float:
    model = ToroidalCoordinates().fit(shapes.without_circles(kind, rng))
    return float(model.p_values_.min(initial=1))


def no_circle(options: Options) -> Table:
    """Sets of points without a circle in which some angle has a p-value under each level."""
    yield from alarms(options, shapes.EMPTY_KINDS, _least_p_value)


def _scores(kind: str, rng: Rng) -> tuple[int, float, float]:
    case = Case(kind, *shapes.WITH_CIRCLES[kind](rng), hexagonal=kind == "grid cells")
    model = ToroidalCoordinates().fit(case.points)
    angles, deviations = model.transform(case.points), model.uncertainty(case.points)
    if angles.shape[1] != case.k:
        return np.sign(angles.shape[1] - case.k), np.nan, np.nan
    return 0, case.error(angles), case.coverage(angles, deviations)


def circles(options: Options) -> Table:
    """Simulated points of random size, dimension and noise; the count is not given."""
    yield ["Kind", "Count right", "Too few", "Too many", "Median error", "Largest", "Coverage"]
    for kind, scores in each(options, list(shapes.WITH_CIRCLES), _scores):
        excess, errors, covered = np.transpose(scores)
        counts = (str(np.count_nonzero(excess == sign)) for sign in (0, -1, 1))
        quantiles = (f"{q:.1f}" for q in np.nanquantile(errors, [0.5, 1]))
        yield [kind, *counts, *quantiles, f"{np.nanmean(covered):.0%}"]


def _found_at_each_size(kind: str, rng: Rng) -> list[bool]:
    found = []
    for n in SIZES:
        even = "even" in kind
        t = shapes.TURN * (np.arange(n) / n if even else rng.random(n))
        X = np.c_[shapes.circles(t), np.zeros((n, 8))]
        X += rng.normal(0, float(kind.rpartition(" ")[2]), X.shape)
        found.append(ToroidalCoordinates().fit(rng.permutation(X)).n_components_ == 1)
    return found


def power(options: Options) -> Table:
    """How often a unit circle in ten dimensions is found, by the number of points."""
    yield ["Angles, and the noise in each dimension", *map(str, SIZES)]
    kinds = ["even, 0.1", "random, 0.1", "random, 0.2", "random, 0.3"]
    for kind, found in each(options, kinds, _found_at_each_size):
        yield [kind, *(f"{share:.0%}" for share in np.mean(found, axis=0))]


SECTIONS = (
    points, recordings, no_circle, circles, power, no_cycle, in_time, few_turns,
    light_curves, thinned, no_period, no_period_in_gaps, at_uneven_times, topology, thin_tori,
    calendar, no_calendar, period_errors, validation,
    decoding, decoding_recordings, random_labels, rules,
)  # fmt: skip
BENCHMARKS = {section.__name__: section for section in SECTIONS}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    parser.add_argument("--data", type=Path, help="the folder of recordings")
    parser.add_argument("--draws", type=int, default=30, help="of each kind; twice that of nulls")
    parser.add_argument("--seed", type=int, default=int(time.time()), help="by default, a new one")
    parser.add_argument("--rules", default="", help="a pattern, for those to turn off")
    parser.add_argument("--kinds", default="", help="a pattern, for the simulations of rules")
    options = parser.parse_args(namespace=Options(failed=False))
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark named {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    print(f"Seed {options.seed}.")
    for name in options.names or BENCHMARKS:
        print_section(BENCHMARKS[name], options)
    return int(options.failed)


if __name__ == "__main__":
    sys.exit(main())
