"""When rows were recorded: the rate of a time index, and where time starts afresh."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toral.estimators.conventions import check_groups

_JITTER = 0.25  # of a step: months differ by less, and a missing row by far more


def fresh_rows(X: Any, groups: ArrayLike | None, count: int) -> NDArray[np.bool_]:
    """The rows into which time does not run: the first of each group, or of each epoch."""
    fresh, members = np.arange(count) == 0, check_groups(groups, count)[1]
    if members is not None:
        fresh[1:] = members[1:] != members[:-1]
        if fresh.mean() > 0.5:
            raise ValueError(
                "The group changes at most rows, but each must be a run of rows in time order. "
                "Sort the rows by group, and then by time."
            )
    if hasattr(X, "time_support"):  # pynapple
        starts = np.searchsorted(np.asarray(X.t), np.asarray(X.time_support.start))
        fresh[starts[starts < count]] = True
    return fresh


def rate_of(X: Any, fresh: NDArray[np.bool_]) -> float | None:
    """Rows a second, if X is a series of pynapple's or has an index of times."""
    if hasattr(X, "time_support"):
        seconds = np.asarray(X.t, float)
    elif (
        hasattr(X, "iloc")
        and (index := getattr(X.index, "to_timestamp", lambda: X.index)()).dtype.kind in "mM"
    ):
        seconds = np.asarray((index - index[0]).total_seconds(), float)
    else:
        return None
    rows = np.flatnonzero(~fresh)
    steps = seconds[rows] - seconds[rows - 1]
    if not len(steps):
        return None
    usual = float(np.median(steps))
    if (uneven := ~(np.abs(steps - usual) < _JITTER * usual)).any():
        raise ValueError(
            f"The times are not evenly spaced: row {rows[uneven.argmax()]:,} comes "
            f"{steps[uneven.argmax()]:g} s after the one before, and most {usual:g} s. Sort and "
            "resample the series, with NaN for missing rows, or mark the breaks with groups."
        )
    return 1 / float(steps.mean())
