"""What the rings that were found leave of a sample of points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import explained, fit_series, fourier_modes, supported_order, waves
from toral.model.runs import compared_rows
from toral.model.space import MAX_MODEL_DIMENSIONS, leading_eigenvectors, skew_signs
from toral.search.candidate import Candidate, angles_of
from toral.search.graph import NeighborGraph
from toral.search.guesses import likeliest_ring
from toral.search.options import SearchOptions
from toral.search.sample import Sample

MAX_ORDER = 8  # of the Fourier series by which circles are ranked and subtracted
RESIDUAL_ROWS_FACTOR = 2.0  # more rows for each term than a fit has, as a search follows
MIN_NOISE_DIMENSIONS = 10  # of equal variance: more than those of a torus that persistence can see
N_RUNS = 8  # of consecutive rows, which propose and test in turn

# For rows in time: the least raw p-value that a ring's passes can bear out, and any veto.
Review = Callable[[Candidate], tuple[float, str]]


@dataclass(frozen=True, eq=False)
class RingResiduals:
    sample: Sample
    options: SearchOptions
    review: Review | None
    points: NDArray[np.float64]  # of unit spread; once a ring is subtracted, only the graph's
    variance: float = 1.0
    subtracted: tuple[Candidate, ...] = ()

    @cached_property
    def graph(self) -> NeighborGraph:
        return NeighborGraph(self.points) if self.subtracted else self.sample.graph

    @property
    def shown(self) -> NDArray[np.float64]:
        """The graph's points, at which a candidate has its angles."""
        return self.points[: len(self.order)]

    @cached_property
    def order(self) -> NDArray[np.intp]:
        """In which the graph's points come in the data."""
        return np.argsort(self.sample.rows[: len(self.sample.graph.points)])

    @cached_property
    def alternate_runs(self) -> NDArray[np.bool_]:
        """Half of the points: in runs of consecutive rows, if neighbouring rows are alike."""
        n = len(self.points)
        if not self.sample.rows_depend:
            return np.arange(n) % 2 == 0
        return np.argsort(np.argsort(self.sample.rows[:n])) * N_RUNS // n % 2 == 0

    def has_subspace(self, width: int) -> bool:
        """Whether so many principal components differ from the next ones, as a view of them needs.

        Chance alone spreads equal variances up to the edge of Marchenko and Pastur's law (1967).
        """
        return width >= len(self._variances) or not self._are_alike(width // 2, width)

    @property
    def is_isotropic(self) -> bool:
        """If so, it is noise to persistence, and to any clustering."""
        last = MIN_NOISE_DIMENSIONS - 1
        return last < len(self._variances) and self._are_alike(0, last)

    def _are_alike(self, first: int, last: int) -> bool:
        (n, width), variances = self.shown.shape, self._variances
        return bool(variances[first] < (1 + np.sqrt(width / n)) ** 2 * variances[last])

    @cached_property
    def _variances(self) -> NDArray[np.float64]:
        return np.asarray(self.shown.var(axis=0))

    def without(self, circles: list[Candidate]) -> "RingResiduals | None":
        if not (new := [circle for circle in circles if circle.is_new]):
            return self
        subtracted = (*self.subtracted, *new)
        points, variances = _components_left(self.sample.graph.points, list(subtracted))
        left = replace(self, points=points, variance=variances[:2].sum(), subtracted=subtracted)
        return left if points.shape[1] >= 2 else None

    def guess(self, tested: list[Candidate], known: list[Candidate]) -> Candidate | None:
        return likeliest_ring(self.shown, tested, known)


def variance_share(points: NDArray[np.float64], circle: Candidate, order: int = MAX_ORDER) -> float:
    """In the leading components, for ranking only. It is rounded, so that ties are ties."""
    rows = compared_rows(len(points))
    order = supported_order(len(rows), 1, order)
    return round(explained(points[rows, :MAX_MODEL_DIMENSIONS], circle.turns[rows, None], order), 7)


def unexplained(points: NDArray[np.float64], circles: list[Candidate]) -> NDArray[np.float64]:
    points, turns = points[:, :MAX_MODEL_DIMENSIONS], angles_of(circles)
    order = supported_order(len(points) / RESIDUAL_ROWS_FACTOR, len(circles), MAX_ORDER)
    return points - fit_series(points, turns, fourier_modes(len(circles), order))(turns)


def _components_left(
    points: NDArray[np.float64], circles: list[Candidate]
) -> tuple[NDArray, NDArray]:
    """The residuals' principal components and their variances, with the parts outwards apart.

    A doughnut's tube lies in no one plane of the data, but does in the plane that follows its core.
    """
    points, residuals, outwards = points[:, :MAX_MODEL_DIMENSIONS], unexplained(points, circles), []
    for circle in circles:
        first = waves(circle.turns[:, None], fourier_modes(1, 1))
        radial = first[:, 1:] @ np.linalg.lstsq(first, points)[0][1:]
        radial /= np.maximum(np.linalg.norm(radial, axis=1, keepdims=True), 1e-12)
        outwards.append(np.vecdot(residuals, radial))
        residuals = residuals - outwards[-1][:, None] * radial
    residuals = np.c_[residuals, *outwards]
    residuals -= residuals.mean(axis=0)
    covariance = residuals.T @ residuals / len(residuals)
    variances, axes = leading_eigenvectors(covariance, MAX_MODEL_DIMENSIONS)
    scores = residuals @ axes[:, variances > 1e-8]  # what is smaller is the series' own error
    return scores * skew_signs(scores) / np.sqrt(variances.sum() or 1), variances
