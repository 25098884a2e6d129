"""Fresh draws of each kind of data, shared among the cores."""

import argparse
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import binom
from sections import Table

Trial = Callable[[str, np.random.Generator], Any]
LEVELS = (0.01, 0.05)


def _quietly(trial: Trial, kind: str, seed: list[int]) -> Any:
    warnings.simplefilter("ignore")
    return trial(kind, np.random.default_rng(seed))


def each(
    options: argparse.Namespace, kinds: Sequence[str], trial: Trial, draws: int | None = None
) -> Iterator[tuple[str, list[Any]]]:
    for kind in kinds:
        seeds = (
            [options.seed, zlib.crc32(kind.encode()), n] for n in range(draws or options.draws)
        )
        yield kind, Parallel(-1)(delayed(_quietly)(trial, kind, seed) for seed in seeds)


def alarms(options: argparse.Namespace, kinds: Sequence[str], least_p_value: Trial) -> Table:
    """A count is marked, and the run fails, if the level would give it less than once in 100."""
    yield ["Kind", "Draws", *(f"p ≤ {level}" for level in LEVELS)]
    total = np.zeros(len(LEVELS), int)
    for kind, p_values in each(options, kinds, least_p_value, 2 * options.draws):
        counts = np.less_equal.outer(p_values, LEVELS).sum(axis=0)
        beyond = binom.sf(counts - 1, len(p_values), LEVELS) < 0.01
        options.failed |= bool(beyond.any())
        total += counts
        cells = (f"**{n}**" if over else str(n) for n, over in zip(counts, beyond, strict=True))
        yield [kind, str(len(p_values)), *cells]
    count = 2 * options.draws * len(kinds)
    yield ["all", str(count), *(f"{n} ({n / count:.1%})" for n in total)]
