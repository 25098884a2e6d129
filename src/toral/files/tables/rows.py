"""From rows of cells to columns, a block at a time, so that numbers are never all held as text."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import BinaryIO

import numpy as np

from toral.files.data import Data, Request, quoted
from toral.files.limits import MAX_COLUMNS
from toral.files.tables.body import data_rows
from toral.files.tables.cells import is_missing, parse_cells, parse_number
from toral.files.tables.columns import Table, assemble, not_a_number, wanted_columns
from toral.files.tables.layout import Row, Source, find_layout, take_sample
from toral.files.tables.roles import names_a_role
from toral.runtime.memory import check_memory

_BLOCK_CELLS = 2**17


def read_rows(
    source: Callable[[BinaryIO, Request, list[str]], Source],
    file: BinaryIO,
    request: Request,
    notes: list[str],
) -> Data:
    rows, delimiter = source(file, request, notes)
    sample = take_sample(rows, size=lambda row: len(row[1]), budget=2**18)
    layout = find_layout(sample, request, notes)
    if layout.width > MAX_COLUMNS:
        raise ValueError(f"The table has over {MAX_COLUMNS:,} columns. Save it as .npy.")
    blocks = _blocks(data_rows(chain(sample, rows), layout, request, notes), layout.width)
    if (first := next(blocks, None)) is None:
        raise ValueError("There is a header but no row of data below it.")

    names = layout.names
    features, carried = wanted_columns(names, layout.width, request)
    used = sorted(set(range(layout.width) if features is None else features) - set(carried))
    decimal = request.decimal or _find_decimal(*first, used, delimiter, request)
    table = Table(names, [], decimal=decimal)
    if table.decimal == "," and request.decimal is None:
        notes.append("Commas are read as decimal marks.")

    # A column that may be carried, or that is not all numbers, is kept as text for now.
    values, text = parse_cells(first[1], table.decimal)
    held = text.any(axis=0) | np.isnan(values).all(axis=0)
    held[carried] = True
    held |= [names_a_role(name) for name in names] if names else False
    numeric = np.flatnonzero(~held)
    strict = np.isin(numeric, used)
    lines, numbers, words = [], [], []
    count = 0
    for block_lines, cells in chain([first], blocks):
        values, text = parse_cells(cells[:, numeric], table.decimal)
        for row, j in np.argwhere(text & strict)[:1]:
            place = f"Line {block_lines[row]:,}, {table.describe(numeric[j])}"
            raise not_a_number(place, cells[row, numeric[j]], request)
        lines.append(block_lines)
        numbers.append(values)
        words.append(cells[:, held])
        count += len(cells)
        # Joining the blocks, and then picking the features, takes two more copies.
        check_memory(16.0 * count * layout.width, f"A table of over {count:,} rows", "Split it.")

    table.lines = np.concatenate(lines)
    as_numbers, as_text = iter(np.concatenate(numbers).T), iter(np.concatenate(words).T)
    del numbers, words
    table.columns = [next(as_text if is_held else as_numbers) for is_held in held]
    data = assemble(table, request, notes)
    if names is None and request.header is None and not request.transpose:
        _check_first_row(data.points, table.lines[0], request, notes)
    return data


def _check_first_row(points: np.ndarray, line: int, request: Request, notes: list[str]) -> None:
    """A header of wavelengths, or a line that gives the table's size, looks like a wild row."""
    if len(points) < 20:
        return
    low, high = (extreme.reduce(points[1:], axis=0).astype(float) for extreme in (np.fmin, np.fmax))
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


def _blocks(rows: Iterator[Row], width: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    size = max(_BLOCK_CELLS // width, 16)
    lines: list[int] = []
    cells: list[str] = []
    for line, row in rows:
        lines.append(line)
        cells += row
        if len(lines) == size:
            yield np.array(lines), np.array(cells, object).reshape(-1, width)
            lines, cells = [], []
    if lines:
        yield np.array(lines), np.array(cells, object).reshape(-1, width)


def _find_decimal(
    lines: np.ndarray, cells: np.ndarray, used: list[int], delimiter: str | None, request: Request
) -> str | None:
    """The decimal mark that some cell proves, or None if no cell does and none has a comma."""
    has_comma = "," in "".join(cells[:, used].ravel())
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
