"""Delimited text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from toral.files.data import Data, Request
from toral.files.matrices import from_matrix
from toral.files.opened import Opened
from toral.files.tables.lines import Lines, in_bytes
from toral.files.tables.rows import Rows, find_plan, joined, read_rows, runs_of, scan
from toral.files.tables.runs import Plan, Run
from toral.files.tables.table import Table
from toral.files.tables.text import Dialect, find_dialect, text_rows
from toral.files.tables.triangle import read_triangle
from toral.runtime.threads import thread_count, threads
from toral.streaming.rows import aligned_blocks

_MOST_AHEAD = 8  # chunks, which bounds the text that is held at once


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    if request.distances and (matrix := read_triangle(opened.file, request, notes)) is not None:
        return from_matrix(matrix, None, request)
    with threads(None):
        return read_rows(*rows_in(opened.file, request, notes), request, notes)


def rows_in(file: BinaryIO, request: Request, notes: list[str]) -> tuple[Rows, str]:
    """The rows, and what parts their cells."""
    file, encoding = in_bytes(file, request)
    dialect = find_dialect(file, encoding, request)
    ahead = min(2 * thread_count(None), _MOST_AHEAD)

    def rows(plan: Plan | None) -> Iterator[Any]:
        return text_rows(Lines(file, encoding, request, notes), dialect, plan, ahead=ahead)

    return rows, dialect.delimiter


def count_values(opened: Opened) -> int:
    """Roughly, from the middle of the file. A long label counts as several."""
    opened.file.seek(opened.size // 2)
    sample = opened.file.read(2**14)
    return len(re.findall(rb"[^\s,;|]{1,25}", sample)) * opened.size // max(len(sample), 1)


@dataclass(frozen=True)
class _Text:
    path: Path
    dialect: Dialect
    plan: Plan
    request: Request
    marks: np.ndarray  # where reading can start: the offset, and the lines and rows before it
    types: list[np.dtype]  # of the plan's plain columns, over the whole file
    shape: tuple[int, int]

    def blocks(self) -> list[slice]:
        return aligned_blocks(*self.shape, 1)

    def expansion(self) -> tuple[int, int]:
        return 1, 1

    def read(self, rows: slice) -> Table:
        offset, number, first = self.marks[
            np.searchsorted(self.marks[:, 2], rows.start, "right") - 1
        ]
        runs, end = [], first
        with self.path.open("rb") as file:
            lines = Lines(file, self.dialect.encoding, self.request, [], int(offset), int(number))
            plan = replace(self.plan, ids=[])
            for run in runs_of(text_rows(lines, self.dialect, plan), plan, self.request, []):
                runs.append(run)
                if (end := end + len(run.lines)) >= rows.stop:
                    break
        table, wanted = joined(runs, plan), slice(rows.start - first, rows.stop - first)
        types = dict(zip(plan.plain, self.types, strict=True))
        columns = [
            c[wanted].astype(types.get(j, c.dtype), copy=False) for j, c in enumerate(table.columns)
        ]
        assert table.lines is not None
        return replace(table, columns=columns, lines=table.lines[wanted])


def open_source(opened: Opened, request: Request, notes: list[str]) -> _Text | None:
    """One pass checks every line, counts the rows, and notes where they are."""
    if request.transpose or request.bin is not None or request.during is not None:
        return None
    file, encoding = in_bytes(opened.file, request)
    if file is not opened.file:
        return None
    dialect, places = find_dialect(file, encoding, request), list[tuple[int, int]]()

    def rows(plan: Plan | None) -> Iterator[Any]:
        places.clear()
        return text_rows(Lines(file, encoding, request, notes), dialect, plan, places)

    def index(runs: Iterator[Run], plan: Plan) -> _Text:
        marks, count, types = [(0, 0, 0)], 0, [np.dtype(np.int64)] * len(plan.plain)
        for run in runs:
            while places and places[0][1] < run.lines[-1]:
                offset, number = places.pop(0)
                marks.append(
                    (offset, number, count + int(np.searchsorted(run.lines, number, "right")))
                )
            count += len(run.lines)
            types = [np.result_type(a, b) for a, b in zip(types, run.plain, strict=True)]
        # Footers are told by the last lines together, so no reading starts among them.
        starts = np.array([mark for mark in marks if mark[0] <= dialect.ending])
        return _Text(opened.path, dialect, plan, request, starts, types, (count, plan.layout.width))

    source: _Text = scan(
        rows, find_plan(rows, dialect.delimiter, request, notes), request, notes, index
    )
    return source
