"""What a proposer offers, and how two offers are compared."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.geometry.neighbors import nearest
from toral.model import thresholds
from toral.model.series import fit_series, fourier_modes, orders_for, waves

_COMPARED = 1000  # rows
_SECTORS = 24


@dataclass(frozen=True, eq=False)
class Candidate:
    turns: NDArray[np.float64]  # at each point of the graph
    found_by: str  # "plane", "persistence" or "steps"
    view: str
    p_value: float = 1.0
    promise: float = 1.0  # the p-value on the rows that proposed it, which only ranks candidates
    plane: NDArray[np.float64] | None = None  # the same points in a plane that shows it
    closed: bool = False  # its proposer has shown a loop of near points
    closure: float = 0.0  # the share of its energy that no smoothing removes
    flaw: str = ""  # why it is no circle, whatever its p-value

    @property
    def reported(self) -> float:
        """The p-value of its being a circle, which a flaw rules out."""
        return 1.0 if self.flaw else self.p_value

    def is_real(self, alpha: float) -> bool:
        return self.p_value <= alpha and not self.flaw


def columns(candidates: list[Candidate]) -> NDArray[np.float64]:
    return np.column_stack([candidate.turns for candidate in candidates])


def agreement(first: NDArray[np.float64], second: NDArray[np.float64]) -> tuple[float, int]:
    """The mean cosine between two angles after the best offset and sign, and that sign."""
    first, second = first[:_COMPARED], second[:_COMPARED]
    weights = _levelling(first) + _levelling(second)
    sums = [abs(weights @ np.exp(2j * np.pi * (first - sign * second))) for sign in (1, -1)]
    return max(sums) / weights.sum(), 1 - 2 * int(np.argmax(sums))


def same_class(first: NDArray[np.float64], second: NDArray[np.float64]) -> bool:
    return agreement(first, second)[0] > (1 + thresholds.PREDICTED) / 2


def follows(turns: NDArray[np.float64], known: list[Candidate]) -> bool:
    """Whether an angle is a combination of known ones, or any smooth function of them."""
    if not known:
        return False
    own, others = turns[:_COMPARED], columns(known)[:_COMPARED]
    order = orders_for(len(own) / thresholds.ROWS_PER_TERM, len(known), (1, 2, 3, 5, 8))[-1]
    modes, weights = fourier_modes(len(known), order), _levelling(own)
    phasors = np.c_[np.cos(2 * np.pi * own), np.sin(2 * np.pi * own)]
    left = np.square(phasors - fit_series(phasors, others, modes, weights)(others)).sum(axis=1)
    freedom = max(1 - (2 * len(modes) + 1) * (weights @ weights) / weights.sum() ** 2, 0.5)
    by_series = 1 - weights @ left / weights.sum() / freedom
    # Rows with nearly the same angles show a function that is too sharp for the series.
    # They are blurred, as finer detail tells where a row is, and not what its angle is.
    blurred = others + np.random.default_rng(0).uniform(-0.5, 0.5, others.shape) / _SECTORS
    placed = waves(blurred, np.eye(len(known), dtype=np.int64))
    around = nearest(placed, placed, 1 + thresholds.NEIGHBORS // 2)[0][:, 1:]
    pairs = weights[:, None] * weights[around]
    by_neighbors = (pairs * np.cos(2 * np.pi * (own[:, None] - own[around]))).sum() / pairs.sum()
    return bool(max(by_series, by_neighbors) > thresholds.PREDICTED**2)


def _levelling(turns: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights under which an angle is uniform, so that where it stands still counts for little."""
    mean = np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi)
    sectors = np.rint((turns - mean) * _SECTORS).astype(np.intp) % _SECTORS
    return 1 / np.bincount(sectors)[sectors]
