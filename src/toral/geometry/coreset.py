"""The coreset on which a streamed fit runs, gathered in one pass by merge and reduce.

It is a uniform sample, which shows the density, and k-centres, which cover rarely visited regions.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.geometry.k_center import k_centers
from toral.geometry.landmarks import maxmin
from toral.geometry.metrics import MetricName, fit_metric
from toral.geometry.validation import check_finite
from toral.runtime.threads import threads
from toral.streaming.passes import Runner, merged
from toral.streaming.rows import MERGE_FAN_IN, Pieces, Rows

CENTERS_PER_BLOCK = 256
MAX_VALUES_KEPT_WHOLE = 2**22  # an array no larger than this is gathered whole
_SAMPLED_VALUES, _MAX_CENTER_VALUES = 2**21, 2**20

IndexedRows = tuple[NDArray[np.intp], NDArray]  # row numbers, and those rows


@dataclass(frozen=True)
class CoresetPlan:
    """How large a coreset a fit needs, and which rows (`pinned`) it must hold."""

    metric: MetricName
    sampled: int  # the fewest rows in the sample; narrow data gives more
    centers: int
    pinned: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    seed: int = 0


@dataclass(frozen=True)
class Coreset:
    """The gathered points. `uniform`, `centers` and `pinned` index them."""

    points: NDArray
    rows: NDArray[np.intp]  # ascending: where each lies in the data, from its first point on
    uniform: NDArray[np.intp]  # in random order
    centers: NDArray[np.intp]
    pinned: NDArray[np.intp]
    n_samples: int  # in the data

    @property
    def is_whole(self) -> bool:
        return len(self.points) == self.n_samples


@dataclass(frozen=True)
class _PartialCoreset:
    sampled: list[IndexedRows]
    centers: list[IndexedRows]
    count: int


def gather_coreset(X: Rows, plan: CoresetPlan, run: Runner) -> Coreset:
    """One pass; or two, if gaps take over half of the sample."""
    n, width = X.shape
    size = n if n * width <= MAX_VALUES_KEPT_WHOLE else max(_SAMPLED_VALUES // width, plan.sampled)
    drawn, found = _gather(X, plan, size, run)
    if not found.count:
        raise ValueError("Every row or window has a missing value. Leave out columns with gaps.")
    if size < n and 2 * found.count < n and 2 * sum(len(r) for r, _ in found.sampled) < size:
        drawn, found = _gather(X, plan, size * n // found.count, run)
    if len(plan.pinned) and found.count < n:
        raise ValueError(
            "Landmarks cannot be given by number in streamed data with missing values. "
            "Give a count."
        )
    centers = _reduce_centers(found.centers, plan, plan.centers)
    numbers, points = _concatenated([*found.sampled, *centers])
    rows, first = np.unique(numbers, return_index=True)
    farthest = np.concatenate([np.zeros(0, np.intp), *(numbers for numbers, _ in centers)])
    places = [
        np.searchsorted(rows, r) for r in (drawn[np.isin(drawn, rows)], farthest, plan.pinned)
    ]
    return Coreset(points[first], rows, places[0], places[1], places[2], found.count)


def _gather(
    X: Rows, plan: CoresetPlan, size: int, run: Runner
) -> tuple[NDArray[np.intp], _PartialCoreset]:
    n = X.shape[0]
    drawn = np.random.default_rng(plan.seed).choice(n, min(size, n), replace=False)
    wanted = np.union1d(drawn, np.r_[0, plan.pinned])
    if size >= n:
        plan = replace(plan, centers=0)
    return drawn, X.reduce(partial(_visit, wanted, plan), partial(_merge, plan), run)


def _visit(wanted: NDArray[np.intp], plan: CoresetPlan, pieces: Pieces) -> _PartialCoreset:
    def summarise(rows: NDArray[np.intp], points: NDArray) -> _PartialCoreset:
        check_finite(points, int(rows[0]))
        low, high = np.searchsorted(wanted, [rows[0], rows[-1] + 1])
        taken, farthest = np.flatnonzero(np.isin(rows, wanted[low:high])), np.zeros(0, np.intp)
        if plan.centers and len(rows) <= CENTERS_PER_BLOCK:
            farthest = np.arange(len(rows))
        elif plan.centers:
            farthest = k_centers(points, CENTERS_PER_BLOCK, fit_metric(plan.metric, points))
        return _PartialCoreset(
            [(rows[taken], points[taken])], [(rows[farthest], points[farthest])], len(rows)
        )

    return merged((summarise(*p) for p in pieces if len(p[0])), partial(_merge, plan), MERGE_FAN_IN)


def _merge(plan: CoresetPlan, parts: list[_PartialCoreset]) -> _PartialCoreset:
    centers = [group for part in parts for group in part.centers if len(group[0])]
    if sum(points.size for _, points in centers) > _MAX_CENTER_VALUES:
        centers = _reduce_centers(centers, plan, max(plan.centers, CENTERS_PER_BLOCK))
    sampled = [group for part in parts for group in part.sampled if len(group[0])]
    return _PartialCoreset(sampled, centers, sum(part.count for part in parts))


def _reduce_centers(groups: list[IndexedRows], plan: CoresetPlan, count: int) -> list[IndexedRows]:
    if sum(len(rows) for rows, _ in groups) <= count:
        return groups
    rows, points = _concatenated(groups)
    with threads(1):
        kept = np.sort(maxmin(points, count, fit_metric(plan.metric, points)))
    return [(rows[kept], points[kept])]


def _concatenated(groups: list[IndexedRows]) -> IndexedRows:
    return np.concatenate([g[0] for g in groups]), np.concatenate([g[1] for g in groups])
