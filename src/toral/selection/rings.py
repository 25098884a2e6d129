"""Candidate circles from planes in which the sample is a ring."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.model.series import explained, fit_series, fourier_modes, waves
from toral.selection.choices import Choices
from toral.selection.circles import Circle
from toral.selection.evidence import closure_p_value, evenness, p_value, ring_surprise
from toral.selection.graph import NeighborGraph
from toral.selection.planes import dimensions_to_try, in_plane, paired_planes, ring_planes, turns_of

SPECTRUM = 8
# How much denser than its centre a ring may be by chance. Eigenvectors crowd towards a boundary.
_LINEAR_MARGIN, _SPECTRAL_MARGIN = 2, 12
_SURPRISE_OF_A_BAR = 16  # a clear one: counting points cannot make an uneven ring surer than that


def ring_searches(
    sampled: NDArray[np.float64],
    graph: NeighborGraph,
    choices: Choices,
    spectrum: Callable[[int], NDArray[np.float64]],
) -> list[Callable[[], list[Circle]]]:
    """Among the leading principal components, and the leading eigenvectors of the graph."""

    def linear(plane: NDArray[np.float64]) -> Circle:
        z = in_plane(sampled, plane)
        chance, z = p_value(ring_surprise(z, _LINEAR_MARGIN)), z[: len(graph.points)]
        return Circle(turns_of(z), chance, ring=z, plane=plane)

    def bent(plane: NDArray[np.float64]) -> Circle:
        z = in_plane(spectrum(SPECTRUM), plane)
        surprise = min(ring_surprise(z, _SPECTRAL_MARGIN), _SURPRISE_OF_A_BAR)
        chance = p_value(surprise * evenness(turns_of(z), graph.cover) ** 2)
        return Circle(turns_of(z), chance, ring=z)

    def pursue(points: NDArray[np.float64], ring: Callable[[NDArray], Circle]) -> list[Circle]:
        rng = np.random.default_rng([choices.seed, points.shape[1]])
        return _until_hopeless(map(ring, ring_planes(points, rng)), choices.promising)

    points = graph.points
    searches: list[Callable[[], list[Circle]]] = [
        partial(pursue, points[:, :m], linear) for m in dimensions_to_try(points)[::-1]
    ]
    searches.append(lambda: [linear(plane) for plane in paired_planes(points)])
    # Eigenvectors of separate parts, or of a mere curve, combine into rings that mean nothing.
    if np.bincount(graph.components).max() > 0.95 * len(points) and not graph.is_curve:
        vectors = spectrum(SPECTRUM)
        searches += [partial(pursue, vectors[:, :m], bent) for m in dimensions_to_try(vectors)[1:]]
    return searches


def tube_around(core: Circle, left: NDArray[np.float64], graph: NeighborGraph) -> Circle:
    """The ring of a circle's residuals, outwards from the circle and across its plane.

    A doughnut's tube lies in no one plane of the data, but does in this one that follows the core.
    """
    first = fourier_modes(1, 1)
    plane = fit_series(graph.points, core.turns[:, None], first).coefficients[1:]
    outwards = waves(core.turns[:, None], first)[:, 1:] @ plane
    across = left - left @ np.linalg.pinv(plane) @ plane
    points = np.c_[np.vecdot(left, outwards), across @ np.linalg.eigh(across.T @ across)[1][:, -1]]
    affine = next(ring_planes(points, np.random.default_rng(0)), np.zeros((3, 2)))
    z = in_plane(points, affine)
    chance, turns = p_value(ring_surprise(z, _LINEAR_MARGIN)), turns_of(z)
    if chance < 0.5:
        closure = graph.closure(turns_of(graph.mean @ z))
        chance = max(chance, closure_p_value(closure, explained(left, turns[:, None])))
    return Circle(turns, chance, ring=z)


def _until_hopeless(rings: Iterable[Circle], level: float) -> list[Circle]:
    """Up to and with the first whose p-value is over `level`, which may yet serve as a guess."""
    kept = []
    for ring in rings:
        kept.append(ring)
        if ring.p_value > level:
            break
    return kept
