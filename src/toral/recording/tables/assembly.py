"""A recording of a table or a data frame. Its rows may be samples, spikes or single values."""

from dataclasses import replace
from typing import Any

import numpy as np

from toral.errors import InputError
from toral.recording.arrays import from_matrix, real_numbers
from toral.recording.cells import narrowed, plain_column, trim
from toral.recording.choice import unique_names
from toral.recording.column_names import holds_dates, role_by_name
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.spikes import from_spikes
from toral.recording.tables.long_table import widened
from toral.recording.tables.roles import find_roles, roles_by_content
from toral.recording.tables.spike_list import spikes_in
from toral.recording.tables.table import Table


def from_table(table: Table, request: Request, notes: list[str]) -> Recording:
    if request.transpose:
        table, request = _transposed(table), replace(request, transpose=False)
    if (spikes := spikes_in(table, request, notes)) is not None:
        _check_may_reshape(request, "lists spikes")
        return from_spikes(spikes, {}, request, notes)
    if (wide := widened(table, request, notes)) is not None:
        _check_may_reshape(request, "is long, with a row for each channel at each time")
        table, request, asked = wide
        recording = find_roles(table, request, notes).recording(table)
        return replace(recording, kind="signal", asked=asked)
    return find_roles(table, request, notes).recording(table)


def has_row_per_sample(table: Table, request: Request) -> bool:
    return spikes_in(table, request, []) is None and widened(table, request, []) is None


def _check_may_reshape(request: Request, what: str) -> None:
    if request.keeps_rows:
        raise InputError(
            f"The table {what}. Give it to toral.fit, or give a row for each moment and a column "
            "for each channel."
        )


def _transposed(table: Table) -> Table:
    """Each row becomes a column, named by the row's first cell if that is text."""
    role = roles_by_content(Table(None, table.columns[:1], decimal=table.decimal))[0]
    corner = table.names[0] if table.names else None
    corner_role = None if corner is None else role_by_name(corner, first=True)
    is_labelled = int(role in ("time", "label") or corner_role is not None)
    rows = [table.numbers(j) for j in range(is_labelled, len(table.columns))]
    columns = list(np.stack(rows or [np.full(len(table), np.nan)]).T)
    first = narrowed(table.columns[0], table.decimal)
    names = [trim(str(cell)) for cell in first] if is_labelled else None
    if table.names:
        heading = table.names[0] if corner_role == "time" else ""
        names = [heading, *(names or unique_names(None, len(columns)))]
        columns.insert(0, narrowed(np.array(table.names[is_labelled:], object), table.decimal))
    return Table(names, columns, decimal=table.decimal)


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
