"""From the angles of a sample of points to the patch that gives any point its angles."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.cohomology.atlas import orientation
from toral.model.fourier import supported_order
from toral.model.groups import group_means
from toral.model.parametrisation import parametrisation_variances
from toral.model.space import Space
from toral.model.torus.chart import WhitenedSeries, chart_of
from toral.model.torus.em import MAX_FIT_ORDER, Fit, fit_at
from toral.model.torus.model import Patch
from toral.model.torus.tangential_noise import rewhitening
from toral.model.tuning_curves import conditional_mean, modes_by_cross_validation
from toral.runtime.threads import blocks, parallel_map

_ROWS_AT_ONCE, _SCORED_ROWS = 1024, 256


@dataclass(frozen=True)
class Anchors:
    """The first points of a sample, with the angles that the search found for them."""

    turns: NDArray[np.float64]  # (anchors, k)
    width: int  # the leading dimensions in which they are modelled
    neighbors: int  # over which another point's angles are interpolated
    are_exact: bool = False  # if so, the chart must pass through them
    keeps_zero: bool = False  # and its direction; or else it starts at the first row
    refined: Fit | None = None  # of the first angles, which it replaces


class PatchFit(NamedTuple):
    patch: Patch
    turns: NDArray[np.float64]  # of the sample, as the patch gives them
    distances: NDArray[np.float64]  # of some of its rows from the mean point at their angles
    shifts: NDArray[np.float64] | None  # that the refinement adds to the groups' offsets


def fit_patch(
    data: NDArray, rows: NDArray[np.intp], space: Space, points: NDArray[np.float64],
    anchors: Anchors | None, groups: NDArray[np.intp] | None,
) -> PatchFit:  # fmt: skip
    """The `points` are those `rows` of the data, in the `space`. `groups` are the anchors'."""
    chart, noise, shifts, turns = None, None, None, np.zeros((len(rows), 0))
    if anchors is not None:
        turns, width, fit, points = (
            anchors.turns.copy(),
            anchors.width,
            anchors.refined,
            points.copy(),
        )
        n, k = turns.shape
        if fit is not None:
            turns[:, : fit.turns.shape[1]] = fit.turns
            if groups is not None:
                shifts = space.displacements(group_means(points[:n, :width] - fit.points, groups))
                points[:n, :width] = fit.points
        refinement = None if fit is None else _whitened(fit, points.shape[1])
        chart = chart_of(
            space, points[:n], turns, width, anchors.neighbors, refinement, anchors.are_exact
        )
        pieces = [points[some] for some in blocks(len(points), _ROWS_AT_ONCE)]
        turns = np.vstack(parallel_map(chart.turns, pieces))
        if fit is None or fit.turns.shape[1] < k:
            fit = fit_at(points[:n, :width], turns[:n], supported_order(n, k, MAX_FIT_ORDER))
        noise = _whitened(fit, points.shape[1], for_uncertainty=True)
    # Angles start at 0 on the first row, and leave it upwards.
    in_order = turns[np.argsort(rows)]
    origin = in_order[0].copy()
    signs = orientation(in_order - origin)
    if anchors is not None and anchors.keeps_zero:
        origin, signs = np.zeros_like(origin), np.ones_like(signs)
    turns = (turns - origin) * signs
    if shifts is not None and groups is not None:
        rows, data = np.arange(len(groups)), data[rows[: len(groups)]] - shifts[groups]
    modes = modes_by_cross_validation(points, turns)
    series = conditional_mean(data, rows, turns[: len(rows)], modes)
    some = slice(min(len(rows), _SCORED_ROWS))
    residuals = (data[rows[some]] - series(turns[some])) / space.unit
    distances = np.linalg.norm(residuals, axis=1).clip(1e-6) * space.unit
    floors = parametrisation_variances(series, turns)
    patch = Patch(np.arange(turns.shape[1]), chart, origin, signs, series, None, noise, floors)
    return PatchFit(patch, turns, distances, shifts)


def _whitened(fit: Fit, dimensions: int, for_uncertainty: bool = False) -> WhitenedSeries:
    whitening, series = fit.in_span()
    if for_uncertainty:  # a model fitted to few rows is itself unsure
        spent = (len(series.coefficients) + len(whitening)) / len(fit.points)
        again = rewhitening(series, fit.points @ whitening, fit.turns) / (1 + spent)
        whitening = whitening @ again
        series = replace(series, coefficients=series.coefficients @ again)
    return WhitenedSeries(np.pad(whitening, ((0, dimensions - len(whitening)), (0, 0))), series)
