"""What a table's first lines say of all the others."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.errors import InputError
from toral.files.text.body import Body
from toral.files.text.dialect import find_decimal, find_delimiter, split
from toral.files.text.layout import Layout, Row, find_layout, is_blank, is_comment
from toral.recording.cells import SPELT_OUT, matches, to_numbers, trimmed
from toral.recording.choice import wanted_columns
from toral.recording.column_names import names_an_id, role_by_name
from toral.recording.limits import MAX_COLUMNS
from toral.recording.request import Request
from toral.recording.tables.long_table import channel_column
from toral.recording.tables.roles import roles_by_content
from toral.recording.tables.spike_list import unit_and_time_columns
from toral.recording.tables.table import Table
from toral.runtime.wording import option

_JUDGED_CELLS, _FEWEST_JUDGED_ROWS = 2**13, 16


def first_rows(head: list[str], request: Request) -> tuple[list[Row], str]:
    """The cells of the first lines, each row with the number of its line; and their delimiter."""
    if len(re.findall("[\0-\x08\x0e-\x19]", start := "".join(head)[:4096])) > len(start) / 20:
        raise InputError(
            "This is not text, nor a format that Toral knows. Save it as CSV, Parquet, .npy or "
            "another of the formats in the manual, or name its encoding with "
            f"{option('encoding=...')}."
        )
    delimiter, has_hint = find_delimiter(head, request)
    lines = ["@ a comment", *head[1:]] if has_hint else head
    return list(split(lines, delimiter)), delimiter


def find_body(
    rows: list[Row],
    delimiter: str,
    request: Request,
    notes: list[str],
    layout: Layout | None = None,
) -> tuple[Body, NDArray]:
    """Also gives the cells of the first rows of data."""
    layout = layout or find_layout(rows, request, notes)
    names, width = layout.names, layout.width
    if width > MAX_COLUMNS:
        raise InputError(f"The table has over {MAX_COLUMNS:,} columns. Save it as .npy.")
    below = [
        (line, cells[:width])
        for line, cells in rows
        if line >= layout.first_line and len(cells) >= width and cells != layout.header
        and (layout.starts_with_label or not is_comment(cells)) and not is_blank(cells)
    ][: max(_JUDGED_CELLS // width, _FEWEST_JUDGED_ROWS)]  # fmt: skip
    cells = np.array([row for _, row in below], object).reshape(-1, width)
    measured = _measured_columns(layout, request)
    decimal = request.decimal or find_decimal(
        cells[:, measured].ravel(),
        delimiter,
        lambda k: (
            f"line {below[k // len(measured)][0]:,}, column {measured[k % len(measured)] + 1}"
        ),
    )
    if decimal == "," and request.decimal is None:
        notes.append("Commas are read as decimal marks.")
    values, is_text = (a.reshape(cells.shape) for a in to_numbers(cells.ravel(), decimal))
    is_spelt = matches(trimmed(cells.ravel()), SPELT_OUT).reshape(cells.shape)
    is_whole = ~(np.nan_to_num(values, posinf=0, neginf=0) % 1).any(axis=0)
    texts = is_text.any(axis=0) | (is_whole & is_spelt.any(axis=0))
    texts |= is_whole & np.array([_names_a_label(name) for name in names or [""] * width])
    body = Body(
        layout, delimiter, decimal, request.encoding, frozenset(np.flatnonzero(texts).tolist()),
        measured, keeps_empty_rows=True,
    )  # fmt: skip
    columns = [cells[:, j] if texts[j] else values[:, j] for j in range(width)]
    roles = roles_by_content(Table(names, columns, decimal=decimal)).values() if below else ()
    return replace(body, keeps_empty_rows=set(roles) <= {None, "empty"}), cells


def _measured_columns(layout: Layout, request: Request) -> list[int]:
    """Those that may be features. In a long or a transposed table, the rows name the features."""
    if request.transpose or channel_column(layout.names or ()) is not None:
        return list(range(layout.width))
    if unit_and_time_columns(layout.names or ()):  # So they may in a list of spikes.
        request = replace(request, fitted_names=None, fitted_width=None)
    features, carried = wanted_columns(layout.names, layout.width, request)
    return sorted(set(range(layout.width) if features is None else features) - set(carried))


def _names_a_label(name: str) -> bool:
    """Further down, such a column may hold 007 or 7b."""
    return names_an_id(name) or role_by_name(name, first=False) == "label"
