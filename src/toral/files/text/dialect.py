"""A table's delimiter and decimal mark, judged from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from toral.errors import InputError
from toral.files.text.layout import Row, is_comment
from toral.recording.cells import are_numbers, is_number, matches, trimmed
from toral.recording.limits import MAX_CELL, MAX_COLUMNS
from toral.recording.request import Request
from toral.runtime.wording import option, quoted

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
_NO_DELIMITER = "\x1f"
_JUDGED_LINES = 400
# In Fortran's fixed columns, a minus sign can take the place of the space.
_TOUCHING = re.compile(r"-(?<=\d[DE][+-]\d\d-)")
_SPACED_CELL = re.compile(r'(?:"[^"]*")+\S*|\S+')


def find_delimiter(head: list[str], request: Request) -> tuple[str, bool]:
    """And whether the first line only names it, as Excel's sep=; does."""
    delimiter = _DELIMITER_NAMES.get(request.delimiter or "", request.delimiter)
    hint = re.fullmatch(r'"?sep=(.)"?\s*', head[0])
    delimiter = delimiter or (hint[1] if hint else _likeliest(head, request))
    if len(delimiter) != 1 or delimiter in '"\r\n' or not delimiter.isascii():
        raise InputError(
            f"The delimiter is {delimiter!r}. Give one character of ASCII, 'tab' or 'space'."
        )
    return delimiter, hint is not None


def spaced(line: str) -> str:
    """With single spaces between its cells."""
    line = _TOUCHING.sub(" -", line)
    return " ".join(_SPACED_CELL.findall(line) if '"' in line else line.split())


def split(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Lines of any lengths, such as those round the header, as cells with their line's number."""
    lines = list(map(spaced, lines)) if delimiter == " " else lines
    if any(line.count(delimiter) > MAX_COLUMNS for line in lines):
        raise InputError(f"A line has over {MAX_COLUMNS:,} columns. Save it as .npy.")
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"Line {number:,} opens a quotation mark that is never closed, or has a cell of over "
            f"{MAX_CELL:,} characters. Mend that line."
        ) from None


def _likeliest(head: list[str], request: Request) -> str:
    """The first candidate that cuts most lines into equally many cells, with numbers among them."""
    tables, regularity = {}, {}
    plain = [line for line in head if line.strip(" \t;|,") and not is_comment([line])]
    judged = plain[-_JUDGED_LINES:] if len(plain) > _JUDGED_LINES else head
    written = "".join(judged)
    for delimiter in [mark for mark in "\t;|," if mark in written] + [" "]:
        rows: list[list[str]] = []
        with suppress(ValueError):
            rows.extend(cells for _, cells in split(judged, delimiter) if "".join(cells).strip())
        rows = [cells for cells in rows if not is_comment(cells)] or rows
        rows = rows[len(rows) // 2 :]  # Past any title.
        for width, count in Counter(map(len, rows)).most_common(1):
            cells = list(islice(chain(*(row for row in rows if len(row) == width)), 2000))
            if width > 1 and any(map(is_number, cells)):
                tables[delimiter], regularity[delimiter] = cells, count / len(rows)
    words = tables.get(" ", [])
    if words and all(is_number(cell) for cell in words if "," in cell):
        tables.pop(",", None)  # 1,5 2,5
    if words and "\t" in tables:
        aligned = regularity[" "] == 1 and regularity["\t"] < 0.9
        if aligned or (all(map(is_number, words)) and _holds_several(tables["\t"])):
            del tables["\t"]
    for delimiter, cells in tables.items():
        if delimiter == "," and _may_be_one_column(head, cells, request):
            return _NO_DELIMITER
        if delimiter == "," and _are_split_decimals(cells):
            raise InputError(
                "Commas seem both to part the cells and to mark decimals, as in -0,25,1,50. Save "
                f"the table with semicolons, or use {option('delimiter', ',')}."
            )
        return delimiter
    # One column, or no number at all: any delimiter will serve to say which.
    last = next((line for line in reversed(head) if line.strip()), "")
    marks = "\t;," + " " * (len(last) > MAX_CELL)  # No one cell is so long.
    return next((d for d in marks if d in last and not is_number(last.strip('"\n'))), "\t")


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
        raise InputError(
            f"Line {number}, {quoted(line)}, may be one number with a decimal comma, or two "
            f"columns. Use {option('decimal', ',')} or {option('delimiter', ',')}."
        )
    return False


def find_decimal(cells: Any, delimiter: str, place: Callable[[int], str]) -> str | None:
    """The mark that some cell proves, or None if no cell does and none has a comma."""
    cells = trimmed(cells)
    has_comma = matches(cells, ",")
    with_point, with_comma = are_numbers(cells, "."), are_numbers(cells, ",")
    kinds = {".": with_point & ~with_comma, ",": with_comma & ~with_point}
    kinds["either"] = with_point & with_comma & has_comma
    firsts = {mark: int(found.argmax()) for mark, found in kinds.items() if found.any()}
    proof = {mark: f"{place(k)} has {quoted(cells[k].as_py())}" for mark, k in firsts.items()}
    remedy = f"Use {option('decimal', ',')} or {option('decimal', '.')}."
    if "." in proof and "," in proof:
        raise InputError(f"The decimal marks differ: {proof['.']}, but {proof[',']}. {remedy}")
    if list(proof) == ["either"]:
        if delimiter == ";":  # Semicolons part the cells because the comma is taken.
            return ","
        raise InputError(f"A comma may mark decimals or thousands: {proof['either']}. {remedy}")
    return next(iter(proof), None)
