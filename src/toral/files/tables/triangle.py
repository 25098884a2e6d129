"""Distances as a lower triangle: lines of growing length, with or without the diagonal."""

import re
from itertools import chain, islice
from typing import BinaryIO

import numpy as np

from toral.files.data import Request
from toral.files.limits import check_array
from toral.files.tables.cells import is_number, parse_cells
from toral.files.tables.lines import Lines, in_bytes
from toral.files.tables.table import not_a_number
from toral.runtime.wording import counted


def read_triangle(file: BinaryIO, request: Request, notes: list[str]) -> np.ndarray | None:
    """The whole matrix, or None if the file does not start as a triangle."""
    marks = r"[^\s;]+" if request.decimal == "," else r"[^\s,;]+"
    lines = enumerate(Lines(*in_bytes(file, request), request, []), 1)
    rows = ((n, cells) for n, line in lines if (cells := re.findall(marks, line.partition("#")[0])))
    head = list(islice(rows, 3))
    if [len(cells) for _, cells in head] != [1, 2, 3] or not is_number(head[0][1][0]):
        return None
    parsed = []
    for count, (line, cells) in enumerate(chain(head, rows), 1):
        if len(cells) != count:
            raise ValueError(
                f"Line {line:,} has {counted(len(cells), 'distance')}, where a lower triangle has "
                f"{count:,}. Mend that line."
            )
        check_array((count, count), 8, "The distance matrix", "Save it as a sparse matrix.")
        values, text = parse_cells(np.array(cells, object), request.decimal)
        for j in np.flatnonzero(text)[:1]:
            raise not_a_number(f"Line {line:,}, column {j + 1}", cells[j], request)
        parsed.append(values)
    below = int(any(values[-1] for values in parsed))  # 1 where the diagonal is left out
    matrix = np.zeros((len(parsed) + below,) * 2)
    for row, values in enumerate(parsed, below):
        matrix[row, : len(values)] = matrix[: len(values), row] = values
    notes.append(f"Read a lower triangle {'without' if below else 'with'} its diagonal.")
    return matrix
