"""Planes in which the data projects to a ring, found by constant-modulus projection pursuit.

A circle often shows in one plane while noise and other circles fill the remaining dimensions.
There it needs few points, however many circles there are. In whitened coordinates every plane has
the same mean square radius, so the most ring-like has the largest mean radius.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from toral.selection.space import skew_signs

_POINTS_PER_DIMENSION = 25  # with fewer, some plane shows a ring by chance
_STARTS, _ITERATIONS = 10, 20
_PAIRED, _ALIKE = 8, 0.8
_SOFTENING = 0.1
_SHIFT = 0.8  # short of Newton's step, which would as soon find the least ring-like plane


def dimensions_to_try(points: NDArray) -> list[int]:
    most = min(points.shape[1], max(len(points) // _POINTS_PER_DIMENSION, 2))
    return sorted({min(count, most) for count in (2, 4, 8, 16)} - {1})


def in_plane(points: NDArray[np.float64], plane: NDArray[np.float64]) -> NDArray[np.float64]:
    """Apply an affine map, whose last row is its offset, to the leading dimensions."""
    return points[:, : len(plane) - 1] @ plane[:-1] + plane[-1]


def turns_of(z: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.arctan2(z[:, 1], z[:, 0]) / (2 * np.pi)


def ring_planes(points: NDArray[np.float64], rng: np.random.Generator) -> Iterator[NDArray]:
    """Affine maps (dimensions + 1, 2) to uncorrelated planes, the most ring-like first."""
    lifted = np.c_[points, np.ones(len(points))]
    regression = np.linalg.pinv(lifted)
    left, values, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    white = left[:, values > 1e-9 * values[0]] * np.sqrt(len(points))
    white *= skew_signs(white)
    while white.shape[1] >= 2:
        plane = _pursue(white, rng)
        z = white @ plane
        for _ in range(4):  # centre the ring and make it round, which uneven density prevents
            affine = regression @ (z / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1e-12))
            z = lifted @ affine
        yield affine / max(np.median(np.linalg.norm(z, axis=1)), 1e-12)
        white = white @ np.linalg.qr(plane, mode="complete")[0][:, 2:]


def _pursue(white: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]:
    """The best of several runs of the fixed-point iteration of Bingham and Hyvärinen (2000)."""
    n, m = white.shape
    if m == 2:
        return np.eye(2)
    planes = rng.normal(size=(_STARTS, 2, m))
    planes[0] = np.eye(2, m)
    columns = np.ascontiguousarray(white.T, dtype=np.float32)
    for iteration in range(_ITERATIONS):
        if iteration == _ITERATIONS // 2:
            planes[1::2] = [_with_partner(plane[0], columns) for plane in planes[1::2]]
        left, _, right = np.linalg.svd(planes, full_matrices=False)
        current = left @ right
        z = (current.reshape(-1, m).astype(np.float32) @ columns).reshape(_STARTS, 2, n)
        squares = z[:, 0] ** 2 + z[:, 1] ** 2
        pull = 1 / np.sqrt(squares + np.float32(_SOFTENING))
        z *= pull[:, None]
        slope = (pull - squares * pull**3 / 2).mean(axis=1)
        planes = (z.reshape(-1, n) @ columns.T).reshape(_STARTS, 2, m) / n
        planes = planes - _SHIFT * slope[:, None, None] * current
    radii = np.sqrt(squares).mean(axis=1, dtype=np.float64)
    return current[np.argmax(radii > radii.max() - 1e-4)].T


def _with_partner(axis: NDArray[np.float64], columns: NDArray[np.float32]) -> NDArray[np.float64]:
    """The plane of an axis and the direction that is smallest where it is large, as sin is for cos.

    This frees a run that has settled on one axis from each of two circles.
    """
    weighted = columns * (axis.astype(np.float32) @ columns)
    moments = weighted @ weighted.T
    unit = axis / np.linalg.norm(axis)
    return np.array(
        [unit, np.linalg.eigh(moments + moments.trace() * np.outer(unit, unit))[1][:, 0]]
    )


def paired_planes(points: NDArray[np.float64]) -> Iterator[NDArray]:
    """Those of successive principal components of like variance, as an oscillation's are."""
    variances = points[:, :_PAIRED].var(axis=0)
    for j in np.flatnonzero(variances[2:] > _ALIKE * variances[1:-1]) + 1:
        for plane in ring_planes(points[:, j : j + 2], np.random.default_rng(0)):
            yield np.r_[np.zeros((j, 2)), plane]
