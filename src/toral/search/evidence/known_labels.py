"""Do the rows depend on an angle that was measured?

The null is that the labels belong to other rows. Points have theirs shuffled, and a series has them
shifted round in time, which keeps their own memory. A steady rhythm would only be
turned by that, so they are also shifted within a few long runs.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from toral.model.space import leading_eigenvectors
from toral.search.evidence.monte_carlo import monte_carlo_p_value

N_COMPONENTS = 256  # principal components with which the labels are correlated
N_RUNS = 12  # of a series, unless each would hold under a turn
MAX_ROWS = 2048
_DRAWS_IN_BATCH, _MAX_BATCHES = 200, 10

Reordering = Callable[[np.random.Generator], NDArray[np.intp]]  # gives (draws, rows)


def shuffles(groups: NDArray[np.intp]) -> Reordering:
    """Within each group."""
    order = np.argsort(groups, kind="stable")

    def draw(rng: np.random.Generator) -> NDArray[np.intp]:
        shuffled = np.argsort(groups + rng.random((_DRAWS_IN_BATCH, len(groups))), axis=1)
        return shuffled[:, np.argsort(order)]

    return draw


def shifts(turns: NDArray[np.float64]) -> Reordering:
    n, rows = len(turns), np.arange(len(turns))
    n_turns = int(np.ptp(np.unwrap(turns, period=1)))
    runs = rows * int(np.clip(n_turns, 1, N_RUNS)) // n
    lengths = np.bincount(runs)
    starts = (lengths.cumsum() - lengths)[runs]

    def draw(rng: np.random.Generator) -> NDArray[np.intp]:
        within = rng.integers(lengths, size=(_DRAWS_IN_BATCH, len(lengths)))[:, runs]
        overall = rng.integers(n, size=(_DRAWS_IN_BATCH, 1))
        return np.asarray((starts + (rows + within) % lengths[runs] + overall) % n)

    return draw


def p_value(features: NDArray, turns: NDArray[np.float64], reorder: Reordering, seed: int) -> float:
    """The statistic is the labels' variance that ridge regression on the features explains."""
    scores, phasors = _ridge_scores(features), np.exp(2j * np.pi * turns)
    labels = np.array([phasors.real, phasors.imag], np.float32)

    def explained(orders: NDArray[np.intp]) -> NDArray[np.float64]:
        return np.asarray(np.square(labels[:, orders] @ scores).sum(axis=(0, 2)), float)

    def null(batch: int) -> NDArray[np.float64]:
        return -explained(reorder(np.random.default_rng([seed, batch])))

    observed = float(explained(np.arange(len(turns))[None])[0])
    return monte_carlo_p_value(-observed * (1 - 1e-5), null, _MAX_BATCHES)


def _ridge_scores(features: NDArray) -> NDArray[np.float32]:
    """Principal components, each scaled so that its square is a ridge regression's hat matrix."""
    centred = features - features.mean(axis=0)
    centred /= centred.std(axis=0) + 1e-12 * np.abs(features).max(axis=0) + 1e-300
    if len(centred) < centred.shape[1]:
        powers, units = leading_eigenvectors(centred @ centred.T, N_COMPONENTS)
    else:
        powers, axes = leading_eigenvectors(centred.T @ centred, N_COMPONENTS)
        units = centred @ axes / np.sqrt(powers)
    return np.asarray(units * np.sqrt(powers / (powers + powers.sum() / max(len(powers), 1))), "f4")
