"""From a table's columns, whatever its format, to features and carried columns."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from toral.files.data import Data, Request
from toral.files.recordings import from_spikes
from toral.files.tables.cells import as_carried, distinct, is_number, parse_cells, trim
from toral.files.tables.choice import choose_columns, group_column, unique_names, wanted_columns
from toral.files.tables.spike_list import spike_columns
from toral.recording import column_roles
from toral.recording.calendar import calendar_by_name, calendar_by_value
from toral.recording.missing import missing_rows
from toral.runtime.threads import blocks, parallel_map
from toral.runtime.wording import counted, listed, quoted

# A measurement that something clings to: (1.5), 1.5-, $1.50, 15%, 1.5 mV, 1+2j.
_DRESSED = re.compile(
    r"[^\w#]{0,3}\d*[.,]\d+[^\d]{0,6}|[-$€£(<>]+\d+\)?|-?\d+(\s?[%€°-]| [^\W\d]{1,3})|\(.*\dj\)"
)


@dataclass
class Table:
    """Columns of numbers, of dates, or of str that may yet prove to be numbers."""

    names: list[str] | None
    columns: list[np.ndarray]
    lines: np.ndarray | None = None
    decimal: str | None = None
    # What the file itself calls an "index" or a "label", and what is "nested" and cannot be read.
    roles: dict[int, str] = field(default_factory=dict)
    settled: frozenset[int] = frozenset()  # The columns that are carried in the type they have.
    features: tuple[str, ...] = ()  # Set by `assemble`, with made-up names if there is no header.
    first_row: int = 0  # Of a block, in its file.

    def describe(self, column: int) -> str:
        name = self.names[column] if self.names else ""
        return f"column {column + 1}" + (f" ({quoted(name)})" if name else "")

    def carried(self, column: int, rows: slice | np.ndarray) -> np.ndarray:
        values = self.columns[column][rows]
        return values if column in self.settled else as_carried(values, self.decimal)

    def place(self, row: int, column: int) -> str:
        if self.lines is None:
            return f"Row {self.first_row + row + 1:,}, {self.describe(column)}"
        return f"Line {self.lines[row]:,}, {self.describe(column)}"


def not_a_number(place: str, cell: str, request: Request) -> ValueError:
    if is_number(cell):
        remedy = f"Its decimal mark is not the table's: mend it, or use {request.spell('decimal')}."
    else:
        remedy = (
            f"Mend or empty the cell, or use {request.spell('carry')} for a column of labels, or "
            f"{request.spell('header')} for a header."
        )
    return ValueError(f"{place}: {quoted(cell)} is not a number. {remedy}")


def assemble(table: Table, request: Request, notes: list[str]) -> Data:
    if request.transpose:
        table, request = _transposed(table, request), replace(request, transpose=False)
    if (
        spikes := spike_columns(table.names, table.columns, table.decimal, request, notes)
    ) is not None:
        return from_spikes(*spikes, {}, request, notes)
    width = len(table.columns)
    names = unique_names(table.names, width)
    chosen, carry = wanted_columns(table.names, width, request)
    required = set(chosen or ())
    known = _named_together(table) | dict.fromkeys(carry, "label")
    features, carried, empty, nested = {}, {}, [], []
    for j in choose_columns([c for c in request.known if c in request.carry], table.names, width):
        table.columns[j] = _classify(table, j, request, strict=True, required=True)[1]
        known[j] = "known angle"
    for j in range(width):
        if table.roles.get(j) == "nested":
            if j in required or j in carry:
                raise ValueError(
                    f"Column {quoted(names[j])} holds lists of unequal length, or records. Save "
                    "one number a cell."
                )
            nested.append(quoted(names[j]))
            continue
        may_be_feature = j in required or (chosen is None and j not in known)
        role, values = _classify(table, j, request, strict=may_be_feature, required=j in required)
        if role == "empty" and j not in carry:
            if chosen is None and table.names and table.names[j]:
                empty.append(table.describe(j))
        elif may_be_feature and role is None:
            features[j] = values
        elif j in known and role != "time":
            carried[j] = known[j]
        elif role is not None:
            carried[j] = role
    order = list(features) if chosen is None else chosen
    if not order:
        raise ValueError(
            f"No column holds measurements: {listed([quoted(name) for name in names])} are "
            f"empty, or times, ids or text. Use {request.spell('columns')} to choose, or check "
            f"{request.spell('delimiter')} and {request.spell('decimal')}."
        )
    table.features = tuple(names[j] for j in order)
    points = _side_by_side([features[j] for j in order])
    missing = missing_rows(
        points, distances=request.distances, place=lambda row, j: table.place(row, order[j])
    )
    extras = {names[j]: table.carried(j, slice(None)) for j in sorted(carried)}

    if carried:
        found = [f"{quoted(names[j])} ({role})" for j, role in sorted(carried.items())]
        remedy = f" To choose the features, use {request.spell('columns')}." * (chosen is None)
        notes.append(f"Not features, and carried into the output: {listed(found)}.{remedy}")
    if empty:
        notes.append(f"Left out, since they have no values: {listed(empty)}.")
    if nested and chosen is None:
        notes.append(f"Left out, since they hold records or unequal lists: {listed(nested)}.")
    if table.names and any(table.names[j] not in ("", names[j]) for j in order):
        notes.append("Some columns share a name, so the later ones are numbered: x, x.1, ...")
    if chosen is None and len(order) > 1 and len(points) >= 20:
        rising = np.flatnonzero((points[1:20] > points[:19]).all(axis=0)).tolist()
        for j in [j for j in rising if (points[1:, j] > points[:-1, j]).all()][:1]:
            notes.append(
                f"{quoted(names[order[j]])} is a feature, though it rises in every row. If it is "
                f"a time, use {request.spell('carry')}."
            )
    if extras and missing.any() and table.lines is not None:
        # Without even its time or label, a row is a spacer and not a lost measurement.
        spacers = missing.copy()
        spacers[missing] = np.isnan(points[missing]).all(axis=1)
        for j in carried:
            column = table.columns[j][spacers]
            spacers[spacers] = [c != c or trim(str(c)) in ("", "-") for c in column]
        if spacers.any():
            notes.append(f"Skipped {counted(spacers.sum(), 'empty row')} between the rows.")
            points, missing = points[~spacers], missing[~spacers]
            extras = {names[j]: table.carried(j, ~spacers) for j in sorted(carried)}
    group = group_column(table.names, width, request)
    return Data(
        points,
        missing,
        feature_names=tuple(names[j] for j in order) if table.names else None,
        carried=extras,
        time_columns=tuple(names[j] for j in sorted(carried) if carried[j] == "time"),
        group_column=None if group is None else names[group],
    )


def _side_by_side(columns: list[np.ndarray]) -> np.ndarray:
    """As `np.stack`, but in pieces that stay in the processor's cache."""
    points = np.empty((len(columns[0]), len(columns)), np.result_type(*{c.dtype for c in columns}))
    parallel_map(
        lambda rows: np.stack([column[rows] for column in columns], axis=1, out=points[rows]),
        blocks(len(points), 4096),
    )
    return points


def _named_together(table: Table) -> dict[int, str]:
    """The roles that only several columns show: the parts of a date, and the levels of an index."""
    names = table.names or []
    levels = (
        0
        if "index" in table.roles.values()
        else next((j for j, name in enumerate(names) if name), 0)
    )
    parts = calendar_by_name(names) or calendar_by_value(table.columns)
    return (
        dict.fromkeys(range(levels), "index") | table.roles | dict.fromkeys(parts.values(), "time")
    )


def _classify(
    table: Table, j: int, request: Request, *, strict: bool, required: bool
) -> tuple[str | None, np.ndarray]:
    """A column's role (None for measurements), and its numbers."""
    column, name = table.columns[j], table.names[j] if table.names else None
    if column.dtype.kind in "mM":
        if required:
            raise not_a_number(table.place(0, j), str(column[0]), request)
        return "time", column
    values, text = column, np.zeros(len(column), bool)
    if column.dtype == object:
        if not required and all(map(column_roles.is_date, column[:200])):
            return "time", column  # Spares parsing them all.
        cells, rows = distinct(column)
        values, text = (found[rows] for found in parse_cells(cells, table.decimal))
    known = values[~gaps] if (gaps := np.isnan(values)).any() else values
    if not (required or len(known) or text.any()):
        return "empty", values
    role = None if required or name is None else column_roles.role_by_name(name, first=j == 0)
    if text.any():
        words = [trim(cell) for cell in column[np.flatnonzero(text)[:200]]]
        if not required and 2 * sum(map(column_roles.is_date, words)) > len(words) > len(known):
            return "time", values
        fractional = bool((known != np.rint(known)).any())
        measured = fractional or len(known) >= text.sum()
        dressed = 2 * sum(is_number(w) or bool(_DRESSED.fullmatch(w)) for w in words) > len(words)
        is_id = name is not None and column_roles.names_an_id(name) and not (dressed or fractional)
        is_label = role is not None or is_id
        if required or (strict and not is_label and (measured or dressed)):
            row = int(text.argmax())
            raise not_a_number(table.place(row, j), column[row], request)
        return role or ("label" if is_label or not measured else None), values
    if role is None and not required and len(table.columns) > 1:
        # The first column of a distance matrix can rise evenly too.
        first = j == 0 and len(column) != len(table.columns)
        role = column_roles.role_of_numbers(name, known.astype(float, copy=False), first=first)
    return role, values


def _transposed(table: Table, request: Request) -> Table:
    """Each row becomes a column, named by the row's first cell if that is text."""
    role, _ = _classify(replace(table, names=None), 0, request, strict=True, required=False)
    labelled = role is not None and role != "empty" and table.columns[0].dtype == object
    labelled |= bool(table.names and column_roles.role_by_name(table.names[0], first=True))
    values = np.stack(
        [
            _classify(table, j, request, strict=True, required=True)[1]
            for j in range(labelled, len(table.columns))
        ]
        or [np.full(len(table.columns[0]), np.nan)]
    )
    names = [trim(str(cell)) for cell in table.columns[0]] if labelled else None
    columns = list(values.T)
    if table.names:
        corner = table.names[0] if labelled else ""
        heading = corner if column_roles.role_by_name(corner, first=True) == "time" else ""
        names = [heading, *(names or unique_names(None, len(columns)))]
        columns.insert(0, np.array(table.names[labelled:], object))
    return Table(names, columns, decimal=table.decimal)
