"""The calls that are timed. Each imports its own package, which keeps the others out of memory."""

from collections.abc import Callable

import numpy as np

Angles = Callable[[np.ndarray, int, int], np.ndarray]
Diagram = Callable[[np.ndarray], np.ndarray]


def toral_angles(X: np.ndarray, k: int, landmarks: int) -> np.ndarray:
    from toral import SparseToroidalCoordinates

    return SparseToroidalCoordinates(k, landmarks=landmarks).fit_transform(X)


def dreimac_angles(X: np.ndarray, k: int, landmarks: int) -> np.ndarray:
    """At Toral's default scale, midway through the classes' common life."""
    from dreimac import ToroidalCoords

    found = ToroidalCoords(X, landmarks).get_coordinates(0.5, list(range(k)), standard_range=False)
    return np.transpose(found)


def toral_diagram(distances: np.ndarray, n_jobs: int | None = None) -> np.ndarray:
    from toral import persistent_cohomology

    return persistent_cohomology(distances, n_jobs=n_jobs).diagram


def redzed_diagram(distances: np.ndarray) -> np.ndarray:
    from redzed_tda import rips

    return rips(distances, maxdim=1)[1]


def ripser_diagram(distances: np.ndarray) -> np.ndarray:
    from ripser import ripser

    return ripser(distances, distance_matrix=True)["dgms"][1]
