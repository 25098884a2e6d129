"""The proposer of planes in which the points are a ring, by constant-modulus projection pursuit.

A circle often shows in one plane while noise and other circles fill the remaining dimensions.
There it needs few points, however many circles there are. In whitened coordinates every plane has
the same mean square radius, so the most ring-like has the largest mean radius.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from toral.model.space import skew_signs
from toral.model.torus.chart import affine_regression, in_plane

N_STARTS = 10  # of the iteration, which has many local optima
SOFTENING = 0.1  # of the radius, whose derivative is infinite at the centre
NEWTON_SHARE = 0.8  # short of Newton's step, which would as soon find the least ring-like plane
_ITERATIONS, _CENTRING_ROUNDS = 20, 4


def turns_of(z: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.arctan2(z[..., 1], z[..., 0]) / (2 * np.pi)


def whitened(points: NDArray[np.float64]) -> NDArray[np.float64]:
    left, values, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    white = left[:, values > 1e-9 * values[0]] * np.sqrt(len(points))
    return white * skew_signs(white)


def ring_planes(points: NDArray[np.float64], rng: np.random.Generator) -> Iterator[NDArray]:
    """Affine maps (dimensions + 1, 2) to uncorrelated planes, the most ring-like first."""
    white, regression = whitened(points), affine_regression(points)
    while white.shape[1] >= 2:
        axes = pursue(white[None], rng)[0]
        z = white @ axes
        # Centre the ring and make it round, which uneven density prevents.
        for _ in range(_CENTRING_ROUNDS):
            z = in_plane(points, plane := regression @ _directions(z))
        yield plane
        white = white @ np.linalg.qr(axes, mode="complete")[0][:, 2:]


def most_ring_like_planes(white: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each of a stack of whitened samples, its points in the best plane, centred and round."""
    z = white @ pursue(white, np.random.default_rng(0))
    lifted = np.concatenate([z, np.ones((*z.shape[:2], 1))], axis=2)
    for _ in range(_CENTRING_ROUNDS):  # the columns are orthogonal, so this is a regression
        z = lifted @ (lifted.mT @ _directions(z)) / z.shape[1]
    return z


def pursue(white: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]:
    """For each of a stack of whitened samples, the axes (dimensions, 2) of its best plane.

    The best of several runs of the fixed-point iteration of Bingham and Hyvärinen (2000).
    """
    count, n, m = white.shape
    if m == 2:
        return np.tile(np.eye(2), (count, 1, 1))
    starts = max(min(N_STARTS, m), 3)
    planes = np.tile(rng.normal(size=(starts, 2, m)), (count, 1, 1, 1))
    planes[:, 0], planes[:, 2] = np.eye(2, m), np.eye(2, m)[:, ::-1]  # the loudest and the quietest
    columns = np.ascontiguousarray(white.mT, dtype=np.float32)
    for iteration in range(_ITERATIONS):
        if iteration == _ITERATIONS // 2:
            planes[:, 1::2, 1] = _partners(planes[:, 1::2, 0], columns)
        current = _orthonormal(planes)
        z = (current.reshape(count, -1, m).astype(np.float32) @ columns).reshape(count, -1, 2, n)
        squares = z[:, :, 0] ** 2 + z[:, :, 1] ** 2
        pull = 1 / np.sqrt(squares + np.float32(SOFTENING))
        z *= pull[:, :, None]
        slope = (pull * (1 - squares * pull * pull / 2)).mean(axis=2)
        planes = (z.reshape(count, -1, n) @ columns.mT).reshape(current.shape) / n
        planes = planes - NEWTON_SHARE * slope[..., None, None] * current
    radii = np.sqrt(squares).mean(axis=2, dtype=np.float64)
    best = np.argmax(radii > radii.max(axis=1, keepdims=True) - 1e-4, axis=1)
    return current[np.arange(count), best].mT


def _directions(z: NDArray[np.float64]) -> NDArray[np.float64]:
    return z / np.hypot(z[..., :1], z[..., 1:]).clip(1e-12)


def _orthonormal(planes: NDArray[np.float64]) -> NDArray[np.float64]:
    def unit(axis: NDArray[np.float64]) -> NDArray[np.float64]:
        return axis / np.sqrt(np.vecdot(axis, axis) + 1e-300)[..., None]

    first, second = unit(planes[..., 0, :]), planes[..., 1, :]
    return np.stack([first, unit(second - np.vecdot(first, second)[..., None] * first)], axis=-2)


def _partners(axes: NDArray[np.float64], columns: NDArray[np.float32]) -> NDArray[np.float64]:
    """For each axis, the direction that is smallest where it is large, as sin is for cos.

    This frees a run that has settled on one axis from each of two circles.
    """
    axes = axes / np.sqrt(np.vecdot(axes, axes) + 1e-300)[..., None]
    weighted = columns[:, None] * (axes.astype(np.float32) @ columns)[:, :, None]
    moments = weighted @ weighted.mT
    own = np.linalg.trace(moments)[..., None, None] * axes[..., None] * axes[..., None, :]
    return np.linalg.eigh(moments + own)[1][..., 0]
