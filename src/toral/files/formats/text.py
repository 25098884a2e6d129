"""Delimited text."""

import re
from typing import BinaryIO

import numpy as np

from toral.errors import InputError
from toral.files.opened import Opened
from toral.files.text.file import IndexedText, TextFile
from toral.files.text.triangle import read_triangle
from toral.recording.arrays import from_matrix
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.tables.assembly import from_table
from toral.recording.tables.table import Table
from toral.runtime.threads import threads
from toral.runtime.wording import option

_MIN_JUDGING_ROWS, _MAX_JUDGING_ROWS = 20, 2**16
MIN_WILD_DISTANCE = 3.0  # from the later rows, in their range


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    return read_text(opened.file, request, notes)


def table(opened: Opened, request: Request, notes: list[str]) -> Table:
    with threads(None):
        return TextFile(opened.file, request).whole(notes)


def read_text(file: BinaryIO, request: Request, notes: list[str]) -> Recording:
    text = TextFile(file, request)
    if request.distances and (matrix := read_triangle(text, request, notes)) is not None:
        return from_matrix(matrix, None, request)
    with threads(None):
        table = text.whole(notes)
        recording = from_table(table, request, notes)
    if table.names is None and request.header is None and not (request.transpose or recording.kind):
        assert table.lines is not None
        _check_first_row(recording.read(slice(_MAX_JUDGING_ROWS)), int(table.lines[0]), notes)
    return recording


def _check_first_row(points: np.ndarray, line: int, notes: list[str]) -> None:
    """A header of wavelengths, or a line that gives the table's size, looks like a wild row."""
    if len(points) < _MIN_JUDGING_ROWS:
        return
    low, high = np.fmin.reduce(points[1:]), np.fmax.reduce(points[1:])
    distances = np.maximum(low - points[0], points[0] - high)
    is_wild = (distances > MIN_WILD_DISTANCE * (high - low)) & (low < high)
    if len(is_wild) > 1 and is_wild.all():
        raise InputError(
            f"Line {line} is far from all later rows in every column, and may be a header of "
            f"numbers. Use {option('header', line)} or {option('header=False')}."
        )
    if is_wild.any():
        notes.append(
            f"Line {line} is read as data, though it is far from all later rows. If it is a "
            f"header, use {option('header', line)}."
        )


def count_values(opened: Opened) -> int:
    """Roughly, from the middle of the file. A long label counts as several."""
    opened.file.seek(opened.size // 2)
    sample = opened.file.read(2**14)
    return len(re.findall(rb"[^\s,;|]{1,25}", sample)) * opened.size // max(len(sample), 1)


def open_source(opened: Opened, request: Request, notes: list[str]) -> IndexedText | None:
    if request.transpose or request.bin is not None or request.during is not None:
        return None
    text = TextFile(opened.file, request)
    return text.indexed(opened.path, notes) if text.file is opened.file else None
