"""A floating-point search for close lattice vectors, whose proposals are then checked exactly."""

import numpy as np

_BEAM = 64
# Vectors whose energies differ by more bits than this are beyond float64's reach.
_BITS = 80


def closest_combination(gram: list[list[int]], target: int) -> list[tuple[int, int]]:
    """(index, multiple) terms of the other vectors that should shorten vector `target` most.

    This is Babai's nearest-plane method, keeping the best few partial choices at each plane.
    """
    unit = gram[target][target]
    others = [
        j
        for j, row in enumerate(gram)
        if j != target and abs(row[j].bit_length() - unit.bit_length()) < _BITS
    ]
    order = [*others, target]
    try:
        vectors = np.linalg.cholesky([[gram[i][j] / unit for j in order] for i in order])
    except np.linalg.LinAlgError:
        return []
    multiples, energy = np.eye(len(order))[-1:], np.zeros(1)
    for j in reversed(range(len(others))):
        height = multiples @ vectors[:, j]
        choices = np.floor(-height / vectors[j, j]) + np.array([[0], [1]])
        energy = (energy + np.square(height + choices * vectors[j, j])).ravel()
        kept = np.argsort(energy, kind="stable")[:_BEAM]
        multiples, energy = multiples[kept % len(multiples)], energy[kept]
        multiples[:, j] = choices.ravel()[kept]
    return [(j, int(c)) for j, c in zip(others, multiples[0, :-1], strict=True) if c]
