"""DeepLabCut's poses: x, y and a likelihood for each body part, under a header of several rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from toral.files.data import Data, Request
from toral.files.formats import text
from toral.files.opened import Opened
from toral.files.tables.cells import parse_cells, trim
from toral.files.tables.columns import assemble
from toral.files.tables.layout import Layout
from toral.files.tables.rows import read_table
from toral.files.tables.table import Table, not_a_number

_LEVELS = ("scorer", "individuals", "bodyparts", "coords")
_COORDINATES = ("x", "y", "z", "likelihood")
MIN_LIKELIHOOD = 0.6  # the cutoff of DeepLabCut's own plots

Name = tuple[str, ...]  # the scorer, perhaps the animal, the body part, and the coordinate


def read(opened: Opened, request: Request, notes: list[str]) -> Data:
    rows, delimiter = text.rows_in(opened.file, request, notes)
    levels = {}
    for line, cells in islice(rows(None), 50):
        if cells and (level := trim(cells[0]).lower()) in _LEVELS:
            levels[level], last = cells, line
            if level == "coords":
                break
    names = [tuple(map(trim, name)) for name in zip(*levels.values(), strict=False)]
    if request.header is not None or not is_pose(names):
        return text.read(opened, request, notes)
    headings = ["", *("_".join(name[1:]) for name in names[1:])]
    layout = Layout(next(iter(levels.values())), headings, len(names), last + 1, False)
    everything = replace(request, columns=None, carry=(), groups=None, fitted_names=None)
    table = read_table(rows, delimiter, everything, notes, layout)
    frames, *columns = table.columns
    numbered = frames != "" if frames.dtype == object else ~np.isnan(frames)
    for j, column in enumerate(columns):
        if column.dtype == object:
            columns[j], words = parse_cells(column, table.decimal)
            for row in np.flatnonzero(words & (names[j + 1][-1] in _COORDINATES))[:1]:
                raise not_a_number(table.place(row, j + 1), column[row], request)
    poses = {name: column[numbered] for name, column in zip(names[1:], columns, strict=True)}
    return from_poses(table.carried(0, numbered), poses, request, notes)


def is_pose(names: Sequence[Name]) -> bool:
    return {"x", "y"} <= {name[-1] for name in names if len(name) > 2}


def from_poses(
    frames: np.ndarray, columns: Mapping[Name, np.ndarray], request: Request, notes: list[str]
) -> Data:
    cutoff = MIN_LIKELIHOOD if request.min_likelihood is None else request.min_likelihood
    if not 0 <= cutoff <= 1:
        raise ValueError(f"{request.spell('min_likelihood', cutoff)} is not between 0 and 1.")
    places, unlikely = {"frame": frames}, False
    for name, values in columns.items():
        if name[-1] in ("x", "y", "z"):
            doubted = columns.get((*name[:-1], "likelihood"), np.ones(1)) < cutoff
            places["_".join(name[1:])] = np.where(doubted, np.nan, values)
            unlikely |= bool(doubted.any())
    if unlikely:
        notes.append(
            f"Points with a likelihood below {cutoff:g} count as missing. To change that, use "
            f"{request.spell('min_likelihood')}."
        )
    table = Table(
        list(places),
        list(places.values()),
        roles={0: "time" if frames.dtype != object else "index"},
    )
    return replace(assemble(table, request, notes), kind="poses", time_unit="frames")
