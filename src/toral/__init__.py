"""Find the angles hidden in data, by persistent cohomology and lattice reduction."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from toral.cohomology.correlation import dirichlet_correlation
    from toral.cohomology.persistence import persistent_cohomology
    from toral.errors import NoCircleWarning, ToralWarning
    from toral.estimators.automatic import ToroidalCoordinates
    from toral.estimators.sparse import SparseToroidalCoordinates
    from toral.geometry.window import SlidingWindow
    from toral.io.model import load, save
    from toral.io.reader import read
    from toral.lattice.reduction import reduce_lattice
    from toral.report.page import write_report

__version__ = "0.1.0"

__all__ = [
    "NoCircleWarning",
    "SlidingWindow",
    "SparseToroidalCoordinates",
    "ToralWarning",
    "ToroidalCoordinates",
    "dirichlet_correlation",
    "load",
    "persistent_cohomology",
    "read",
    "reduce_lattice",
    "save",
    "write_report",
]

# Imported on first use, so that `toral --help` loads neither Numba nor scikit-learn.
_HOMES = {
    "NoCircleWarning": "errors",
    "SlidingWindow": "geometry.window",
    "SparseToroidalCoordinates": "estimators.sparse",
    "ToralWarning": "errors",
    "ToroidalCoordinates": "estimators.automatic",
    "dirichlet_correlation": "cohomology.correlation",
    "load": "io.model",
    "persistent_cohomology": "cohomology.persistence",
    "read": "io.reader",
    "reduce_lattice": "lattice.reduction",
    "save": "io.model",
    "write_report": "report.page",
}
_MODULES = ("cohomology", "datasets", "dreimac", "plot")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"toral.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"toral.{name}")
    raise AttributeError(f"module 'toral' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])
