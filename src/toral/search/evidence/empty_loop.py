"""Is the place where a persistent angle is undefined emptier than every place round it?

Average the proposing rows' phasors over a radius. The null is that a surface fills the loop, as
densely as the loop's poorest sector. The average then vanishes somewhere, and is short within a
known reach of there, so that region holds as many held-out rows as a ball of that reach on the
loop. The two counts are compared by the conditional binomial test of Przyborowski and Wilenski
(1940).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr

N_SECTORS = 12  # of the loop, among which the poorest is taken
N_TRIALS = 2  # the most promising radii, which are then tested
_RADII = np.array([0.4, 0.55, 0.7, 0.85])  # to try, as shares of the bar's death
# On a plane, the mean phasor over a unit disc is this short within that distance of a vortex.
_LENGTHS, _REACHES = np.array([0.48, 0.7]), (0.5, 0.75)
_MAX_ANCHORS = 1000


def p_values(
    proposing: NDArray[np.float64],
    turns: NDArray[np.float64],
    held_out: NDArray[np.float64],
    death: float,
    screening_level: float,
) -> tuple[float, float]:
    """On the rows that proposed the angle `turns`; and on the others, if that is promising."""
    anchors, phasors = proposing[:_MAX_ANCHORS], np.exp(2j * np.pi * turns[:_MAX_ANCHORS])
    among, trials = _squared_distances(anchors, anchors), []
    for radius in (_RADII * death).tolist():
        averages = _mean_phasors(among, phasors, radius)
        sectors = _sectors(np.angle(averages))
        if sectors.any(axis=1).all():
            # Each anchor is in its own ball. The power scales it to the number of held-out rows.
            screening = _binomial_p_values(among, radius, averages, sectors, 1)
            screening **= len(held_out) / len(anchors)
            trials.append((float(screening.min()), radius, int(screening.argmin()), sectors))
    trials = sorted(trials, key=lambda trial: trial[:2])[:N_TRIALS]
    if not trials or trials[0][0] > screening_level:
        return 1.0, 1.0
    squares = _squared_distances(held_out, anchors)
    found = [
        _binomial_p_values(squares, radius, _mean_phasors(squares, phasors, radius), sectors, 0)[j]
        for _, radius, j, sectors in trials
    ]
    return trials[0][0], float(min(found) * len(found))


def _squared_distances(points: NDArray, anchors: NDArray) -> NDArray[np.float32]:
    points, anchors = points.astype(np.float32), anchors.astype(np.float32)
    left = np.c_[-2 * points, np.vecdot(points, points), np.ones(len(points), np.float32)]
    right = np.c_[anchors, np.ones(len(anchors), np.float32), np.vecdot(anchors, anchors)]
    return np.asarray(left @ right.T)


def _mean_phasors(squares: NDArray[np.float32], phasors: NDArray, radius: float) -> NDArray:
    table = np.c_[phasors.real, phasors.imag, np.ones(len(phasors))].astype(np.float32)
    cosines, sines, counts = ((squares < radius**2).astype(np.float32) @ table).T
    # A row with no neighbour lies off the data, and says nothing about the hole.
    return np.where(counts > 0, (cosines + 1j * sines) / counts.clip(1), 1)


def _sectors(phases: NDArray) -> NDArray[np.bool_]:
    """Which anchors lie in each of the loop's overlapping sectors."""
    below = np.floor((phases - phases[0]) * N_SECTORS / (2 * np.pi)).astype(np.intp)
    return np.asarray((np.arange(N_SECTORS)[:, None] - below) % N_SECTORS <= 1)


def _binomial_p_values(
    squares: NDArray, radius: float, averages: NDArray, sectors: NDArray, n_own: int
) -> NDArray[np.float64]:
    """One for each reach."""
    undefined = (np.abs(averages) < _LENGTHS[:, None]).sum(axis=1)
    counts = [
        (squares < (reach * radius) ** 2).view(np.uint8).sum(axis=0, dtype=np.int32)
        for reach in _REACHES
    ]
    poorest = (counts @ sectors.T / sectors.sum(axis=1)).min(axis=1) - n_own
    return np.asarray(bdtr(undefined, undefined + poorest.astype(int), 1 / 2))
