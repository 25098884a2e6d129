"""The transformer that makes every choice itself."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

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
from toral.estimators.conventions import check_angles, check_groups, count_of, seed_of, unwrapped
from toral.estimators.placing import Method, in_blocks, offsets_of, place
from toral.estimators.verdict import NO_CIRCLE, angle_columns, doubts, verdict
from toral.geometry.circle import to_radians
from toral.geometry.coreset import Coreset, CoresetPlan
from toral.geometry.metrics import MetricName, check_precomputed, fit_metric
from toral.model import thresholds
from toral.model.embedding import components_of, embedding_of
from toral.model.torus import Torus
from toral.model.typical import typical_series
from toral.runtime.progress import stages
from toral.runtime.threads import blocks, parallel_map, threads
from toral.search.choices import VIEW_NAME, Choices
from toral.search.sample import Draw, draw_from, draw_rows, sample_size, without_repeats
from toral.search.unordered import STAGES, fit_torus
from toral.streaming.mapping import map_rows
from toral.streaming.rows import is_stored

_CORESET_CENTERS = 256


@dataclass(frozen=True)
class AutomaticState:
    torus: Torus
    summary: str
    groups: tuple[str, ...] = ()  # the label of each of the torus's offsets


class ToroidalCoordinates(AngleTransformer):
    """Find the circles in data, and give each point one angle for each.

    Planes, persistence and loops of steps propose angles on a bounded sample, and tests keep those
    that chance does not explain. They are decorrelated by lattice reduction, and fitted with the
    model x = f(θ) + offset of the group + noise. The order of the rows is not used: for a recording
    in time, see `TemporalCoordinates`. Any choice can be pinned.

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
    random_state : int, RandomState, Generator or None, default=0
        Seeds the sample, its split into halves, and the search for planes.

    Attributes
    ----------
    n_components_ : int
    p_values_ : ndarray of shape (n_components_,)
        For each angle, the chance of so empty a hole under the null, allowing for every test made.
    found_by_ : ndarray of str, of shape (n_components_,)
        What proposed each angle: "plane", "persistence" or "steps"; "none" if nothing turns.
    view_ : str
        The view that gave the angles, or several, separated by commas.
    diagram_ : ndarray of shape (n_bars, 2)
        The bars of `diagram_view_`, longest first. Its landmarks ignore the angles.
    diagram_view_ : str
        The view that the diagram shows: the first in which most of the circles have a bar.
    classes_, scale_ : ndarray of shape (n_components_,)
        Each class's row of `diagram_`, and its scale; -1 and NaN for an angle that has no bar.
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
        random_state: Any = 0,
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

    def fit(self, X: ArrayLike, y: None = None, *, groups: ArrayLike | None = None) -> Self:
        """Find the circles in X, of shape (n_samples, n_features).

        X may be sparse, or an `AnnData`. A memory-mapped, HDF5, Zarr or Dask array is read once, a
        block at a time. `groups` labels each row with its subject, tissue or batch: groups differ
        by an offset, and share the angles.
        """
        points, coreset = self._gather(unwrapped(X), self.verbose)
        with threads(self.n_jobs), stages(1 + STAGES, self.verbose) as announce:
            announce("Sampling")
            n_samples = points.shape[0] if coreset is None else coreset.n_samples
            names, members = check_groups(groups, n_samples)
            if self.metric == "precomputed":
                check_precomputed(points)
                points, n_samples = points[: points.shape[1]], points.shape[1]
            elif message := angle_columns(points, getattr(self, "feature_names_in_", None)):
                warnings.warn(message, ToralWarning, stacklevel=2)
            choices, pinned = self._choices(n_samples)
            embedding, data, draw, read = self._euclidean(points, coreset, pinned, choices.seed)
            rows = read if coreset is None else coreset.rows[read]
            sampled = None if members is None else members[rows]
            torus, found = fit_torus(data, draw, sampled, choices, announce)
            torus = replace(torus, embedding=embedding)
            if members is not None and sampled is not None and torus.offsets is not None:
                data = data - torus.offsets[sampled]
                # A group of which the sample has only a few rows is better placed by all its own.
                drawn = np.bincount(sampled, minlength=len(names))
                kept = np.flatnonzero(drawn >= np.minimum(np.bincount(members), thresholds.FEW))
                torus, names = replace(torus, offsets=torus.offsets[kept]), [names[j] for j in kept]
            if embedding is not None and self.metric != "precomputed":
                torus = _with_features(torus, data, points, read)
        missing = torus.rank - len(found.circles)
        self.n_components_ = torus.rank
        self.p_values_ = np.array([circle.reported for circle in found.circles] + [1.0] * missing)
        self.found_by_ = np.array([c.found_by for c in found.circles] + ["none"] * missing, object)
        self.view_ = ", ".join(dict.fromkeys(c.view for c in found.circles)) or found.diagram_view
        self.diagram_, self.diagram_view_ = found.diagram, found.diagram_view
        self.classes_, self.scale_ = found.classes, found.scales
        self.landmark_indices_ = rows[found.landmarks]
        self.gram_, self.change_of_basis_ = found.gram, found.basis
        summary = verdict(torus, found, self.p_values_, self.alpha, n_samples)
        self._state = AutomaticState(torus, summary, tuple(names))
        if not torus.rank:
            warnings.warn(NO_CIRCLE, NoCircleWarning, stacklevel=2)
        elif message := doubts(self.p_values_, self.alpha):
            warnings.warn(message, ToralWarning, stacklevel=2)
        return self

    def fit_transform(
        self, X: ArrayLike, y: None = None, *, groups: ArrayLike | None = None
    ) -> Any:
        """`fit` and then `transform`."""
        return self.fit(X, groups=groups).transform(X, groups=groups)

    def transform(self, X: ArrayLike, *, groups: ArrayLike | None = None) -> Any:
        """The angles of any points: radians in [0, 2π), of shape (n_samples, n_components_).

        A group that was not fitted gets its offset from its own rows, which should go most of the
        way round. An angle whose circle lies in one of several clusters is 0 on the others. A Dask
        array gives a lazy Dask array.
        """
        check_is_fitted(self)
        return self._by_blocks(_angles, X, groups, self.n_components_)

    def uncertainty(self, X: ArrayLike, *, groups: ArrayLike | None = None) -> Any:
        """The circular standard deviation of each angle of `transform`, in radians.

        About nine in ten true angles lie within 1.645 of these. The most is π: no idea.
        """
        check_is_fitted(self)
        return self._by_blocks(Torus.deviations, X, groups, self.n_components_)

    def score_samples(self, X: ArrayLike, *, groups: ArrayLike | None = None) -> Any:
        """Minus each point's distance from the torus, in units of the fitted points' median.

        A usual point scores about -1. Far lower means that its angles say little about it.
        """
        check_is_fitted(self)
        return -self._by_blocks(Torus.distances, X, groups)

    @available_if(lambda self: self.metric != "precomputed")
    def inverse_transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """The typical point (n_samples, n_features) at angles X (n_samples, n_components_).

        With groups, it is that of the average fitted group.
        """
        check_is_fitted(self)
        turns, torus = check_angles(X, self.n_components_), self._state.torus
        with threads(self.n_jobs):
            typical = in_blocks(
                lambda rows: torus.typical(turns[rows]), len(turns), self.n_features_in_
            )
        if torus.offsets is not None and len(torus.offsets) and torus.embedding is None:
            typical += torus.offsets.mean(axis=0)
        return typical

    def summary(self) -> str:
        """A few plain lines on what was found, how sure that is, and what was chosen."""
        check_is_fitted(self)
        return self._state.summary

    def _coreset_plan(self, n_samples: int, width: int) -> CoresetPlan:
        choices, pinned = self._choices(n_samples)
        return CoresetPlan(self.metric, sample_size(width), _CORESET_CENTERS, pinned, choices.seed)

    def _choices(self, n_samples: int) -> tuple[Choices, NDArray[np.intp]]:
        """The parameters, checked, and the rows that were given as landmarks."""
        count, classes, pinned = count_of(self.n_components), None, np.zeros(0, np.intp)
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
                "The view 'plane' has no diagram, so classes and scale cannot refer to it. "
                "Leave them out, or choose another view."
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
        seed = seed_of(self.random_state)
        return Choices(
            count, self.view, landmarks, classes, scale, self.refine, alpha, seed
        ), pinned

    def _euclidean(
        self, points: Any, coreset: Coreset | None, pinned: NDArray[np.intp], seed: int
    ) -> tuple[Any, NDArray, Draw, NDArray[np.intp]]:
        """Any embedding; the rows to be read, embedded; the draw among them; their numbers."""
        flat = fit_metric(self.metric, np.eye(2)).frame is not None
        if coreset is None or coreset.is_whole:
            draw, usual = draw_rows(points, flat and not issparse(points), pinned, seed), points
        else:
            draw, usual = draw_from(coreset, flat), points[coreset.uniform]
        embedding: Any = None
        if issparse(points) and flat:
            embedding = components_of(points[draw.uniform])
        elif not flat:
            embedding = embedding_of(fit_metric(self.metric, usual), points, draw.uniform)
        read = np.union1d(draw.uniform, draw.scanned)
        if embedding is None:
            data = points if len(read) == len(points) else points[read]
        else:
            data = np.vstack(
                parallel_map(lambda r: embedding(points[read[r]]), blocks(len(read), 256))
            )
        uniform, scanned = (np.searchsorted(read, rows) for rows in (draw.uniform, draw.scanned))
        return embedding, data, Draw(uniform, scanned, draw.pinned), read

    def _by_blocks(self, method: Method, X: Any, groups: ArrayLike | None, *tail: int) -> Any:
        X, torus = unwrapped(X), self._state.torus
        if torus.offsets is None and groups is None:
            return self._apply(partial(place, method, torus, None, None, tail), X, *tail)
        X = X if is_stored(X) else self._points(X, fitting=False)
        with threads(self.n_jobs):
            offsets = offsets_of(torus, self._state.groups, X, groups)
            placed = partial(place, method, torus, *offsets, tail)
            if not is_stored(X):
                return placed(X)
        self._points(np.asarray(X[:1]), fitting=False)
        return map_rows(placed, X, tail, float, self.n_jobs)

    def _shape_points(self, X: Any, groups: ArrayLike | None) -> Any:
        offsets = self._state.torus.offsets
        if offsets is None:
            return super()._shape_points(unwrapped(X), groups)
        return np.asarray(self._by_blocks(_unmoved, X, groups, offsets.shape[1]))

    def _shape_metric(self) -> MetricName:
        return self.metric if self._state.torus.offsets is None else "euclidean"


def _with_features(torus: Torus, data: NDArray, points: Any, read: NDArray[np.intp]) -> Torus:
    """Where f leads to an embedding, a second series leads to the data's own features."""
    labels = np.zeros(len(data)) if torus.clusters is None else torus.clusters(data)
    patches = []
    for label, patch in enumerate(torus.patches):
        rows = np.flatnonzero(labels == label)
        features = typical_series(points, read[rows], patch.turns(data[rows]), patch.typical.modes)
        patches.append(replace(patch, features=features))
    return replace(torus, patches=tuple(patches))


def _angles(torus: Torus, points: NDArray) -> NDArray[np.float64]:
    return to_radians(torus.turns(points))


def _unmoved(_: Torus, points: NDArray) -> NDArray:
    return points
