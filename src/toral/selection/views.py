"""Views: preparations of the sample in which persistence may see a circle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.geometry.euclidean import frame_of
from toral.geometry.metrics import Metric, Reference
from toral.selection.choices import Choices, Landmarks
from toral.selection.graph import NeighborGraph, nearest, spread_out


@dataclass(frozen=True)
class View:
    name: str
    points: NDArray[np.float64]  # every sample point, as `reference` takes it
    reference: Reference
    distances: NDArray[np.float64]  # among the landmarks
    rows: NDArray[np.intp]  # the landmarks' rows in the sample

    @property
    def in_data_units(self) -> bool:
        return self.name.startswith(("raw", "dense", "pca", "plane"))


def view_makers(
    sampled: NDArray[np.float64],
    graph: NeighborGraph,
    choices: Choices,
    spectrum: Callable[[int], NDArray[np.float64]],
) -> list[Callable[[], View]]:
    """The views that the choices leave open, other than planes."""
    points, told = graph.points, [] if choices.count is None else [2 * choices.count]
    pca = [f"pca{m}" for m in sorted({3, 6, *told}) if m < points.shape[1]]
    spectral = [f"spectral{m}" for m in sorted({2, 4, 6, *told})]
    names = {
        # A scale is in the data's own units, unless another view is named.
        "auto": ["raw", "dense", *pca, *spectral] if choices.scale is None else ["raw"],
        "pca": pca or [f"pca{max(points.shape[1], 2)}"],
        "spectral": spectral,
        "plane": [],
    }.get(choices.view, [choices.view])
    widths = [int(name.removeprefix("spectral")) for name in names if name.startswith("spectral")]
    embedding = spectrum(max(widths)) if widths else points

    def make(name: str) -> View:
        if name == "raw":
            rows = _choose(sampled, choices.landmarks_or(500))
            return _view(name, points, sampled[rows], rows)
        if name == "dense":
            return dense_view(name, points, graph, choices.landmarks_or(300))
        if name == "local":
            return local_view(points, choices.landmarks_or(600))
        if name.startswith("pca"):
            width = int(name.removeprefix("pca"))
            return dense_view(name, points[:, :width], graph, choices.landmarks_or(200))
        width = int(name.removeprefix("spectral"))
        return raw_view(name, embedding[:, :width], choices.landmarks_or(min(50 * width, 400)))

    return [partial(make, name) for name in names]


def raw_view(name: str, points: NDArray[np.float64], landmarks: Landmarks) -> View:
    rows = _choose(points, landmarks)
    return _view(name, points, points[rows], rows)


def dense_view(name: str, points: NDArray, graph: NeighborGraph, landmarks: Landmarks) -> View:
    """Landmarks among the densest points, each moved to the mean of the points nearest to it."""
    if not isinstance(landmarks, int):
        return raw_view(name, points, landmarks)
    dense = graph.dense
    rows = dense[_choose(points[dense], landmarks)]
    around, _ = nearest(points[rows], points[dense], graph.neighbors.shape[1])
    return _view(name, points, points[dense[around]].mean(axis=1), rows)


def local_view(points: NDArray[np.float64], landmarks: Landmarks) -> View:
    """d(x, y) / sqrt(s(x) s(y)), where s reaches a point's second neighbour.

    On a finely sampled curve those are the points before and after, so every step has length
    about 1, however fast the curve moves.
    """
    rows = _choose(points, landmarks)
    distances = Metric("euclidean", frame_of(points))(points, points[rows])
    third = min(2, len(rows) - 1)
    spacing = np.sqrt(np.maximum(np.partition(distances, third, axis=1)[:, third], 1e-12))
    distances /= np.outer(spacing, spacing[rows])
    columns = Reference(Metric("precomputed"), np.arange(len(rows)))
    return View("local", distances, columns, np.ascontiguousarray(distances[rows]), rows)


def _choose(points: NDArray[np.float64], landmarks: Landmarks) -> NDArray[np.intp]:
    return spread_out(points, landmarks) if isinstance(landmarks, int) else landmarks


def _view(name: str, points: NDArray, landmarks: NDArray, rows: NDArray[np.intp]) -> View:
    metric = Metric("euclidean", frame_of(points))
    return View(name, points, Reference(metric, landmarks), metric(landmarks), rows)
