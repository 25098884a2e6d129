"""The paper's pipeline as a scikit-learn transformer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from toral.cohomology.atlas import Atlas, atlas_of
from toral.cohomology.harmonic import InnerProduct
from toral.cohomology.inner_products import density_weights, dirichlet_form, steadied
from toral.cohomology.pipeline import landmark_angles
from toral.estimators.base import PointAngleTransformer
from toral.estimators.landmark_cover import Landmarks, LandmarkTransformer
from toral.estimators.parameters import check_count, check_option
from toral.estimators.uncovered import report_uncovered, warn_of_chunk
from toral.geometry.circle import snap_to_origin, to_radians
from toral.geometry.cover import BUMP_FUNCTIONS, in_cover, partition_of_unity
from toral.geometry.metrics import MetricName, ReferencePoints
from toral.geometry.neighbors import nearest_neighbors
from toral.recording.recording import Recording
from toral.runtime.threads import threads

_DIRICHLET_POINTS = 10_000  # the most from which the Dirichlet form is estimated
_DIRICHLET_NEIGHBORS = 15  # of each, as in `dirichlet_correlation`


@dataclass(frozen=True)
class SparseState:
    atlas: Atlas
    partition: str

    def angles(
        self, as_nan: bool, count_uncovered: Callable[[int], None], X: NDArray
    ) -> NDArray[np.float64]:
        """Points in no ball get NaN, or else `count_uncovered` gets their count."""
        turns, covered = self.atlas.integrate(X, BUMP_FUNCTIONS[self.partition])
        snap_to_origin(turns)
        if as_nan:
            turns[~covered] = np.nan
        else:
            count_uncovered(len(covered) - int(covered.sum()))
        return to_radians(turns)


class SparseToroidalCoordinates(LandmarkTransformer, PointAngleTransformer):
    """The Sparse Toroidal Coordinates pipeline of Scoccola et al. (2023), with no choice made.

    Persistent cohomology finds the holes in the data, each of which gives an angle. Lattice
    reduction then unmixes the angles. It takes the holes that last longest and tests none, so it
    gives angles for noise too. `ToroidalCoordinates` decides for itself how many are real.

    Parameters
    ----------
    n_components : int, default=1
        How many of the longest-lived holes (bars) give angles. Ignored if `classes` is given.
    classes : sequence of int, optional
        The rows of `diagram_` to use instead.
    landmarks : int or sequence of int, default=500
        How many well-spread rows stand in for the rest (at most), or their row numbers.
    metric : str or callable, default="euclidean"
        A metric of `sklearn.metrics.pairwise_distances`. With "precomputed", `fit` takes an
        (n, m) matrix with m <= n whose columns are the points of its first m rows, or those of
        the m rows in `landmarks`; `transform` takes distances to the same m points. If some
        are infinite, or left out of a sparse matrix, those pairs are far, and distances are
        measured along paths through the others.
    scale_fraction : float, default=0.5
        Where the scale lies, from the latest birth (0) to just under the earliest death (1).
    scale : float, optional
        The scale ε itself. The cover has balls of radius ε / 2.
    inner_product : {"uniform", "dirichlet", "density"}, default="uniform"
        Equal edge weights, the estimated Dirichlet form (with a penalty that keeps single
        landmarks from swinging), or weights that cancel the density of the landmarks.
    partition : {"linear", "quadratic", "exponential", "gaussian"}, default="linear"
        The bump function of the partition of unity.
    decorrelate : bool, default=True
        Reduce the lattice of classes. If False, each class gets its own circular coordinate.
    uncovered : {"nearest", "nan"}, default="nearest"
        What a point in no ball gets: its nearest landmark's angles, with a warning, or NaN.
    n_jobs : int, optional
        The most threads to use; all cores by default. The result does not depend on it.

    Attributes
    ----------
    n_components_ : int
    diagram_ : ndarray of shape (n_bars, 2)
        The degree-1 bars of the landmarks, longest first.
    classes_ : ndarray of shape (n_components_,)
        The rows of `diagram_` that were used.
    scale_ : float
    landmark_indices_ : ndarray of shape (n_landmarks,)
    gram_ : ndarray of shape (n_components_, n_components_)
        Inner products of the harmonic representatives of `classes_`, before reduction.
    change_of_basis_ : ndarray of shape (n_components_, n_components_)
        The unimodular M whose rows combine those classes into the angles, lowest energy first.
        The angles' Gram matrix is `M @ gram_ @ M.T`.

    Examples
    --------
    >>> import numpy as np
    >>> from toral import SparseToroidalCoordinates
    >>> t = np.arange(8) * np.pi / 4
    >>> angles = SparseToroidalCoordinates().fit_transform(np.c_[np.cos(t), np.sin(t)])
    >>> np.degrees(angles[1:4, 0]).round()
    array([ 45.,  90., 135.])
    """

    _state: SparseState

    def __init__(
        self,
        n_components: int = 1,
        *,
        classes: Sequence[int] | None = None,
        landmarks: int | Sequence[int] = 500,
        metric: MetricName = "euclidean",
        scale_fraction: float = 0.5,
        scale: float | None = None,
        inner_product: str = "uniform",
        partition: str = "linear",
        decorrelate: bool = True,
        uncovered: str = "nearest",
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.classes = classes
        self.landmarks = landmarks
        self.metric = metric
        self.scale_fraction = scale_fraction
        self.scale = scale
        self.inner_product = inner_product
        self.partition = partition
        self.decorrelate = decorrelate
        self.uncovered = uncovered
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Find the angles of X, of shape (n_samples, n_features).

        A memory-mapped, HDF5, Zarr or Dask array is read once, a block at a time. A sparse
        matrix is not made dense.
        """
        self._check_parameters()
        points, coreset = self._points_to_fit(X, self._recording(X, fitting=True))
        with threads(self.n_jobs):
            landmarks = self._landmarks(points, coreset)
            persistence = landmarks.persistence
            classes, scale = self._classes_and_scale(persistence, self.classes, self.n_components)
            product = partial(self._inner_product, landmarks, scale)
            found = landmark_angles(persistence, classes, scale, product, self.decorrelate)
            atlas = atlas_of(
                landmarks.reference, scale / 2, found.edges, found.harmonic, found.basis
            )
        self.n_components_ = len(classes)
        self.diagram_ = persistence.diagram
        self.classes_ = np.array(classes)
        self.scale_ = float(scale)
        self.landmark_indices_ = landmarks.rows
        self.gram_ = found.harmonic.gram
        self.change_of_basis_ = found.basis
        self._state = SparseState(atlas, self.partition)
        return self

    def transform(self, X: ArrayLike) -> Any:
        """The angles of any points: radians in [0, 2π), of shape (n_samples, n_components_).

        A Dask array gives a lazy Dask array.
        """
        check_is_fitted(self)
        recording = self._recording(X, fitting=False)
        return self._output(self._infer(recording), recording)

    def covered(self, X: ArrayLike) -> Any:
        """Whether each point lies within `scale_ / 2` of a landmark, as the method assumes."""
        check_is_fitted(self)
        atlas, recording = self._state.atlas, self._recording(X, fitting=False)
        is_covered = partial(in_cover, atlas.reference, atlas.radius)
        return self._map_points(is_covered, recording, dtype=bool)

    def summary(self) -> str:
        """A few plain lines on the classes and the scale that were used."""
        check_is_fitted(self)
        basis = self.change_of_basis_
        energies = ", ".join(f"{e:.4g}" for e in np.diag(basis @ self.gram_ @ basis.T))
        lines = [
            f"{self.n_components_} angle(s) from {len(self.landmark_indices_):,} landmarks at "
            f"scale {self.scale_:.4g}. Nothing here tests whether the circles are real.",
            *(
                f"Class {c}: born at {self.diagram_[c, 0]:.4g}, dies at {self.diagram_[c, 1]:.4g}."
                for c in self.classes_
            ),
            f"Energy of each angle: {energies}.",
        ]
        return "\n".join(lines)

    def _infer(self, recording: Recording, uncertainty: bool = False) -> Any:
        assert not uncertainty, "the paper's pipeline has no model of the noise"
        counts: list[int] = []
        count_uncovered = warn_of_chunk if recording.values.is_lazy else counts.append
        integrate = partial(self._state.angles, self.uncovered == "nan", count_uncovered)
        angles = self._map_points(integrate, recording, self.n_components_)
        report_uncovered(sum(counts), len(angles))
        return angles

    def _check_parameters(self) -> None:
        if self.classes is None:
            check_count("n_components", self.n_components, 1)
        super()._check_parameters()
        check_option("inner_product", self.inner_product, ("uniform", "dirichlet", "density"))
        check_option("decorrelate", self.decorrelate, (True, False))
        check_option("uncovered", self.uncovered, ("nearest", "nan"))

    def _inner_product(self, landmarks: Landmarks, scale: float, edges: NDArray) -> InnerProduct:
        X, reference = landmarks.points, landmarks.reference
        if self.inner_product == "uniform":
            return None
        if self.inner_product == "density":
            lengths = landmarks.persistence._filtration.lengths(slice(len(edges)))
            return density_weights(len(reference), edges, lengths, scale)
        precomputed = self.metric == "precomputed"
        if reference.paths or (precomputed and X.shape[0] != X.shape[1]):
            found = "leaves out far pairs" if reference.paths else f"has shape {X.shape}"
            raise ValueError(
                f"The Dirichlet form needs the distances among all points, but the matrix {found}. "
                "Give a full square matrix, or use {option('inner_product', 'density')}."
            )
        rows = landmarks.sample(_DIRICHLET_POINTS)
        sample = X if len(rows) == X.shape[0] else X[rows]
        others = ReferencePoints(reference.metric, rows if precomputed else sample)
        neighbors, distances = nearest_neighbors(sample, others, _DIRICHLET_NEIGHBORS + 1)
        partition = partition_of_unity(sample, reference, scale / 2, BUMP_FUNCTIONS[self.partition])
        form = dirichlet_form(len(reference), edges, partition, neighbors[:, 1:], distances[:, 1:])
        return steadied(form)
