"""From persistent classes on landmarks to an atlas of low-energy angles."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.atlas import orientation
from toral.cohomology.harmonic import Harmonic, InnerProduct, harmonic_cocycles
from toral.cohomology.persistence import Persistence
from toral.lattice.reduction import reduce_lattice


@dataclass(frozen=True)
class LandmarkAngles:
    edges: NDArray[np.int64]
    harmonic: Harmonic  # of the chosen classes
    basis: NDArray[np.int64]  # each row combines those classes into one angle

    @property
    def turns(self) -> NDArray[np.float64]:
        return self.harmonic.potential @ self.basis.T


def landmark_angles(
    persistence: Persistence,
    classes: list[int],
    scale: float,
    inner_product: Callable[[NDArray[np.int64]], InnerProduct],
    decorrelate: bool = True,
) -> LandmarkAngles:
    """Lift, smooth and reduce the classes. Angles come lowest energy first, with fixed signs."""
    edges, cocycles = persistence.cocycles(classes, scale, saturate=decorrelate)
    n_landmarks = persistence._filtration.n_vertices
    harmonic = harmonic_cocycles(n_landmarks, edges, cocycles, inner_product(edges))
    # Rounded, so that the order of equal energies does not depend on rounding error.
    gram = np.round(harmonic.gram / harmonic.gram.diagonal().min(), 9)
    if decorrelate:
        basis = reduce_lattice(gram)
    else:
        basis = np.eye(len(classes), dtype=np.int64)[np.argsort(gram.diagonal(), kind="stable")]
    signs = orientation(harmonic.potential @ basis.T)
    return LandmarkAngles(edges, harmonic, basis * signs[:, None])
