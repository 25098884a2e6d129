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


def toral_lens(X: np.ndarray, prime: int, landmarks: int) -> np.ndarray:
    """Square data is a distance matrix. The vectors have DREiMac's default length."""
    from toral import LensCoordinates

    metric = "precomputed" if len(X) == X.shape[1] else "euclidean"
    model = LensCoordinates(2 if prime == 2 else 1, prime=prime, landmarks=landmarks, metric=metric)
    return model.fit_transform(X)


def dreimac_lens(X: np.ndarray, prime: int, landmarks: int) -> np.ndarray:
    import dreimac

    vars(np).setdefault("complex_", np.complex128)  # DREiMac 0.3.2 predates NumPy 2
    square = len(X) == X.shape[1]
    if prime == 2:
        return dreimac.ProjectiveCoords(X, landmarks, square).get_coordinates(standard_range=False)
    return dreimac.LensCoords(X, landmarks, square, prime).get_coordinates(standard_range=False)


def ripser_degree_two(X: np.ndarray, landmarks: int) -> np.ndarray:
    from ripser import ripser

    return ripser(X, maxdim=2, n_perm=landmarks)["dgms"][2]


def toral_verdict(X: np.ndarray) -> np.ndarray:
    """From the points alone: the angles, and then their shape."""
    from toral import SparseToroidalCoordinates

    return np.array(SparseToroidalCoordinates(2, landmarks=500).fit(X).topology(X).name)


def toral_diagram(distances: np.ndarray, n_jobs: int | None = None) -> np.ndarray:
    from toral import persistent_cohomology

    return persistent_cohomology(distances, n_jobs=n_jobs).diagram


def redzed_diagram(distances: np.ndarray) -> np.ndarray:
    from redzed_tda import rips

    return rips(distances, maxdim=1)[1]


def ripser_diagram(distances: np.ndarray) -> np.ndarray:
    from ripser import ripser

    return ripser(distances, distance_matrix=True)["dgms"][1]
