"""The space in which circles were sought, and the plane in it that shows each of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from toral.estimators.base import follows_time, is_temporal
from toral.geometry.euclidean import dense
from toral.model.observations import Observations
from toral.model.space import MAX_MODEL_DIMENSIONS, principal_space
from toral.model.torus.chart import in_plane, plane_for
from toral.report.sample import Sample
from toral.report.space import without_offsets
from toral.search.series_shape import delay_window
from toral.search.smoothing import smoothed, winsorized_counts

_WINDOWS = "sliding windows of the signal, filtered round the period"
_FITTED_ROWS = 2000  # that choose the principal components
_REACH_QUANTILE = 0.995  # of the rows' distances from the middle, which fills a panel


@dataclass(frozen=True)
class Ring:
    angle: int
    places: NDArray[np.float64]  # (rows, 2), mostly within the unit disc; NaN without an angle
    space: str  # of which it is a projection, in words


def rings_of(
    estimator: Any, sample: Sample, angles: NDArray, shown: NDArray[np.intp], wanted: Iterable[int]
) -> list[Ring]:
    """Of those `wanted` among the sample's angles that have one."""
    if follows_time(estimator) or estimator.metric == "precomputed":
        return []
    rings, common = [], None
    for j in wanted:
        if is_temporal(estimator) and estimator._state.model.has_waveform[j]:
            points, words = _principal(_windows(estimator, sample, shown, j)), _WINDOWS
        else:
            points, words = common = common or _searched_components(estimator, sample, shown)
        turns = angles[shown, j] / (2 * np.pi)
        if (has_angle := np.isfinite(turns) & (turns != 0)).sum() <= 2 * points.shape[1]:
            continue
        places = in_plane(points, plane_for(points[has_angle], turns[has_angle]))
        reach = np.quantile(np.hypot(*places.T), _REACH_QUANTILE) or 1.0
        rings.append(Ring(j, places / reach, words))
    return rings


def searched_rows(estimator: Any, sample: Sample, shown: NDArray[np.intp]) -> tuple[NDArray, str]:
    """The rows of a series as the search for a ring saw them, and that in words."""
    channels, width = estimator._state.model.channels, estimator._state.width
    filled, counts = _filled(estimator, sample), channels.are_counts
    if channels.knot_rows is not None or counts:
        rows = channels.levelled(filled)
    else:
        rows = without_offsets(filled.values, sample.groups)
    points = smoothed(rows if counts else channels.projected(rows), width, shown)
    if counts:
        return winsorized_counts(points), "the smoothed counts' square roots, with bursts cut down"
    smoothing = ", smoothed in time" if width >= 1 else ""
    return points, f"the standardised channels{smoothing}"


def _searched_components(
    estimator: Any, sample: Sample, shown: NDArray[np.intp]
) -> tuple[NDArray[np.float64], str]:
    if is_temporal(estimator):
        rows, name = searched_rows(estimator, sample, shown)
    else:
        rows, name = without_offsets(dense(sample.points), sample.groups)[shown], "the points"
    return _principal(rows), name


def _windows(estimator: Any, sample: Sample, shown: NDArray[np.intp], j: int) -> NDArray:
    model = estimator._state.model
    periods = np.where(model.has_waveform, estimator.periods_ * estimator.rate_, np.nan)
    components = model.channels.projected(_filled(estimator, sample).values)
    return delay_window(components, periods[j], periods, shown)


def _filled(estimator: Any, sample: Sample) -> Observations:
    assert sample.recording.clock is not None
    rows = Observations.of(dense(sample.points), sample.recording.clock.segment_starts)
    return cast(Observations, estimator._state.model.channels.filled(rows))


def _principal(rows: NDArray) -> NDArray[np.float64]:
    """No more components than the fit allows itself, or a plane could follow any angle."""
    count = int(np.clip(np.sqrt(len(rows)), 2, MAX_MODEL_DIMENSIONS))
    return principal_space(rows[:: len(rows) // _FITTED_ROWS + 1])(rows)[:, :count]
