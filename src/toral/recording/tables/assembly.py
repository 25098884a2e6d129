"""A recording of a table. Its rows may be samples, or single spikes, or single values."""

from dataclasses import replace

import numpy as np

from toral.errors import InputError
from toral.recording.cells import narrowed, trim
from toral.recording.choice import unique_names
from toral.recording.column_names import role_by_name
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
