"""From points to landmarks, their persistent classes, and a scale at which some are alive."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.cohomology.filtration import check_vertex_count
from toral.cohomology.persistence import (
    Persistence,
    check_classes,
    common_life,
    rips_persistence,
    scale_within,
)
from toral.cohomology.relations import PRIME
from toral.estimators.base import PointTransformer
from toral.estimators.parameters import (
    check_count,
    check_landmark_rows,
    check_option,
    check_range,
)
from toral.geometry.circle import MIN_POINTS
from toral.geometry.coreset import Coreset, CoresetPlan
from toral.geometry.cover import BUMP_FUNCTIONS
from toral.geometry.graphs import has_missing_pairs
from toral.geometry.landmarks import maxmin
from toral.geometry.metrics import (
    ReferencePoints,
    check_precomputed,
    fit_metric,
    reference_from_rows,
)
from toral.geometry.paths import graph_voronoi
from toral.geometry.validation import check_distance_matrix
from toral.runtime.wording import option

# The size of a coreset: enough for maxmin to have a choice, in dense and in sparse regions.
_SAMPLED_PER_LANDMARK = 4
_CENTERS_PER_LANDMARK = 2


@dataclass(frozen=True)
class Landmarks:
    rows: NDArray[np.intp]  # of the input
    reference: ReferencePoints
    persistence: Persistence
    points: Any  # all of them; of a streamed input, a uniform sample

    def sample(self, most: int) -> NDArray[np.intp]:
        """The rows of up to `most` of the points, the same each time."""
        n = self.points.shape[0]
        return np.sort(np.random.default_rng(0).choice(n, min(n, most), replace=False))


class LandmarkTransformer(PointTransformer):
    """A transformer that covers the data with balls around landmarks."""

    landmarks: int | Sequence[int]
    scale_fraction: float
    scale: float | None
    partition: str

    def _check_parameters(self) -> None:
        if self.scale is not None:
            check_range("scale", self.scale, 0, np.inf)
        check_range("scale_fraction", self.scale_fraction, 0, 1)
        check_option("partition", self.partition, BUMP_FUNCTIONS)

    def _coreset_plan(self, n_samples: int, n_features: int) -> CoresetPlan:
        self._check_parameters()
        if np.ndim(self.landmarks):
            pinned = check_landmark_rows(self.landmarks, n_samples)
            check_vertex_count(len(pinned))
            return CoresetPlan(self.metric, _SAMPLED_PER_LANDMARK * len(pinned), 0, pinned)
        count = self._landmark_count(n_samples)
        return CoresetPlan(
            self.metric, _SAMPLED_PER_LANDMARK * count, _CENTERS_PER_LANDMARK * count
        )

    def _landmark_count(self, n_samples: int) -> int:
        count = check_count("landmarks", self.landmarks, MIN_POINTS, ", or row numbers")
        check_vertex_count(min(count, n_samples))
        return count

    def _landmarks(self, X: Any, coreset: Coreset | None, prime: int = PRIME) -> Landmarks:
        uniform = X if coreset is None or coreset.is_whole else X[coreset.uniform]
        metric = fit_metric(self.metric, uniform)
        rows, columns = self._given_landmarks(X, coreset)
        candidates = X[: X.shape[1]] if self.metric == "precomputed" else X
        if rows is not None:
            check_vertex_count(len(rows))
        if self.metric == "precomputed" and has_missing_pairs(X):
            graph = candidates if rows is columns else X[rows]
            if not issparse(graph):
                check_distance_matrix(graph, allow_infinite=True)
            wanted = self._landmark_count(X.shape[1]) if rows is None else columns
            columns, cells, depths, distances = graph_voronoi(graph, wanted)
            rows = columns if rows is None else rows
            reference = ReferencePoints(metric, columns, (cells, depths, distances))
        else:
            if rows is None:
                count = self._landmark_count(candidates.shape[0])
                rows = maxmin(candidates, count, metric)
            reference, distances = reference_from_rows(metric, X, rows, columns)
        persistence = rips_persistence(distances, prime)
        if not len(persistence.diagram):
            raise ValueError(
                f"The {len(rows):,} landmark(s) with {self.n_features_in_} feature(s) surround "
                "no hole: the diagram has no bar. Use more landmarks or another metric; for a "
                "time series, take sliding windows first."
            )
        rows = rows if coreset is None else coreset.rows[rows]
        return Landmarks(rows, reference, persistence, uniform)

    def _given_landmarks(self, X: Any, coreset: Coreset | None) -> tuple[Any, Any]:
        """The landmarks' rows, and their columns if X holds distances; None for only a count."""
        if coreset is not None and len(coreset.pinned):
            return coreset.pinned, coreset.pinned
        n, m = X.shape
        if self.metric == "precomputed":
            if np.shape(self.landmarks) == (m,) and m < n:
                return check_landmark_rows(self.landmarks, n), np.arange(m)
            check_precomputed(X)
            n = m
        rows = check_landmark_rows(self.landmarks, n) if np.ndim(self.landmarks) else None
        return rows, rows

    def _classes_and_scale(
        self, persistence: Persistence, given: Sequence[int] | None, count: int
    ) -> tuple[list[int], float]:
        """The rows of the diagram that were given, or else of the longest bars."""
        n_bars = len(persistence.diagram)
        if given is None and count > n_bars:
            raise ValueError(
                f"{option('n_components')} is {count}, but the diagram has only {n_bars} bar(s). "
                "Ask for fewer, or use more landmarks."
            )
        classes = list(range(count)) if given is None else check_classes(given, n_bars)
        life = common_life(persistence.diagram, classes)
        scale = scale_within(life, self.scale_fraction) if self.scale is None else self.scale
        return classes, scale
