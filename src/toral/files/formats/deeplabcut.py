"""DeepLabCut's poses: x, y and a likelihood for each body part, under a header of several rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from toral.files.data import Data, Request
from toral.files.formats import text
from toral.files.opened import Opened
from toral.files.tables.cells import parse_cells, trim
from toral.files.tables.columns import Table, assemble
from toral.files.tables.layout import Layout
from toral.files.tables.rows import read_table

_LIKELY = 0.6  # the cutoff of DeepLabCut's own plots

Name = tuple[str, ...]  # the scorer, perhaps the animal, the body part, and the coordinate


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    rows, delimiter = text.rows_in(opened.file, request, notes)
    head = list(islice(rows(None), 4))
    levels = [
        cells
        for _, cells in head
        if cells[:1] in (["scorer"], ["individuals"], ["bodyparts"], ["coords"])
    ]
    names = [tuple(map(trim, name)) for name in zip(*levels, strict=False)]
    if request.header is not None or len(levels) < 3 or not is_pose(names[1:]):
        return text.read(opened, request, notes)
    headings = ["", *("_".join(name[1:]) for name in names[1:])]
    layout = Layout(levels[0], headings, len(names), head[len(levels) - 1][0] + 1, False)
    everything = replace(request, columns=None, carry=(), groups=None, fitted_names=None)
    table = read_table(rows, delimiter, everything, notes, layout)
    columns = {
        name: parse_cells(column, table.decimal)[0] if column.dtype == object else column
        for name, column in zip(names[1:], table.columns[1:], strict=True)
    }
    return from_poses(table.columns[0], columns, request, notes)


def is_pose(names: Sequence[Name]) -> bool:
    named = {name[-1] for name in names if len(name) > 2}
    return {"x", "y"} <= named and all(
        name[-1] in ("x", "y", "z", "likelihood", "") for name in names
    )


def from_poses(
    frames: np.ndarray, columns: Mapping[Name, np.ndarray], request: Request, notes: list[str]
) -> Data:
    places, unlikely = {"frame": frames}, False
    for name, values in columns.items():
        if name[-1] in ("x", "y", "z"):
            doubted = columns.get((*name[:-1], "likelihood"), np.ones(1)) < _LIKELY
            places["_".join(name[1:])] = np.where(doubted, np.nan, values)
            unlikely |= bool(doubted.any())
    if unlikely:
        notes.append(f"Points with a likelihood below {_LIKELY} count as missing.")
    table = Table(
        list(places),
        list(places.values()),
        roles={0: "time" if frames.dtype != object else "index"},
    )
    return replace(assemble(table, request, notes), kind="poses", time_unit="frames")
