"""From rows of cells to columns, a block at a time, so that numbers are never all held as text."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import BinaryIO

import numpy as np

from toral.io.data import Data, Request, counted, quoted
from toral.io.limits import MAX_COLUMNS
from toral.io.tables.cells import is_missing, is_number, parse_cells, parse_number, trim
from toral.io.tables.columns import Table, assemble, not_a_number, wanted_columns
from toral.io.tables.layout import Layout, Row, find_layout, is_blank, is_comment, take_sample
from toral.io.tables.roles import names_a_role
from toral.runtime.memory import check_memory

_BLOCK_CELLS = 2**17
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average)\W*", re.IGNORECASE)


def read_rows(
    source: Callable[[BinaryIO, Request, list[str]], Iterator[Row]],
    file: BinaryIO,
    request: Request,
    notes: list[str],
) -> Data:
    rows = source(file, request, notes)
    sample = take_sample(rows, size=lambda row: len(row[1]), budget=2**18)
    layout = find_layout(sample, request, notes)
    if layout.width > MAX_COLUMNS:
        raise ValueError(f"The table has over {MAX_COLUMNS:,} columns. Save it as .npy.")
    blocks = _blocks(_data_rows(chain(sample, rows), layout, request, notes), layout.width)
    if (first := next(blocks, None)) is None:
        raise ValueError("There is a header but no row of data below it.")

    names = layout.names
    features, carried = wanted_columns(names, layout.width, request)
    used = sorted(set(range(layout.width) if features is None else features) - set(carried))
    table = Table(names, [], decimal=request.decimal or _find_decimal(*first, used, request))
    if table.decimal == "," and request.decimal is None:
        notes.append("The decimal mark is a comma.")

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
    return assemble(table, request, notes)


def _data_rows(
    rows: Iterator[Row], layout: Layout, request: Request, notes: list[str]
) -> Iterator[Row]:
    """Rows of the table's width, without comments, empty lines and a last row of totals."""
    width, empty_lines, pending = layout.width, 0, 0
    separators: list[int] = []
    before, last = None, None
    for line, cells in rows:
        if line < layout.first_line:
            continue
        if not (cells and cells[0][:1].isdigit()):
            if is_blank(cells):
                # Bare separators are how a row of missing values is written.
                if len(cells) >= width and (width > 1 or cells == [""]):
                    separators.append(line)
                else:
                    pending += last is not None
                continue
            if is_comment(cells) and not (
                layout.starts_with_label and len(cells) >= width and any(map(is_number, cells))
            ):
                continue
        if len(cells) != width:
            if len(cells) < width or not is_blank(cells[width:]):
                raise ValueError(
                    f"Line {line:,} has {counted(len(cells), 'cell')}, but the table has "
                    f"{counted(width, 'column')}. Mend that line, or start it with # to skip it."
                )
            cells = cells[:width]
        if last is not None:
            yield last
        if separators:
            yield from ((number, [""] * width) for number in separators)
            separators = []
        before, last = last, (line, cells)
        empty_lines, pending = empty_lines + pending, 0
    if empty_lines:
        notes.append(f"Skipped {counted(empty_lines, 'empty line')} between the rows.")
    if separators:
        notes.append(f"Skipped {counted(len(separators), 'empty row')} below the data.")
    if last is None:
        return
    if before and not request.transpose and _is_total(last[1], before[1]):
        notes.append(f"Line {last[0]:,} is a row of totals, and is skipped.")
    else:
        yield last


def _is_total(cells: list[str], above: list[str]) -> bool:
    return any(
        _TOTAL.fullmatch(trim(cell)) and not _TOTAL.fullmatch(trim(other))
        for cell, other in zip(cells, above, strict=True)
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
    lines: np.ndarray, cells: np.ndarray, used: list[int], request: Request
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
        raise ValueError(f"A comma may mark decimals or thousands: {proof['.,']}. {remedy}")
    return next((mark for mark in ".," if mark in proof), None)
