"""A change of a torus's coordinates that loses nothing: it turns, reflects and recombines them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Frame:
    """New angles = matrix @ old angles + origin, in turns."""

    matrix: NDArray[np.int64]  # of determinant ±1
    origin: NDArray[np.float64]
    sources: NDArray[np.intp]  # a permutation: the old angle that each new one stands for

    @property
    def is_mixed(self) -> NDArray[np.bool_]:
        """Whether each new angle is made of several old ones."""
        return np.asarray(np.count_nonzero(self.matrix, axis=1) > 1)

    def turns(self, old: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(old @ self.matrix.T + self.origin)

    def old_turns(self, new: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray((new - self.origin) @ np.rint(np.linalg.inv(self.matrix)).T)

    def deviations(self, old: NDArray[np.float64]) -> NDArray[np.float64]:
        """In radians. The old angles' errors are taken to be independent."""
        return np.asarray(np.sqrt(old**2 @ self.matrix.T**2).clip(0, np.pi))

    def after(self, earlier: "Frame | None") -> "Frame":
        if earlier is None:
            return self
        matrix, origin = self.matrix @ earlier.matrix, self.turns(earlier.origin)
        return Frame(matrix, origin, earlier.sources[self.sources])
