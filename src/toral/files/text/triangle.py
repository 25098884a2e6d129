"""Distances as a lower triangle: lines of growing length, with or without the diagonal."""

import re
from itertools import islice

import numpy as np

from toral.errors import InputError
from toral.files.text.file import TextFile
from toral.recording.cells import is_number, to_numbers
from toral.recording.limits import check_array
from toral.recording.request import Request
from toral.recording.tables.table import not_a_number
from toral.runtime.wording import counted


def read_triangle(text: TextFile, request: Request, notes: list[str]) -> np.ndarray | None:
    """The whole matrix, or None if the file does not start as a triangle."""
    marks = r"[^\s;]+" if request.decimal == "," else r"[^\s,;]+"

    def cells_in(line: str) -> list[str]:
        return re.findall(marks, line.partition("#")[0])

    head = list(islice(filter(None, map(cells_in, text.head)), 3))
    if [len(cells) for cells in head] != [1, 2, 3] or not is_number(head[0][0]):
        return None
    rows = ((n, cells) for n, line in enumerate(text.all_lines(), 1) if (cells := cells_in(line)))
    parsed = []
    for count, (line, cells) in enumerate(rows, 1):
        if len(cells) != count:
            raise InputError(
                f"Line {line:,} has {counted(len(cells), 'distance')}, where a lower triangle has "
                f"{count:,}. Mend that line."
            )
        check_array((count, count), 8, "The distance matrix", "Save it as a sparse matrix.")
        values, is_text = to_numbers(cells, request.decimal)
        for j in np.flatnonzero(is_text)[:1]:
            raise not_a_number(f"Line {line:,}, column {j + 1}", cells[j])
        parsed.append(values)
    below = int(any(values[-1] for values in parsed))  # 1 where the diagonal is left out
    matrix = np.zeros((len(parsed) + below,) * 2)
    for row, values in enumerate(parsed, below):
        matrix[row, : len(values)] = matrix[: len(values), row] = values
    notes.append(f"Read a lower triangle {'without' if below else 'with'} its diagonal.")
    return matrix
