"""The bounded sample on which the search works."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.geometry.metrics import Metric
from toral.geometry.survey import Survey
from toral.selection.graph import NeighborGraph, nearest, spread_out
from toral.selection.space import Space, inliers, principal_space

_SEARCHED = 2000  # points in the neighbour graph and the views
_SAMPLED = 6000  # points that planes are tested on and decoders fitted to
_SAMPLED_VALUES, _SCANNED_VALUES = 2**26, 2**21
_MOST_RARE = 400
_SAME = 1e-11


@dataclass(frozen=True)
class Draw:
    """The only rows that a fit reads."""

    uniform: NDArray[np.intp]  # in random order, if there are more than are searched
    scanned: NDArray[np.intp]  # further rows, of which only those far from the sample are used
    pinned: int = 0  # how many of the first `uniform` rows the user chose as landmarks


@dataclass(frozen=True, eq=False)
class Sample:
    rows: NDArray[np.intp]  # of the array that the sample was made from
    space: Space
    points: NDArray[np.float64]  # in that space; the graph holds the first of them
    graph: NeighborGraph


def sample_size(width: int) -> int:
    return int(np.clip(_SAMPLED_VALUES // width, _SEARCHED, _SAMPLED))


def draw_rows(X: NDArray, metric: Metric, pinned: NDArray[np.intp], seed: int) -> Draw:
    (n, width), rng = X.shape, np.random.default_rng(seed)
    size = _SAMPLED if metric.frame is None else sample_size(width)
    # Scanning is cheap only where a matrix product does it.
    most = size if metric.frame is None else max(_SCANNED_VALUES // width, size)
    drawn = np.arange(n) if n <= _SEARCHED else rng.choice(n, min(n, most), replace=False)
    return _draw(pinned, drawn[:size], drawn[size:])


def draw_from(survey: Survey, metric: Metric) -> Draw:
    """Of the rows that one pass over a large array has gathered."""
    size = sample_size(survey.points.shape[1])
    further = survey.uniform[: 0 if metric.frame is None else None][size:]
    return _draw(survey.pinned, survey.uniform[:size], np.union1d(survey.outposts, further))


def _draw(pinned: NDArray[np.intp], uniform: NDArray[np.intp], scanned: NDArray[np.intp]) -> Draw:
    rows = np.r_[pinned, 0, uniform]  # the first row is the origin of the angles
    return Draw(without_repeats(rows), np.sort(scanned), len(pinned))


def without_repeats(rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """In the order in which they first come."""
    return rows[np.sort(np.unique(rows, return_index=True)[1])]


def with_rare(data: NDArray, draw: Draw, sample: Sample) -> NDArray[np.intp] | None:
    """The uniform rows, led by any scanned ones that lie in regions which the sample has missed."""
    if not len(draw.scanned):
        return None
    # Noise in many dimensions makes every point seem far, so the later ones count only as a length.
    width = 3 + int(np.searchsorted(sample.points.var(axis=0).cumsum(), 0.9))
    known, placed = (
        np.c_[points[:, :width], np.linalg.norm(points[:, width:], axis=1)]
        for points in (sample.points, sample.space(data[draw.scanned]))
    )
    cover = known[sample.graph.cover]
    usual = np.quantile(nearest(known, cover, 1)[1], 0.99)
    rare = np.flatnonzero(nearest(placed, cover, 1)[1][:, 0] > 1.5 * usual)
    if not len(rare):
        return None
    rare = draw.scanned[rare[spread_out(placed[rare], _MOST_RARE)]]
    return np.r_[draw.uniform[: draw.pinned], rare, draw.uniform[draw.pinned :]]


def sample_of(data: NDArray, rows: NDArray[np.intp], kept: int = 0, least: int = 0) -> Sample:
    """The given rows, without gross outliers and repeats. The first `kept` stay in any case."""
    searched = max(_SEARCHED, kept, least)
    gathered = data[rows]
    usual = inliers(gathered)
    usual[:kept] = True
    if not usual.all():
        rows, gathered = rows[usual], gathered[usual]
    space = principal_space(gathered[:searched])
    points = space(gathered)
    # Copies of a point would be each other's only neighbours.
    keys = points @ np.random.default_rng(0).normal(size=points.shape[1])
    order = np.argsort(keys, kind="stable")
    distinct = np.arange(len(rows)) < kept
    starts = np.flatnonzero(np.diff(keys[order], prepend=-np.inf) > _SAME)
    distinct[np.minimum.reduceat(order, starts)] = True
    points = points[distinct]
    return Sample(rows[distinct], space, points, NeighborGraph(points[:searched]))
