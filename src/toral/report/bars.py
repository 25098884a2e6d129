"""A persistence diagram with its chosen classes and scales, as figures and the report show it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toral.cohomology.persistence import check_classes


@dataclass(frozen=True)
class Bars:
    diagram: NDArray[np.float64]
    classes: list[int]
    scales: NDArray[np.float64]  # without repeats

    @property
    def top(self) -> float:
        """A height above every finite value, at which classes that never die are drawn."""
        values = np.append(self.diagram[np.isfinite(self.diagram)], self.scales)
        return 1.08 * float(values.max(initial=0)) or 1.0

    @property
    def clipped(self) -> NDArray[np.float64]:
        return np.minimum(self.diagram, self.top)

    def longest(self, count: int) -> NDArray[np.intp]:
        """The rows of the longest bars and of the chosen ones, longest first."""
        order = np.argsort(self.diagram[:, 0] - self.diagram[:, 1], kind="stable")
        return order[(np.arange(len(order)) < count) | np.isin(order, self.classes)]


def bars_of(source: Any, classes: Any = None, scale: ArrayLike | None = None) -> Bars:
    """The bars of a fitted model or pipeline, of `persistent_cohomology`, or of an array."""
    source = source[-1] if hasattr(source, "steps") else source
    if hasattr(source, "fit") and not hasattr(source, "diagram_"):
        raise ValueError(f"This {type(source).__name__} has no diagram. Fit a Toral model first.")
    bars = getattr(source, "diagram_", getattr(source, "diagram", source))
    diagram = np.asarray(bars, dtype=np.float64)
    if diagram.size and (diagram.ndim != 2 or diagram.shape[1] != 2):
        raise ValueError(
            f"The diagram has shape {diagram.shape}. Give a fitted model, or a birth and a death "
            "in each row."
        )
    if classes is None:
        # A guessed angle has the class -1, and no bar.
        classes = sorted({int(c) for c in getattr(source, "classes_", []) if c >= 0})
    scales = np.asarray(getattr(source, "scale_", []) if scale is None else scale, dtype=float)
    return Bars(
        diagram.reshape(-1, 2),
        check_classes(classes, len(diagram)) if np.size(classes) else [],
        np.unique(scales[np.isfinite(scales)]),
    )
