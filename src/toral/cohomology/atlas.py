"""Sparse cocycle integration, ready for any number of new points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.harmonic import Harmonic
from toral.geometry.cover import BallMembership, Bump, map_over_cover
from toral.geometry.metrics import ReferencePoints
from toral.runtime.kernels import kernel, read_only

_NO_EDGE = -128


@dataclass(frozen=True)
class Atlas:
    """A chart around each landmark. On an edge, θ^{yz} = phases[z] - phases[y] + windings[y, z]."""

    reference: ReferencePoints
    radius: float
    phases: NDArray[np.float64]  # (landmarks, k), in turns
    windings: NDArray[np.int8]  # (landmarks, landmarks, k); _NO_EDGE off the complex

    def __post_init__(self) -> None:
        # An atlas may come from a file, and the kernels check no index.
        count = len(self.reference)
        if self.phases.ndim != 2 or self.windings.shape != (count, *self.phases.shape):
            raise ValueError(f"the windings {self.windings.shape} do not match the phases")
        if len(self.phases) != count or not count:
            raise ValueError(f"there are {len(self.phases)} phases for {count} landmarks")

    def integrate(self, X: NDArray, bump: Bump) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Each row's coordinates in turns, and whether a ball holds it. NaN if all are far."""
        n = X.shape[0]
        turns, covered = np.empty((n, self.phases.shape[1])), np.empty(n, np.bool_)

        def visit(rows: slice, balls: BallMembership) -> None:
            _integrate(
                balls.indptr, balls.landmarks, bump(balls.relative_distances), balls.nearest,
                read_only(self.phases), read_only(self.windings), turns[rows],
            )  # fmt: skip
            turns[rows][balls.nearest < 0] = np.nan
            covered[rows] = balls.indptr[1:] > balls.indptr[:-1]

        map_over_cover(X, self.reference, self.radius, visit)
        return turns, covered


def atlas_of(
    reference: ReferencePoints, radius: float, edges: NDArray, harmonic: Harmonic, basis: NDArray
) -> Atlas:
    """The atlas of the integer combinations `basis` of harmonic cocycles."""
    phases = np.ascontiguousarray(harmonic.potential @ basis.T)
    phases -= np.round(phases)
    windings = np.full((len(phases), *phases.shape), _NO_EDGE, np.int8)
    windings[np.diag_indices(len(phases))] = 0
    cocycles = np.ascontiguousarray(harmonic.cocycles @ basis.T)
    if not _tabulate(np.ascontiguousarray(edges.T), cocycles, phases, windings):
        raise ValueError(
            "An angle turns over a hundred times along one edge, so it cannot be followed. "
            "Choose another scale or other classes."
        )
    return Atlas(reference, radius, phases, windings)


def orientation(turns: NDArray[np.float64]) -> NDArray[np.int64]:
    """Signs that put the first row that is well off 0 and π in the upper half circle."""
    sines = np.sin(2 * np.pi * turns)
    first = np.argmax(np.abs(sines) >= 0.45 * np.abs(sines).max(axis=0), axis=0)
    return np.where(sines[first, np.arange(turns.shape[1])] < 0, -1, 1)


@kernel
def _tabulate(ends: NDArray, cocycles: NDArray, phases: NDArray, windings: NDArray) -> bool:
    for edge in range(len(cocycles)):
        y, z = ends[0, edge], ends[1, edge]
        for column in range(cocycles.shape[1]):
            winding = np.rint(cocycles[edge, column] - phases[z, column] + phases[y, column])
            if abs(winding) >= -_NO_EDGE:
                return False
            windings[y, z, column], windings[z, y, column] = winding, -winding
    return True


@kernel
def _integrate(
    starts: NDArray, landmarks: NDArray, weights: NDArray, nearest: NDArray,
    phases: NDArray, windings: NDArray, turns: NDArray,
) -> None:  # fmt: skip
    for i, y in enumerate(nearest):
        # Unsigned, so that no index is checked for counting from the end.
        chart, start, stop = windings[y], np.uint64(starts[i]), np.uint64(starts[i + 1])
        for column in range(phases.shape[1]):
            total, moment = 0.0, 0.0
            for place in range(start, stop):
                z = np.uint32(landmarks[place])
                # Balls can meet without an edge only if the triangle inequality fails.
                if chart[z, column] != _NO_EDGE:
                    total += weights[place]
                    moment += weights[place] * (phases[z, column] + chart[z, column])
            turns[i, column] = moment / total if total > 0 else phases[y, column]
