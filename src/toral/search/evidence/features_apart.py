"""Do new rows follow a fitted model's angles, better than they would with independent features?

The statistic is the covariance of the rows with the fitted tuning curves, at the angles that the
model gives them. Each surrogate keeps every feature's own values, but parts the features from each
other; and the model gives it angles anew, so their fit to the same rows is allowed for.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from toral.model.tuning_curves import marginal_curve
from toral.runtime.threads import parallel_map
from toral.search.dependence import MIN_STANDARD_ERRORS, NEGLIGIBLE_SCATTER

N_SURROGATES = 19  # so that the rows beat them all by chance once in twenty
TAIL_FREEDOM = 4  # fewer than their number gives, since their law may be skewed
_CURVE_POINTS = 128


@dataclass(frozen=True)
class NewRows:
    values: NDArray  # as the model takes them
    members: Sequence[NDArray[np.intp]]  # the rows of each group, within which features are parted
    # From such values to their angles in turns; and to themselves, centred and on one scale.
    infer: Callable[[NDArray], tuple[NDArray[np.float64], NDArray[np.float64]]]
    predict: Callable[[NDArray], NDArray]  # from angles to the mean row, on that scale
    in_time: bool


def p_values(rows: NewRows, angles: Sequence[int]) -> list[float]:
    turns, scores = rows.infer(rows.values)
    grid = (np.arange(_CURVE_POINTS) + 1 / 2) / _CURVE_POINTS
    curves = [marginal_curve(rows.predict, turns.shape[1], j, grid) for j in angles]
    shifts = rows.in_time or _neighbours_are_alike(scores - rows.predict(turns), scores)

    def covariances(turns: NDArray, scores: NDArray) -> list[float]:
        nodes = (turns[:, angles].T % 1 * _CURVE_POINTS).astype(np.intp) % _CURVE_POINTS
        means = (curve[at] for curve, at in zip(curves, nodes, strict=True))
        return [np.vdot(np.nan_to_num(scores), f - f.mean(axis=0)) for f in means]

    null = parallel_map(
        lambda seed: covariances(*rows.infer(_surrogate(rows, shifts, seed))), range(N_SURROGATES)
    )
    return list(map(_p_value, covariances(turns, scores), np.transpose(null)))


def _neighbours_are_alike(residuals: NDArray, scores: NDArray) -> bool:
    """Beyond what their angles say, so that points which were merely sorted are not."""
    residuals = residuals - residuals.mean(axis=0)
    chance = MIN_STANDARD_ERRORS * np.square(residuals).sum() / np.sqrt(residuals.size)
    least = max(chance, NEGLIGIBLE_SCATTER**2 * np.square(scores).sum())
    return bool(np.vdot(residuals[1:], residuals[:-1]) > least)


def _surrogate(rows: NewRows, shifts: bool, seed: int) -> NDArray:
    """Each feature is shuffled; or is shifted round, and so keeps its own course."""
    rng, parted = np.random.default_rng(seed), np.empty_like(rows.values)
    for members in rows.members:
        own, n = rows.values[members], len(members)
        if shifts:
            sources = (np.arange(n)[:, None] + rng.integers(n, size=own.shape[1])) % n
            parted[members] = np.take_along_axis(own, sources, axis=0)
        else:
            parted[members] = rng.permuted(own, axis=0)
    return parted


def _p_value(observed: float, null: NDArray[np.float64]) -> float:
    """By its rank among the surrogates; and beyond them all, by Student's law."""
    tail = float(stdtr(TAIL_FREEDOM, (null.mean() - observed) / (null.std(ddof=1) + 1e-100)))
    n_higher = np.count_nonzero(null >= observed - 1e-9 * abs(observed))
    return (n_higher + 1) / (len(null) + 1) if n_higher else tail
