"""From rows of cells to columns, a block at a time, so that numbers are never all held as text."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import Any

import numpy as np

from toral.files.data import Data, Request
from toral.files.limits import MAX_COLUMNS
from toral.files.missing import column_ranges
from toral.files.tables.body import data_rows
from toral.files.tables.cells import as_carried, is_missing, parse_cells, parse_number
from toral.files.tables.choice import wanted_columns
from toral.files.tables.columns import assemble
from toral.files.tables.layout import Layout, Row, find_layout, take_sample
from toral.files.tables.long_table import channel_column
from toral.files.tables.runs import Plan, Run
from toral.files.tables.table import Table, not_a_number
from toral.recording.column_roles import names_a_role, names_an_id, role_by_name
from toral.runtime.memory import check_memory
from toral.runtime.threads import parallel_map
from toral.runtime.wording import quoted

_BLOCK_CELLS, _PLANNED_CELLS = 2**17, 2**13

Rows = Callable[[Plan | None], Iterator[Any]]  # each call starts again from the first row


class _NotPlainError(Exception):
    """A column that started with numbers must be kept as text after all."""


def read_rows(
    rows: Rows,
    delimiter: str | None,
    request: Request,
    notes: list[str],
    layout: Layout | None = None,
) -> Data:
    table = read_table(rows, delimiter, request, notes, layout)
    data = assemble(table, request, notes)
    if table.names is None and request.header is None and not request.transpose and not data.kind:
        assert table.lines is not None
        _check_first_row(data.points, table.lines[0], request, notes)
    return data


def read_table(
    rows: Rows,
    delimiter: str | None,
    request: Request,
    notes: list[str],
    layout: Layout | None = None,
) -> Table:
    def gather(runs: Iterator[Run], plan: Plan) -> Table:
        held, count = [], 0
        for run in runs:
            held.append(run)
            count += len(run.lines)
            # Joining the blocks, and then picking the features, takes two more copies.
            size = 16.0 * count * plan.layout.width
            check_memory(size, f"A table of over {count:,} rows", "Split it, or stream it.")
        return joined(held, plan)

    return scan(rows, find_plan(rows, delimiter, request, notes, layout), request, notes, gather)


def find_plan(
    rows: Rows,
    delimiter: str | None,
    request: Request,
    notes: list[str],
    layout: Layout | None = None,
) -> Plan:
    first = rows(None)
    sample = take_sample(first, size=lambda row: len(row[1]), budget=2**18)
    layout = layout or find_layout(sample, request, notes)
    if layout.width > MAX_COLUMNS:
        raise ValueError(f"The table has over {MAX_COLUMNS:,} columns. Save it as .npy.")
    below = data_rows(chain(sample, first), layout, request, [])
    if (block := next(_blocks(below, layout.width, _PLANNED_CELLS), None)) is None:
        raise ValueError("There is a header but no row of data below it.")
    (lines, cells), names = block, layout.names
    if names and channel_column(names) is not None:  # Its features may be named in its rows.
        request = replace(request, columns=None, fitted_names=None)
    features, carried = (
        (None, []) if request.transpose else wanted_columns(names, layout.width, request)
    )
    used = sorted(set(range(layout.width) if features is None else features) - set(carried))
    decimal = request.decimal or _find_decimal(lines, cells, used, delimiter, request)
    if decimal is None:  # Whole numbers so far.
        for later in islice(_blocks(below, layout.width), 1):
            decimal = _find_decimal(*later, used, delimiter, request)
    if decimal == "," and request.decimal is None:
        notes.append("Commas are read as decimal marks.")

    # A column that may be carried, or that is not all numbers, is held apart.
    values, text = parse_cells(cells, decimal)
    held = text.any(axis=0) | np.isnan(values).all(axis=0)
    held[carried] = True
    held |= [names_a_role(name) for name in names] if names else False
    plain, ids = [], []
    for j in np.flatnonzero(held & (abs(values) < 1e15).all(axis=0)).tolist():
        name = names[j] if names else ""
        is_id = (
            j in carried
            or names_an_id(name)
            or role_by_name(name, first=True) in ("index", "label")
        )
        if (is_id and (np.diff(values[:, j]) < 0).any()) or request.transpose:
            continue
        if as_carried(cells[:, j], decimal).dtype != object:
            plain.append(j)
            ids += [j] * is_id
    numbers, words = (
        np.flatnonzero(~held).tolist(),
        sorted({*np.flatnonzero(held).tolist()} - {*plain}),
    )
    return Plan(layout, decimal, numbers, frozenset(used), words, plain, ids)


def scan(
    rows: Rows,
    plan: Plan,
    request: Request,
    notes: list[str],
    gather: Callable[[Iterator[Run], Plan], Any],
) -> Any:
    """What `gather` makes of all the runs, under the first plan that the whole table bears out."""
    said = len(notes)
    while True:
        try:
            return gather(runs_of(rows(plan), plan, request, notes), plan)
        except _NotPlainError as error:
            del notes[said:]
            plain = [j for j in plan.plain if j not in error.args]
            numbers = [j for j in plan.numbers if j not in error.args]
            words = sorted([*plan.words, *error.args])
            plan = replace(plan, numbers=numbers, plain=plain, words=words)


def runs_of(
    rows: Iterator[Row | Run], plan: Plan, request: Request, notes: list[str]
) -> Iterator[Run]:
    below: Iterator[Any] = data_rows(rows, plan.layout, request, notes)
    for parsed, items in groupby(below, lambda row: isinstance(row, Run)):
        blocks = _blocks(items, plan.layout.width)
        for run in items if parsed else (_parsed(*block, plan, request) for block in blocks):
            if spoilt := [
                j
                for j, column in zip(plan.plain, run.plain, strict=True)
                if column.dtype == object
                or not (abs(column) < 1e15).all()
                or (j in plan.ids and (np.diff(column) < 0).any())
            ]:
                raise _NotPlainError(*spoilt)
            yield run


def _parsed(lines: np.ndarray, cells: np.ndarray, plan: Plan, request: Request) -> Run:
    values, text = parse_cells(cells[:, plan.numbers], plan.decimal)
    # Text near the top may make a column one of labels. Further down it is a mistake.
    near = lines < plan.layout.first_line + max(_BLOCK_CELLS // plan.layout.width, 16)
    if len(mixed := np.flatnonzero(text[near].any(axis=0))):
        raise _NotPlainError(*(plan.numbers[j] for j in mixed))
    for row, j in np.argwhere(text & np.isin(plan.numbers, list(plan.used)))[:1]:
        place = Table(plan.layout.names, [], lines).place(row, plan.numbers[j])
        raise not_a_number(place, cells[row, plan.numbers[j]], request)
    plain = [as_carried(cells[:, j], plan.decimal) for j in plan.plain]
    return Run(lines, values, [cells[:, j].copy() for j in plan.words], plain)


def joined(runs: list[Run], plan: Plan) -> Table:
    lines = np.concatenate([run.lines for run in runs])
    numbers = np.empty((len(plan.numbers), len(lines)))
    places = np.split(numbers, np.cumsum([len(run.lines) for run in runs])[:-1], axis=1)
    parallel_map(lambda j: np.copyto(places[j], runs[j].numbers.T), range(len(runs)))
    columns = dict(zip(plan.numbers, numbers, strict=True))
    for k, j in enumerate([*plan.words, *plan.plain]):
        columns[j] = np.concatenate([[*run.words, *run.plain][k] for run in runs])
    ordered = [columns[j] for j in range(len(columns))]
    names, units = plan.layout.names, plan.layout.units
    return Table(names, ordered, lines, plan.decimal, settled=frozenset(plan.plain), units=units)


def _check_first_row(points: np.ndarray, line: int, request: Request, notes: list[str]) -> None:
    """A header of wavelengths, or a line that gives the table's size, looks like a wild row."""
    if len(points) < 20:
        return
    low, high = column_ranges(points[1:])
    wild = (np.maximum(low - points[0], points[0] - high) > 3 * (high - low)) & (low < high)
    if len(wild) > 1 and wild.all():
        raise ValueError(
            f"Line {line} is far from all later rows in every column, and may be a header of "
            f"numbers. Use {request.spell('header', int(line))} or "
            f"{request.spell('header', False)}."
        )
    if wild.any():
        notes.append(
            f"Line {line} is read as data, though it is far from all later rows. If it is a "
            f"header, use {request.spell('header', int(line))}."
        )


def _blocks(
    rows: Iterator[Any], width: int, size: int = _BLOCK_CELLS
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    while block := list(islice(rows, max(size // width, 16))):
        cells = np.array([cell for _, row in block for cell in row], object)
        yield np.array([line for line, _ in block]), cells.reshape(-1, width)


def _find_decimal(
    lines: np.ndarray, cells: np.ndarray, used: list[int], delimiter: str | None, request: Request
) -> str | None:
    """The decimal mark that some cell proves, or None if no cell does and none has a comma."""
    written = "".join(cells[:, used].ravel())
    if "," not in written and "." not in written:
        return None
    has_comma = "," in written
    proof: dict[str, str] = {}
    for row, j in np.ndindex(len(cells), len(used)):
        cell = cells[row, used[j]]
        if ("," not in cell and "." not in cell) or is_missing(cell):
            continue
        marks = "".join(mark for mark in ".," if parse_number(cell, mark) is not None)
        if marks and marks not in proof and (len(marks) == 1 or "," in cell):
            proof[marks] = f"line {lines[row]:,}, column {used[j] + 1} has {quoted(cell)}"
        if proof and not has_comma:
            break
    remedy = f"Use {request.spell('decimal', ',')} or {request.spell('decimal', '.')}."
    if "." in proof and "," in proof:
        raise ValueError(f"The decimal marks differ: {proof['.']}, but {proof[',']}. {remedy}")
    if list(proof) == [".,"]:
        if delimiter == ";":  # Semicolons part the cells because the comma is taken.
            return ","
        raise ValueError(f"A comma may mark decimals or thousands: {proof['.,']}. {remedy}")
    return next((mark for mark in ".," if mark in proof), None)
