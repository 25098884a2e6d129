"""The offset by which each group of points differs from a fitted torus."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.errors import warn
from toral.geometry.circle import MIN_POINTS
from toral.model.observations import Observations
from toral.model.points import PointModel
from toral.recording.groups import Groups
from toral.runtime.threads import parallel_map

MIN_SAMPLED_ROWS = 150  # of a group, for the fit's own offset to be as good as one from all
# A new group shows its offset if its angles are spread, and its points lie near the torus.
MAX_RESULTANT = 0.85  # of its angles: that of an arc of under a third of a turn
MAX_DISTANCE = 3.0  # from the torus, in the median, over that of the fitted points
_MAX_OFFSET_ROWS = 2000


def offsets_of_all_groups(
    cloud: PointModel, X: Any, groups: Groups, sampled_codes: NDArray[np.intp]
) -> NDArray[np.float64]:
    """The fit saw only a sample. A group with few rows in it gets its offset from all its own."""
    assert cloud.offsets is not None
    offsets, rows = cloud.offsets, groups.rows_by_level()
    n_sampled = np.bincount(sampled_codes, minlength=len(rows))

    def offset(code: int) -> NDArray[np.float64]:
        if n_sampled[code] >= min(len(rows[code]), MIN_SAMPLED_ROWS):
            return np.asarray(offsets[code])
        return cloud.offset_of(_points_of(cloud, X, rows[code]))

    return np.array(parallel_map(offset, range(len(rows))))


def offsets_to_remove(
    cloud: PointModel,
    fitted_levels: Sequence[str],
    X: Any,
    groups: Groups | None,
    absent: tuple[int, ...],
) -> tuple[NDArray[np.float64], NDArray[np.intp], NDArray[np.bool_]]:
    """Each group's offset, each row's group, and which offsets cannot be known.

    A new group's comes from its own rows.
    """
    fitted = {} if cloud.offsets is None else dict(zip(fitted_levels, cloud.offsets, strict=True))
    if groups is None:
        message = "The model was fitted with groups. Without them, all rows are one new group."
        warn(message)
        groups, fitted = Groups.single(X.shape[0]), {}
    levels, rows = groups.levels, groups.rows_by_level()

    def offset(code: int) -> NDArray[np.float64]:
        if levels[code] in fitted:
            return np.asarray(fitted[levels[code]])
        if len(rows[code]) < MIN_POINTS:
            raise ValueError(
                f"The group {levels[code]!r} was not fitted, and its {len(rows[code])} row(s) "
                "cannot give its offset. Give more of its rows, or the label of a fitted group."
            )
        return cloud.offset_of(_points_of(cloud, X, rows[code], absent))

    offsets = np.array(parallel_map(offset, range(len(levels))))
    unknown = np.array([
        level not in fitted and own.any()
        and _is_narrow(cloud, _points_of(cloud, X, some, absent), own)
        for level, some, own in zip(levels, rows, offsets, strict=True)
    ])  # fmt: skip
    if unknown.any():
        warn(
            f"The rows of the new group {levels[unknown.argmax()]!r} cover little of the circle, "
            "so its offset cannot be told from its place on it, and its angles may be far off. "
            "Give rows from all round, or the label of a fitted group."
        )
    return offsets, groups.codes, unknown


def _is_narrow(cloud: PointModel, points: Observations, offset: NDArray) -> bool:
    """A narrow group ends up on some short arc, or stays in the middle."""
    if cloud.has_clusters or not cloud.model.rank:
        return False
    points = points.with_values(points.values - offset)
    resultant = np.abs(np.exp(2j * np.pi * cloud.model.posterior(points).mean).mean(axis=0)).min()
    return bool(resultant > MAX_RESULTANT or np.median(cloud.distances(points)) > MAX_DISTANCE)


def _points_of(
    cloud: PointModel, X: Any, rows: NDArray[np.intp], absent: tuple[int, ...] = ()
) -> Observations:
    sample = X[rows[:: -(-len(rows) // _MAX_OFFSET_ROWS)]]
    points = cloud.coordinates(sample if issparse(sample) else np.asarray(sample))
    return replace(Observations.of(points), absent=absent)
