"""A recording of a data frame or a series of pandas."""

from dataclasses import replace
from typing import Any

from toral.errors import InputError
from toral.recording.arrays import from_matrix, real_numbers
from toral.recording.cells import plain_column
from toral.recording.column_names import holds_dates, role_by_name
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.tables.assembly import from_table
from toral.recording.tables.table import Table


def from_frame(frame: Any, request: Request, notes: list[str]) -> Recording:
    """As of a file with the same columns, and with a column for each level of the index."""
    import pandas as pd

    if frame.ndim == 1 and not request.transpose:
        values = real_numbers(frame)
        names = None if frame.name is None else [str(frame.name)]
        return from_matrix(values, names, request, **index_fields(frame.index))
    frame = pd.DataFrame(frame).T if request.transpose else frame
    request, names = replace(request, transpose=False), [str(label) for label in frame.columns]
    if 0 in frame.shape:
        raise InputError(f"The data frame has shape {frame.shape}, so it holds no points.")
    if all(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes):
        return from_matrix(real_numbers(frame), names, request, **index_fields(frame.index))
    if any(dtype.kind == "c" for dtype in frame.dtypes):
        raise InputError("A column is complex. Give its real and imaginary parts as two columns.")
    levels = index_fields(frame.index, names).get("carried", {})
    roles = {j: "label" for j, dtype in enumerate(frame.dtypes) if dtype == "category"}
    roles |= dict.fromkeys(range(len(names), len(names) + len(levels)), "index")
    columns = [*(plain_column(column) for _, column in frame.items()), *levels.values()]
    table = Table([*names, *levels], columns, roles=roles, n_levels=len(levels))
    recording = from_table(table, request, notes)
    return replace(recording, index=frame.index) if levels and not recording.kind else recording


def index_fields(index: Any, taken: Any = ()) -> dict[str, Any]:
    """What a pandas index adds to a recording: its levels, under names that are not `taken`."""
    import pandas as pd

    if index.name is None and index.equals(pd.RangeIndex(len(index))):
        return {}
    levels, times = {}, []
    for level, given in enumerate(index.names):
        column = plain_column(index.get_level_values(level))
        is_time = holds_dates(column) or role_by_name(str(given), first=False) == "time"
        name = ("time" if is_time else "index") if given is None else str(given)
        while name in levels or name in taken:
            name += "_"
        levels[name] = column
        times += [name] * is_time
    return {"index": index, "carried": levels, "time_columns": tuple(times)}
