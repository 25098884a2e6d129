"""Points on circles, tori, knots and the surface of genus two."""

from math import gcd

import numpy as np
from numpy.typing import NDArray

from toral.datasets.sampling import TURN, Sample, Seed, with_noise
from toral.estimators.parameters import check_count
from toral.geometry.circle import to_radians

_MAJOR, _MINOR = 5.0, 2.0  # the radii of a doughnut's core circle, and of its tube
_CENTRES = np.array([[-1, 0, 0], [1, 0, 0]]) * (_MAJOR + _MINOR / 2)


def circle(n_samples: int = 1000, *, noise: float = 0.05, random_state: Seed = 0) -> Sample:
    """Points on the unit circle in the plane.

    Parameters
    ----------
    n_samples : int, default=1000
    noise : float, default=0.05
        The standard deviation of the Gaussian noise on each coordinate.
    random_state : int, numpy.random.Generator or None, default=0

    Returns
    -------
    X : ndarray of shape (n_samples, 2)
    angles : ndarray of shape (n_samples, 1)
    """
    return torus(n_samples, n_components=1, noise=noise, random_state=random_state)


def torus(
    n_samples: int = 2000,
    *,
    n_components: int = 2,
    n_features: int | None = None,
    noise: float = 0.05,
    random_state: Seed = 0,
) -> Sample:
    """Points on a flat torus: a product of unit circles.

    Parameters
    ----------
    n_samples, noise, random_state
        As for `circle`.
    n_components : int, default=2
        The number of circles.
    n_features : int, optional
        Rotate the torus at random into this many dimensions, at least 2 * n_components.
        By default the columns are the cosines, and then the sines.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    angles : ndarray of shape (n_samples, n_components)

    Examples
    --------
    >>> X, angles = torus(500, n_features=10)
    >>> X.shape, angles.shape
    ((500, 10), (500, 2))
    """
    rng = np.random.default_rng(random_state)
    shape = check_count("n_samples", n_samples, 1), check_count("n_components", n_components, 1)
    angles = to_radians(rng.random(shape))
    points = np.hstack([np.cos(angles), np.sin(angles)])
    if n_features is not None:
        width = check_count("n_features", n_features, 2 * n_components)
        points = points @ np.linalg.qr(rng.normal(size=(width, 2 * n_components)))[0].T
    return with_noise(points, noise, rng), angles


def doughnut(n_samples: int = 3000, *, noise: float = 0.05, random_state: Seed = 0) -> Sample:
    """Points spread evenly over a torus of revolution with radii 5 and 2.

    The parameters are those of `circle`.

    Returns
    -------
    X : ndarray of shape (n_samples, 3)
    angles : ndarray of shape (n_samples, 2)
        Around the hole, and around the tube.
    """
    rng = np.random.default_rng(random_state)
    angles = _even_by_area(check_count("n_samples", n_samples, 1), rng)
    return with_noise(_on_doughnut(*angles.T), noise, rng), angles


def torus_knot(
    n_samples: int = 2000, *, p: int = 2, q: int = 3, noise: float = 0.05, random_state: Seed = 0
) -> Sample:
    """Points on the knot that goes p times around the hole of `doughnut` and q around its tube.

    The other parameters are those of `circle`.

    Returns
    -------
    X : ndarray of shape (n_samples, 3)
    angles : ndarray of shape (n_samples, 1)
        The position along the knot.
    """
    if gcd(check_count("p", p, 1), check_count("q", q, 1)) != 1:
        raise ValueError(f"p is {p} and q is {q}. Use numbers with no common factor.")
    rng = np.random.default_rng(random_state)
    along = to_radians(rng.random(check_count("n_samples", n_samples, 1)))
    return with_noise(_on_doughnut(p * along, q * along), noise, rng), along[:, None]


def genus_two(n_samples: int = 10_000, *, noise: float = 0.0, random_state: Seed = 0) -> Sample:
    """Points spread evenly over two fused doughnuts, centred at x = -6 and x = 6.

    The parameters are those of `circle`.

    Returns
    -------
    X : ndarray of shape (n_samples, 3)
    angles : ndarray of shape (n_samples, 4)
        Around the left hole, the right hole, the left tube and the right tube. They are a basis
        of the cohomology, but not harmonic: compare winding numbers with them, and not values.
    """
    rng, points = np.random.default_rng(random_state), np.empty((0, 3))
    while len(points) < check_count("n_samples", n_samples, 1):
        side = rng.integers(2, size=n_samples)
        drawn = _on_doughnut(*_even_by_area(n_samples, rng).T) + _CENTRES[side]
        outside = np.abs(_from_core(drawn - _CENTRES[1 - side])) > _MINOR
        points = np.vstack([points, drawn[outside]])
    centred = points[:n_samples, None] - _CENTRES
    around = np.hstack([centred[..., 0] + 1j * centred[..., 1], _from_core(centred)])
    return with_noise(points[:n_samples], noise, rng), to_radians(np.angle(around) / TURN)


def _on_doughnut(hole: NDArray, tube: NDArray) -> NDArray[np.float64]:
    reach = _MAJOR + _MINOR * np.cos(tube)
    return np.column_stack([reach * np.cos(hole), reach * np.sin(hole), _MINOR * np.sin(tube)])


def _from_core(points: NDArray) -> NDArray[np.complex128]:
    """The offset from the nearest point of the core circle: outward + i · upward."""
    return np.hypot(points[..., 0], points[..., 1]) - _MAJOR + 1j * points[..., 2]


def _even_by_area(count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Angles whose density is the area element, which is proportional to R + r cos(tube)."""
    turns = rng.random((count, 2))
    # The element at opposite sides of the tube sums to 2R, so a rejected draw can cross over.
    cross = rng.uniform(0, _MAJOR, count) < -_MINOR * np.cos(TURN * turns[:, 1])
    turns[cross, 1] += 0.5
    return to_radians(turns)
