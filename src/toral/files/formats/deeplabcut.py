"""DeepLabCut's poses: x, y and a likelihood for each body part, under a header of several rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from toral.errors import InputError
from toral.files.formats import text
from toral.files.opened import Opened
from toral.files.text.file import TextFile
from toral.files.text.head import first_rows
from toral.files.text.layout import Layout
from toral.recording.cells import narrowed, trim
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.tables.assembly import from_table
from toral.recording.tables.table import Table
from toral.runtime.wording import option

_LEVELS = ("scorer", "individuals", "bodyparts", "coords")
_COORDINATES = ("x", "y", "z", "likelihood")
MIN_LIKELIHOOD = 0.6  # the cutoff of DeepLabCut's own plots

Name = tuple[str, ...]  # the scorer, perhaps the animal, the body part, and the coordinate


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    everything = replace(request, columns=None, carry=(), groups=None, fitted_width=None)
    file, levels = TextFile(opened.file, everything), {}
    for line, cells in first_rows(file.head, request)[0][:50]:
        if cells and (level := trim(cells[0]).lower()) in _LEVELS:
            levels[level], last = cells, line
            if level == "coords":
                break
    names = [tuple(map(trim, name)) for name in zip(*levels.values(), strict=False)]
    if request.header is not None or not is_pose(names):
        return text.read(opened, request, notes)
    headings = ["", *("_".join(name[1:]) for name in names[1:])]
    layout = Layout(next(iter(levels.values())), headings, len(names), len(names), last + 1, False)
    table = file.whole(notes, layout)
    frames = table.columns[0]
    table = table.take(frames != "" if frames.dtype == object else ~np.isnan(frames))
    poses = {name: table.numbers(j) for j, name in enumerate(names) if name[-1] in _COORDINATES}
    return from_poses(narrowed(table.columns[0], table.decimal), poses, request, notes)


def is_pose(names: Sequence[Name]) -> bool:
    return {"x", "y"} <= {name[-1] for name in names if len(name) > 2}


def from_poses(
    frames: np.ndarray, columns: Mapping[Name, np.ndarray], request: Request, notes: list[str]
) -> Recording:
    cutoff = MIN_LIKELIHOOD if request.min_likelihood is None else request.min_likelihood
    if not 0 <= cutoff <= 1:
        raise InputError(f"{option('min_likelihood', cutoff)} is not between 0 and 1.")
    places, unlikely = {"frame": frames}, False
    for name, values in columns.items():
        if name[-1] in ("x", "y", "z"):
            doubted = columns.get((*name[:-1], "likelihood"), np.ones(1)) < cutoff
            places["_".join(name[1:])] = np.where(doubted, np.nan, values)
            unlikely |= bool(doubted.any())
    if unlikely:
        notes.append(
            f"Points with a likelihood below {cutoff:g} count as missing. To change that, use "
            f"{option('min_likelihood=...')}."
        )
    table = Table(
        list(places),
        list(places.values()),
        roles={0: "time" if frames.dtype != object else "index"},
    )
    return replace(from_table(table, request, notes), kind="poses", time_unit="frames")
