"""The map from any point to its angles, for one cluster of the data."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.lattice.reduction import reduce_lattice
from toral.selection.circles import Circle
from toral.selection.graph import nearest
from toral.selection.planes import in_plane
from toral.selection.refinement import Refinement, refinement_of
from toral.selection.sample import Sample
from toral.selection.space import Space

# The most by which refinement may multiply an energy. An angle from a plane is as noisy as the
# refined one, while one that was interpolated is smooth to begin with.
_ROUGHER, _ROUGHER_THAN_SMOOTH = 1.35, 2


@dataclass(frozen=True)
class Chart:
    """Each circle is read off its plane, or else off the nearest anchors.

    `basis` combines those angles. The refinement, if any, then sharpens the first of them.
    """

    space: Space
    planes: NDArray[np.float64]  # (dimensions + 1, 2 × circles): affine maps, side by side
    anchors: NDArray[np.float64]
    phasors: NDArray[np.float64]  # (anchors, 2 × other circles): cosine and sine, side by side
    neighbors: int
    basis: NDArray[np.int64]
    refinement: Refinement | None

    def __call__(self, data: NDArray) -> NDArray[np.float64]:
        return self.turns(self.space(data))

    def turns(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        z = in_plane(points, self.planes)
        if self.phasors.size:
            z = np.c_[z, self._interpolate(points)]
        turns = np.arctan2(z[:, 1::2], z[:, ::2]) @ (self.basis.T / (2 * np.pi))
        if self.refinement is not None:
            k = self.refinement.decoder.modes.shape[1]
            turns[:, :k] = self.refinement(points, turns[:, :k])
        return turns

    def _interpolate(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """A linear partition of unity, on balls that reach just to the next anchor."""
        around, distances = nearest(points, self.anchors, self.neighbors + 1)
        weights = distances[:, -1:] * (1 + 1e-9) - distances + 1e-300
        return (weights[:, None, :] @ self.phasors[around])[:, 0]


def chart_of(
    sample: Sample, circles: list[Circle], sure: int, refine: bool
) -> tuple[Chart, NDArray[np.float64], NDArray[np.int64]]:
    """The chart, the circles' Gram matrix, and the basis that combines them into its angles.

    Only the first `sure` circles are reduced and refined, so that guesses spoil nothing.
    """
    graph, k = sample.graph, len(circles)
    steps = graph.steps(np.column_stack([circle.turns for circle in circles]))
    gram = steps.T @ steps / len(steps)
    basis = np.eye(k, dtype=np.int64)
    if sure > 1:
        # Rounded, so that the order of equal energies does not depend on rounding error.
        block = np.round(gram[:sure, :sure] / gram.diagonal().max(), 9)
        basis[:sure, :sure] = reduce_lattice(block + 1e-9 * np.eye(sure))

    maps = [circle.plane for circle in circles if circle.plane is not None]
    planes = np.zeros((max(map(len, maps), default=1), 2 * len(maps)))
    for j, plane in enumerate(maps):
        planes[: len(plane) - 1, 2 * j : 2 * j + 2] = plane[:-1]
        planes[-1, 2 * j : 2 * j + 2] = plane[-1]
    others = np.array([circle.turns for circle in circles if circle.plane is None]).T
    phasors = np.exp(2j * np.pi * others.reshape(len(graph.points), k - len(maps)), order="C")
    stepped = any(circle.stepped for circle in circles)
    chart = Chart(
        sample.space,
        planes,
        graph.points if others.size else np.zeros((0, 0)),
        phasors.view(np.float64),
        2 if stepped else graph.neighbors.shape[1] - 1,
        basis[:, np.argsort([circle.plane is None for circle in circles], kind="stable")],
        None,
    )
    if refine and not stepped and 0 < sure < sample.points.shape[1]:
        turns = chart.turns(sample.points)[:, :sure]
        refinement, n = refinement_of(sample.points, turns), len(graph.points)
        # On a shape that is no torus, such as a ring with a tail, projection distorts the angles.
        refined = refinement(graph.points, turns[:n])
        allowed = _ROUGHER_THAN_SMOOTH if others.size else _ROUGHER
        if (graph.energies(refined) <= allowed * graph.energies(turns[:n])).all():
            chart = replace(chart, refinement=refinement)
    return chart, gram, basis
