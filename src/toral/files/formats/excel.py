"""Excel workbooks, whose rows then go the way of a text table's."""

import csv
import datetime
import io
import re
import zipfile
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

from toral.errors import InputError
from toral.files.formats.text import read_text
from toral.files.opened import Opened
from toral.files.text.file import TextFile
from toral.recording.cells import is_number
from toral.recording.limits import check_array, check_expansion
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.tables.table import Table, written_number
from toral.runtime.extras import require
from toral.runtime.memory import check_memory
from toral.runtime.wording import listed, option, quoted

_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)["'][^<>/]*>""")
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_CELL_BYTES = 100  # In the library's dense grid and as a Python object.


def read(opened: Opened, request: Request, notes: list[str]) -> Recording:
    return read_text(*_as_file(opened, request, notes), notes)


def table(opened: Opened, request: Request, notes: list[str]) -> Table:
    return TextFile(*_as_file(opened, request, notes)).whole(notes)


def _as_file(opened: Opened, request: Request, notes: list[str]) -> tuple[BinaryIO, Request]:
    sheet, text = _sheet(opened.file, request, notes), io.StringIO()
    top, left = sheet.start or (0, 0)
    if left:
        notes.append(
            f"Columns are counted from the sheet's first filled one, its number {left + 1}."
        )
    rows = ([_as_text(cell, request.decimal) for cell in cells] for cells in sheet.to_python())
    text.write("\n" * top)  # so that messages give the sheet's own numbers of rows
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    content = io.BytesIO(text.getvalue().encode(errors="replace"))
    return content, replace(request, delimiter="\t")


def _sheet(file: BinaryIO, request: Request, notes: list[str]) -> Any:
    calamine = require("python_calamine", "excel", "Reading a workbook")
    if zipfile.is_zipfile(file):
        _check_extent(file)
    file.seek(0)
    try:
        book = calamine.CalamineWorkbook.from_filelike(file)
    except calamine.CalamineError as error:
        file.seek(0)
        if isinstance(error, calamine.PasswordError) or _ENCRYPTED in file.read():
            raise InputError("The workbook has a password. Save a copy without one.") from None
        raise
    load = partial(book.get_sheet_by_name, load_merged_cells=False)
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if request.sheet is None:
        names = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
        if len(names) > 1:
            names = [name for name in names if _has_data(load(name))] or names
        chosen = names[0] if len(names) == 1 else None
    elif isinstance(request.sheet, int):
        chosen = names[request.sheet] if -len(names) <= request.sheet < len(names) else None
    else:
        by_number = {str(number): name for number, name in enumerate(names, 1)}
        chosen = request.sheet if request.sheet in names else by_number.get(request.sheet)
    if chosen is None:
        cause = "several sheets" if request.sheet is None else f"no sheet {request.sheet!r}"
        raise InputError(
            f"The workbook has {cause}. Choose with {option('sheet=...')} among "
            f"{listed([quoted(name) for name in names], 20)}."
        )
    if request.sheet is None and len(sheets) > 1:
        notes.append(f"Read {quoted(chosen)}, the only visible sheet with data.")
    return load(chosen)


def _has_data(sheet: Any) -> bool:
    """Whether two of the first rows have a number, which a sheet of remarks does not."""
    rows = sheet.to_python(nrows=1000)
    return sum(any(is_number(str(cell)) for cell in row) for row in rows) > 1


def _as_text(cell: Any, decimal: str | None) -> str:
    cell = cell.total_seconds() if isinstance(cell, datetime.timedelta) else cell
    return written_number(cell, decimal) if isinstance(cell, float) else str(cell)


def _check_extent(file: BinaryIO) -> None:
    """One far cell makes the library allocate the whole rectangle, and abort if it cannot."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        unpacked = sum(member.file_size for member in members)
        check_expansion(sum(member.compress_size for member in members), unpacked)
        check_memory(2.0 * unpacked, "The workbook", "Save the sheet as CSV.")
        for member in members:
            if not member.filename.lower().endswith(".xml"):
                continue
            rows, letters, tail = 0, b"", b""
            with archive.open(member) as part:
                while chunk := part.read(2**22):
                    found = [cell for cell in _CELL.findall(tail + chunk) if cell[0]]
                    rows = max([rows, *(int(row) for _, row in found)])
                    seen = {letters, *(column.upper() for column, _ in found)}
                    letters, tail = max(seen, key=lambda c: (len(c), c)), chunk[-256:]
            columns = sum((c - 64) * 26**i for i, c in enumerate(reversed(letters)))
            check_array((rows, columns), _CELL_BYTES, "A sheet")
