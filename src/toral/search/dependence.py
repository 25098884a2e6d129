"""How far rows depend on their neighbours in order."""

import numpy as np
from numpy.typing import NDArray

from toral.geometry.euclidean import dense
from toral.model.fourier import fit_series, fourier_modes, supported_order
from toral.model.groups import group_means
from toral.search.ensembles.scores import standard_scores
from toral.search.graph import NeighborGraph
from toral.search.proposers.planes import turns_of

MIN_DEPENDENCE = 0.25  # the autocorrelation from which the order of rows could carry a phase
MIN_STANDARD_ERRORS = 4.0  # by which it must also differ from 0
MIN_NEAR_STEPS = 0.8  # the share of the rows that are followed by a neighbour, on a path
MAX_CLOSING_STEP = 5.0  # in mean steps, from last row to first: under 1% of random gaps are wider
RADIUS_ORDER = 5  # of the Fourier series of a ring's radius
NEGLIGIBLE_SCATTER = 0.1  # of the radius: so little could never fill the hole, however slow it is
MAX_LAG_SHARE = 1 / 8  # of the rows: an autocorrelation at a longer lag is too noisy to add up
MAX_DESIGN_EFFECT = 64.0  # with more, no p-value that a float can hold would be significant
_MAX_ROWS, _MAX_COLUMNS = 24_000, 512


def rows_depend(points: NDArray, standardize: bool = True) -> bool:
    """Whether each row clearly resembles, or opposes, the one or two before it."""
    some = np.array(dense(points[:_MAX_ROWS, :_MAX_COLUMNS]), float)
    some /= np.fmax.reduce(np.abs(some), axis=None) or 1  # so that no square overflows
    some = np.nan_to_num(some - np.nanmean(some, axis=0))
    some /= np.sqrt(np.square(some).mean(axis=0 if standardize else None)) + 1e-300
    least = max(MIN_DEPENDENCE, MIN_STANDARD_ERRORS / np.sqrt(len(some)))
    lags = (lag for lag in (1, 2) if lag < len(some))
    return any(abs(np.mean(some[lag:] * some[:-lag])) > least for lag in lags)


def design_effect(moments: NDArray | None, values: NDArray, groups: NDArray[np.intp]) -> float:
    """Kish's (1965), of groups that were measured at the same moments, as nearby stations are.

    It is the variance of their sum, over what that would be if they were independent.
    """
    if moments is None or groups[0] == groups[-1]:
        return 1.0
    scores = standard_scores(values[:, :_MAX_COLUMNS], groups)
    codes = np.unique(moments, return_inverse=True)[1]
    # A group's own rows of one moment are replicates, for which the tests allow.
    cells = np.unique(codes * (groups.max() + 1) + groups, return_inverse=True)[1]
    shared, own = (
        np.square(group_means(scores, labels) * np.bincount(labels)[:, None]).sum()
        for labels in (codes, cells)
    )
    return float(np.clip(shared / (own + 1e-300), 1, MAX_DESIGN_EFFECT))


def is_path(graph: NeighborGraph, order: NDArray[np.intp]) -> bool:
    """Whether each row, in that order, is mostly followed by one of its nearest neighbours."""
    steps = np.linalg.norm(np.diff(graph.points[order], axis=0), axis=1)
    return bool(np.mean(steps <= graph.distances[order[:-1], -1]) > MIN_NEAR_STEPS)


def is_closed(graph: NeighborGraph, order: NDArray[np.intp]) -> bool:
    """Whether the last row is next to the first, as on a sorted curve or a scanned torus."""
    steps = np.linalg.norm(graph.points[order] - graph.points[np.roll(order, 1)], axis=1)
    return bool(steps[0] <= MAX_CLOSING_STEP * steps.mean())


def radial_autocorrelation_time(plane: NDArray[np.float64]) -> float:
    """How many successive rows of a ring are worth one independent row, as evidence of its hole.

    It is that of their scatter about the ring's mean radius at each angle. The sum stops at the
    first autocorrelation that is not positive, or once the rows have moved on round the ring.
    """
    radii, turns = np.linalg.norm(plane, axis=1, keepdims=True), turns_of(plane)[:, None]
    modes = fourier_modes(1, supported_order(len(plane), 1, RADIUS_ORDER))
    scatter = (radii - fit_series(radii, turns, modes)(turns))[:, 0] / (radii.mean() + 1e-300)
    lags = range(1, int(MAX_LAG_SHARE * len(scatter)) + 1)
    covariances = np.array([scatter[lag:] @ scatter[:-lag] for lag in lags]) / len(scatter)
    centred = plane - plane.mean(axis=0)
    alike = np.array([np.vdot(centred[lag:], centred[:-lag]) for lag in lags])
    positive = covariances[np.minimum.accumulate(np.minimum(covariances, alike)) > 0]
    return float(1 + 2 * positive.sum() / (scatter.var() + NEGLIGIBLE_SCATTER**2))
