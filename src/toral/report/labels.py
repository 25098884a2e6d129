"""The columns that describe the rows, for hovering and colouring."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.recording.cells import matches, plain_column, trimmed
from toral.recording.recording import Recording

_MOST_LABELS, _LONGEST_LABEL = 16, 120
_STAMP = r"^[^\pL]*(T[^\pL]*)?(Z|[AP]M|UTC|NA|NaT)?$"  # with no words


def labels_in(recording: Recording) -> dict[str, Any]:
    """Numbers and times. Text may be private, so it is shown only if the user named its column."""
    columns = {**recording.carried, **recording.annotations}
    return as_columns({
        name: column
        for name, column in columns.items()
        if name in recording.asked or _is_impersonal(column, name in recording.time_columns)
    })  # fmt: skip


def _is_impersonal(column: Any, is_time: bool) -> bool:
    cells = plain_column(column)
    return cells.dtype != object or (is_time and bool(matches(trimmed(cells), _STAMP).all()))


def as_columns(labels: Any) -> dict[str, Any]:
    named = (
        labels if isinstance(labels, Mapping) or hasattr(labels, "columns") else {"label": labels}
    )
    columns = {str(name): column for name, column in list(named.items())[:_MOST_LABELS]}
    if any(
        isinstance(column, str) or not hasattr(column, "__len__") for column in columns.values()
    ):
        raise ValueError("labels must hold a value for each row, or map names to such columns.")
    return columns


def texts(column: Any, rows: NDArray[np.intp]) -> list[str]:
    import pandas as pd

    are_dates = getattr(getattr(column, "dtype", None), "kind", "") in ("m", "M")
    by_position = pd.Index(column) if are_dates else getattr(column, "iloc", column)
    values = (by_position[row] for row in rows.tolist())
    # Fewer digits than a float has, so that 0.1 + 0.2 reads as 0.3.
    written = (f"{value:.12g}" if isinstance(value, float) else str(value) for value in values)
    return [t if len(t) <= _LONGEST_LABEL else t[: _LONGEST_LABEL - 1] + "…" for t in written]
