"""`validate`: how often it sees an angle in new rows that have it, and in rows that do not."""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
import shapes
from cases import raw
from draws import LEVELS, each
from scipy.signal import lfilter
from sections import Table
from series import RHYTHMS, heading_calcium, heading_cells
from shapes import Rng, log_uniform
from uneven import WITH_PERIODS, noise_at

from toral import TemporalCoordinates, ToroidalCoordinates

N_NULLS = 10  # for each fitted model


def _shifted(X: np.ndarray, rng: Rng) -> np.ndarray:
    return np.column_stack([np.roll(column, rng.integers(len(X))) for column in X.T])


def _shuffled(X: np.ndarray, rng: Rng) -> np.ndarray:
    return rng.permuted(X, axis=0)


def _red_noise(X: np.ndarray, rng: Rng) -> np.ndarray:
    noise = lfilter([1], [1, 1 / log_uniform(rng, 1, 100) - 1], rng.normal(size=X.shape), axis=0)
    return X.mean(axis=0) + X.std(axis=0) * noise / noise.std(axis=0)


# For each kind: what draws its rows, its estimator, and what takes the angle out of new rows.
KINDS: dict[str, tuple[Callable, type, Callable]] = {
    "noisy circle; shuffled": (shapes.WITH_CIRCLES["noisy circle"], ToroidalCoordinates, _shuffled),
    "2-torus; shuffled": (shapes.WITH_CIRCLES["2-torus"], ToroidalCoordinates, _shuffled),
    "2-torus; red noise": (shapes.WITH_CIRCLES["2-torus"], ToroidalCoordinates, _red_noise),
    "heading as points; shifted": (heading_calcium, ToroidalCoordinates, _shifted),
    "heading, spikes; shifted": (heading_cells, TemporalCoordinates, _shifted),
    "heading, Gaussian; shifted": (heading_calcium, TemporalCoordinates, _shifted),
    "drifting sine; red noise": (RHYTHMS["drifting sine"], TemporalCoordinates, _red_noise),
    "pulse; red noise": (RHYTHMS["pulse"], TemporalCoordinates, _red_noise),
}
STAR = "sparse sawtooth; red noise"


def _p_values(kind: str, rng: Rng) -> list[float]:
    """Of the first angle: in the second half of the rows, and then in that without the angle."""
    if kind == STAR:
        times, X, _ = WITH_PERIODS["sawtooth, sparse"](rng)
        model = TemporalCoordinates().fit(X[::2], times=times[::2])
        validate, new = partial(model.validate, times=times[1::2]), X[1::2]
        nulls = (noise_at("damped random walk", times[1::2], rng) for _ in range(N_NULLS))
    else:
        draw, estimator, spoil = KINDS[kind]
        old, new = np.array_split(draw(rng)[0], 2)
        validate = (model := estimator().fit(old)).validate
        nulls = (spoil(new, rng) for _ in range(N_NULLS))
    return [validate(rows)["p"][0] for rows in (new, *nulls)] if model.n_components_ else []


def _row(name: str, found: list[list[float]]) -> list[str]:
    p_values = np.array([own for own in found if own])
    seen, nulls = f"{np.sum(p_values[:, 0] < 0.05)} of {len(p_values)}", p_values[:, 1:]
    return [name, seen, f"{nulls.size:,}", *(f"{np.mean(nulls < level):.1%}" for level in LEVELS)]


def validation(options: argparse.Namespace) -> Table:
    """Models that found an angle in half of the rows, on the other half: whole, and spoilt."""
    yield ["Kind; how it is spoilt", "Seen", "Spoilt", *(f"p < {level}" for level in LEVELS)]
    for kind, found in each(options, [*KINDS, STAR], _p_values):
        yield _row(kind, found)
    if options.data:
        cases = {case.name: case.points for case in raw(options.data) if "direction" in case.name}
        model, rng = (
            TemporalCoordinates().fit(cases["head direction wake"]),
            np.random.default_rng(options.seed),
        )
        for state in ("rem", "slow wave"):
            X = cases[f"head direction {state}"]
            nulls = (_shifted(X, rng) for _ in range(N_NULLS * options.draws))
            found = [model.validate(rows)["p"][0] for rows in (X, *nulls)]
            yield _row(f"waking head direction, on {state}; shifted", [found])
