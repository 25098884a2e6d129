"""The offset by which each group of points differs from a fitted torus."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.errors import warn
from toral.estimators.parameters import MIN_POINTS
from toral.recording.groups import Groups
from toral.runtime.threads import parallel_map

if TYPE_CHECKING:
    from toral.model.known.points import AnyTorus

MIN_SAMPLED_ROWS = 150  # of a group, for the fit's own offset to be as good as one from all
# A new group shows its offset if its angles are spread, and its points lie near the torus.
MAX_RESULTANT = 0.85  # of its angles: that of an arc of under a third of a turn
MAX_DISTANCE = 3.0  # from the torus, in the median, over that of the fitted points
_MAX_OFFSET_ROWS = 2000


def offsets_of_all_groups(
    torus: "AnyTorus", X: Any, groups: Groups, sampled_codes: NDArray[np.intp]
) -> NDArray[np.float64]:
    """The fit saw only a sample. A group with few rows in it gets its offset from all its own."""
    assert torus.offsets is not None
    offsets, rows = torus.offsets, groups.rows_by_level()
    n_sampled = np.bincount(sampled_codes, minlength=len(rows))

    def offset(code: int) -> NDArray[np.float64]:
        if n_sampled[code] >= min(len(rows[code]), MIN_SAMPLED_ROWS):
            return np.asarray(offsets[code])
        return _estimate_offset(torus, X, rows[code])

    return np.array(parallel_map(offset, range(len(rows))))


def offsets_to_remove(
    torus: "AnyTorus", fitted_levels: Sequence[str], X: Any, groups: Groups | None
) -> tuple[NDArray[np.float64], NDArray[np.intp], NDArray[np.bool_]]:
    """Each group's offset, each row's group, and which offsets cannot be known.

    A new group's comes from its own rows.
    """
    fitted = {} if torus.offsets is None else dict(zip(fitted_levels, torus.offsets, strict=True))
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
        return _estimate_offset(torus, X, rows[code])

    offsets = np.array(parallel_map(offset, range(len(levels))))
    unknown = np.array([
        level not in fitted and own.any() and _is_narrow(torus, _points_of(torus, X, some) - own)
        for level, some, own in zip(levels, rows, offsets, strict=True)
    ])  # fmt: skip
    if unknown.any():
        warn(
            f"The rows of the new group {levels[unknown.argmax()]!r} cover little of the circle, "
            "so its offset cannot be told from its place on it, and its angles may be far off. "
            "Give rows from all round, or the label of a fitted group."
        )
    return offsets, groups.codes, unknown


def _is_narrow(torus: "AnyTorus", points: NDArray) -> bool:
    """A narrow group ends up on some short arc, or stays in the middle."""
    if torus.clusters is not None or not torus.rank:
        return False
    resultant = np.abs(np.exp(2j * np.pi * torus.turns(points)).mean(axis=0)).min()
    return bool(resultant > MAX_RESULTANT or np.median(torus.distances(points)) > MAX_DISTANCE)


def _estimate_offset(torus: "AnyTorus", X: Any, rows: NDArray[np.intp]) -> NDArray[np.float64]:
    return torus.offset_of(_points_of(torus, X, rows))


def _points_of(torus: "AnyTorus", X: Any, rows: NDArray[np.intp]) -> NDArray:
    sample = X[rows[:: -(-len(rows) // _MAX_OFFSET_ROWS)]]
    return torus.points(sample if issparse(sample) else np.asarray(sample))
