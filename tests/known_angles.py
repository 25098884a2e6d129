"""Data with known angles, and how far found angles lie from them."""

from itertools import permutations

import numpy as np


def torus(n, k=1, *, noise=0.02, seed=0, width=None):
    """A flat k-torus, turned into `width` dimensions if that is given, and its angles."""
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * np.pi, (n, k))
    points = np.hstack([np.cos(angles), np.sin(angles)])
    points += noise * rng.normal(size=points.shape)
    if width:
        points = points @ np.linalg.qr(rng.normal(size=(width, 2 * k)))[0].T
    return points, angles


def degrees_apart(a, b):
    return np.degrees(np.abs(np.angle(np.exp(1j * (a - b)))))


def errors(found, true):
    """Each point's error in degrees, after the best matching, reflection and rotation."""

    def aligned(f, t):
        gaps = (np.exp(1j * (sign * f - t)) for sign in (1, -1))
        return min((np.degrees(np.abs(np.angle(g * g.mean().conj()))) for g in gaps), key=np.mean)

    matchings = (
        np.column_stack([aligned(f, t) for f, t in zip(found.T, order, strict=True)])
        for order in permutations(true.T)
    )
    return min(matchings, key=np.mean)


def worst_mean_error(found, true):
    return errors(found, true).mean(axis=0).max()
