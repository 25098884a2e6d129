"""Whether two angles are the same circle, and whether one is a function of others."""

import numpy as np
from numpy.typing import NDArray

from toral.geometry.neighbors import nearest
from toral.model.fourier import fit_series, fourier_modes, supported_order, waves
from toral.model.runs import compared_rows

# Mean cosines between two angles, after the best sign and offset.
MIN_COSINE_RELATED = 0.5  # midway from chance to certainty: they go round the same hole
MIN_COSINE_SAME = 0.75  # and one can stand in for the other
# Of an angle's phasor, from which it is a function of other angles. Noise in both keeps a harmonic
# from 1, and coupled angles, such as neighbouring torsions, predict part of each other.
MIN_PREDICTED_VARIANCE = 0.45
N_SECTORS = 24  # of an angle's density; finer detail tells where a row is, and not its angle
N_PREDICTING_NEIGHBORS = 6
MAX_ORDER = 8  # of the Fourier series by which angles predict another


def agreement(first: NDArray[np.float64], second: NDArray[np.float64]) -> tuple[float, int]:
    """The mean cosine between two angles after the best offset and sign, and that sign."""
    rows = compared_rows(len(first))
    first, second = first[rows], second[rows]
    weights = _inverse_density(first) + _inverse_density(second)
    sums = [abs(weights @ np.exp(2j * np.pi * (first - sign * second))) for sign in (1, -1)]
    return max(sums) / weights.sum(), 1 - 2 * int(np.argmax(sums))


def same_class(first: NDArray[np.float64], second: NDArray[np.float64]) -> bool:
    return agreement(first, second)[0] > MIN_COSINE_SAME


def related(first: NDArray[np.float64], second: NDArray[np.float64]) -> bool:
    return agreement(first, second)[0] > MIN_COSINE_RELATED


def is_function_of(turns: NDArray[np.float64], known: NDArray[np.float64]) -> bool:
    """Whether an angle is a combination of the `known` (n, k), or any smooth function of them."""
    rows = compared_rows(len(turns))
    turns, known = turns[rows], known[rows]
    weights = _inverse_density(turns)
    predicted = max(_by_series(turns, known, weights), _by_neighbors(turns, known, weights))
    return predicted > MIN_PREDICTED_VARIANCE


def _by_series(turns: NDArray, known: NDArray, weights: NDArray) -> float:
    """The adjusted R² of the angle's phasor."""
    modes = fourier_modes(known.shape[1], supported_order(len(turns), known.shape[1], MAX_ORDER))
    phasors = np.c_[np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)]
    errors = np.square(phasors - fit_series(phasors, known, modes, weights)(known)).sum(axis=1)
    spent = (2 * len(modes) + 1) * (weights @ weights) / weights.sum() ** 2
    return float(1 - weights @ errors / weights.sum() / max(1 - spent, 1 / 2))


def _by_neighbors(turns: NDArray, known: NDArray, weights: NDArray) -> float:
    """Rows with nearly the same known angles show a function that is too sharp for a series."""
    blurred = known + (np.random.default_rng(0).random(known.shape) - 1 / 2) / N_SECTORS
    placed = waves(blurred, np.eye(known.shape[1], dtype=np.int64))
    around = nearest(placed, placed, 1 + N_PREDICTING_NEIGHBORS)[0][:, 1:]
    pairs = weights[:, None] * weights[around]
    return float((pairs * np.cos(2 * np.pi * (turns[:, None] - turns[around]))).sum() / pairs.sum())


def _inverse_density(turns: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights under which an angle is uniform, so that where it stands still counts for little."""
    mean = np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi)
    sectors = np.rint((turns - mean) * N_SECTORS).astype(np.intp) % N_SECTORS
    return 1 / np.bincount(sectors)[sectors]
