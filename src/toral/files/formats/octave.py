"""The text that Octave's `save` writes: variables, each under a few lines of comment."""

import io
import re

import numpy as np

from toral.errors import InputError
from toral.files.arrays import from_matlab
from toral.files.formats.text import read_text
from toral.files.opened import Opened
from toral.recording.arrays import choose_array
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.wording import quoted

_VARIABLE = re.compile(
    rb"^# name: (.*?)\r?\n# type: (?:global )?(.*?)\r?\n((?:#(?! name: ).*\n)*)", re.MULTILINE
)


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    content = opened.file.read()
    found = list(_VARIABLE.finditer(content))
    shapes: dict[str, tuple[int, ...]] = {}
    places = {}
    for head, end in zip(found, [*(m.start() for m in found[1:]), len(content)], strict=True):
        name, kind = head[1].decode(errors="replace"), head[2].decode(errors="replace")
        sizes = dict(re.findall(rb"# (\w+): *(\d+)", head[3]))
        if not kind.endswith("matrix") or re.search("complex|diagonal|permutation|null", kind):
            continue
        name += f" ({len(shapes) + 1})" * (name in shapes)  # as in the cells of a cell array
        start = head.end()
        if b"ndims" in sizes:
            start = content.index(b"\n", start)
            shapes[name] = tuple(map(int, content[head.end() : start].split()))
        else:
            shapes[name] = int(sizes[b"rows"]), int(sizes[b"columns"])
        places[name] = start, end, kind, b"ndims" in sizes
    shape = shapes[name := choose_array(shapes, request)]
    check_array(shape, 8)
    start, end, kind, by_columns = places[name]
    body = content[start:end]
    if by_columns:
        values = np.loadtxt(io.BytesIO(body.replace(b"NA", b"nan"))).reshape(shape, order="F")
        return from_matlab(values, request, notes)
    if kind.startswith("sparse"):
        from scipy.sparse import coo_array

        rows, columns, values = np.loadtxt(io.BytesIO(body), ndmin=2).T
        matrix = coo_array((values, (rows.astype(int) - 1, columns.astype(int) - 1)), shape)
        return from_matlab(matrix, request, notes)
    if body.strip().count(b"\n") + 1 < shape[0]:
        raise InputError(
            f"The file is truncated: {quoted(name)} lacks some of its {shape[0]:,} rows."
        )
    # Comments stand in for what is above, so that an error gives the file's own line.
    above = b"#\n" * min(content.count(b"\n", 0, start), 1000)
    return read_text(io.BytesIO(above + body), request, notes)
