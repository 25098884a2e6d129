"""From the bytes of a text table to rows of cells: encoding, line ends and delimiter."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import BinaryIO

from toral.files.data import Request, quoted
from toral.files.limits import MAX_COLUMNS, MAX_EMPTY_LINES, MAX_LINE
from toral.files.tables.cells import is_number
from toral.files.tables.layout import Row, Source, is_comment, take_sample

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
_NO_DELIMITER = "\x1f"
# In Fortran's fixed columns, a minus sign can take the place of the space.
_TOUCHING = re.compile(r"-(?<=\d[DE][+-]\d\d-)")


def text_rows(file: BinaryIO, request: Request, notes: list[str]) -> Source:
    """The rows of a delimited table, each with the number of its first line."""
    lines = _lines(file, request, notes)
    head = take_sample(lines, size=len, budget=2**21)
    delimiter = _DELIMITER_NAMES.get(request.delimiter or "", request.delimiter)
    if head and (hint := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
        delimiter, head[0] = delimiter or hint[1], "\n"
    if delimiter is None:
        delimiter = _find_delimiter(head, request)
    elif len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"The delimiter is {delimiter!r}. Give one character, 'tab' or 'space'.")
    return _split(chain(head, lines), delimiter), delimiter


def _encoding(start: bytes, request: Request) -> str:
    if request.encoding is not None:
        try:
            "".encode(request.encoding)
        except LookupError:
            raise ValueError(
                f"There is no encoding {request.encoding!r}. Examples are utf-8, cp1251 and gbk."
            ) from None
        return request.encoding
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50 or (
        start and not start.strip(b"\0")
    ):
        raise ValueError(
            "This is not text, nor a format that Toral knows. Save it as CSV, xlsx, Parquet, "
            ".npy, .npz, .mat, HDF5, TIFF or a video."
        )
    return "utf-8"


def _lines(file: BinaryIO, request: Request, notes: list[str]) -> Iterator[str]:
    encoding = _encoding(file.read(4096), request)
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, errors="surrogateescape")
    number, empty, assumed = 0, 0, False
    remedy = f"Name the file's encoding with {request.spell('encoding')}."
    try:
        while line := text.readline(MAX_LINE + 1):
            number += 1
            if len(line) > MAX_LINE:
                raise ValueError(f"Line {number:,} is over the limit of {MAX_LINE:,} characters.")
            if (empty := empty + (line == "\n")) > MAX_EMPTY_LINES:
                raise ValueError(f"There are more than {MAX_EMPTY_LINES:,} empty lines.")
            if not line.isascii():
                line = line.lstrip("\ufeff")
                if re.search("[\udc80-\udcff]", line):
                    if request.encoding or encoding != "utf-8":
                        raise ValueError(f"Line {number:,} is not {encoding} text. {remedy}")
                    # Digits are the same in every code page, so only names and labels can suffer.
                    line = line.translate(_WINDOWS)
                    if not assumed:
                        assumed = True
                        notes.append(
                            f"Line {number:,} is not UTF-8, so Windows-1252 is assumed. "
                            f"Do names or labels look wrong? {remedy}"
                        )
            yield line.rstrip("\x1a")
    except UnicodeError:
        raise ValueError(
            f"The file is cut short or is not {encoding} text, after line {number:,}. {remedy}"
        ) from None
    finally:
        with suppress(ValueError):  # The file is the caller's to close.
            text.detach()


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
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
    first = 1
    try:
        for cells in reader:
            if ended:
                raise csv.Error
            yield first, cells
            first = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"Line {first:,} opens a quotation mark that is never closed, or has a cell of over "
            f"{csv.field_size_limit():,} characters. Mend that line."
        ) from None


def _find_delimiter(head: list[str], request: Request) -> str:
    """The first candidate that cuts most lines into equally many cells, with numbers among them."""
    tables, regularity = {}, {}
    for delimiter in "\t;|, ":
        rows: list[list[str]] = []
        with suppress(ValueError):
            rows.extend(cells for _, cells in _split(head, delimiter) if "".join(cells).strip())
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
