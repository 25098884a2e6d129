"""The lines below a table's header, a chunk at a time. Arrow parses them all.

A chunk that Arrow refuses, or that has other lines than rows, is first tidied line by line.
"""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from toral.errors import InputError
from toral.files.text.dialect import find_decimal, spaced, split
from toral.files.text.encoding import decoded, with_line_feeds
from toral.files.text.layout import COMMENT_MARKS, Layout, is_blank, is_comment
from toral.recording.cells import MISSING, is_number, is_text, matches, to_numbers, trimmed
from toral.recording.limits import MAX_CELL, MAX_EMPTY_LINES
from toral.recording.tables.table import Table
from toral.runtime.wording import counted

EMPTY_LINE, EMPTY_ROW, HEADER = "empty line", "empty row", "repeated header"
_QUOTED = r'"[^"]*+(?:""[^"]*+)*+"'
_NUMERAL = re.compile(r" *-?\d")
_COMMENT = "|".join(COMMENT_MARKS)


@dataclass(frozen=True)
class Body:
    """How the rows are written."""

    layout: Layout
    delimiter: str
    decimal: str | None  # None if the first rows do not show it
    encoding: str | None
    texts: frozenset[int]  # the columns that are kept as text
    measured: list[int]  # and those that may be features
    # With no time or label to miss, a row of bare delimiters is one of missing values.
    keeps_empty_rows: bool

    def parse(self, chunk: bytes, lines: range, skipped: Counter[str]) -> Table:
        """Of whole rows, on those lines of the file. Whatever else is `skipped` is counted."""
        is_plain = self.encoding is None and chunk.isascii()
        content = chunk if is_plain else decoded(chunk, self.encoding).encode()
        if b'"' not in content or content.count(b'"') % 2 == 0:
            with suppress(pa.ArrowInvalid):
                cells = self._cells(content, typed=True)
                if len(cells) == len(lines) and self._are_all_rows(cells, content):
                    return self._table(cells, np.arange(lines.start, lines.stop))
        numbers, rows = self._tidied(with_line_feeds(content.decode()), lines.start, skipped)
        if not rows:
            empty = (np.zeros(0, object if j in self.texts else float) for j in self._columns)
            return Table(self.layout.names, list(empty), numbers, self.decimal)
        content = "\n".join(rows).encode()
        try:
            return self._table(self._cells(content, typed=True), numbers)
        except pa.ArrowInvalid:
            return self._table(self._cells(content, typed=False), numbers)

    @property
    def _columns(self) -> range:
        return range(self.layout.width)

    def _cells(self, content: bytes, *, typed: bool) -> pa.Table:
        """Unless `typed`, all are text. Delimiters at the ends of the lines make more columns."""
        names = [str(j) for j in range(self.layout.n_cells)]
        numbers = [names[j] for j in self._columns if typed and j not in self.texts]
        return csv.read_csv(
            pa.BufferReader(content + b"\n" if content[-1:] not in b"\r\n" else content),
            csv.ReadOptions(column_names=names, block_size=len(content) + 2, use_threads=False),
            csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=b'"' in content),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string())
                | dict.fromkeys(numbers, pa.float64()),
                null_values=MISSING,
                decimal_point=self.decimal or ".",
                check_utf8=False,
            ),
            pa.system_memory_pool(),  # Its own pool reserves more addresses than a cap may allow.
        )

    def _are_all_rows(self, cells: pa.Table, content: bytes) -> bool:
        """Whether Arrow has taken no comment, header or spacer for a row, nor padding for text."""
        numeric = [cells.column(j) for j in self._columns if j not in self.texts]
        if not numeric or any(map(_longest, cells.columns[self.layout.width :])):
            return False
        if not self.keeps_empty_rows and all(column.null_count for column in numeric):
            is_empty = np.all([column.is_null() for column in numeric], axis=0)
            for j in self.texts:
                is_empty &= matches(cells.column(j), r"^[\s-]*$")
            if is_empty.any():
                return False
        if b'"' in content and any(matches(cells.column(j), '^ +"').any() for j in self.texts):
            return False
        has_marks = 0 in self.texts and any(mark[:1].encode() in content for mark in COMMENT_MARKS)
        if has_marks and matches(cells.column(0), f"^({_COMMENT})").any():
            return False
        header = dict(enumerate(self.layout.header or ()))
        words = [j for j in self.texts if j in header][:1]
        return not any(pc.any(pc.equal(cells.column(j), header[j])).as_py() for j in words)

    def _tidied(
        self, text: str, first_line: int, skipped: Counter[str]
    ) -> tuple[NDArray[np.intp], list[str]]:
        """The rows of data with the numbers of their lines, each with the same number of cells."""
        numbers, rows, number, mark = [], [], first_line, self.delimiter
        padding = re.compile(rf'({_QUOTED})|(?<![^{re.escape(mark)}]) +(?=")')
        for record in records_in(text, mark, first_line):
            line, number = number, number + 1 + record.count("\n")
            if not record.strip(" "):
                skipped[EMPTY_LINE] += 1
                if skipped[EMPTY_LINE] > MAX_EMPTY_LINES:
                    raise too_many_empty_lines()
                continue
            row = spaced(record) if mark == " " else record
            row = padding.sub(r"\1", row) if ' "' in row else row
            n_cells = (re.sub(_QUOTED, "", row) if '"' in row else row).count(mark) + 1
            if not _NUMERAL.match(row) and (kind := self._kind_of(row)) is not None:
                skipped[kind] += 1
                continue
            if n_cells != self.layout.width or self.layout.n_cells > n_cells:
                row = self._at_full_width(row, line, n_cells)
            numbers.append(line)
            rows.append(row)
        return np.array(numbers, np.intp), rows

    def _kind_of(self, row: str) -> str | None:
        """What a line is, if it is no row of data."""
        layout = self.layout
        if row.startswith(COMMENT_MARKS) and not layout.starts_with_label:
            return "comment" if is_comment(row.split(self.delimiter)) else None
        cells = next(split([row], self.delimiter), (0, []))[1]
        if is_blank([cell.strip(" -") for cell in cells]):
            is_row = len(cells) >= layout.width and (layout.width > 1 or bool(row.strip()))
            return EMPTY_LINE if not is_row else None if self.keeps_empty_rows else EMPTY_ROW
        is_labelled = layout.starts_with_label and len(cells) >= layout.width
        if is_comment(cells) and not (is_labelled and any(map(is_number, cells))):
            return "comment"
        return HEADER if cells == layout.header and any(map(is_text, cells)) else None

    def _at_full_width(self, row: str, line: int, n_cells: int) -> str:
        """Beyond the table's columns, a row may have only empty cells or a comment."""
        width, mark = self.layout.width, self.delimiter
        row, *others = row.rsplit(mark, max(n_cells - width, 0))
        is_remark = "".join(others[:1]).lstrip().startswith("#")
        if n_cells < width or not (is_remark or is_blank([cell.strip('"') for cell in others])):
            raise InputError(
                f"Line {line:,} has {counted(n_cells, 'cell')}, but the table has "
                f"{counted(width, 'column')}. Mend that line, or start it with # to skip it."
            )
        return row + mark * (self.layout.n_cells - width)

    def _table(self, cells: pa.Table, lines: NDArray[np.intp]) -> Table:
        columns: list[Any] = cells.columns[: self.layout.width]
        strings = [j for j in self._columns if pa.types.is_string(columns[j].type)]
        for j in [j for j in strings if _longest(columns[j]) > MAX_CELL][:1]:
            line = lines[np.argmax(pc.binary_length(columns[j]))]
            raise InputError(f"Line {line:,} has a cell of over {MAX_CELL:,} characters. Mend it.")
        decimal = self.decimal
        if spelt := [j for j in strings if j not in self.texts]:
            if decimal is None and (shown := [j for j in self.measured if j in spelt]):
                decimal = find_decimal(
                    _stacked(columns, shown),
                    self.delimiter,
                    lambda k: (
                        f"line {lines[k % len(lines)]:,}, column {shown[k // len(lines)] + 1}"
                    ),
                )
            found = to_numbers(_stacked(columns, spelt), decimal, len(spelt))
            for j, values, words in zip(
                spelt, *(a.reshape(len(spelt), -1) for a in found), strict=True
            ):
                columns[j] = columns[j] if words.any() else values
        return Table(
            self.layout.names,
            list(map(_as_column, columns)),
            lines,
            decimal,
            units=self.layout.units,
        )


def records_in(text: str, delimiter: str, first_line: int) -> list[str]:
    """The lines, but joined where a line end is inside quotation marks."""
    if '"' not in text:
        return text.removesuffix("\n").split("\n")
    records, start, pattern = [], 0, record_pattern(delimiter)
    text = text.removesuffix("\n") + "\n"
    while start < len(text):
        if (found := pattern.match(text, start)) is None:
            line = first_line + text.count("\n", 0, start)
            raise InputError(f"Line {line:,} opens a quotation mark that is never closed. Mend it.")
        records.append(text[start : (start := found.end()) - 1])
    return records


def record_pattern(delimiter: str) -> re.Pattern[str]:
    """Only a quotation mark at the start of a cell opens a quotation."""
    mark = re.escape(delimiter)
    cell = rf'(?: *+{_QUOTED}|(?! *"))[^{mark}\n]*+'
    return re.compile(rf"{cell}(?:{mark}{cell})*+\n|(?:{_COMMENT}).*\n")


def too_many_empty_lines() -> InputError:
    return InputError(f"There are more than {MAX_EMPTY_LINES:,} empty lines.")


def _longest(cells: pa.ChunkedArray) -> int:
    return int(pc.max(pc.binary_length(cells)).as_py())


def _stacked(columns: list[pa.ChunkedArray], chosen: list[int]) -> pa.Array:
    return pa.concat_arrays([chunk for j in chosen for chunk in columns[j].chunks])


def _as_column(cells: pa.ChunkedArray | NDArray) -> NDArray:
    if isinstance(cells, np.ndarray) or not pa.types.is_string(cells.type):
        return np.asarray(cells)
    texts = cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
    if len(texts[:100].unique()) == 100:
        return np.asarray(trimmed(texts))
    codes = texts.dictionary_encode()  # Labels repeat, and each needs only one str.
    return np.asarray(trimmed(codes.dictionary))[codes.indices]
