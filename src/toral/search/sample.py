"""The bounded sample on which the search works."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.geometry.coreset import Coreset
from toral.geometry.euclidean import fit_coordinate_frame
from toral.geometry.neighbors import nearest
from toral.model.space import (
    MAX_MODEL_DIMENSIONS,
    MAX_RADIUS_OVER_BULK,
    Space,
    inliers,
    principal_space,
    squared_radii,
)
from toral.search.dependence import rows_depend
from toral.search.graph import NeighborGraph, spread_out, without_copies
from toral.search.proposers.features import MAX_FEATURES
from toral.search.proposers.unit_pairs import unit_pairs
from toral.search.shuffling import shuffled_columns, shuffled_sources

MAX_TESTED_ROWS = 6000  # with more, the tests gain little
MAX_GRAPH_ROWS = 2000  # of those, the ones in the graph and the fit, whose cost is quadratic
MIN_ROWS_TO_SPLIT = 150  # into halves that propose and test: fewer are too few to search
# Rows from regions that the sample misses.
N_COVER_POINTS = 250  # of the sample, from which such a row is farther than any sampled one
RARE_SHARE = 0.05  # of the sample: the most of them that are added
SIGNAL_VARIANCE = 0.9  # the share in the components that say where a row is; the rest is noise
_MAX_SHUFFLED_FEATURES = 1024
_SAMPLED_VALUES, _SCANNED_VALUES = 2**26, 2**21


@dataclass(frozen=True)
class Draw:
    """The only rows that a fit reads."""

    uniform: NDArray[np.intp]  # in random order, if there are more than are searched
    scanned: NDArray[np.intp]  # further rows, of which only those far from the sample are used
    pinned: int = 0  # how many of the first `uniform` rows the user chose as landmarks
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Sample:
    rows: NDArray[np.intp]  # of the array that the sample was made from
    space: Space
    points: NDArray[np.float64]  # in that space; the graph holds the first of them
    graph: NeighborGraph
    rows_depend: bool  # on their neighbours in the data
    features: NDArray | None = None  # the graph's rows as they were given, if they have features
    shuffled: NDArray[np.float64] | None = None  # points whose features are drawn independently
    ica_surrogates: NDArray[np.float64] | None = None  # and points whose independent sources are
    unit_planes: tuple[
        NDArray[np.float64], ...
    ] = ()  # the graph's rows, in given cosines and sines


def model_width(n_rows: int, n_angles: int = 1) -> int:
    """How many principal components so many rows can support."""
    return max(min(int(np.sqrt(n_rows)), MAX_MODEL_DIMENSIONS), 2 * n_angles + 1)


def sample_size(width: int) -> int:
    return int(np.clip(_SAMPLED_VALUES // width, MAX_GRAPH_ROWS, MAX_TESTED_ROWS))


def draw_rows(X: NDArray, euclidean: bool, pinned: NDArray[np.intp], seed: int) -> Draw:
    (n, width), rng = X.shape, np.random.default_rng(seed)
    size = sample_size(width) if euclidean else MAX_TESTED_ROWS
    # Scanning is cheap only where a matrix product does it.
    most = max(_SCANNED_VALUES // width, size) if euclidean else size
    drawn = np.arange(n) if n <= MAX_GRAPH_ROWS else rng.choice(n, min(n, most), replace=False)
    return replace(_draw(pinned, drawn[:size], drawn[size:]), seed=seed)


def draw_from(coreset: Coreset, euclidean: bool) -> Draw:
    """Of the rows that one pass over a large array has gathered."""
    size = sample_size(coreset.points.shape[1])
    further = coreset.uniform[: None if euclidean else 0][size:]
    return _draw(coreset.pinned, coreset.uniform[:size], np.union1d(coreset.centers, further))


def _draw(pinned: NDArray[np.intp], uniform: NDArray[np.intp], scanned: NDArray[np.intp]) -> Draw:
    rows = np.r_[pinned, 0, uniform]  # the first row is the origin of the angles
    return Draw(without_repeats(rows), np.sort(scanned), len(pinned))


def without_repeats(rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """In the order in which they first come."""
    return rows[np.sort(np.unique(rows, return_index=True)[1])]


def sample_of(data: NDArray, draw: Draw, least: int = 0, features: bool = False) -> Sample:
    """The drawn rows without gross outliers and repeats, and any from regions that they miss.

    With `features`, the columns are the data's own, and not those of an embedding.
    """
    rows, searched = draw.uniform, max(MAX_GRAPH_ROWS, draw.pinned, least)
    gathered = data[rows]
    usual = inliers(gathered)
    usual[: draw.pinned] = True
    if not usual.all():
        rows, gathered = rows[usual], gathered[usual]
    if not (depend := rows_depend(gathered[np.argsort(rows)], standardize=False)):
        order = _order_of_their_own(gathered, draw)
        rows, gathered = rows[order], gathered[order]
    space = principal_space(gathered[:searched])
    points = space(gathered)
    if len(rows) > searched:
        placed = np.r_[points[searched:], space(data[draw.scanned])]
        rare = _rare(points[:searched], placed)
        rows = np.insert(rows, draw.pinned, np.r_[rows[searched:], draw.scanned][rare])
        points = np.insert(points, draw.pinned, placed[rare], axis=0)
    # Copies of a point would be each other's only neighbours, and would count as evidence twice.
    distinct = np.union1d(np.arange(draw.pinned), without_copies(points))
    rows, points = rows[distinct], points[distinct]
    graph = NeighborGraph(points[:searched])
    sample = Sample(rows, space, points, graph, depend, ica_surrogates=shuffled_sources(graph))
    if features:
        values = data[rows[:searched]]
        pairs = (values[:, j : j + 2].astype(float) for j in unit_pairs(values))
        sample = replace(sample, unit_planes=tuple(pairs))
    if features and data.shape[1] <= MAX_FEATURES:
        sample = replace(sample, features=values)
    if features and data.shape[1] <= _MAX_SHUFFLED_FEATURES and len(rows) >= MIN_ROWS_TO_SPLIT:
        sample = replace(sample, shuffled=space(shuffled_columns(gathered)))
    return sample


def _order_of_their_own(values: NDArray, draw: Draw) -> NDArray[np.intp]:
    """A random one that follows from the rows' distances to their mean, and not from their places.

    So the halves that propose and test do not hang on how independent rows are sorted.
    """
    squares = squared_radii(fit_coordinate_frame(values), values, np.ones(len(values), bool))
    ranked = draw.pinned + np.argsort(squares[draw.pinned :], kind="stable")
    return np.r_[: draw.pinned, np.random.default_rng([draw.seed, 1]).permutation(ranked)]


def _rare(known: NDArray[np.float64], further: NDArray[np.float64]) -> NDArray[np.intp]:
    """A few of the further points, spread over wherever they are far from the known ones."""
    # Noise in many dimensions makes every point seem far, so the later ones count only as a length.
    width = 3 + int(np.searchsorted(known.var(axis=0).cumsum(), SIGNAL_VARIANCE))
    known, further = (
        np.c_[points[:, :width], np.linalg.norm(points[:, width:], axis=1)]
        for points in (known, further)
    )
    cover = known[spread_out(known, N_COVER_POINTS)]
    usual = nearest(known, cover, 1)[1].max() * (1 + 1e-6)
    inside = np.linalg.norm(further, axis=1) < MAX_RADIUS_OVER_BULK  # the spread is 1
    rare = np.flatnonzero((nearest(further, cover, 1)[1][:, 0] > usual) & inside)
    return rare[spread_out(further[rare], int(RARE_SHARE * len(known)))] if len(rare) else rare
