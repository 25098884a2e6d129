"""The paper's algorithms on a complex and cocycles that you supply.

A cochain is an array of shape (m,), or (m, k) for k of them, with one row for each of
``complex.edges``. Edge (i, j) has i < j and runs from i to j. Cocycles count turns, and angles
are radians in [0, 2π).
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from toral.cohomology.algorithms import (
        Representatives,
        circular_coordinates,
        harmonic_representative,
        low_energy_representatives,
        sparse_circular_coordinates,
        sparse_toroidal_coordinates,
        toroidal_coordinates,
    )
    from toral.cohomology.complex import SimplicialComplex
    from toral.cohomology.correlation import dirichlet_inner_product
    from toral.cohomology.cup import cup_products
    from toral.cohomology.integration import integrate, sparse_integrate
    from toral.cohomology.lift import lift_to_integers

__all__ = [
    "Representatives",
    "SimplicialComplex",
    "circular_coordinates",
    "cup_products",
    "dirichlet_inner_product",
    "harmonic_representative",
    "integrate",
    "lift_to_integers",
    "low_energy_representatives",
    "sparse_circular_coordinates",
    "sparse_integrate",
    "sparse_toroidal_coordinates",
    "toroidal_coordinates",
]

# Imported on first use: a fit needs none of these, and only the cup product needs Numba.
_HOMES = dict.fromkeys(__all__, "algorithms") | {
    "SimplicialComplex": "complex",
    "cup_products": "cup",
    "dirichlet_inner_product": "correlation",
    "integrate": "integration",
    "lift_to_integers": "lift",
    "sparse_integrate": "integration",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
