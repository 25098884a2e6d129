"""Find the angles hidden in data, by persistent cohomology and lattice reduction."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from toral.cohomology.correlation import dirichlet_correlation
    from toral.cohomology.persistence import persistent_cohomology
    from toral.errors import NoCircleWarning, ToralWarning
    from toral.estimators.automatic import ToroidalCoordinates
    from toral.estimators.dihedrals import Dihedrals
    from toral.estimators.lens import LensCoordinates
    from toral.estimators.sliding_window import SlidingWindow
    from toral.estimators.sparse import SparseToroidalCoordinates
    from toral.estimators.superposition import Superposition
    from toral.estimators.temporal import TemporalCoordinates
    from toral.files.reader import read
    from toral.inference.tuning import tuning
    from toral.lattice.reduction import reduce_lattice
    from toral.report.page import write_report
    from toral.storage.model_file import load, save
    from toral.workflow.api import fit, fit_each, transform

__version__ = "0.4.0"

__all__ = [
    "Dihedrals",
    "LensCoordinates",
    "NoCircleWarning",
    "SlidingWindow",
    "SparseToroidalCoordinates",
    "Superposition",
    "TemporalCoordinates",
    "ToralWarning",
    "ToroidalCoordinates",
    "dirichlet_correlation",
    "fit",
    "fit_each",
    "load",
    "persistent_cohomology",
    "read",
    "reduce_lattice",
    "save",
    "transform",
    "tuning",
    "write_report",
]

# Imported on first use, so that `toral --help` loads neither Numba nor scikit-learn.
_HOMES = {
    "LensCoordinates": "estimators.lens",
    "NoCircleWarning": "errors",
    "SlidingWindow": "estimators.sliding_window",
    "SparseToroidalCoordinates": "estimators.sparse",
    "Dihedrals": "estimators.dihedrals",
    "Superposition": "estimators.superposition",
    "TemporalCoordinates": "estimators.temporal",
    "ToralWarning": "errors",
    "ToroidalCoordinates": "estimators.automatic",
    "dirichlet_correlation": "cohomology.correlation",
    "fit": "workflow.api",
    "fit_each": "workflow.api",
    "load": "storage.model_file",
    "persistent_cohomology": "cohomology.persistence",
    "read": "files.reader",
    "reduce_lattice": "lattice.reduction",
    "save": "storage.model_file",
    "transform": "workflow.api",
    "tuning": "inference.tuning",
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
