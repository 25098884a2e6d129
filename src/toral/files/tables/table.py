"""A table's columns, whatever its format, and what each of them holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from toral.files.data import Request
from toral.files.tables.cells import as_carried, distinct, is_number, parse_cells, trim
from toral.recording import column_roles
from toral.recording.calendar import calendar_by_name, calendar_by_value
from toral.runtime.wording import quoted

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
    units: Sequence[str] = ()  # The cells of a row of units below the header.

    def describe(self, column: int) -> str:
        name = self.names[column] if self.names else ""
        return f"column {column + 1}" + (f" ({quoted(name)})" if name else "")

    def carried(self, column: int, rows: slice | np.ndarray) -> np.ndarray:
        values = self.columns[column][rows]
        return values if column in self.settled else as_carried(values, self.decimal)

    def times(self, column: int, rows: slice | np.ndarray) -> np.ndarray:
        """As numbers if they are, however those are spelt."""
        values = self.carried(column, rows)
        if values.dtype != object or column_roles.is_date(str(values[0] if len(values) else "")):
            return values
        numbers, is_text = parse_cells(values, self.decimal)
        is_plain = all(cell.isascii() and cell.isdecimal() for cell in values[:200])  # as 0930 is
        return values if is_plain or is_text.any() else numbers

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


def named_together(table: Table) -> dict[int, str]:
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


def classify(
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
