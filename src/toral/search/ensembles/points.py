"""The ensembles of points in no order."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.model.ensembles import Ensemble, Ensembles, FeatureSet
from toral.model.groups import group_means
from toral.model.observations import Observations
from toral.model.points import PointModel
from toral.search.diagram import pooled
from toral.search.ensembles.partition import feature_sets, may_have_sets
from toral.search.ensembles.scores import scored_rows, standard_scores
from toral.search.ensembles.selection import Fitted, Selection, select_ensembles
from toral.search.options import SearchOptions
from toral.search.points import PointsFit, fit_points
from toral.search.sample import MAX_GRAPH_ROWS, Draw

MIN_UNIT_RATIO = 10.0  # of the widest feature's spread to the median, as in different units
MAX_MEASURED_FEATURES = 128  # more are of one kind, such as pixels or genes, and share a unit


def fit_point_ensembles(
    data: NDArray,
    draw: Draw,
    groups: NDArray[np.intp] | None,
    options: SearchOptions,
    announce: Callable[[str], None],
) -> tuple[PointsFit, NDArray[np.intp]]:
    """As `fit_points`, for data whose columns are its features. With their labels."""
    drawn = np.sort(draw.uniform[:MAX_GRAPH_ROWS])
    rows = drawn[scored_rows(len(drawn), data.shape[1])]
    values, codes = data[rows], None if groups is None else groups[rows]

    def fit(source: FeatureSet | None, count: int | None, share: float) -> Fitted[PointsFit]:
        own = replace(options.spending(share), count=count)
        given = data if source is None else source.values(data)
        found = fit_points(given, draw, groups, True, own, announce if source is None else _silent)
        points = given[rows] if found.offsets is None else given[rows] - found.offsets[codes]
        turns = found.torus.posterior(Observations.of(points)).mean
        return Fitted(source, share, found, found.findings, turns)

    scores = standard_scores(values, codes)
    input_of = partial(_on_one_scale, values)
    inputs = [] if options.pins_view else _inputs(scores, input_of)
    chosen = select_ensembles(fit, inputs, scores, options.count, input_of)
    if (first := chosen.members[0]).source is None:
        return replace(first.fit, findings=chosen.findings), chosen.labels
    return _joined(chosen, data, groups, rows), chosen.labels


def _silent(stage: str) -> None:
    """The stages are announced once, for all the features."""


def _inputs(
    scores: NDArray[np.float32], input_of: Callable[[NDArray], FeatureSet]
) -> list[FeatureSet]:
    """Each set of features; and all of them on one scale, if their units seem to differ."""
    sets = feature_sets(scores, in_time=False) if may_have_sets(*scores.shape) else []
    every = input_of(np.flatnonzero(scores.any(axis=0)))
    return [*map(input_of, sets), *[every] * (every.units is not None)]


def _on_one_scale(values: NDArray, columns: NDArray[np.intp]) -> FeatureSet:
    if not 1 < len(columns) <= MAX_MEASURED_FEATURES:
        return FeatureSet(columns)
    extents = np.abs(own := values[:, columns].astype(float)).max(axis=0) + 1e-300
    spreads = (own / extents).std(axis=0) * extents
    differ = spreads.max() > MIN_UNIT_RATIO * np.quantile(spreads, 1 / 2, method="lower")
    return FeatureSet(columns, spreads if differ else None)


def _joined(
    chosen: Selection[PointsFit], data: NDArray, groups: NDArray[np.intp] | None, rows: NDArray
) -> PointsFit:
    offsets, units = None if groups is None else group_means(data, groups), np.ones(data.shape[1])
    members, fits = [], [member.fit for member in chosen.members]
    for member in chosen.members:
        assert member.source is not None
        columns, own = member.source.columns, member.source.units
        members.append(Ensemble(member.source, member.fit.torus))
        units[columns] = 1 if own is None else own
        if offsets is not None and member.fit.offsets is not None:
            offsets[:, columns] = member.fit.offsets * units[columns]
    points = data[rows] if offsets is None or groups is None else data[rows] - offsets[groups[rows]]
    model = Ensembles(tuple(members), points.mean(axis=0, dtype=float))
    # Only the members' own features tell how far a point is from its torus.
    units[np.setdiff1d(np.arange(len(units)), np.hstack([m.features.columns for m in members]))] = (
        np.inf
    )
    distances = PointModel(model, units).distances(Observations.of(points))
    return PointsFit(
        model,
        units * max(float(np.median(distances)), 1e-12),
        offsets,
        chosen.findings,
        [view for fit in fits for view in fit.views],
        pooled([fit.diagram for fit in fits]),
        any(fit.rows_depend for fit in fits),
    )
