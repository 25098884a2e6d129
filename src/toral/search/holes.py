"""Tests of a hole. Each gives a p-value against its own null, before any correction."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, gammainc

from toral.model import thresholds
from toral.search.planes import pursue

_SIZES = np.array([0.4, 0.55, 0.7, 0.85])  # radii to try, as shares of a bar's death
# On a plane, the mean phasor over a unit disc is this short within that distance of a vortex.
_LEVELS, _REACHES = np.array([0.48, 0.7]), (0.5, 0.75)
_SECTORS, _ANCHORS = 12, 1000
_BATCH, _BATCHES, _ENOUGH = 100, 30, 10


def held_out_ring(z: NDArray[np.float64], seen: NDArray[np.bool_]) -> tuple[float, float]:
    """Is the middle of a plane emptier than that of a sphere's shadow?

    The `seen` rows made the plane, and fix a radius: their median. Under the null, the share u of
    the mass within it that lies inside each other row is uniform. So the count of u under a third
    is binomial, and their -Σ log 3u has a gamma law (Zaykin et al. 2002). Each half gets its own.
    """
    squares = np.vecdot(z, z)
    squares = squares / max(float(np.median(squares[seen])), 1e-300)

    def chance(some: NDArray[np.float64]) -> float:
        shares = 2 * (1 - np.sqrt(1 - 0.75 * some[some <= 1]))  # Archimedes' theorem on zones
        depth = np.log(np.maximum(1 / (3 * shares + 1e-300), 1)).sum()
        n, counts = len(shares), np.arange(1, len(shares) + 1)
        masses = np.diff(bdtr(np.arange(n + 1), n, 1 / 3))
        return float((2 / 3) ** n + masses @ gammainc(counts, depth))

    return chance(squares[seen]), chance(squares[~seen])


def held_out_loop(
    points: NDArray[np.float64], turns: NDArray[np.float64], seen: NDArray[np.bool_], death: float
) -> tuple[float, float]:
    """Is the place where an angle is undefined emptier than every place round it?

    Average the `seen` rows' phasors over a radius r. If the loop were filled in, the average would
    vanish somewhere, and be short within a known reach of there. So that region would hold as many
    of the other rows as does a ball of that reach in the poorest sector of the loop.
    """
    anchors, angles = points[seen][:_ANCHORS].astype(np.float32), 2 * np.pi * turns[:_ANCHORS]
    table = np.c_[np.cos(angles), np.sin(angles), np.ones(len(angles))].astype(np.float32)

    lifted = np.c_[anchors, np.ones(len(anchors), "f4"), np.vecdot(anchors, anchors)].T

    def squares_to_anchors(some: NDArray[np.float32]) -> NDArray[np.float32]:
        return np.c_[-2 * some, np.vecdot(some, some), np.ones(len(some), "f4")] @ lifted

    def averages(squares: NDArray[np.float32], radius: float) -> NDArray:
        sums = (squares < radius**2).astype(np.float32) @ table
        # A row with no neighbour lies off the data, and says nothing about the hole.
        return np.where(sums[:, 2] > 0, (sums[:, 0] + 1j * sums[:, 1]) / sums[:, 2].clip(1), 1)

    def chances(squares: NDArray, radius: float, phasors: NDArray, sectors: NDArray) -> NDArray:
        undefined = (np.abs(phasors) < _LEVELS[:, None]).sum(axis=1)
        counts = [np.count_nonzero(squares < (s * radius) ** 2, axis=0) for s in _REACHES]
        poorest = (counts @ sectors.T / sectors.sum(axis=1)).min(axis=1) - (squares is among)
        return np.asarray(bdtr(undefined, undefined + poorest.astype(int), 0.5))

    among, held, trials = squares_to_anchors(anchors), points[~seen].astype(np.float32), []
    for radius in (_SIZES * death).tolist():
        phases = np.angle(phasors := averages(among, radius))
        offsets = phases - phases[0] - 2 * np.pi * np.arange(_SECTORS)[:, None] / _SECTORS
        if (sectors := np.cos(offsets) >= np.cos(2 * np.pi / _SECTORS)).any(axis=1).all():
            # The promise is what as many rows as are held out would give.
            promises = chances(among, radius, phasors, sectors) ** (len(held) / len(anchors))
            trials.append((float(promises.min()), radius, int(promises.argmin()), sectors))
    trials = sorted(trials, key=lambda trial: trial[:2])[:2]
    if not trials or trials[0][0] > thresholds.PROMISING:
        return 1.0, 1.0
    squares = squares_to_anchors(held)
    found = [chances(squares, r, averages(squares, r), sectors)[j] for _, r, j, sectors in trials]
    return trials[0][0], float(min(found) * len(found))


def searched_ring(white: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
    """The most ring-like plane of few whitened points, and the chance of one so hollow.

    The null is a sphere, with Gaussian noise in any further dimensions, searched the same way.
    """
    z, filling = _most_hollow(white[None])
    return z[0], simulated_chance(filling[0], lambda batch: _sphere_fillings(*white.shape, batch))


def simulated_chance(value: float, draw: Callable[[int], NDArray[np.float64]]) -> float:
    """P(null ≤ value), from numbered batches of draws, with Besag and Clifford's early stop."""
    below = drawn = 0
    for batch in range(_BATCHES):
        values = draw(batch)
        hits = np.flatnonzero(values <= value)
        if below + len(hits) >= _ENOUGH:
            return _ENOUGH / (drawn + int(hits[_ENOUGH - below - 1]) + 1)
        below, drawn = below + len(hits), drawn + len(values)
    return (below + 1) / (drawn + 1)


def _most_hollow(white: NDArray[np.float64]) -> tuple[NDArray, NDArray[np.float64]]:
    """For a stack of samples, the best plane, and how far its inner half reaches inwards."""
    z = white @ pursue(white, np.random.default_rng(0))
    lifted = np.concatenate([z, np.ones((*z.shape[:2], 1))], axis=2)
    for _ in range(4):  # as for any plane; the columns are orthogonal, so this is a regression
        units = z / np.maximum(np.linalg.norm(z, axis=2, keepdims=True), 1e-12)
        z = lifted @ (lifted.mT @ units) / z.shape[1]
    radii = np.linalg.norm(z, axis=2)
    inwards = np.maximum(1 - radii / np.median(radii, axis=1, keepdims=True).clip(1e-12), 0)
    return z, np.square(inwards).mean(axis=1)


@lru_cache(4096)
def _sphere_fillings(n: int, width: int, batch: int) -> NDArray[np.float64]:
    points = np.random.default_rng([n, width, batch]).normal(size=(_BATCH, n, max(width, 3)))
    points[..., :3] /= np.linalg.norm(points[..., :3], axis=2, keepdims=True)
    points = points[..., :width] - points[..., :width].mean(axis=1, keepdims=True)
    return _most_hollow(np.linalg.qr(points)[0] * np.sqrt(n))[1]
