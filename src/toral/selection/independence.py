"""Which candidates are different circles, and which only repeat or combine others."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.series import fourier_modes, waves
from toral.selection.circles import Circle
from toral.selection.evidence import sector_of
from toral.selection.graph import nearest

_POINTS, _PROBES = 2000, 600
_BLUR = 0.008  # in turns: finer detail of an angle tells where a point is, not what the angle is
_COMBINED, _PREDICTED = 0.6, 0.35


def independent(circles: Iterable[Circle]) -> list[Circle]:
    """Each circle that does not follow from earlier ones. It ousts one that is its multiple."""
    chosen: list[Circle] = []
    for circle in circles:
        if follows(circle, chosen):
            continue
        for place, old in enumerate(chosen):
            weights = combination(old, [circle, *chosen[:place], *chosen[place + 1 :]])
            if weights is not None and abs(weights[0]) > 1:
                chosen[place] = circle
                break
        else:
            chosen.append(circle)
    return chosen


def combination(circle: Circle, known: list[Circle]) -> NDArray[np.int64] | None:
    """The small integers that combine known angles into this one, up to sign, offset and noise."""
    own, turns = circle.turns[:_PROBES], _columns(known)[:_PROBES]
    weights = _levelling(own) + np.mean([_levelling(angle) for angle in turns.T], axis=0)
    modes = fourier_modes(len(known), 8 if len(known) <= 4 else 3)
    phasors = weights * [np.cos(2 * np.pi * own), np.sin(2 * np.pi * own)]
    cosines, sines = phasors @ waves(turns, modes)
    sums = cosines + 1j * sines
    agreement = np.abs([sums[1::2] + 1j * sums[2::2], sums[1::2] - 1j * sums[2::2]]).max(axis=0)
    return modes[agreement.argmax()] if agreement.max() > _COMBINED * weights.sum() else None


def same_class(first: Circle, second: Circle) -> bool:
    weights = combination(first, [second])
    return weights is not None and bool(weights[0] == 1)


def follows(circle: Circle, known: list[Circle]) -> bool:
    """Whether the angle is near an integer combination of known ones, or any function of them."""
    if not known:
        return False
    if combination(circle, known) is not None:
        return True
    turns, own = _columns(known), circle.turns[:_POINTS]
    blurred = turns + _BLUR * np.random.default_rng(0).normal(size=turns.shape)
    placed = waves(blurred, np.eye(len(known), dtype=np.int64))
    # Neighbours enough to mix separate visits to the same angles, around a few of the points.
    count = max(len(own) // (80 if len(known) == 1 else 200), 3)
    around = nearest(placed[:_PROBES], placed, count + 1)[0][:, 1:]
    weights = _levelling(own)
    pairs = weights[:_PROBES, None] * weights[around]
    agreement = (pairs * np.cos(2 * np.pi * (own[:_PROBES, None] - own[around]))).sum()
    return bool(agreement > _PREDICTED * pairs.sum())


def degree(circle: Circle, along: Circle) -> int:
    """How often an angle goes round while another, of which it is a function, goes round once."""
    ordered = circle.turns[np.argsort(along.turns % 1)]
    return round(float(wrap(np.roll(ordered, -1) - ordered).sum()))


def _columns(circles: list[Circle]) -> NDArray[np.float64]:
    return np.column_stack([circle.turns[:_POINTS] for circle in circles])


def _levelling(turns: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights under which the angle is nearly uniform, so that crowding is not agreement."""
    sectors = sector_of(turns)
    return 1 / (np.bincount(sectors)[sectors] + 2)
