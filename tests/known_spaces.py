"""Spaces whose loops are torsion, and distances in the spaces that hold them."""

import numpy as np


def quotient_distances(vectors, prime):
    """Angles between points, up to the powers of a root of unity or, with no prime, any phase."""
    products = vectors[:300] @ vectors[:300].conj().T
    if prime is None:
        return np.arccos(np.minimum(np.abs(products), 1))
    turned = products[..., None] * np.exp(2j * np.pi * np.arange(prime) / prime)
    return np.arccos(np.clip(turned.real.max(axis=2), -1, 1))


def lines(n, seed=0):
    """The projective plane: the matrices that project onto lines, and unit vectors along them."""
    v = np.random.default_rng(seed).normal(size=(n, 3))
    v /= np.linalg.norm(v, axis=1, keepdims=True)
    return (v[:, :, None] * v[:, None]).reshape(n, 9), v


def moore_space(n, order=3, seed=0):
    """A disc whose rim is wrapped `order` times round a circle, inside a lens space."""
    rng = np.random.default_rng(seed)
    z = np.sqrt(rng.random(n)) * np.exp(2j * np.pi * rng.random(n))
    v = np.column_stack([z, np.sqrt(1 - np.abs(z) ** 2)])
    turned = (v @ v.conj().T)[..., None] * np.exp(2j * np.pi * np.arange(order) / order)
    distances = np.triu(np.arccos(np.clip(turned.real.max(axis=2), -1, 1)), 1)
    return distances + distances.T, v
