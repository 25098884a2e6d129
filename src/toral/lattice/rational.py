"""Recover an integer vector from its direction modulo a prime."""

from math import gcd, isqrt, lcm

import numpy as np
from numpy.typing import ArrayLike


def lift_residues(residues: ArrayLike, prime: int) -> np.ndarray | None:
    """The primitive integer vector along the small fractions that `residues` stand for.

    Each entry is read as a fraction whose numerator and denominator are at most sqrt(prime / 2),
    which makes it unique. The result is a positive multiple of those fractions, or None if an
    entry has no such fraction or the result does not fit in int64.
    """
    reduced = np.asarray(residues, dtype=np.int64) % prime
    support = np.nonzero(reduced)
    values, position = np.unique(reduced[support], return_inverse=True)
    fractions, common = [], 1
    for value in values.tolist():
        fraction = _reconstruct(value, int(prime))
        if fraction is None:
            return None
        fractions.append(fraction)
        common = lcm(common, fraction[1])
        if common >= 2**63 * int(prime):
            return None
    integers = [numerator * (common // denominator) for numerator, denominator in fractions]
    divisor = gcd(*integers)
    integers = [integer // divisor for integer in integers]
    if any(abs(integer) >= 2**63 for integer in integers):
        return None
    reduced[support] = np.array(integers, dtype=np.int64)[position]
    return reduced


def _reconstruct(residue: int, prime: int) -> tuple[int, int] | None:
    """Wang's rational reconstruction: Euclid's algorithm, stopped half way."""
    bound = max(isqrt((prime - 1) // 2), 1)
    previous, numerator, before, denominator = prime, residue, 0, 1
    while numerator > bound:
        quotient = previous // numerator
        previous, numerator = numerator, previous - quotient * numerator
        before, denominator = denominator, before - quotient * denominator
    if abs(denominator) > bound:
        return None
    return (numerator, denominator) if denominator > 0 else (-numerator, -denominator)
