"""A table's columns, whichever file or object held them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from toral.errors import InputError
from toral.recording.cells import is_number, plain_column, to_numbers
from toral.runtime.threads import parallel_map
from toral.runtime.wording import option, quoted


@dataclass(frozen=True)
class Table:
    """Columns of numbers, of dates, or of str that may yet prove to be numbers."""

    names: list[str] | None
    columns: list[NDArray]
    lines: NDArray[np.intp] | None = None  # of each row, if the table was text
    decimal: str | None = None
    # What the source itself calls a "time", an "index" or a "label"; and what is "nested", and
    # cannot be read.
    roles: dict[int, str] = field(default_factory=dict)
    units: Sequence[str] = ()  # the cells of a row of units below the header
    n_levels: int = 0  # of a data frame's index, which stand after its own columns
    first_row: int = 0  # of a block, in its file
    n_rows: int | None = None  # in the file, if this is a sample of it

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def width(self) -> int:
        return len(self.columns) - self.n_levels

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One below the other. A column that is text in some of them is text in all."""
        if len(parts) == 1:
            return parts[0]

        def join(pieces: Sequence[NDArray]) -> NDArray:
            if any(piece.dtype == object for piece in pieces):
                pieces = [_as_text(piece, parts[0].decimal) for piece in pieces]
            return np.concatenate(pieces)

        columns = parallel_map(join, list(zip(*(part.columns for part in parts), strict=True)))
        lines = [part.lines for part in parts if part.lines is not None]
        return replace(parts[0], columns=columns, lines=np.concatenate(lines) if lines else None)

    def take(self, rows: slice | NDArray) -> Self:
        lines = None if self.lines is None else self.lines[rows]
        return replace(self, columns=[column[rows] for column in self.columns], lines=lines)

    def describe(self, column: int) -> str:
        name = self.names[column] if self.names else ""
        return f"column {column + 1}" + (f" ({quoted(name)})" if name else "")

    def place(self, row: int, column: int) -> str:
        if self.lines is None:
            return f"Row {self.first_row + row + 1:,}, {self.describe(column)}"
        return f"Line {self.lines[row]:,}, {self.describe(column)}"

    def parsed(self, j: int) -> tuple[NDArray, NDArray[np.bool_]]:
        """A column's numbers, with NaN in place of any text; and which cells are text."""
        column = self.columns[j]
        if column.dtype == object:
            return to_numbers(column, self.decimal)
        if column.dtype.kind in "mM":
            return np.full(len(column), np.nan), np.ones(len(column), bool)
        return column, np.zeros(len(column), bool)

    def numbers(self, j: int) -> NDArray:
        """A column that must hold numbers."""
        if self.columns[j].dtype.kind in "fiub":
            return self.columns[j]
        values, is_text = self.parsed(j)
        if is_text.any():
            raise not_a_number(self.place(int(is_text.argmax()), j), self.columns[j][is_text][0])
        return values


def not_a_number(place: str, cell: object) -> InputError:
    if is_number(str(cell)):
        remedy = f"Its decimal mark is not the table's: mend it, or use {option('decimal=...')}."
    else:
        remedy = (
            f"Mend or empty the cell, or use {option('carry=...')} for a column of labels, or "
            f"{option('header=...')} for a header."
        )
    return InputError(f"{place}: {quoted(cell)} is not a number. {remedy}")


def _as_text(column: NDArray, decimal: str | None) -> NDArray:
    if column.dtype == object:
        return column
    texts = (written_number(value, decimal) for value in column.tolist())
    return np.fromiter(texts, object, len(column))


def written_number(value: float, decimal: str | None) -> str:
    """With every digit. 1.2340 cannot be taken for a thousand and more, as 1.234 can."""
    text = "" if value != value else repr(value).removesuffix(".0")
    return (text + "0" * (text[-4:-3] == ".")).replace(".", decimal or ".")


def record_table(records: NDArray) -> Table:
    names, columns = [], []
    for name in records.dtype.names or ():
        block = records.ravel()[name].reshape(records.size, -1)
        names += [name] if block.shape[1] == 1 else [f"{name}[{j}]" for j in range(block.shape[1])]
        columns += [plain_column(part) for part in block.T]
    return Table(names, columns)
