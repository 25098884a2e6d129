"""From unordered points to a fitted torus: sample, propose, test, choose, reduce and fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.atlas import orientation
from toral.model.chart import Refinement, chart_of
from toral.model.fitting import MAX_FIT_ORDER, Fit, crowding, fit_at, fit_model
from toral.model.fourier import supported_order
from toral.model.groups import group_means
from toral.model.pace import pace_variances
from toral.model.tangential_noise import rewhitening
from toral.model.torus import Patch, Torus
from toral.model.tuning_curves import explained_share, nyquist_order, typical_modes, typical_series
from toral.runtime.threads import blocks, parallel_map
from toral.search.candidate import Candidate, angles_of
from toral.search.clusters import search_clusters
from toral.search.dependence import rows_depend
from toral.search.diagram import Diagram, diagram_of
from toral.search.evidence.table import AlphaShare
from toral.search.findings import NOTHING_TURNS, Finding, findings_of
from toral.search.guesses import guess_rings
from toral.search.options import SearchOptions
from toral.search.pinned import pinned_circles
from toral.search.rings import model_width
from toral.search.sample import Draw, Sample, sample_of
from toral.search.selection import RingSearch, reduced_basis, search_rings, variance_share

STAGES = 3
# A fit that does either of these to an angle is dropped, since the shape is then no torus.
MAX_ADDED_CROWDING = 0.15  # in nats a row, by which it makes the angle less uniform
MAX_ENERGY_RATIO = 2.0  # by which it multiplies the angle's Dirichlet energy
_ROWS_AT_ONCE = 1024


@dataclass(frozen=True)
class PointsFit:
    torus: Torus
    findings: list[Finding]  # the torus's angles come first
    views: list[str]  # of each angle that turns
    diagram: Diagram
    n_searched: int
    rows_depend: bool  # on their neighbours, which the tests take them not to


def fit_points(
    data: NDArray,
    draw: Draw,
    groups: NDArray[np.intp] | None,
    has_features: bool,
    options: SearchOptions,
    announce: Callable[[str], None],
) -> PointsFit:
    """`data` are Euclidean, and only the drawn rows are read. `groups` count from 0."""
    announce("Searching")
    offsets, share = None, AlphaShare(options.alpha)
    if groups is not None:
        offsets = group_means(data, groups)
        data = data - offsets[groups]
    least = options.landmarks if isinstance(options.landmarks, int) else 0
    sample = sample_of(data, draw, least, has_features)
    if options.pins_view:
        clusters = None
        searches = [search_rings(sample, replace(options, landmarks=None, scale=None), share)]
        chosen = [pinned_circles(searches[0], options)]
    else:
        clusters, searches = search_clusters(data, sample, options, share)
        chosen = _as_many_as_asked(searches, options, share.times(1 / len(searches)))

    announce("Fitting the model")
    patches, angles, others = list[Patch](), list[Finding](), list[Finding]()
    for index, found in enumerate(searches):
        rows = found.sample.rows[: len(found.sample.graph.points)]
        shared = None if groups is None or clusters is not None else groups[rows]
        patch, circles, shifts = _patch(data, found.sample, chosen[index], shared, options)
        patches.append(replace(patch, columns=len(angles) + patch.columns))
        values, chosen[index] = data[rows], circles
        if offsets is not None and shifts is not None:
            offsets[: len(shifts)] += shifts
            values = values - shifts[shared]
        findings = findings_of(
            circles, found.circles + found.others, options.alpha, partial(_share_of, values)
        )
        angles, others = angles + findings[: len(circles)], others + findings[len(circles) :]

    announce("Drawing the diagram")
    rank = options.count or len(angles)
    return PointsFit(
        Torus(rank, None, clusters, tuple(patches), offsets),
        angles + [NOTHING_TURNS] * (rank - len(angles)) + others,
        [circle.view for circles in chosen for circle in circles],
        diagram_of(searches, chosen, rank, options),
        sum(len(found.sample.rows) for found in searches),
        rows_depend(sample.points[np.argsort(sample.rows)], standardize=False),
    )


def _share_of(values: NDArray, circle: Candidate) -> float:
    return explained_share(values, circle.turns, nyquist_order(circle.turns))


def _as_many_as_asked(
    searches: list[RingSearch], options: SearchOptions, share: AlphaShare
) -> list[list[Candidate]]:
    """Each cluster's circles: those that are real, cut down or made up to the number asked for."""
    offers = [list(found.circles) for found in searches]
    if options.count is None:
        return offers
    if (lacking := options.count - sum(map(len, offers))) > 0:
        offers = [found.circles + guess_rings(found, lacking, options, share) for found in searches]
    ranked = sorted(
        (
            place >= len(found.circles),
            place,
            -variance_share(graph.points, circle) * len(graph.points),
            index,
        )
        for index, (found, graph) in enumerate((s, s.sample.graph) for s in searches)
        for place, circle in enumerate(offers[index])
    )
    taken = [index for *_, index in ranked[: options.count]]
    return [circles[: taken.count(index)] for index, circles in enumerate(offers)]


def _patch(
    data: NDArray,
    sample: Sample,
    circles: list[Candidate],
    groups: NDArray[np.intp] | None,
    options: SearchOptions,
) -> tuple[Patch, list[Candidate], NDArray[np.float64] | None]:
    """With its circles as they end up, and what the fit adds to the groups' offsets."""
    graph, k, chart, noise, shifts = sample.graph, len(circles), None, None, None
    points, turns = sample.points, np.zeros((len(sample.rows), 0))
    if circles:
        # Guesses beside real circles are neither reduced nor refined, so that they spoil nothing.
        sure = (
            next((j for j, c in enumerate(circles) if not c.is_significant(options.alpha)), 0) or k
        )
        circles = reduced_basis(circles[:sure], graph) + circles[sure:]
        width, stepped = model_width(len(graph.points), k), circles[0].proposer == "steps"
        anchors, turns, fit = graph.points.copy(), angles_of(circles), None
        if options.refine and not stepped and sure < min(width, points.shape[1]):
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
            order = supported_order(len(anchors), k, MAX_FIT_ORDER)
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
    paces = pace_variances(typical, turns)
    patch = Patch(np.arange(k), chart, origin, signs, typical, None, spread, noise, paces)
    return patch, circles, shifts


def _refined(
    sample: Sample, turns: NDArray[np.float64], width: int, groups: NDArray[np.intp] | None
) -> Fit | None:
    """None on a shape that is no torus, such as a ring with a tail, whose angles it distorts."""
    graph = sample.graph
    # The harmonic angles of the same classes have a pace that owes nothing to the proposer.
    harmonic = np.column_stack([angle - graph.hodge(angle)[1] for angle in turns.T])
    fit = fit_model(np.ascontiguousarray(graph.points[:, :width]), turns, harmonic, groups)
    before, after = (graph.gram(angles).diagonal() for angles in (turns, fit.turns))
    crowded = crowding(fit.turns) > crowding(turns) + MAX_ADDED_CROWDING * turns.shape[1]
    return None if crowded or (after > MAX_ENERGY_RATIO * before).any() else fit


def _in_white(fit: Fit, dimensions: int, for_uncertainty: bool = False) -> Refinement:
    whitening, series = fit.in_span()
    if for_uncertainty:  # a model fitted to few rows is itself unsure
        spent = (len(series.coefficients) + len(whitening)) / len(fit.points)
        again = rewhitening(series, fit.points @ whitening, fit.turns) / (1 + spent)
        whitening = whitening @ again
        series = replace(series, coefficients=series.coefficients @ again)
    return Refinement(np.pad(whitening, ((0, dimensions - len(whitening)), (0, 0))), series)
