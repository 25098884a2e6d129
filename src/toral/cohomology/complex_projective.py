"""The map to complex projective space that a class of degree 2 gives (Perea 2018).

Write an integer cocycle η as θ + δν with θ harmonic. A point in the ball of y then goes to the
vector with entries √φ_z exp(2πi (ν_zy + Σ_t φ_t θ_zyt)). Up to a phase that all entries share, the
exponent is Σ_t φ_t (η_zyt + ν_zt), so θ is never formed.
"""

from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.cohomology.complex import SimplicialComplex, all_sides
from toral.runtime.memory import check_memory
from toral.runtime.threads import blocks

_SIGNS = (1, -1, -1, 1, 1, -1)  # of the permutations of three things, in order


def complex_projective_map(
    distances: NDArray,
    scale: float,
    cocycle: NDArray,
    prime: int,
    partition: NDArray,
    charts: NDArray,
) -> NDArray[np.complex128]:
    """The images (n_points, n_landmarks), for a cocycle modulo `prime` as rows (i, j, k, value)."""
    from scipy.sparse.linalg import lsqr

    rips = SimplicialComplex.rips(distances, scale)
    eta, sides = _lift(cocycle, prime, distances <= scale), all_sides(rips)
    coboundary = sparse.csr_array(
        (np.tile([1.0, 1.0, -1.0], len(sides)), sides.ravel(), np.arange(0, sides.size + 1, 3)),
        (len(sides), len(rips.edges)),
    )
    values = eta[*rips.edges[sides[:, 0]].T, rips.edges[sides[:, 1], 1]].astype(np.float64)
    nu = np.zeros(distances.shape)
    nu[*rips.edges.T] = lsqr(coboundary, values, atol=1e-9, btol=1e-9)[0]
    turns = partition @ (nu.T - nu)
    for y in np.unique(charts):
        turns[charts == y] += partition[charts == y] @ eta[:, y].T
    return np.sqrt(partition) * np.exp(2j * np.pi * turns)


def _lift(cocycle: NDArray, prime: int, joined: NDArray[np.bool_]) -> NDArray[np.int8]:
    """The smallest multiple that rounds to an integer cocycle, as an alternating table."""
    n, (i, j, k) = len(joined), cocycle[:, :3].T
    check_memory(float(n) ** 3, f"A cocycle of degree 2 on {n:,} landmarks", "Use fewer.")
    cocycle = cocycle[joined[i, j] & joined[j, k] & joined[i, k]]
    corners, eta = cocycle[:, :3].T, np.zeros((n, n, n), np.int8)
    multiples = np.outer(np.arange(1, prime // 2 + 1), cocycle[:, 3])
    multiples = (multiples + prime // 2) % prime - prime // 2
    for values in multiples[np.argsort(np.abs(multiples).sum(axis=1), kind="stable")]:
        for order, sign in zip(permutations(corners), _SIGNS, strict=True):
            eta[order] = sign * values
        # Only a tetrahedron with a face in the support can fail.
        if all(_closed(eta, joined, *corners[:, part]) for part in blocks(len(values), 4096)):
            return eta
    raise ValueError(
        f"No multiple of this class modulo {prime} rounds to an integer cocycle. "
        "Try another prime, or a smaller perc."
    )


def _closed(eta: NDArray, joined: NDArray, i: NDArray, j: NDArray, k: NDArray) -> bool:
    total = eta[j, k].astype(np.int16) - eta[i, k] + eta[i, j] - eta[i, j, k][:, None]
    return not total[joined[i] & joined[j] & joined[k]].any()
