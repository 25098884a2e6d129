"""From the lines of a text table to rows of cells: the delimiter, and quotation marks."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import BinaryIO

from toral.files.data import Request
from toral.files.limits import MAX_COLUMNS, MAX_LINE
from toral.files.tables.body import FOOTER_ROWS
from toral.files.tables.cells import is_number
from toral.files.tables.layout import Row, is_comment, take_sample
from toral.files.tables.lines import SMALL_CHUNK, Lines
from toral.files.tables.runs import Plan, Run, parse_run
from toral.runtime.threads import parallel_map
from toral.runtime.wording import quoted

# In bytes. The parser pays for each column of each chunk, so wide tables get larger ones.
_CHUNK, _CHUNK_PER_COLUMN = 2**22, 2**13
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
_NO_DELIMITER = "\x1f"
# In Fortran's fixed columns, a minus sign can take the place of the space.
_TOUCHING = re.compile(r"-(?<=\d[DE][+-]\d\d-)")


@dataclass(frozen=True)
class Dialect:
    encoding: str
    delimiter: str
    has_hint: bool  # whether the first line is Excel's sep=;
    ending: int  # where the last lines start, which may be a footer


def find_dialect(file: BinaryIO, encoding: str, request: Request) -> Dialect:
    head = take_sample(Lines(file, encoding, request, []), size=len, budget=2**21)
    delimiter = _DELIMITER_NAMES.get(request.delimiter or "", request.delimiter)
    if hint := head and re.fullmatch(r'"?sep=(.)"?\s*', head[0]):
        delimiter = delimiter or hint[1]
    if delimiter is None:
        delimiter = _find_delimiter(head, request)
    elif len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"The delimiter is {delimiter!r}. Give one character, 'tab' or 'space'.")
    return Dialect(encoding, delimiter, bool(hint), _ending(file))


def _ending(file: BinaryIO) -> int:
    offset, count = file.seek(0, 2), 0
    while offset and count <= FOOTER_ROWS + 1:
        size = min(offset, 2**12)
        file.seek(offset := offset - size)
        count += len(re.findall(rb"\r\n?|\n", file.read(size)))
    return offset


def text_rows(
    lines: Lines,
    dialect: Dialect,
    plan: Plan | None,
    marks: list[tuple[int, int]] | None = None,
    ahead: int = 1,
) -> Iterator[Row | Run]:
    """Rows with the number of their first line. With a plan, regular stretches come as runs.

    `marks` gathers places at which reading can start again: an offset, and the lines before it.
    While all is regular, so many stretches `ahead` are parsed side by side.
    """
    if dialect.has_hint and not lines.number:
        next(lines)
    largest = min(max(_CHUNK, _CHUNK_PER_COLUMN * plan.layout.width), MAX_LINE) if plan else 0
    size, first = largest, lines.number + 1
    rows = _split(lines, dialect.delimiter, lambda: first)
    parsed: list[tuple[int, Run | None]] = []
    regular = False
    while True:
        if plan is not None and not lines.waiting and first > plan.layout.first_line:
            if marks is not None:
                marks.append((lines.offset, lines.number))
            parsed = parsed or _runs_ahead(lines, dialect, plan, size, ahead if regular else 1)
            length, run = parsed.pop(0)
            regular = run is not None and size == largest
            # An odd line is closed in on, so that few of its neighbours are taken one by one.
            size = max(size // 4, SMALL_CHUNK) if run is None else min(4 * size, largest)
            if run is not None:
                run = replace(run, lines=run.lines + first)
                lines.offset += length
                lines.number += len(run.lines)
                first = lines.number + 1
                yield run
                continue
            parsed = []
        if (cells := next(rows, None)) is None:
            return
        yield first, cells
        first = lines.number + 1


def _runs_ahead(
    lines: Lines, dialect: Dialect, plan: Plan, size: int, count: int
) -> list[tuple[int, Run | None]]:
    """The length and the run of each of the next chunks. Their lines count from 0."""
    start, chunks = lines.offset, []
    for _ in range(count):
        room = dialect.ending - lines.offset
        chunk = lines.peek(min(size, room)) if room > 0 else b""
        chunks.append(chunk if len(chunk) <= min(room, MAX_LINE) else b"")
        lines.offset += len(chunks[-1])
    lines.offset = start

    def parse(chunk: bytes) -> tuple[int, Run | None]:
        run = parse_run(chunk, dialect.delimiter, dialect.encoding, plan) if chunk else None
        return len(chunk), run

    return parallel_map(parse, chunks)


def _split(lines: Iterable[str], delimiter: str, number: Callable[[], int]) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (_TOUCHING.sub(" -", line).replace("\t", " ").strip() + "\n" for line in lines)
    ended = False

    def watched() -> Iterator[str]:
        nonlocal ended
        for line in lines:
            if len(line) > MAX_COLUMNS and line.count(delimiter) > MAX_COLUMNS * (
                32 if delimiter == " " else 1
            ):
                raise ValueError(f"A line has over {MAX_COLUMNS:,} columns. Save it as .npy.")
            yield line
        ended = True

    reader = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if ended:
                raise csv.Error
            yield cells
    except csv.Error:
        raise ValueError(
            f"Line {number():,} opens a quotation mark that is never closed, or has a cell of over "
            f"{csv.field_size_limit():,} characters. Mend that line."
        ) from None


def _find_delimiter(head: list[str], request: Request) -> str:
    """The first candidate that cuts most lines into equally many cells, with numbers among them."""
    tables, regularity = {}, {}
    written = "".join(head)
    for delimiter in [mark for mark in "\t;|," if mark in written] + [" "]:
        rows: list[list[str]] = []
        with suppress(ValueError):
            rows.extend(cells for cells in _split(head, delimiter, int) if "".join(cells).strip())
        rows = [cells for cells in rows if not is_comment(cells)] or rows
        rows = rows[len(rows) // 2 :]  # Past any title.
        for width, count in Counter(map(len, rows)).most_common(1):
            cells = list(islice(chain(*(row for row in rows if len(row) == width)), 2000))
            if width > 1 and any(map(is_number, cells)):
                tables[delimiter], regularity[delimiter] = cells, count / len(rows)
    spaced = tables.get(" ", [])
    if spaced and all(is_number(cell) for cell in spaced if "," in cell):
        tables.pop(",", None)  # 1,5 2,5
    if spaced and "\t" in tables:
        aligned = regularity[" "] == 1 and regularity["\t"] < 0.9
        if aligned or (all(map(is_number, spaced)) and _holds_several(tables["\t"])):
            del tables["\t"]
    for delimiter, cells in tables.items():
        if delimiter == "," and _may_be_one_column(head, cells, request):
            return _NO_DELIMITER
        if delimiter == "," and _are_split_decimals(cells):
            raise ValueError(
                "Commas seem both to part the cells and to mark decimals, as in -0,25,1,50. Save "
                f"the table with semicolons, or use {request.spell('delimiter', ',')}."
            )
        return delimiter
    # One column, or no number at all: any delimiter will serve to say which.
    last = next((line for line in reversed(head) if line.strip()), "")
    return next((d for d in "\t;," if d in last and not is_number(last.strip('"\n'))), "\t")


def _holds_several(cells: list[str]) -> bool:
    return any(len(cell.split()) > 1 and not is_number(cell) for cell in cells)


def _are_split_decimals(cells: list[str]) -> bool:
    """Whole numbers of which every second has no sign, and a -0, which no count would give."""
    wholes = all(cell.removeprefix("-").isdigit() for cell in cells[::2])
    return "-0" in cells[::2] and wholes and all(map(str.isdigit, cells[1::2]))


def _may_be_one_column(head: list[str], cells: list[str], request: Request) -> bool:
    """Whether lines such as 12,5 hold one number each. Raises where there is only a suspicion."""
    lines = [(n, line.strip()) for n, line in enumerate(head, 1) if line.strip()]
    body = lines[len(lines) // 2 :]
    if not all(re.fullmatch(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?", line) for _, line in body):
        return False
    if request.decimal is not None:
        return request.decimal == ","
    padded = any(re.fullmatch(r"0\d+|-0", cell) for cell in cells)
    if any("," in line and not is_number(line) for _, line in lines):
        return False
    if padded or not is_number(lines[0][1]):
        number, line = next(pair for pair in lines if "," in pair[1])
        raise ValueError(
            f"Line {number}, {quoted(line)}, may be one number with a decimal comma, or two "
            f"columns. Use {request.spell('decimal', ',')} or {request.spell('delimiter', ',')}."
        )
    return False
