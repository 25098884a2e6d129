"""Views: preparations of the sample in which persistence may see a circle."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import eigh

from toral.geometry.euclidean import frame_of
from toral.geometry.landmarks import maxmin
from toral.geometry.metrics import Metric, Reference
from toral.selection.graph import NeighborGraph, nearest

_DENSE_SHARE = 0.8
_CELLS = 250
_SPARE_VECTORS = 8
_SWEEPS = 30

Landmarks = int | NDArray[np.intp]  # a count, or rows of the sample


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


def raw_view(name: str, points: NDArray[np.float64], landmarks: Landmarks) -> View:
    rows = _choose(points, landmarks)
    return _view(name, points, points[rows], rows)


def dense_view(name: str, points: NDArray, graph: NeighborGraph, landmarks: Landmarks) -> View:
    """Landmarks among the densest points, each moved to the mean of the points nearest to it."""
    if not isinstance(landmarks, int):
        return raw_view(name, points, landmarks)
    dense = graph.densest(_DENSE_SHARE)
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


def spectral_embedding(graph: NeighborGraph, count: int) -> NDArray[np.float64]:
    """The smoothest functions on the graph that are not constant on its components.

    They are found on a coarse graph of cells, then smoothed on the full one. Unlike Lanczos's
    method, this takes no longer on a thin curve, whose eigenvalues lie close together.
    """
    points, adjacency = graph.points, graph.adjacency
    n, degree = len(points), adjacency.sum(axis=1)
    if n <= _CELLS:
        cell = np.arange(n)
    else:
        centres = np.random.default_rng(0).choice(n, _CELLS, replace=False)
        cell = nearest(points, points[centres], 1)[0][:, 0] + _CELLS * graph.components
    cell = np.unique(cell, return_inverse=True)[1]
    members = sparse.csr_array((np.ones(n), (np.arange(n), cell)))
    constant, size = int(graph.components.max()) + 1, members.shape[1]
    if constant >= size:
        return np.zeros((n, 1))
    root = np.sqrt(members.T @ degree)
    coarse = (members.T @ adjacency @ members).toarray() / np.outer(root, root)
    wanted = (max(size - constant - count - _SPARE_VECTORS, 0), size - constant - 1)
    vectors = (eigh(coarse, subset_by_index=wanted)[1] / root[:, None])[cell]
    if n > _CELLS:
        walk = (sparse.diags_array(1 / degree) @ adjacency).tocsr()
        for sweep in range(_SWEEPS):
            vectors = walk @ vectors
            if sweep % 10 == 9:
                vectors = _orthonormal(vectors, degree)
        vectors = vectors @ np.linalg.eigh(vectors.T @ (adjacency @ vectors))[1]
    return vectors[:, ::-1][:, :count] * np.sqrt(degree.sum())


def _orthonormal(vectors: NDArray[np.float64], degree: NDArray[np.float64]) -> NDArray[np.float64]:
    values, axes = np.linalg.eigh((vectors.T * degree) @ vectors)
    kept = values > 1e-12 * values[-1]
    return vectors @ (axes[:, kept] / np.sqrt(values[kept]))


def _choose(points: NDArray[np.float64], landmarks: Landmarks) -> NDArray[np.intp]:
    if not isinstance(landmarks, int):
        return landmarks
    # Starting from the outermost point makes the choice independent of the order of rows.
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    return maxmin(points, landmarks, first=int(np.argmax(radii >= radii.max() * (1 - 1e-6))))


def _view(name: str, points: NDArray, landmarks: NDArray, rows: NDArray[np.intp]) -> View:
    metric = Metric("euclidean", frame_of(points))
    return View(name, points, Reference(metric, landmarks), metric(landmarks), rows)
