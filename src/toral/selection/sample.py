"""The bounded sample on which the search works."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.geometry.landmarks import maxmin
from toral.geometry.metrics import Metric
from toral.selection.graph import NeighborGraph, nearest
from toral.selection.space import Space, inliers, principal_space

SEARCHED = 2000  # points in the neighbour graph and the views
SAMPLED = 6000  # points that planes are tested on and decoders fitted to
OUTPOSTS = 256
_SAMPLED_VALUES, _SCANNED_VALUES = 2**26, 2**21
_SAME = 1e-11


@dataclass(frozen=True)
class Draw:
    """The only rows that a fit reads."""

    uniform: NDArray[np.intp]  # in random order, if there are more than are searched
    outposts: NDArray[np.intp]  # far apart, so that they reach what a uniform sample may miss
    pinned: int = 0  # how many of the first `uniform` rows the user chose as landmarks


@dataclass(frozen=True, eq=False)
class Sample:
    rows: NDArray[np.intp]  # of the array that the sample was made from
    space: Space
    points: NDArray[np.float64]  # in that space; the graph holds the first of them
    graph: NeighborGraph


def draw_rows(X: NDArray, metric: Metric, pinned: NDArray[np.intp], seed: int) -> Draw:
    (n, width), rng = X.shape, np.random.default_rng(seed)
    size = SAMPLED if metric.frame is None else np.clip(_SAMPLED_VALUES // width, SEARCHED, SAMPLED)
    scanned = np.arange(n)
    if n > SEARCHED:
        scanned = rng.choice(n, min(n, max(_SCANNED_VALUES // width, size)), replace=False)
    # The first row is the origin of the angles.
    uniform = np.r_[pinned, 0, scanned[:size]]
    uniform = uniform[np.sort(np.unique(uniform, return_index=True)[1])]
    outposts = np.zeros(0, np.intp)
    if metric.frame is not None and len(scanned) > size:
        scanned.sort()
        outposts = scanned[maxmin(X[scanned], OUTPOSTS, metric)]
    return Draw(uniform, outposts, len(pinned))


def with_rare(data: NDArray, draw: Draw, sample: Sample) -> NDArray[np.intp] | None:
    """The uniform rows, led by any outposts that lie in regions which the sample has missed."""
    if not len(draw.outposts):
        return None
    graph, placed = sample.graph, sample.space(data[draw.outposts])
    gaps = nearest(placed, graph.points, 1)[1][:, 0]
    rare = draw.outposts[gaps > 2 * np.quantile(graph.distances[:, -1], 0.95)]
    if not len(rare):
        return None
    return np.r_[draw.uniform[: draw.pinned], rare, draw.uniform[draw.pinned :]]


def sample_of(data: NDArray, rows: NDArray[np.intp], kept: int = 0, least: int = 0) -> Sample:
    """The given rows, without gross outliers and repeats. The first `kept` stay in any case."""
    searched = max(SEARCHED, kept, least)
    usual = inliers(data[rows])
    usual[:kept] = True
    rows = rows[usual]
    space = principal_space(data[rows[:searched]])
    points = space(data[rows])
    # Copies of a point would be each other's only neighbours.
    keys = points @ np.random.default_rng(0).normal(size=points.shape[1])
    order = np.argsort(keys, kind="stable")
    distinct = np.arange(len(rows)) < kept
    starts = np.flatnonzero(np.diff(keys[order], prepend=-np.inf) > _SAME)
    distinct[np.minimum.reduceat(order, starts)] = True
    points = points[distinct]
    return Sample(rows[distinct], space, points, NeighborGraph(points[:searched]))
