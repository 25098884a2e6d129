"""From unordered points to a fitted torus: sample, propose, test, choose, reduce and fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.atlas import orientation
from toral.lattice.reduction import reduce_lattice
from toral.model import thresholds
from toral.model.chart import Refinement, chart_of
from toral.model.fitting import Fit, crowding, fit_at, fit_model
from toral.model.groups import group_means
from toral.model.series import orders_for
from toral.model.torus import Patch, Torus
from toral.model.typical import typical_modes, typical_series
from toral.runtime.threads import blocks, parallel_map
from toral.search.candidates import Candidate, columns
from toral.search.choice import Search, guesses, search, share
from toral.search.choices import Choices
from toral.search.clusters import search_clusters
from toral.search.findings import Findings, findings_of
from toral.search.pinned import pinned_circles
from toral.search.proposals import model_width
from toral.search.sample import Draw, Sample, sample_of

STAGES = 3
_ROWS_AT_ONCE = 1024


def fit_torus(
    data: NDArray,
    draw: Draw,
    groups: NDArray[np.intp] | None,
    choices: Choices,
    announce: Callable[[str], None],
) -> tuple[Torus, Findings]:
    """`data` are Euclidean, and only the drawn rows are read. `groups` count from 0."""
    announce("Searching")
    offsets = None
    if groups is not None:
        offsets = group_means(data, groups)
        data = data - offsets[groups]
    sample = sample_of(data, draw, choices.landmarks if isinstance(choices.landmarks, int) else 0)
    if choices.pins_view:
        clusters, searches = None, [search(sample, replace(choices, landmarks=None, scale=None))]
        chosen = [pinned_circles(searches[0], choices)]
    else:
        clusters, searches = search_clusters(data, sample, choices)
        chosen = _as_many_as_asked(searches, choices)

    announce("Fitting the model")
    patches, start = [], 0
    for index, found in enumerate(searches):
        rows = found.sample.rows[: len(found.sample.graph.points)]
        shared = None if groups is None or clusters is not None else groups[rows]
        patch, chosen[index], shifts = _patch(data, found.sample, chosen[index], shared, choices)
        patches.append(replace(patch, columns=start + patch.columns))
        start += len(patch.columns)
        if offsets is not None and shifts is not None:
            offsets[: len(shifts)] += shifts

    announce("Drawing the diagram")
    rank = choices.count or start
    torus = Torus(rank, None, clusters, tuple(patches), offsets)
    return torus, findings_of(searches, chosen, rank, choices)


def _as_many_as_asked(searches: list[Search], choices: Choices) -> list[list[Candidate]]:
    """Each cluster's circles: those that are real, cut down or made up to the number asked for."""
    offers = [list(found.circles) for found in searches]
    if choices.count is None:
        return offers
    if (lacking := choices.count - sum(map(len, offers))) > 0:
        offers = [found.circles + guesses(found, lacking, choices) for found in searches]
    ranked = sorted(
        (
            place >= len(found.circles),
            place,
            -share(graph.points, circle) * len(graph.points),
            index,
        )
        for index, (found, graph) in enumerate((s, s.sample.graph) for s in searches)
        for place, circle in enumerate(offers[index])
    )
    taken = [index for *_, index in ranked[: choices.count]]
    return [circles[: taken.count(index)] for index, circles in enumerate(offers)]


def _patch(
    data: NDArray,
    sample: Sample,
    circles: list[Candidate],
    groups: NDArray[np.intp] | None,
    choices: Choices,
) -> tuple[Patch, list[Candidate], NDArray[np.float64] | None]:
    """With its circles as they end up, and what the fit adds to the groups' offsets."""
    graph, k, chart, noise, shifts = sample.graph, len(circles), None, None, None
    points, turns = sample.points, np.zeros((len(sample.rows), 0))
    if circles:
        # Guesses beside real circles are neither reduced nor refined, so that they spoil nothing.
        sure = next((j for j, c in enumerate(circles) if not c.is_real(choices.alpha)), 0) or k
        circles = reduced(circles[:sure], sample) + circles[sure:]
        width, stepped = model_width(len(graph.points), k), circles[0].found_by == "steps"
        anchors, turns, fit = graph.points.copy(), columns(circles), None
        if choices.refine and not stepped and sure < min(width, points.shape[1]):
            fit = _refined(sample, turns[:, :sure], width, groups)
        if fit is not None:
            turns[:, :sure] = fit.turns
            if groups is not None:
                shifts = group_means(anchors[:, :width] - fit.points, groups)
                anchors[:, :width], shifts = fit.points, sample.space.displacements(shifts)
        refinement = None if fit is None else _in_white(fit, points.shape[1])
        neighbors = 2 if stepped else max(graph.neighbors.shape[1] // 2, 2)
        chart = chart_of(sample.space, anchors, turns, width, neighbors, refinement, stepped)
        points = np.r_[anchors, points[len(anchors) :]]
        pieces = [points[rows] for rows in blocks(len(points), _ROWS_AT_ONCE)]
        turns = np.vstack(parallel_map(chart.turns, pieces))
        if fit is None or sure < k:
            order = orders_for(len(anchors) / thresholds.ROWS_PER_TERM, k, (1, 3, 8))[-1]
            fit = fit_at(anchors[:, :width], turns[: len(anchors)], order)
        noise = _in_white(fit, points.shape[1], for_uncertainty=True)
    # Angles start at 0 on the first row, and leave it upwards.
    in_order = turns[np.argsort(sample.rows)]
    origin = in_order[0].copy()
    signs = orientation(in_order - origin)
    turns = (turns - origin) * signs
    rows = sample.rows
    if shifts is not None and groups is not None:
        rows, data = np.arange(len(groups)), data[rows[: len(groups)]] - shifts[groups]
    modes = typical_modes(points, turns)
    typical = typical_series(data, rows, turns[: len(rows)], modes)
    some, unit = slice(min(len(rows), _ROWS_AT_ONCE // 4)), sample.space.unit
    residuals = (data[rows[some]] - typical(turns[some])) / unit
    spread = max(float(np.median(np.linalg.norm(residuals, axis=1))), 1e-6) * unit
    circles = [replace(c, turns=turns[: len(graph.points), j]) for j, c in enumerate(circles)]
    return Patch(np.arange(k), chart, origin, signs, typical, None, spread, noise), circles, shifts


def reduced(circles: list[Candidate], sample: Sample) -> list[Candidate]:
    """The basis of least energy. A combination is as doubtful as its most doubtful part."""
    if len(circles) < 2:
        return circles
    gram = sample.graph.gram(turns := columns(circles))
    # Rounded, so that the order of equal energies does not depend on rounding error.
    gram = np.round(gram / (gram.diagonal().max() or 1), 9) + 1e-9 * np.eye(len(gram))
    return [
        replace(
            max((circles[j] for j in np.flatnonzero(weights)), key=lambda c: c.p_value),
            turns=turns @ weights,
        )
        for weights in reduce_lattice(gram)
    ]


def _refined(
    sample: Sample, turns: NDArray[np.float64], width: int, groups: NDArray[np.intp] | None
) -> Fit | None:
    """None on a shape that is no torus, such as a ring with a tail, whose angles it distorts."""
    graph = sample.graph
    # The harmonic angles of the same classes have a pace that owes nothing to the proposer.
    harmonic = np.column_stack([angle - graph.hodge(angle)[1] for angle in turns.T])
    fit = fit_model(np.ascontiguousarray(graph.points[:, :width]), turns, harmonic, groups)
    before, after = (graph.gram(angles).diagonal() for angles in (turns, fit.turns))
    crowded = crowding(fit.turns) > crowding(turns) + thresholds.CROWDED * turns.shape[1]
    return None if crowded or (after > thresholds.ROUGHER * before).any() else fit


def _in_white(fit: Fit, dimensions: int, for_uncertainty: bool = False) -> Refinement:
    whitening, series = fit.in_span()
    if for_uncertainty:  # a model fitted to few rows is itself unsure
        spent = (len(series.coefficients) + len(whitening)) / len(fit.points)
        whitening = whitening / (1 + spent)
        series = replace(series, coefficients=series.coefficients / (1 + spent))
    return Refinement(np.pad(whitening, ((0, dimensions - len(whitening)), (0, 0))), series)
