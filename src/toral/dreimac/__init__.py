"""DREiMac's coordinates, on Toral's engine: change only the import.

Its example generators and plotting helpers are passed on from DREiMac itself, if it is installed.
"""

# ruff: noqa: F401  (`__all__` depends on whether DREiMac is installed)
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from toral.dreimac.angles import CircularCoords, ToroidalCoords
from toral.dreimac.circle_maps import CircleMapUtils
from toral.dreimac.landmarks import EMCoords, PartUnity
from toral.dreimac.projective import ComplexProjectiveCoords, LensCoords, ProjectiveCoords

_OWN = [
    "CircleMapUtils",
    "CircularCoords",
    "ComplexProjectiveCoords",
    "LensCoords",
    "PartUnity",
    "ProjectiveCoords",
    "ToroidalCoords",
]
_PASSED_ON = [
    "GeometryExamples",
    "GeometryUtils",
    "LensMapUtils",
    "PlotUtils",
    "ProjectiveMapUtils",
]
_MODULES = (
    "circularcoords", "combinatorial", "complexprojectivecoords", "emcoords", "lenscoords",
    "plotting_utils", "projectivecoords", "toroidalcoords", "utils",
)  # fmt: skip

# DREiMac's modules all lead here, so that `from toral.dreimac.utils import ...` works too.
for _module in _MODULES:
    sys.modules[f"{__name__}.{_module}"] = globals()[_module] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return _OWN + (_PASSED_ON if find_spec("dreimac") else [])
    if name == "__version__" or not name.startswith("_"):
        if find_spec("dreimac"):
            for module in ("dreimac", *(f"dreimac.{module}" for module in _MODULES)):
                if hasattr(home := import_module(module), name):
                    return getattr(home, name)
        elif name in (*_PASSED_ON, "CohomologyUtils", "EquivariantPCA"):
            raise ImportError(
                f"{name} is passed on from DREiMac, which is not installed. Run: pip install "
                "dreimac. Toral's own examples and figures are in toral.datasets and toral.plot."
            )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
