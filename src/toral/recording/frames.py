"""A recording of a data frame or series, of pandas or of polars."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from toral.recording.arrays import real_numbers
from toral.recording.calendar import calendar_by_name
from toral.recording.column_roles import is_date, names_a_role, role_by_name, role_of_numbers
from toral.recording.recording import Recording

_INSPECTED_CELLS = 200  # of a column of text, to tell whether it holds dates


def from_frame(
    frame: Any, set_aside: Collection[str] = (), group_column: str | None = None
) -> Recording:
    """Columns of dates are times, and text is refused.

    The columns that are `set_aside` are no features. Those of them that would tell the time in a
    file do so here, unless they hold the groups.
    """
    features, times, annotations = [], {}, {}
    names = [str(label) for label in frame.columns]
    calendar = calendar_by_name(names).values() if set_aside else ()
    for position, (name, dtype) in enumerate(zip(names, frame.dtypes, strict=True)):
        if dtype.kind in "fiubc" and name not in set_aside:
            features.append(position)
            continue
        column = plain_column(frame.iloc[:, position])
        if name == group_column:
            annotations[name] = frame.iloc[:, position].array  # so that a missing label is seen
        elif holds_dates(column):
            times[name] = column
        elif name in set_aside:
            is_time = position in calendar or _tells_time(name, column, first=position == 0)
            (times if is_time else annotations)[name] = column
        elif _holds_numbers(frame.iloc[:, position]):
            features.append(position)
        else:
            raise ValueError(
                f"Column {name!r} holds text or other values that are not numbers. Leave it out, "
                "or name it in groups=... if it labels subjects or batches."
            )
    if names and not features:
        raise ValueError("The data frame has no column of measurements, only dates or labels.")
    values = real_numbers(frame if len(features) == len(names) else frame.iloc[:, features])
    recording = Recording(values, tuple(names[j] for j in features), annotations=annotations)
    return with_index(with_times(recording, times), frame.index)


def named_time_columns(frame: Any) -> set[str]:
    """The columns of numbers that are called "time"; or "t", "seconds" and so on, and only rise."""
    found = set()
    for position, (label, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind in "fiu" and names_a_role(name := str(label)):
            column = plain_column(frame.iloc[:, position])
            rises = bool((column[1:] > column[:-1]).all()) and _tells_time(
                name, column, first=False
            )
            if rises or role_by_name(name, first=False) == "time":
                found.add(name)
    return found


def _tells_time(name: str, column: Any, *, first: bool) -> bool:
    if column.dtype.kind not in "fiu":
        return False
    known = column[~np.isnan(column)].astype(float)
    return (role_by_name(name, first=first) or role_of_numbers(name, known, first=first)) == "time"


def with_times(recording: Recording, columns: dict[str, Any]) -> Recording:
    """With these as its time columns. Dates are counted in seconds."""
    if not columns:
        return recording
    return replace(
        recording,
        carried={**columns, **recording.carried},
        time_columns=tuple(columns),
        time_unit="s" if any(map(holds_dates, columns.values())) else None,
    )


def with_index(recording: Recording, index: Any) -> Recording:
    """With each level of a pandas index as a carried column, and as the times if it tells them."""
    import pandas as pd

    if index.name is None and index.equals(pd.RangeIndex(len(index))):
        return recording
    labels, times = {}, {}
    for level, given in enumerate(index.names):
        column = plain_column(index.get_level_values(level))
        is_time = holds_dates(column) or role_by_name(str(given), first=False) == "time"
        name = ("time" if is_time else "index") if given is None else str(given)
        while name in labels or name in recording.carried:
            name += "_"
        labels[name] = column
        if is_time:
            times[name] = column
    recording = with_times(recording, times)
    return replace(recording, index=index, carried={**labels, **recording.carried})


def plain_column(column: Any) -> Any:
    """A pandas series or index as an array of numbers, dates, durations or text ("" if empty)."""
    import pandas as pd

    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiubmM":
        return column.to_numpy()
    if column.dtype.kind in "fiu" and hasattr(column.dtype, "numpy_dtype"):  # nullable numbers
        return (
            column.to_numpy(float, na_value=np.nan)
            if column.hasnans
            else column.to_numpy(column.dtype.numpy_dtype)
        )
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.array
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.array.to_timestamp().to_numpy()
    cells = column.to_numpy(object, copy=True)
    empty = pd.isna(cells)
    cells[empty] = None
    kind = pd.api.types.infer_dtype(cells)
    if kind in ("date", "datetime", "datetime64"):
        zoned = getattr(cells[empty.argmin()], "tzinfo", None) is not None
        return plain_column(pd.to_datetime(cells, utc=zoned))
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(cells).to_numpy()
    if kind == "integer" and not empty.any():
        return np.array(cells.tolist())
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return cells.astype(float)
    cells[empty] = ""
    return cells if kind == "string" else np.array([str(cell) for cell in cells], object)


def holds_dates(column: Any) -> bool:
    """Whether a result of `plain_column` holds dates or durations, perhaps as text."""
    if column.dtype != object:
        return column.dtype.kind in "mM"
    cells = [cell for cell in column[:_INSPECTED_CELLS] if cell]
    return bool(cells) and all(map(is_date, cells))


def _holds_numbers(column: Any) -> bool:
    try:
        column.astype(float)
    except (TypeError, ValueError):
        return False
    return True


def polars_to_pandas(table: Any) -> Any:
    """Column by column, since polars' own conversion needs pyarrow."""
    import pandas as pd

    def converted(column: Any) -> Any:
        values = column.to_numpy()
        if values.ndim > 1:
            raise ValueError(f"Column {column.name!r} holds lists. Give one number a cell.")
        series = pd.Series(values, name=column.name or None, copy=False)
        if zone := getattr(column.dtype, "time_zone", None):
            return series.dt.tz_localize("UTC").dt.tz_convert(zone)
        return series

    table = table.collect() if hasattr(table, "collect") else table
    if not hasattr(table, "get_columns"):
        return converted(table)
    return pd.DataFrame({c.name: converted(c) for c in table.get_columns()}, copy=False)
