"""Do the rows depend on an angle that was measured?

The null is that the labels belong to other rows. Points have theirs shuffled. A series has the
steps of its labels shifted round in time, which keeps their memory and makes no jump where the ends
meet. That would only turn a steady rhythm, so labels that go one way are also shifted within runs.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from toral.model.crossings import crossings_of
from toral.model.space import leading_eigenvectors
from toral.search.evidence.monte_carlo import monte_carlo_p_value

N_COMPONENTS = 256  # principal components with which the labels are correlated
N_RUNS = 12  # of a series, unless each would hold under a turn
MAX_ROWS = 2048
_DRAWS_IN_BATCH, _MAX_BATCHES = 200, 10

Surrogates = Callable[[np.random.Generator], NDArray[np.float64]]  # gives turns: (draws, rows)


def shuffled(turns: NDArray[np.float64], groups: NDArray[np.intp]) -> Surrogates:
    """Within each group."""
    places = np.argsort(np.argsort(groups, kind="stable"))

    def draw(rng: np.random.Generator) -> NDArray[np.float64]:
        orders = np.argsort(groups + rng.random((_DRAWS_IN_BATCH, len(groups))), axis=1)
        return turns[orders[:, places]]

    return draw


def shifted(turns: NDArray[np.float64]) -> Surrogates:
    n, rows, path = len(turns), np.arange(len(turns)), np.unwrap(turns, period=1)
    twice = np.r_[path, path[1:] + path[-1] - path[0]]
    one_way = crossings_of(turns, np.zeros(n, np.intp)).go_one_way
    runs = rows * int(np.clip(np.ptp(path), 1, N_RUNS)) // n
    lengths = np.bincount(runs)
    starts = (lengths.cumsum() - lengths)[runs]

    def draw(rng: np.random.Generator) -> NDArray[np.float64]:
        order = rows
        if one_way and len(lengths) > 1:
            within = rng.integers(lengths, size=(_DRAWS_IN_BATCH, len(lengths)))[:, runs]
            order = starts + (rows + within) % lengths[runs]
        return np.asarray(twice[order + rng.integers(n - 1, size=(_DRAWS_IN_BATCH, 1))])

    return draw


def p_value(features: NDArray, turns: NDArray, surrogates: Surrogates, seed: int) -> float:
    """The statistic is the labels' variance that ridge regression on the features explains."""
    scores = _ridge_scores(features)

    def explained(labels: NDArray[np.float64]) -> NDArray[np.float64]:
        radians = (2 * np.pi * (labels % 1)).astype(np.float32)
        products = np.array([np.cos(radians), np.sin(radians)]) @ scores
        return np.asarray(np.square(products).sum(axis=(0, 2)), float)

    def null(batch: int) -> NDArray[np.float64]:
        return -explained(surrogates(np.random.default_rng([seed, batch])))

    return monte_carlo_p_value(-float(explained(turns[None])[0]) * (1 - 1e-5), null, _MAX_BATCHES)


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
