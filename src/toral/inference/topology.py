"""The shape of data along its angles: a torus, or only loops; and the rows that form each loop."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toral.cohomology.filtration import MatrixFiltration, rips_filtration
from toral.cohomology.loops import short_loop
from toral.cohomology.stages import Stage, stages
from toral.cohomology.torsion import has_torsion
from toral.geometry.circle import MIN_POINTS
from toral.geometry.graphs import has_missing_pairs
from toral.geometry.landmarks import maxmin
from toral.geometry.metrics import Metric, MetricName, check_precomputed, fit_metric
from toral.geometry.neighbors import nearest_columns
from toral.geometry.paths import geodesics
from toral.runtime.wording import counted

_SAMPLED_ROWS = 3000
_SAMPLED_GRAPH_ROWS = 1000  # fewer, since each distance is a shortest-path search


class _Denoising(NamedTuple):
    n_landmarks: int
    n_averaged: int  # neighbours whose mean is one landmark
    dense_share: float  # of the rows, densest first, that may be landmarks


# From the finest filtration to the most denoised. None of this looks at the angles.
_DENOISINGS = (
    _Denoising(500, 1, 1.0),
    _Denoising(500, 8, 0.95),
    _Denoising(300, 24, 1.0),
    _Denoising(200, 72, 0.85),
)
# Averaging over more than this share of the rows would shrink a ring to its centre.
MAX_AVERAGED_SHARE = 1 / 8

# How long a shape must persist, as its last scale over its first.
# A loop or a surface shows itself by closing, so it need only outlast the landmarks' jitter.
MIN_PERSISTENCE_OF_CLOSED = 1.15
# Nothing can follow a torus, so its loops' whole life counts. Those of noise are shorter than this.
MIN_PERSISTENCE_OF_TORUS_LOOPS = 1.5
# That no surface closes shows only if the scale doubles beyond the gaps in the sample.
MIN_PERSISTENCE_OF_OPEN = 2.0
MAX_LOOP_EDGE = 2.0  # times the shape's first scale: longer edges would cut a loop's corners
GAP_NEIGHBOR = 8  # the gaps of a random sample reach to about a landmark's eighth neighbour

# Two angles fill their square if few cells of a grid on it are nearly empty.
SQUARE_CELLS = 6  # along each side
EMPTY_CELL_OCCUPANCY = 0.1  # of the mean count
MAX_EMPTY_CELL_SHARE = 0.1

# Two angles are p:q phase-locked if p θ + q φ has this mean resultant length, up to this order.
MIN_PHASE_LOCKING = 0.7
MAX_LOCKING_ORDER = 32

_PHRASES = {
    "circle": "a circle, as far as the angles show: one loop carries {all}",
    "torus": "a torus of rank {k}: each angle goes round while the others stand still",
    "surface": "a surface of genus {genus}: its {k} angles go round {genus} handles, two to each",
    "wedge": "a wedge of {k} loops, and no torus: they touch, with nothing between them",
    "separate": "{k} separate loops, and no torus: no path joins them",
    "mixed": "mixed: {rank} independent loops in {pieces}, and {pairs} span a surface",
}
TWISTED = (
    "The data has a twisted loop, as a Klein bottle or a projective plane does. No angle can "
    "follow it, but LensCoordinates can."
)


@dataclass(frozen=True, eq=False)
class Topology:
    """The result of an estimator's `topology`. It prints as a sentence.

    Attributes
    ----------
    name : str
        "circle", "torus", "surface" (of higher genus), "wedge" (joined loops with no product),
        "separate", "mixed", "twisted" (with a further loop modulo 2, as a Klein bottle), or
        "unknown" if the sample is too thin or too noisy to tell.
    products : ndarray of bool, of shape (k, k)
        Whether the cup product of two angles is not zero. All False if the shape is unknown.
    loops : list of ndarray
        For each angle, the rows of a short closed path on which it alone winds, once and forward.
        The last row leads back to the first. Empty if no such path was found.
    scales : tuple of float
        The range of distances over which the shape holds; NaN if it is unknown.
    """

    name: str
    products: NDArray[np.bool_]
    loops: list[NDArray[np.intp]] = field(repr=False)
    scales: tuple[float, float]
    _sentence: str = field(repr=False)

    def __str__(self) -> str:
        return self._sentence


@dataclass(frozen=True)
class _LandmarkFiltration:
    rows: NDArray[np.intp]  # one for each landmark, whose angles it takes
    filtration: MatrixFiltration
    stages: list[Stage]

    def persistence_ratio(self, stage: Stage, turns: NDArray) -> float:
        """By what factor the stage outlasts its start, if that is enough to believe it; else 0."""
        k, start, needed = turns.shape[1], stage.start, MIN_PERSISTENCE_OF_CLOSED
        if stage.name == "torus" and stage.end < needed * start:
            start, needed = self.stages[0].start, MIN_PERSISTENCE_OF_TORUS_LOOPS
            persists = stage.end > stage.start and stage.end >= needed * start
            return MIN_PERSISTENCE_OF_CLOSED if persists else 0.0
        if stage.rank < k or stage.name not in ("circle", "torus", "surface"):
            gaps = nearest_columns(self.filtration.distances, GAP_NEIGHBOR + 1)[1][:, -1]
            start, needed = max(start, np.median(gaps)), MIN_PERSISTENCE_OF_OPEN
            # Noise can tear a torus open, but leaves its angles all over their square.
            apart = np.argwhere(np.triu(~stage.products, 1))
            if stage.end >= needed * start and any(_fill_square(turns[:, p]) for p in apart):
                return 0.0
        return stage.end / start if stage.end >= needed * start > 0 else 0.0

    def loops(self, stage: Stage, turns: NDArray) -> list[NDArray[np.intp]]:
        longest = MAX_LOOP_EDGE * stage.start
        short = slice(min(stage.n_edges, self.filtration.count(longest)))
        graph = self.filtration.edges(short), self.filtration.lengths(short), turns[self.rows]
        return [self.rows[short_loop(*graph, angle)] for angle in range(turns.shape[1])]


def infer_topology(points: Any, angles: NDArray, metric: MetricName) -> Topology:
    """The shape that the angles (n, k) see in the points. Rows with a NaN are left out."""
    turns, k = angles / (2 * np.pi), angles.shape[1]
    loops, reason = [np.empty(0, np.intp)] * k, "there is no angle"
    if k:
        reason = "at no scale do all the angles wind round holes in the data"
    for landmarks in _filtrations(points, turns, metric) if k else ():
        if not landmarks.stages:
            continue
        ratios = [landmarks.persistence_ratio(stage, turns) for stage in landmarks.stages]
        if max(ratios):
            return _describe(landmarks, landmarks.stages[int(np.argmax(ratios))], turns)
        loops = landmarks.loops(landmarks.stages[-1], turns)
        reason = "the angles wind round holes, but no shape lasts over a wide range of scales"
    advice = " The sample may be too thin or noisy." if k else ""
    sentence = f"The shape is unknown: {reason}.{advice}"
    return Topology("unknown", np.zeros((k, k), bool), loops, (np.nan, np.nan), sentence)


def _describe(landmarks: _LandmarkFiltration, stage: Stage, turns: NDArray) -> Topology:
    k, loops = turns.shape[1], landmarks.loops(stage, turns)
    remark = ""
    # The strands of a curve that winds many times can lie closer together than the landmarks.
    for a, b in combinations(range(k), 2):
        if stage.products[a, b] and _are_phase_locked(turns[:, [a, b]]):
            surfaces = stage.surfaces.copy()
            surfaces[:, [a, b], [b, a]] = 0
            stage = replace(stage, rank=max(stage.rank - 1, 1), surfaces=surfaces)
            loops[a] = loops[b] = np.empty(0, np.intp)
            remark = f" Angles {a + 1} and {b + 1} cover their square only along a curve."
    pairs = ", ".join(f"({a + 1}, {b + 1})" for a, b in np.argwhere(np.triu(stage.products)))
    phrase = _PHRASES[stage.name].format(
        k=k,
        genus=k // 2,
        all="the angle" if k == 1 else f"the {k} angles, which are locked together",
        rank=stage.rank,
        pieces=counted(stage.pieces, "piece"),
        pairs=f"the angles {pairs}" if pairs else "no two angles",
    )
    scales = float(stage.start), float(stage.end)
    if has_torsion(landmarks.filtration.distances):
        sentence = f"The shape is twisted. {TWISTED}"
        return Topology("twisted", stage.products, loops, scales, sentence)
    return Topology(stage.name, stage.products, loops, scales, f"The shape is {phrase}.{remark}")


def _fill_square(turns: NDArray) -> bool:
    known = turns[np.isfinite(turns).all(axis=1)]
    counts, _ = np.histogramdd(known % 1, SQUARE_CELLS, [(0, 1)] * 2)
    return bool(np.mean(counts < EMPTY_CELL_OCCUPANCY * counts.mean()) < MAX_EMPTY_CELL_SHARE)


def _are_phase_locked(turns: NDArray) -> bool:
    """Whether p θ + q φ is nearly constant, beyond what the spread of each alone explains."""
    turns = turns[np.isfinite(turns).all(axis=1)]
    turns = turns[_random_rows(len(turns))]
    # Any lattice of n points lies on curves of order √n.
    order = min(MAX_LOCKING_ORDER, int(np.sqrt(len(turns)) / 2))
    steps = np.exp(2j * np.pi * turns.T)[:, None]
    first, second = np.cumprod(np.repeat(steps, order, axis=1), axis=1)
    first, second = first - first.mean(axis=1)[:, None], second - second.mean(axis=1)[:, None]
    covariances = first @ np.vstack([second, second.conj()]).T / len(turns)
    return bool(np.abs(covariances).max(initial=0) > MIN_PHASE_LOCKING)


def _random_rows(count: int, most: int = _SAMPLED_ROWS) -> NDArray[np.intp]:
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def _filtrations(points: Any, turns: NDArray, metric: MetricName) -> Iterator[_LandmarkFiltration]:
    rows, distances = _sample(points, np.flatnonzero(np.isfinite(turns).all(axis=1)), metric)
    if len(rows) < MIN_POINTS:
        return
    phasors = np.exp(2j * np.pi * turns[rows])
    for denoising in _DENOISINGS:
        count, averaged = denoising.n_landmarks, denoising.n_averaged
        if averaged == 1:
            chosen = maxmin(distances, count, Metric("precomputed"))
            among = distances[np.ix_(chosen, chosen)]
        elif (averaged := min(averaged, int(MAX_AVERAGED_SHARE * len(rows)))) > 1:
            chosen, among = _neighborhood_means(
                distances, phasors, count, averaged, denoising.dense_share
            )
        else:
            return
        filtration = rips_filtration(among)
        yield _LandmarkFiltration(rows[chosen], filtration, stages(filtration, turns[rows[chosen]]))


def _sample(points: Any, usable: NDArray, metric: MetricName) -> tuple[NDArray, NDArray]:
    """Some of the usable rows, and the distances among them, all finite."""
    if metric != "precomputed":
        rows = usable[_random_rows(len(usable))]
        some = points[rows]
        if not sparse.issparse(some):
            some = np.asarray(some)
            finite = np.isfinite(some).all(axis=1)
            rows, some = rows[finite], some[finite]
        return rows, fit_metric(metric, some)(some) if len(rows) else np.empty((0, 0))
    check_precomputed(points)
    square, usable = points[: points.shape[1]], usable[usable < points.shape[1]]
    if not len(usable):
        return usable, np.empty((0, 0))
    if not has_missing_pairs(square):
        rows = usable[_random_rows(len(usable))]
        return rows, np.asarray(square[np.ix_(rows, rows)], dtype=np.float64)
    rows = usable[_random_rows(len(usable), _SAMPLED_GRAPH_ROWS)]
    distances = geodesics(square, rows)
    return rows, np.minimum(distances, 2 * distances.max(initial=0, where=np.isfinite(distances)))


def _neighborhood_means(
    distances: NDArray, phasors: NDArray, count: int, averaged: int, share: float
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Landmarks that are means of neighbours: the row that represents each, and their distances."""
    neighbors, gaps = nearest_columns(distances, averaged)
    dense = np.flatnonzero(gaps[:, -1] <= np.quantile(gaps[:, -1], share))
    centers = dense[maxmin(distances[dense][:, dense], count, Metric("precomputed"))]
    neighborhoods = neighbors[centers]
    mean_phasors = phasors[neighborhoods].mean(axis=1, keepdims=True)
    agreement = (phasors[neighborhoods] * mean_phasors.conj()).real.sum(axis=2)
    representatives = neighborhoods[np.arange(len(neighborhoods)), agreement.argmax(axis=1)]
    representatives, first = np.unique(representatives, return_index=True)
    members = neighborhoods[first].ravel()
    mean = sparse.csr_array(
        (np.full(len(members), 1 / averaged), members, np.arange(0, len(members) + 1, averaged)),
        (len(first), len(distances)),
    )
    # The distance between two means follows from those between their members, in any metric.
    unit = distances.max() or 1.0
    squares = mean @ (mean @ np.square(distances / unit)).T
    within = squares.diagonal()
    squares = (squares + squares.T - (within[:, None] + within)) / 2
    return representatives, np.ascontiguousarray(unit * np.sqrt(np.maximum(squares, 0)))
