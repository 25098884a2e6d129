"""Real projective and lens coordinates as a scikit-learn transformer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from toral.cohomology.lens import PRIME_LIMIT, ClassifyingMap, halving, transitions_of
from toral.cohomology.persistence import check_prime
from toral.estimators.landmark_cover import LandmarkTransformer
from toral.estimators.parameters import check_count
from toral.estimators.uncovered import report_uncovered, warn_of_chunk
from toral.geometry.cover import BUMP_FUNCTIONS, in_cover
from toral.geometry.metrics import MetricName, ReferencePoints
from toral.runtime.threads import threads

_PRINCIPAL_POINTS = 10_000  # the most from which the principal axes are found


@dataclass(frozen=True)
class LensState:
    reference: ReferencePoints
    radius: float
    partition: str
    prime: int
    transitions: NDArray[np.int8]  # (landmarks, landmarks), the cocycle
    axes: NDArray  # (landmarks, n_components + 1)

    def vectors(self, count_uncovered: Callable[[int], None], X: NDArray) -> NDArray:
        """`count_uncovered` gets the number of points in no ball."""
        bump = BUMP_FUNCTIONS[self.partition]
        lens = ClassifyingMap(self.reference, self.radius, bump, self.prime, self.transitions)
        vectors, covered = lens.project(X, self.axes)
        count_uncovered(len(covered) - int(covered.sum()))
        return vectors


class LensCoordinates(LandmarkTransformer):
    """Coordinates in real projective space (Perea 2018) or a lens space (Polanco and Perea 2019).

    They follow a loop that no angle can: one that shrinks to a point when run `prime` times, as on
    a projective plane, a Klein bottle, or a space of lines with no direction.

    Parameters
    ----------
    n_components : int, default=2
        Each point becomes a unit vector of `n_components + 1` entries.
    prime : int, default=2
        With 2 the vectors are real, and v and -v are the same point. With an odd prime under 128
        they are complex, and v is the same point as exp(2πi / prime) v.
    bar : int, default=0
        The row of `diagram_` to use.
    scale_fraction : float, default=0.9
        Where the scale lies, from the bar's birth (0) to just under its death (1). With small
        balls, the principal axes follow the density of the points more than their shape.
    landmarks, metric, scale, partition, n_jobs
        As for `SparseToroidalCoordinates`.

    Attributes
    ----------
    n_components_ : int
    diagram_ : ndarray of shape (n_bars, 2)
        The degree-1 bars of the landmarks modulo `prime`, longest first.
    scale_ : float
    landmark_indices_ : ndarray of shape (n_landmarks,)

    Examples
    --------
    Lines through the origin, each given by the matrix that projects onto it:

    >>> import numpy as np
    >>> from toral import LensCoordinates
    >>> v = np.random.default_rng(0).normal(size=(1000, 3))
    >>> v /= np.linalg.norm(v, axis=1, keepdims=True)
    >>> lines = LensCoordinates().fit_transform((v[:, :, None] * v[:, None]).reshape(-1, 9))
    >>> bool(np.abs(np.abs(lines @ lines.T) - np.abs(v @ v.T)).mean() < 0.1)
    True
    """

    _state: LensState

    def __init__(
        self,
        n_components: int = 2,
        *,
        prime: int = 2,
        bar: int = 0,
        landmarks: int | Sequence[int] = 500,
        metric: MetricName = "euclidean",
        scale_fraction: float = 0.9,
        scale: float | None = None,
        partition: str = "linear",
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.prime = prime
        self.bar = bar
        self.landmarks = landmarks
        self.metric = metric
        self.scale_fraction = scale_fraction
        self.scale = scale
        self.partition = partition
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Find the class, and the principal axes of up to 10,000 rows of X."""
        self._check_parameters()
        points, coreset = self._points_to_fit(X, self._recording(X, fitting=True))
        prime, width = int(self.prime), int(self.n_components) + 1
        with threads(self.n_jobs):
            landmarks = self._landmarks(points, coreset, prime)
            reference, persistence = landmarks.reference, landmarks.persistence
            if width > len(reference):
                raise ValueError(
                    f"n_components is {self.n_components}, but there are only {len(reference)} "
                    "landmarks. Ask for fewer components than that."
                )
            scale = float(self._classes_and_scale(persistence, [self.bar], 1)[1])
            transitions = transitions_of(persistence, self.bar, scale)
            lens = ClassifyingMap(
                reference, scale / 2, BUMP_FUNCTIONS[self.partition], prime, transitions
            )
            sample = landmarks.points[landmarks.sample(_PRINCIPAL_POINTS)]
            axes = lens.principal_axes(sample, halving(len(reference), width))
        self.n_components_ = width - 1
        self.diagram_ = persistence.diagram
        self.scale_ = scale
        self.landmark_indices_ = landmarks.rows
        self._state = LensState(reference, scale / 2, self.partition, prime, transitions, axes)
        return self

    def transform(self, X: ArrayLike) -> Any:
        """The unit vectors of any points, of shape (n_samples, n_components_ + 1).

        Of the `prime` vectors that stand for a point, this is the one whose first entry is nearest
        the positive real axis. A Dask array gives a lazy Dask array.
        """
        check_is_fitted(self)
        recording, counts = self._recording(X, fitting=False), list[int]()
        count_uncovered = warn_of_chunk if recording.values.is_lazy else counts.append
        project, dtype = partial(self._state.vectors, count_uncovered), self._state.axes.dtype
        vectors = self._map_points(project, recording, self.n_components_ + 1, dtype=dtype)
        report_uncovered(sum(counts), len(vectors))
        return self._output(vectors, recording)

    def covered(self, X: ArrayLike) -> Any:
        """Whether each point lies within `scale_ / 2` of a landmark, as the method assumes."""
        check_is_fitted(self)
        is_covered = partial(in_cover, self._state.reference, self._state.radius)
        return self._map_points(is_covered, self._recording(X, fitting=False), dtype=bool)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """The names of the output columns: lens_1, lens_2, and so on."""
        self._input_feature_names(input_features)
        return np.array([f"lens_{j + 1}" for j in range(self.n_components_ + 1)], dtype=object)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_count("n_components", self.n_components, 1)
        check_count("bar", self.bar, 0)
        check_prime(self.prime, PRIME_LIMIT)
