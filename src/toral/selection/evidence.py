"""How unlikely a hole is in data without circles.

Each p-value allows for the whole search. They are calibrated, not derived: the constants were set
on simulated data without circles, and `benchmarks/accuracy.py` checks them on fresh draws.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

_MOST_BARS = 12
_TRIALS = 80  # about how many independent chances the search gives noise
_SQUARE = np.log(2) / 2  # log(death / birth) of the hole in a square
_PRIOR_SPACING, _PRIOR_WEIGHT, _FOLLOWING = 0.08, 8, 8
_SECTORS = 24
_CHANCE_CLOSURE = 0.22
_FILLED = 0.9  # of the circle, by a sample that goes all the way round


def bar_surprise(diagram: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The bars by falling death / birth, and -log P(a gap as wide after each | the bars are noise).

    The logarithms l of noise bars' ratios have a roughly exponential tail, so the spacings
    k (l_k - l_{k+1}) are independent and alike (Rényi 1953). Each is compared with those after it.
    """
    with np.errstate(divide="ignore"):
        logs = np.minimum(np.log(diagram[:, 1] / diagram[:, 0]), 10).astype(np.float32)
    order = np.argsort(-logs, kind="stable")[: _MOST_BARS + _FOLLOWING + 1]
    padded = np.zeros(_MOST_BARS + _FOLLOWING + 1)
    padded[: len(order)] = logs[order]
    spacings = -np.diff(padded) * np.arange(1, len(padded))
    following = np.convolve(spacings[1:], np.ones(_FOLLOWING), "valid")
    ratios = spacings[:_MOST_BARS] / (following + _PRIOR_SPACING * _PRIOR_WEIGHT)
    surprise = (_FOLLOWING + _PRIOR_WEIGHT) * np.log1p(ratios)
    # However wide the gap, a bar hardly longer than a square's is not surprising.
    alone = np.maximum(padded[:_MOST_BARS] - _SQUARE, 0) / (_PRIOR_SPACING / 2)
    return order[:_MOST_BARS], np.minimum(surprise, alone)[: len(order)]


def p_value(surprise: float) -> float:
    """The chance that some trial of the search is this surprising."""
    return float(-np.expm1(-_TRIALS * np.exp(-surprise)))


def sector_of(turns: NDArray[np.float64]) -> NDArray[np.intp]:
    """Which of equal sectors holds each angle. One is centred on their mean, for definiteness."""
    mean = np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi)
    return np.rint((turns - mean) * _SECTORS).astype(np.intp) % _SECTORS


def evenness(turns: NDArray[np.float64], cover: NDArray[np.intp]) -> float:
    """The share of the circle that the points, or those spread evenly among them, effectively fill.

    The angle of a chance hole turns near that hole and is constant on most of the data.
    """

    def filled(some: NDArray[np.float64]) -> float:
        shares = np.unique(sector_of(some), return_counts=True)[1] / len(some)
        return float(np.exp(-shares @ np.log(shares)) / min(_SECTORS, len(some)))

    return min(max(filled(turns), filled(turns[cover])) / _FILLED, 1.0)


def ring_surprise(points: NDArray[np.float64], margin: float) -> float:
    """-log P(a disc at the centre is this much emptier than each of the like discs around it).

    Chance is a ring `margin` times as dense as its centre, which leaves room for the search's
    luck. The median radius is 1; the smaller disc is for a ring whose radius varies widely.
    """
    z = points[:, 0] + 1j * points[:, 1]
    z *= np.exp(-1j * np.angle(z.sum()))
    around = np.exp(2j * np.pi * np.arange(_SECTORS) / _SECTORS)
    along, squares = np.c_[z.real, z.imag] @ [around.real, around.imag], np.abs(z) ** 2
    chances = []
    for radius in (0.5, 0.25):
        centre = np.count_nonzero(squares < radius**2)
        inside = along > (squares[:, None] + 3 * radius**2) / (4 * radius)
        ring = int(inside.sum(axis=0).min())
        chances.append(bdtrc(ring - 1, ring + centre, margin / (1 + margin)) if ring else 1.0)
    return -float(np.log(max(min(chances), 1e-300)))


def closure_p_value(closure: float, share: float) -> float:
    """The chance that a ring which is a mere effect of projection closes this well in the data.

    About 1 / share axes explain such a share of the variance, and any two of them make a plane.
    """
    chance = np.exp(-np.square(max(closure, 0) / _CHANCE_CLOSURE))
    return min(float(chance) / max(share, 0.03) ** 2, 1.0)


def loop_surprise(steps: float, share: float) -> float:
    """Of a loop of so many steps between nearest neighbours, through that share of the points."""
    return 3.5 * float(np.log(max(steps, 1))) * share**8
