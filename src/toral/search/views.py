"""Views: preparations of the sample in which persistence may see a circle.

No view, and no choice of landmarks, depends on any angle that was found.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.geometry.euclidean import fit_coordinate_frame
from toral.geometry.metrics import Metric, ReferencePoints
from toral.geometry.neighbors import nearest
from toral.geometry.spectral import spectral_embedding
from toral.search.graph import NeighborGraph, spread_out
from toral.search.options import Landmarks, SearchOptions

N_LANDMARKS = 500  # enough to resolve the four loops of a surface of genus two


@dataclass(frozen=True)
class View:
    name: str
    points: NDArray[np.float64]  # every sample point, as `reference` takes it
    reference: ReferencePoints
    distances: NDArray[np.float64]  # among the landmarks
    rows: NDArray[np.intp]  # the landmarks' rows in the sample

    @property
    def in_data_units(self) -> bool:
        return self.name.startswith(("raw", "dense", "pca"))


def linear_views(width: int, has_subspace: Callable[[int], bool] = bool) -> list[str]:
    """Those that the search tries. They do not reshape the data, so their holes can be tested."""
    return ["raw", "dense", *(f"pca{m}" for m in (3, 6) if m < width and has_subspace(m))]


def view_names(options: SearchOptions, width: int) -> list[str]:
    """The views that the choices leave open. A scale alone is in the data's own units."""
    every, told = linear_views(width), [2 * options.count] if options.count else []
    return {
        "auto": every if options.scale is None else ["raw"],
        "plane": every,
        "pca": [f"pca{m}" for m in told if m < width] + every[2:] or [f"pca{max(width, 2)}"],
        "spectral": [f"spectral{m}" for m in dict.fromkeys([*told, 2, 4, 6])],
    }.get(options.view, [options.view])


def view_of(name: str, graph: NeighborGraph, options: SearchOptions) -> View:
    points, kind = graph.points, name.rstrip("0123456789")
    # A view of few dimensions, or of averaged points, has less detail to resolve.
    landmarks = options.landmarks_or(N_LANDMARKS // (1 if kind in ("raw", "local") else 2))
    if kind == "local":
        return local_view(points, landmarks)
    if kind == "pca":
        points = points[:, : int(name.removeprefix(kind))]
    elif kind == "spectral":
        points = spectral_embedding(points, graph.adjacency, int(name.removeprefix(kind)))
    if kind in ("raw", "spectral") or not isinstance(landmarks, int):
        rows = _choose(points, landmarks)
        places = points[rows]
    else:  # among the densest points, each moved to the mean of those nearest to it
        dense = graph.dense
        rows = dense[_choose(points[dense], landmarks)]
        around, _ = nearest(points[rows], points[dense], graph.neighbors.shape[1])
        places = points[dense[around]].mean(axis=1)
    metric = Metric("euclidean", fit_coordinate_frame(points))
    return View(name, points, ReferencePoints(metric, places), metric(places), rows)


def local_view(points: NDArray[np.float64], landmarks: Landmarks) -> View:
    """d(x, y) / sqrt(s(x) s(y)), where s reaches a point's second neighbour.

    On a finely sampled curve those are the points before and after, so every step has length
    about 1, however fast the curve moves.
    """
    rows = _choose(points, landmarks)
    distances = Metric("euclidean", fit_coordinate_frame(points))(points, points[rows])
    third = min(2, len(rows) - 1)
    spacing = np.sqrt(np.maximum(np.partition(distances, third, axis=1)[:, third], 1e-12))
    distances /= np.outer(spacing, spacing[rows])
    columns = ReferencePoints(Metric("precomputed"), np.arange(len(rows)))
    return View("local", distances, columns, np.ascontiguousarray(distances[rows]), rows)


def _choose(points: NDArray[np.float64], landmarks: Landmarks) -> NDArray[np.intp]:
    return spread_out(points, landmarks) if isinstance(landmarks, int) else landmarks
