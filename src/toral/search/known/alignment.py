"""The frame in which fitted angles best match measured ones."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from toral.geometry.circle import wrap
from toral.runtime.wording import option
from toral.search.evidence import known_labels
from toral.search.evidence.monte_carlo import monte_carlo_p_value

MAX_COEFFICIENT = 2  # in a combination of the fitted angles, which lattice reduction has kept short
MAX_COMBINED = 3  # angles in one combination
MIN_CORRELATION = 0.3  # of the two phasors: with less, the errors are near those of chance
PLAIN_CORRELATION = 0.9  # from which a series needs no test, since a few turns allow few shifts
_BATCHES_TIMES_ALPHA = 0.1


class Alignment(NamedTuple):
    """New angles = matrix @ fitted angles + origin, in turns."""

    matrix: NDArray[np.int64]  # of determinant ±1
    origin: NDArray[np.float64]
    sources: NDArray[np.intp]  # a permutation: the fitted angle that each new one stands for
    errors: NDArray[np.float64]  # the mean that is left for each known angle, in radians


def align(
    turns: NDArray[np.float64], known: NDArray[np.float64], in_time: bool, alpha: float, seed: int
) -> Alignment:
    """Both are in turns, and may hold NaN. The known angles come first in the new frame."""
    k, rows, origins, errors = turns.shape[1], [], [], []
    for j, labels in enumerate(known.T):
        there = ~np.isnan(labels + turns.sum(axis=1))
        rows.append(_best_combination(turns[there], labels[there], j, in_time, alpha, seed))
        gaps = labels[there] - turns[there] @ rows[-1]
        origins.append(np.angle(np.exp(2j * np.pi * gaps).sum()) / (2 * np.pi))
        errors.append(2 * np.pi * np.abs(wrap(gaps - origins[-1])).mean())
    matrix = _completed(np.array(rows))
    sizes = np.abs(matrix)
    sources = linear_sum_assignment((sizes > 0) / sizes.sum(axis=1)[:, None], maximize=True)[1]
    return Alignment(matrix, np.pad(origins, (0, k - len(rows))), sources, np.array(errors))


def _best_combination(
    turns: NDArray, labels: NDArray, column: int, in_time: bool, alpha: float, seed: int
) -> NDArray[np.int64]:
    some = slice(None, None, -(-len(labels) // known_labels.MAX_ROWS))
    turns, labels, trials = turns[some], labels[some], _combinations(turns.shape[1])
    fitted, measured = _standardised(turns @ trials.T), _standardised(labels[:, None])[:, 0].conj()
    correlations = np.abs(measured @ fitted)
    best = float(correlations.max())
    one_group = np.zeros(len(labels), np.intp)
    draw = known_labels.shifted(labels) if in_time else known_labels.shuffled(labels, one_group)

    def null(batch: int) -> NDArray[np.float64]:
        others = _standardised(draw(np.random.default_rng([seed, batch])).T)
        return np.asarray(-np.abs(others.conj().T @ fitted).max(axis=1))

    is_plain = in_time and best >= PLAIN_CORRELATION
    if best < MIN_CORRELATION or not (
        is_plain or monte_carlo_p_value(-best, null, int(_BATCHES_TIMES_ALPHA / alpha) + 1) <= alpha
    ):
        raise ValueError(
            f"Known angle {column + 1} matches none of the model's angles, nor any sum of them: "
            f"the best correlation is {best:.2f}, which is too low or could be chance. Check its "
            f"unit, or decode it with {option('known=...')} in a new fit."
        )
    row = trials[correlations.argmax()]
    if (times := int(np.gcd.reduce(row))) > 1:
        raise ValueError(
            f"Known angle {column + 1} goes round {times} times to the model's once, so no change "
            f"of frame gives it. Check its unit, or decode it with {option('known=...')} in a new "
            "fit."
        )
    return np.asarray(row)


def _standardised(turns: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Centred phasors of unit length, so that two crowded angles do not seem to match."""
    phasors = np.exp(2j * np.pi * turns)
    phasors -= phasors.mean(axis=0)
    return np.asarray(phasors / (np.linalg.norm(phasors, axis=0) + 1e-6))


def _combinations(k: int) -> NDArray[np.int64]:
    """The shortest first, so that they win a tie."""
    values = [c for c in range(-MAX_COEFFICIENT, MAX_COEFFICIENT + 1) if c]
    rows = [
        np.bincount(columns, coefficients, k)
        for count in range(1, min(k, MAX_COMBINED) + 1)
        for columns in combinations(range(k), count)
        for coefficients in product(values, repeat=count)
    ]
    return np.array(sorted(rows, key=lambda row: np.abs(row).sum()), np.int64)


def _completed(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """With further rows that make its determinant ±1: fitted angles as they are, where possible."""
    k = rows.shape[1]
    while _is_primitive(rows):
        if len(rows) == k:
            return rows
        trials = (np.vstack([rows, row]) for row in _combinations(k) if row[row != 0][0] > 0)
        rows = next(filter(_is_primitive, trials), 0 * rows)
    raise ValueError(
        "The known angles do not match separate circles of the model: two match the same one, or "
        "together they go round more than once. Align with fewer of them."
    )


def _is_primitive(rows: NDArray[np.int64]) -> bool:
    """Whether they are part of a basis of the lattice: their minors have no common divisor."""
    minors = [rows[:, columns] for columns in combinations(range(rows.shape[1]), len(rows))]
    return bool(np.gcd.reduce(np.rint(np.linalg.det(minors)).astype(np.int64)) == 1)
