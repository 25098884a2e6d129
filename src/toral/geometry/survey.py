"""The one pass of a streamed fit: a uniform sample for density, and outposts for coverage."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.geometry.landmarks import maxmin
from toral.geometry.metrics import MetricName, fit_metric
from toral.geometry.summary import covering_rows
from toral.geometry.validation import check_finite
from toral.runtime.extras import require
from toral.runtime.threads import threads
from toral.streaming.mapping import dense, whole_rows
from toral.streaming.passes import Runner, merged
from toral.streaming.rows import Rows, is_dask, pieces_of

CENTRES = 256
WHOLE_VALUES = 2**22  # an array no larger than this is gathered whole
_SAMPLED_VALUES, _HELD_VALUES = 2**21, 2**20
_FAN = 4

Numbered = tuple[NDArray[np.intp], NDArray]  # row numbers, and those rows


@dataclass(frozen=True)
class Plan:
    """What a fit wants from the pass."""

    metric: MetricName
    sampled: int  # the fewest rows in the sample; narrow data gives more
    outposts: int
    pinned: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    seed: int = 0


@dataclass(frozen=True)
class Survey:
    """The gathered points. `uniform`, `outposts` and `pinned` index them."""

    points: NDArray
    rows: NDArray[np.intp]  # ascending: where each lies in the data, from its first point on
    uniform: NDArray[np.intp]  # in random order
    outposts: NDArray[np.intp]
    pinned: NDArray[np.intp]
    n_samples: int  # in the data

    @property
    def is_whole(self) -> bool:
        return len(self.points) == self.n_samples


@dataclass(frozen=True)
class _Gathered:
    sampled: list[Numbered]
    outposts: list[Numbered]
    count: int


def survey_of(X: Any, plan: Plan, run: Runner) -> Survey:
    """One pass over a Dask array or `Rows`; two if gaps take over half of the sample."""
    n, width = X.shape
    size = n if n * width <= WHOLE_VALUES else max(_SAMPLED_VALUES // width, plan.sampled)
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
    outposts = _thinned(found.outposts, plan, plan.outposts)
    numbers, points = _joined([*found.sampled, *outposts])
    rows, first = np.unique(numbers, return_index=True)
    far = np.concatenate([np.zeros(0, np.intp), *(numbers for numbers, _ in outposts)])
    places = [np.searchsorted(rows, r) for r in (drawn[np.isin(drawn, rows)], far, plan.pinned)]
    return Survey(points[first], rows, places[0], places[1], places[2], found.count)


def _gather(X: Any, plan: Plan, size: int, run: Runner) -> tuple[NDArray[np.intp], _Gathered]:
    n = X.shape[0]
    drawn = np.random.default_rng(plan.seed).choice(n, min(size, n), replace=False)
    wanted = np.union1d(drawn, np.r_[0, plan.pinned])
    if size >= n:
        plan = replace(plan, outposts=0)
    merge = partial(_merge, plan)
    if not is_dask(X):
        return drawn, merged(run(partial(_visit_block, X, wanted, plan), X), merge, _FAN)
    delayed, X = require("dask", "dask", "A Dask array").delayed, whole_rows(X)
    starts = np.cumsum([0, *X.chunks[0]])
    shares = np.split(wanted, np.searchsorted(wanted, starts[1:-1]))
    visits = (
        delayed(partial(_visit_chunk, int(start), share, plan), pure=False)(chunk)
        for chunk, start, share in zip(X.to_delayed().ravel(), starts[:-1], shares, strict=True)
    )
    return drawn, merged(visits, delayed(merge, pure=False), _FAN).compute()


def _visit_block(X: Rows, wanted: NDArray[np.intp], plan: Plan, block: slice) -> _Gathered:
    return _visit(X.pieces(block), wanted, plan)


def _visit_chunk(first_row: int, wanted: NDArray[np.intp], plan: Plan, chunk: Any) -> _Gathered:
    with threads(1):
        return _visit(pieces_of(dense(chunk), first_row), wanted, plan)


def _visit(pieces: Iterable[Numbered], wanted: NDArray[np.intp], plan: Plan) -> _Gathered:
    def summarise(rows: NDArray[np.intp], points: NDArray) -> _Gathered:
        check_finite(points, int(rows[0]))
        low, high = np.searchsorted(wanted, [rows[0], rows[-1] + 1])
        taken, far = np.flatnonzero(np.isin(rows, wanted[low:high])), np.zeros(0, np.intp)
        if plan.outposts and len(rows) <= CENTRES:
            far = np.arange(len(rows))
        elif plan.outposts:
            far = covering_rows(points, CENTRES, fit_metric(plan.metric, points))
        return _Gathered([(rows[taken], points[taken])], [(rows[far], points[far])], len(rows))

    return merged((summarise(*p) for p in pieces if len(p[0])), partial(_merge, plan), _FAN)


def _merge(plan: Plan, parts: list[_Gathered]) -> _Gathered:
    outposts = [group for part in parts for group in part.outposts if len(group[0])]
    if sum(points.size for _, points in outposts) > _HELD_VALUES:
        outposts = _thinned(outposts, plan, max(plan.outposts, CENTRES))
    sampled = [group for part in parts for group in part.sampled if len(group[0])]
    return _Gathered(sampled, outposts, sum(part.count for part in parts))


def _thinned(groups: list[Numbered], plan: Plan, count: int) -> list[Numbered]:
    if sum(len(rows) for rows, _ in groups) <= count:
        return groups
    rows, points = _joined(groups)
    with threads(1):
        kept = np.sort(maxmin(points, count, fit_metric(plan.metric, points)))
    return [(rows[kept], points[kept])]


def _joined(groups: list[Numbered]) -> Numbered:
    return np.concatenate([g[0] for g in groups]), np.concatenate([g[1] for g in groups])
