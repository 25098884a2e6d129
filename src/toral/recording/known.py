"""The angles that a user already knows for some of the rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.errors import InputError
from toral.recording.recording import Recording
from toral.runtime.wording import is_command, option

MIN_LABELS = 8  # fewer leave nothing to hold out
_LARGEST_RADIANS = 15  # as in a sum of two angles, but under the hours of a day
_USUAL_RANGES = np.array([[0, 360], [-180, 180], [0, 24]])  # of degrees and of hours
_RANGE_TOLERANCE = 0.02  # of its length, by which angles that fill a range miss its ends


def with_known(recording: Recording, known: Any, period: float | None = None) -> Recording:
    """`known` are in radians, unless a whole turn is `period`. None changes nothing."""
    if known is None:
        return recording
    labels = known_table(known, len(recording))
    if period is None:
        check_radians(labels)
    return replace(recording, known=labels / (period or 2 * np.pi))


def checked_labels(turns: NDArray[np.float64]) -> NDArray[np.float64]:
    for j, column in enumerate(turns.T):
        labels, which = column[~np.isnan(column)], f" {j + 1}" * (turns.shape[1] > 1)
        if len(labels) < MIN_LABELS:
            raise InputError(
                f"The known angle{which} has a value in {len(labels)} usable row(s), but needs one "
                f"in at least {MIN_LABELS}. Label more rows."
            )
        if np.ptp((labels - labels[0] + 1 / 2) % 1) < 1e-9:
            raise InputError(
                f"The known angle{which} is the same in every row. Check its unit, or label rows "
                "at other angles."
            )
    return turns


def known_table(known: Any, n_rows: int) -> NDArray[np.float64]:
    if isinstance(known, str):
        raise InputError(
            f"known is {known!r}. Give each row's angle in radians. `toral.fit` also takes the "
            "name of a column."
        )
    try:
        if hasattr(known, "iloc"):
            known = known.to_numpy(float, na_value=np.nan)
        if np.iscomplexobj(known) or np.asarray(known).dtype.kind in "mM":
            raise TypeError
        labels: NDArray = np.ma.filled(np.ma.array(known, float), np.nan)
    except (TypeError, ValueError):
        raise InputError("The known angles must be real numbers, with NaN where unknown.") from None
    labels = labels[:, None] if labels.ndim == 1 else labels
    if labels.ndim != 2 or len(labels) != n_rows or not labels.size:
        raise InputError(
            f"The known angles have shape {np.shape(known)}. Give a row for each of the {n_rows:,} "
            "rows, with NaN where an angle is unknown."
        )
    if (infinite := np.isinf(labels).any(axis=1)).any():
        raise InputError(f"The known angle of row {infinite.argmax():,} is infinite. Make it NaN.")
    return np.asarray(labels)


def check_radians(labels: NDArray[np.float64]) -> None:
    """Radians are seldom whole numbers, and go far beyond a turn only if they are unwrapped."""
    for column in labels.T:
        if not len(values := column[~np.isnan(column)]):
            continue
        largest, jumps = np.abs(values).max(), (np.abs(np.diff(column)) > 2 * np.pi).any()
        are_whole = largest > 2 * np.pi and not (values % 1).any()
        misses = abs(_USUAL_RANGES - [values.min(), values.max()]) / np.diff(_USUAL_RANGES)
        fill_range = (misses < _RANGE_TOLERANCE).all(axis=1).any()
        if are_whole or fill_range or (jumps and _LARGEST_RADIANS < largest <= 360):
            raise InputError(
                f"The known angles reach {largest:g}, so they do not seem to be radians. Convert "
                f"them to radians from 0 to 2π, or say what a whole turn is: {_for_a_turn(360)} "
                f"for degrees, or {_for_a_turn(24)} for hours."
            )


def _for_a_turn(period: int) -> str:
    keyword = option("known_period", period)
    return keyword if is_command() else f"toral.fit(..., {keyword})"
