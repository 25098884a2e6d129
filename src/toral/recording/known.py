"""The angles that a user already knows for some of the rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.errors import warn
from toral.recording.recording import Recording

MIN_LABELS = 8  # fewer leave nothing to hold out
_LARGEST_RADIANS = 15  # as in a sum of two angles, but under the hours of a day
_LARGEST_DEGREES = 360


def with_known(recording: Recording, known: Any, period: float | None = None) -> Recording:
    """`known` are in radians, unless a whole turn is `period`. None changes nothing."""
    if known is None:
        return recording
    labels = known_table(known, len(recording))
    if period is None:
        warn_unless_radians(labels)
    return replace(recording, known=labels / (period or 2 * np.pi))


def checked_labels(turns: NDArray[np.float64]) -> NDArray[np.float64]:
    for j, column in enumerate(turns.T):
        labels, which = column[~np.isnan(column)], f" {j + 1}" * (turns.shape[1] > 1)
        if len(labels) < MIN_LABELS:
            raise ValueError(
                f"The known angle{which} has a value in {len(labels)} usable row(s), but needs one "
                f"in at least {MIN_LABELS}. Label more rows."
            )
        if np.ptp((labels - labels[0] + 1 / 2) % 1) < 1e-9:
            raise ValueError(
                f"The known angle{which} is the same in every row. Check its unit, or label rows "
                "at other angles."
            )
    return turns


def known_table(known: Any, n_rows: int) -> NDArray[np.float64]:
    if isinstance(known, str):
        raise ValueError(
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
        raise ValueError("The known angles must be real numbers, with NaN where unknown.") from None
    labels = labels[:, None] if labels.ndim == 1 else labels
    if labels.ndim != 2 or len(labels) != n_rows or not labels.size:
        raise ValueError(
            f"The known angles have shape {np.shape(known)}. Give a row for each of the {n_rows:,} "
            "rows, with NaN where an angle is unknown."
        )
    if (infinite := np.isinf(labels).any(axis=1)).any():
        raise ValueError(f"The known angle of row {infinite.argmax():,} is infinite. Make it NaN.")
    return np.asarray(labels)


def warn_unless_radians(labels: NDArray[np.float64]) -> None:
    """Radians are seldom whole numbers, and go far beyond a turn only if they are unwrapped."""
    for column in labels.T:
        values = column[~np.isnan(column)]
        largest, jumps = np.abs(values).max(initial=0), (np.abs(np.diff(column)) > 2 * np.pi).any()
        are_whole = largest > 2 * np.pi and not (values % 1).any()
        if (are_whole or (jumps and largest > _LARGEST_RADIANS)) and largest <= _LARGEST_DEGREES:
            warn(
                f"The known angles reach {largest:g}, but are taken as radians. For degrees or "
                "hours, convert them, or give `toral.fit` known_period=360 or known_period=24."
            )
            return
