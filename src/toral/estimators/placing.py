"""Apply a fitted torus to rows, a block at a time, without their groups' offsets."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse

from toral.errors import ToralWarning
from toral.estimators.base import MIN_POINTS
from toral.estimators.conventions import check_groups
from toral.geometry.validation import check_finite
from toral.model import thresholds
from toral.model.torus import Torus
from toral.runtime.threads import blocks, parallel_map

_ROWS_AT_ONCE, _VALUES_AT_ONCE = 4096, 2**22

Method = Callable[[Torus, NDArray], NDArray]


def offsets_of(
    torus: Torus, labels: tuple[str, ...], X: Any, groups: ArrayLike | None
) -> tuple[NDArray, NDArray[np.intp]]:
    """Each group's offset, and each row's group. `labels` are those of the fitted offsets."""
    names, members = check_groups(groups, X.shape[0])
    fitted = {} if torus.offsets is None else dict(zip(labels, torus.offsets, strict=True))
    if members is None:
        message = "The model was fitted with groups. Without them, all rows are one new group."
        warnings.warn(message, ToralWarning, stacklevel=4)
        names, members, fitted = [""], np.zeros(X.shape[0], np.intp), {}

    def offset(group: int) -> NDArray[np.float64]:
        if names[group] in fitted:
            return fitted[names[group]]
        rows = np.flatnonzero(members == group)
        if len(rows) < MIN_POINTS:
            raise ValueError(
                f"The group {names[group]!r} was not fitted, and its {len(rows)} row(s) cannot "
                "give its offset. Give more of its rows, or the label of a fitted group."
            )
        some = X[rows[:: -(-len(rows) // thresholds.SEARCHED)]]
        return torus.offset_of(torus.points(some if issparse(some) else np.asarray(some)))

    return np.array(parallel_map(offset, range(len(names)))), members


def place(
    method: Method,
    torus: Torus,
    offsets: NDArray[np.float64] | None,
    members: NDArray[np.intp] | None,
    tail: tuple[int, ...],
    data: Any,
    first_row: int = 0,
) -> NDArray[np.float64]:
    def block(rows: slice) -> NDArray[np.float64]:
        points: Any = torus.points(data[rows])
        points = points.toarray() if issparse(points) else points  # for a model of dense rows
        if offsets is not None and members is not None:
            check_finite(points, first_row + rows.start)
            points = points - offsets[members[first_row:][rows]]
        return method(torus, points)

    return in_blocks(block, data.shape[0], *tail, width=data.shape[1])


def in_blocks(
    function: Callable[[slice], NDArray], count: int, *tail: int, width: int = 0
) -> NDArray[np.float64]:
    out = np.empty((count, *tail))

    def fill(rows: slice) -> None:
        out[rows] = function(rows)

    size = np.clip(_VALUES_AT_ONCE // max(width, *tail, 1), 64, _ROWS_AT_ONCE)
    parallel_map(fill, blocks(count, int(size)))
    return out
