"""From points to a fitted torus: sample, search, choose, reduce and refine."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.atlas import orientation
from toral.geometry.metrics import Metric
from toral.runtime.threads import blocks, parallel_map
from toral.selection.chart import chart_of
from toral.selection.choices import Choices
from toral.selection.circles import Circle
from toral.selection.clusters import Clusters, by_cluster
from toral.selection.embedding import embedding_of
from toral.selection.findings import Findings, Part, findings_of
from toral.selection.sample import Draw, Sample, sample_of, with_rare
from toral.selection.search import Search
from toral.selection.torus import Patch, Torus
from toral.selection.typical import typical_decoder, typical_modes

STAGES = 3
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class _Searched:
    clusters: Clusters | None
    searches: list[Search]

    @property
    def count(self) -> int:
        return sum(len(search.circles) for search in self.searches)

    @property
    def merit(self) -> tuple[int, int]:
        """More circles, and then more in planes, which also serve where the sample has no point."""
        return self.count, sum(c.plane is not None for s in self.searches for c in s.circles)


def fit_torus(
    X: NDArray, draw: Draw, metric: Metric, choices: Choices, announce: Callable[[str], None]
) -> tuple[Torus, Findings]:
    """Only the rows of X that `draw` names are read."""
    announce("Searching the views")
    embedding, data, original = None, X, np.arange(len(X))
    if metric.frame is None:
        original = np.union1d(draw.uniform, draw.scanned)
        embedding = embedding_of(metric, X, draw.uniform)
        pieces = blocks(len(original), _ROWS_AT_ONCE)
        data = np.vstack(parallel_map(lambda piece: embedding(X[original[piece]]), pieces))
        uniform, scanned = (np.searchsorted(original, r) for r in (draw.uniform, draw.scanned))
        draw = Draw(uniform, scanned, draw.pinned)
    least = choices.landmarks if isinstance(choices.landmarks, int) else 0
    sample = sample_of(data, draw.uniform, draw.pinned, least)
    searched = _search(data, sample, choices)
    if (
        searched.merit != (choices.count, choices.count)
        and (rows := with_rare(data, draw, sample)) is not None
    ):
        again = _search(data, sample_of(data, rows, draw.pinned, least), choices)
        searched = again if again.merit > searched.merit else searched

    announce("Reducing and refining")
    parts = [
        _part(search, circles, choices.refine)
        for search, circles in zip(searched.searches, _chosen(searched, choices), strict=True)
    ]

    announce("Fitting the typical points")
    patches, start = [], 0
    for index, part in enumerate(parts):
        columns = start + np.arange(len(part.circles))
        patch, turns = _patch(data, part, columns)
        if embedding is not None and metric.name != "precomputed":
            rows = original[part.search.sample.rows]
            patch = replace(patch, features=typical_decoder(X, rows, turns, patch.typical.modes))
        parts[index] = replace(part, basis=part.basis * patch.signs[:, None], turns=turns)
        patches.append(patch)
        start += len(columns)
    rank = start if choices.count is None else choices.count
    torus = Torus(rank, embedding, searched.clusters, tuple(patches))
    return torus, findings_of(parts, rank, original)


def _search(data: NDArray, sample: Sample, choices: Choices) -> _Searched:
    whole = Search(sample, choices)
    named = choices.names_bars or isinstance(choices.landmarks, np.ndarray)
    split = None if named else by_cluster(data, whole)
    return _Searched(None, [whole]) if split is None else _Searched(*split)


def _chosen(searched: _Searched, choices: Choices) -> list[list[Circle]]:
    """Each cluster's circles: those that are real, cut down or made up to the number asked for."""
    searches, count = searched.searches, choices.count
    if count is None or count == searched.count:
        return [search.circles for search in searches]
    if count < searched.count:
        kept: list[list[Circle]] = [[] for _ in searches]
        offers = [search.circles for search in searches]
    else:
        kept, count = [list(search.circles) for search in searches], count - searched.count
        offers = [search.doubtful(count) for search in searches]
    ranked = sorted(
        (place, -search.share(circle) * len(search.sample.rows), index)
        for index, search in enumerate(searches)
        for place, circle in enumerate(offers[index], len(kept[index]))
    )
    for _, _, index in ranked[:count]:
        kept[index].append(offers[index][0])
        offers[index] = offers[index][1:]
    return kept


def _part(search: Search, circles: list[Circle], refine: bool) -> Part:
    circles = parallel_map(search.with_bar, circles)
    if not circles:
        return Part(search, circles, None, np.zeros((0, 0)), np.zeros((0, 0), np.int64))
    sure = min(len(search.circles), len(circles)) or len(circles)
    return Part(search, circles, *chart_of(search.sample, circles, sure, refine))


def _patch(data: NDArray, part: Part, columns: NDArray[np.intp]) -> tuple[Patch, NDArray]:
    """With its angles on the sample. They start at 0 on the first row, and leave it upwards."""
    sample = part.search.sample
    turns = np.zeros((len(sample.rows), 0))
    if part.chart is not None:
        pieces = [sample.points[rows] for rows in blocks(len(turns), 4 * _ROWS_AT_ONCE)]
        turns = np.vstack(parallel_map(part.chart.turns, pieces))
    order = np.argsort(sample.rows)
    origin = turns[order[0]].copy()
    signs = orientation(turns[order] - origin)
    turns = (turns - origin) * signs
    typical = typical_decoder(data, sample.rows, turns, typical_modes(sample.points, turns))
    some, unit = slice(_ROWS_AT_ONCE), sample.space.unit
    residuals = (data[sample.rows[some]] - typical(turns[some])) / unit
    spread = max(float(np.median(np.linalg.norm(residuals, axis=1))), 1e-6) * unit
    return Patch(columns, part.chart, origin, signs, typical, None, spread), turns
