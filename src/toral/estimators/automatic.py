"""The transformer that makes every choice itself."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_array, check_is_fitted

from toral.cohomology.filtration import check_vertex_count
from toral.cohomology.persistence import check_classes
from toral.errors import NoCircleWarning, ToralWarning
from toral.estimators.base import (
    MIN_POINTS,
    AngleTransformer,
    check_count,
    check_option,
    check_range,
    check_rows,
)
from toral.estimators.verdict import NO_CIRCLE, doubts, verdict
from toral.geometry.circle import to_radians
from toral.geometry.metrics import MetricName, check_precomputed, fit_metric
from toral.geometry.survey import Plan
from toral.runtime.progress import stages
from toral.runtime.threads import blocks, parallel_map, threads
from toral.selection.choices import VIEW_NAME, Choices
from toral.selection.fitting import STAGES, fit_torus
from toral.selection.sample import draw_from, draw_rows, sample_size, without_repeats
from toral.selection.torus import Torus

_ROWS_AT_ONCE, _VALUES_AT_ONCE = 4096, 2**22
_OUTPOSTS = 256


@dataclass(frozen=True)
class AutomaticState:
    torus: Torus
    summary: str


class ToroidalCoordinates(AngleTransformer):
    """Find the circles in data, and give each point one angle for each.

    It tries several views of a bounded sample, keeps the circles that chance does not explain,
    decorrelates them by lattice reduction and refines the angles. Any choice can be pinned.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        How many angles. With a number, a warning names those that the data does not support.
    view : str, default="auto"
        Where to look: "raw", "dense" (the densest 80% of the points), "pca" or "spectral" (either
        may end in a dimension, as in "pca3"), "local" (distances over the local spacing) or
        "plane" (planes in which the data is a ring).
    landmarks : int, sequence of int or "auto", default="auto"
        How many landmarks each view has, or their row numbers.
    classes : sequence of int, optional
        The rows of the view's diagram to use. Pin `view` too, to be sure which diagram is meant.
    scale : float, optional
        The scale ε in the view, which is then "raw" unless another is given.
    metric : str or callable, default="euclidean"
        A metric of `sklearn.metrics.pairwise_distances`. With "precomputed", `fit` takes an
        (n, n) matrix, or (n, m) with the points of the first m rows as columns, and `transform`
        takes distances to the same points.
    refine : bool, default=True
        Move each point's angles to those of the nearest point on a smooth torus fitted to all.
    alpha : float, default=0.05
        The largest p-value at which a circle counts as real.
    n_jobs : int, optional
        The most threads to use; all cores by default. The result does not depend on it.
    verbose : bool, default=False
        Show progress on standard error.
    random_state : int, default=0
        Seeds the sample and the search for planes.

    Attributes
    ----------
    n_components_ : int
    p_values_ : ndarray of shape (n_components_,)
        For each angle, about how often the search finds such evidence in data without circles.
    view_ : str
        The view that gave the angles, or several, separated by commas.
    diagram_ : ndarray of shape (n_bars, 2)
        The bars of those views, longest first; with no circle, of the first view tried.
    classes_, scale_ : ndarray of shape (n_components_,)
        Each class's row of `diagram_`, and its scale; -1 and NaN for a guess that has no bar.
    landmark_indices_ : ndarray of shape (n_landmarks,)
    gram_ : ndarray of shape (n_components_, n_components_)
        Inner products of the classes: mean products of their steps between neighbours, in turns.
    change_of_basis_ : ndarray of shape (n_components_, n_components_)
        The unimodular M whose rows combine the classes into the angles, lowest energy first.

    Examples
    --------
    >>> import numpy as np
    >>> from toral import ToroidalCoordinates
    >>> t = np.random.default_rng(0).uniform(0, 2 * np.pi, (1000, 2))
    >>> ToroidalCoordinates().fit_transform(np.c_[np.cos(t), np.sin(t)]).shape
    (1000, 2)
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        view: str = "auto",
        landmarks: int | Sequence[int] | str = "auto",
        classes: Sequence[int] | None = None,
        scale: float | None = None,
        metric: MetricName = "euclidean",
        refine: bool = True,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: int = 0,
    ) -> None:
        self.n_components = n_components
        self.view = view
        self.landmarks = landmarks
        self.classes = classes
        self.scale = scale
        self.metric = metric
        self.refine = refine
        self.alpha = alpha
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Find the circles in X, of shape (n_samples, n_features).

        A memory-mapped, HDF5, Zarr or Dask array is read once, a block at a time.
        """
        points, survey = self._gather(X, self.verbose)
        with threads(self.n_jobs), stages(1 + STAGES, self.verbose) as announce:
            announce("Sampling")
            if self.metric == "precomputed":
                check_precomputed(points)
                points = points[: points.shape[1]]
            n_samples = len(points) if survey is None else survey.n_samples
            choices, pinned = self._choices(n_samples)
            if survey is None or survey.is_whole:
                metric = fit_metric(self.metric, points)
                draw = draw_rows(points, metric, pinned, choices.seed)
            else:
                metric = fit_metric(self.metric, points[survey.uniform])
                draw = draw_from(survey, metric)
            torus, found = fit_torus(points, draw, metric, choices, announce)
        self.n_components_ = torus.rank
        self.p_values_ = found.p_values
        self.view_ = found.view
        self.diagram_ = found.diagram
        self.classes_ = found.classes
        self.scale_ = found.scales
        self.landmark_indices_ = found.landmarks if survey is None else survey.rows[found.landmarks]
        self.gram_ = found.gram
        self.change_of_basis_ = found.basis
        self._state = AutomaticState(torus, verdict(torus, found, self.alpha, n_samples))
        if not torus.rank:
            warnings.warn(NO_CIRCLE, NoCircleWarning, stacklevel=2)
        elif message := doubts(found.p_values, self.alpha):
            warnings.warn(message, ToralWarning, stacklevel=2)
        return self

    def transform(self, X: ArrayLike) -> Any:
        """The angles of any points: radians in [0, 2π), of shape (n_samples, n_components_).

        An angle whose circle lies in one of several clusters is 0 on the others. A Dask array
        gives a lazy Dask array.
        """
        check_is_fitted(self)
        torus = self._state.torus
        return self._by_blocks(partial(_angles, torus), X, torus.rank)

    def score_samples(self, X: ArrayLike) -> Any:
        """Minus each point's distance from the torus, in units of the fitted points' median.

        A usual point scores about -1. Far lower means that its angles say little about it.
        """
        check_is_fitted(self)
        return -self._by_blocks(self._state.torus.distances, X)

    @available_if(lambda self: self.metric != "precomputed")
    def inverse_transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """The typical point (n_samples, n_features) at angles X (n_samples, n_components_)."""
        check_is_fitted(self)
        angles = check_array(X, dtype=np.float64, ensure_min_features=0, input_name="angles")
        if angles.shape[1] != self.n_components_:
            raise ValueError(
                f"The angles have {angles.shape[1]} column(s), but the model has "
                f"{self.n_components_}. Give one column for each angle, in radians."
            )
        width = self.n_features_in_
        with threads(self.n_jobs):
            return _in_blocks(self._state.torus.typical, width, (width,), angles / (2 * np.pi))

    def summary(self) -> str:
        """A few plain lines on what was found, how sure that is, and what was chosen."""
        check_is_fitted(self)
        return self._state.summary

    def _plan(self, n_samples: int, width: int) -> Plan:
        choices, pinned = self._choices(n_samples)
        return Plan(self.metric, sample_size(width), _OUTPOSTS, pinned, choices.seed)

    def _choices(self, n_samples: int) -> tuple[Choices, NDArray[np.intp]]:
        """The parameters, checked, and the rows that were given as landmarks."""
        count, classes, pinned = None, None, np.zeros(0, np.intp)
        if not (isinstance(self.n_components, str) and self.n_components == "auto"):
            count = check_count("n_components", self.n_components, 1, ', or "auto"')
        if self.classes is not None:
            classes = check_classes(self.classes, np.iinfo(np.intp).max)
            if count not in (None, len(classes)):
                raise ValueError(
                    f"n_components is {count}, but classes lists {len(classes)}. Leave one out."
                )
            count = len(classes)
        if not (isinstance(self.view, str) and VIEW_NAME.fullmatch(self.view)):
            raise ValueError(
                f"view is {self.view!r}. Use 'auto', 'raw', 'dense', 'pca', 'spectral', 'local' or "
                "'plane'; 'pca' and 'spectral' may end in a dimension from 2 up, as in 'pca3'."
            )
        if self.view == "plane" and not (self.classes is None and self.scale is None):
            raise ValueError(
                "The view 'plane' has a diagram for each plane, so classes and scale cannot refer "
                "to it. Leave them out, or choose another view."
            )
        landmarks: int | NDArray[np.intp] | None = None
        if np.ndim(self.landmarks):
            pinned = without_repeats(check_rows(self.landmarks, n_samples))
            landmarks = np.arange(len(pinned))  # they come first in the sample
            check_vertex_count(len(pinned))
        elif self.landmarks != "auto":
            otherwise = ', row numbers, or "auto"'
            landmarks = check_count("landmarks", self.landmarks, MIN_POINTS, otherwise)
            check_vertex_count(min(landmarks, n_samples))
        scale = None if self.scale is None else check_range("scale", self.scale, 0, np.inf)
        check_option("refine", self.refine, (True, False))
        alpha = check_range("alpha", self.alpha, 0, 1)
        seed = check_count("random_state", self.random_state, 0)
        return Choices(
            count, self.view, landmarks, classes, scale, self.refine, alpha, seed
        ), pinned

    def _by_blocks(self, function: Callable[[NDArray], NDArray], X: ArrayLike, *tail: int) -> Any:
        return self._apply(partial(_in_blocks, function, self.n_features_in_, tail), X, *tail)


def _angles(torus: Torus, points: NDArray) -> NDArray[np.float64]:
    return to_radians(torus.turns(points))


def _in_blocks(
    function: Callable[[NDArray], NDArray], width: int, tail: tuple[int, ...], rows: NDArray
) -> NDArray[np.float64]:
    out = np.empty((len(rows), *tail))

    def fill(block: slice) -> None:
        out[block] = function(rows[block])

    parallel_map(fill, blocks(len(rows), int(np.clip(_VALUES_AT_ONCE // width, 64, _ROWS_AT_ONCE))))
    return out
