"""Where a table's header and data are, judged from its first rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from toral.errors import InputError
from toral.recording.cells import is_missing, is_number, is_text, trim
from toral.recording.column_names import is_date, names_a_role, names_an_id, role_by_name
from toral.recording.request import Request
from toral.runtime.wording import listed, option, quoted

Row = tuple[int, list[str]]  # The line's number, and its cells.

COMMENT_MARKS = ("#", "%", "//", "@", "```")
_PROBED_COLUMNS = 64
_UNIT = re.compile(r"[(\[].*[)\]]|.*[/°%].*|-|[kmµun]?(s|m|V|A|g|Hz|Pa)|K|deg|rad|units?|a\.u\.")


@dataclass(frozen=True)
class Layout:
    header: list[str] | None  # as it was written
    names: list[str] | None
    width: int
    n_cells: int  # in a row, which may end in delimiters
    first_line: int
    starts_with_label: bool
    units: tuple[str, ...] = ()  # the row between the header and the data, if there is one


def is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith(COMMENT_MARKS) and not is_missing(cells[0])


def is_blank(cells: list[str]) -> bool:
    return not any(map(trim, cells))


def _filled_width(cells: list[str]) -> int:
    return next((i + 1 for i in reversed(range(len(cells))) if trim(cells[i])), 0)


class _Pattern:
    """What the rows of data look like, in the later part of a sample."""

    def __init__(self, rows: list[Row]) -> None:
        plain = [cells for _, cells in rows if not is_comment(cells)]
        plain = [cells for cells in plain if any(map(is_number, reversed(cells)))]
        later = plain or [cells for _, cells in rows]
        later = later[len(later) // 2 :]
        self.cells = Counter(map(len, later)).most_common(1)[0][0]
        self.rows = [cells for cells in later if len(cells) == self.cells][-50:]
        self.width = max(map(_filled_width, self.rows))
        probed = range(min(self.width, _PROBED_COLUMNS))
        self.numeric = [j for j in probed if self._mostly(is_number, j)]
        self.dates = [j for j in probed if j not in self.numeric and self._mostly(is_date, j)]
        self.starts_with_label = self._mostly(is_text, 0) and 0 not in self.dates

    def _mostly(self, test: Callable[[str], bool], column: int) -> bool:
        cells = [row[column] for row in self.rows if not is_missing(row[column])]
        return 2 * sum(map(test, cells)) > len(cells)

    def fits(self, cells: list[str]) -> bool:
        return (
            len(cells) >= self.width
            and not any(is_text(cells[j]) for j in self.numeric)
            and all(is_date(cells[j]) or is_missing(cells[j]) for j in self.dates)
        )

    def is_complete(self, cells: list[str]) -> bool:
        return self.fits(cells) and all(is_number(cells[j]) for j in self.numeric)

    def is_heading(self, cells: list[str]) -> bool:
        """Whether a row has words, and nothing that belongs to data, where data has numbers."""
        numeric = [cells[j] for j in self.numeric if j < len(cells)]
        return (
            not self.fits(cells)
            and not any(map(is_number, numeric))
            and not any(is_date(cells[j]) for j in self.dates if j < len(cells))
            and any(map(is_text, cells))
        )

    def has_row_names(self) -> bool:
        first = [trim(cells[0]) for cells in self.rows]
        return len(set(first)) == len(first) and all(c.isdigit() or is_text(c) for c in first)

    def is_fractional(self) -> bool:
        cells = [row[j] for row in self.rows for j in self.numeric]
        return 2 * sum(not trim(cell).lstrip("-").isdigit() for cell in cells) > len(cells)


def find_layout(sample: list[Row], request: Request, notes: list[str]) -> Layout:
    rows = [row for row in sample if not is_blank(row[1])]
    if not rows:
        raise InputError("The file is empty.")
    pattern = _Pattern(rows)
    if request.header is None:
        header, first = _find_header(rows, pattern, request, notes)
    elif request.header is False:
        titles = _count_titles(rows, pattern)
        header, first = None, rows[titles - 1][0] + 1 if titles else 1
    else:
        header, first = _given_header(rows, pattern, request)
    skipped = [
        str(line)
        for line, cells in rows
        if line < first and (header is None or line != header[0]) and not is_comment(cells)
    ]
    if skipped:
        taken = f"Line {header[0]} is the header" if header else "There is no header"
        notes.append(
            f"{taken}, and above the data these lines are skipped: {listed(skipped)}. "
            f"To name the header's line, use {option('header=...')}."
        )
    if skipped and header is None:  # Empty rows below a title belong to it.
        first = next((line for line, _ in rows if line >= first), first)
    names = _names(header, pattern) if header else None
    width = len(names) if names else pattern.width or pattern.cells
    shape = width, max(pattern.cells, width)
    if header is None:
        return Layout(None, None, *shape, first, pattern.starts_with_label)
    units = next((tuple(cells) for line, cells in rows if header[0] < line < first), ())
    return Layout(header[1], names, *shape, first, pattern.starts_with_label, units)


def _count_titles(rows: list[Row], pattern: _Pattern) -> int:
    """How many rows at the top are comments, or words that do not span the table."""
    for index, (_, cells) in enumerate(rows):
        remark = is_comment(cells) and not (pattern.starts_with_label and pattern.fits(cells))
        narrow = _filled_width(cells) != pattern.width and not pattern.fits(cells)
        if not (remark or (narrow and is_text(cells[0]) and not is_date(cells[0]))):
            return index
    return len(rows)


def _given_header(rows: list[Row], pattern: _Pattern, request: Request) -> tuple[Row, int]:
    if request.header is True:
        found = [row for row in rows if not is_comment(row[1])]
    else:
        found = [row for row in rows if row[0] == request.header]
    if not found:
        raise InputError(
            f"Line {request.header} is empty or too far down to be the header. Lines count from 1."
        )
    line, cells = found[0]
    first = line + 1
    for below, units in rows:
        if line < below <= line + 2 and below == first and pattern.is_heading(units):
            first += 1
    return (line, _uncommented(cells, pattern.width)), first


def _find_header(
    rows: list[Row], pattern: _Pattern, request: Request, notes: list[str]
) -> tuple[Row | None, int]:
    """The header, if there is one, and the line at which data may start."""
    if not pattern.numeric:
        return (rows[0], rows[0][0] + 1) if any(map(is_text, rows[0][1])) else (None, 1)
    plain = [row for row in rows if not is_comment(row[1])] or rows
    complete = next((line for line, cells in plain if pattern.is_complete(cells)), None)
    fitting = next((line for line, cells in plain if pattern.fits(cells)), plain[-1][0])
    # Details such as "Rate,100,,," fit, but stand above a full header.
    above = [
        (line, cells)
        for line, cells in plain
        if line < (complete or fitting)
        and pattern.is_heading(cells)
        and (line < fitting or all(map(is_text, cells[1 : pattern.width])))
    ]
    spanning = [
        (line, cells)
        for line, cells in above
        if _filled_width(cells) <= pattern.cells
        and (_filled_width(cells) >= pattern.width or sum(map(is_text, cells)) > 1)
    ]
    if spanning:
        # Of group names, column names and units, the names are the most varied.
        return max(spanning, key=lambda row: _merit(row, pattern)), above[-1][0] + 1
    titles = _count_titles(rows, pattern)
    if titles == len(rows):
        raise InputError("There is no row of numbers, only comments or a title.")
    line, cells = rows[titles]
    if _is_header_of_numbers(rows[titles], pattern):
        notes.append(
            f"Line {line} has numbers but is taken as the header. "
            f"If it is data, use {option('header', False)}."
        )
        return rows[titles], line + 1
    if not titles:
        return None, 1
    line, cells = rows[titles - 1]
    if header := _commented_header(rows[:titles], pattern):
        return header, line + 1
    if not is_comment(cells) and len(cells) == pattern.width - 1 and pattern.has_row_names():
        return (line, cells), line + 1
    return None, line + 1


def _commented_header(titles: list[Row], pattern: _Pattern) -> Row | None:
    """Names in a comment: just above the data or its units, as NumPy writes, or PLUMED's FIELDS."""
    found = []
    for line, cells in titles:
        if cells[:2] == ["#!", "FIELDS"] and len(cells) == pattern.width + 2:
            return line, cells[2:]
        names = _uncommented(cells, pattern.width)
        # Grace's @ lines are commands.
        is_names = is_comment(cells) and cells[0][0] != "@" and len(names) == pattern.width
        if is_names and all(map(is_text, names[1:] if names[0] == "" else names)):
            found.append((line, names))
        else:
            found.clear()
    if len(found) > 1 and any(map(_UNIT.fullmatch, found[-1][1])):
        return max(found[-2:], key=lambda row: _merit(row, pattern))
    return found[-1] if found else None


def _merit(row: Row, pattern: _Pattern) -> tuple[bool, int, int, int]:
    line, cells = row
    names = {trim(cell) for cell in cells} - {""}
    units = sum(bool(_UNIT.fullmatch(name)) for name in names)
    roles = sum(names_an_id(name) or bool(role_by_name(name, first=False)) for name in names)
    return len(cells) >= pattern.width, len(names) - units, roles, line


def _is_header_of_numbers(row: Row, pattern: _Pattern) -> bool:
    """Wavelengths after a word, or the 0, 1, 2, ... that pandas gives to nameless columns."""
    line, cells = row[0], [trim(cell) for cell in row[1][: pattern.width]]
    if len(pattern.rows) == 1 and pattern.rows[0] is row[1]:
        return False
    if not pattern.fits(cells):
        words = [cell for cell in cells if is_text(cell)]
        # After a leading number, a fraction shows a row of data with a spoilt cell.
        suspects = cells if is_number(cells[0]) else words
        return len(cells) == pattern.width and not any(re.search(r"\d[.,]\d", c) for c in suspects)
    counts = [str(j) for j in range(len(cells) + 1)]
    if not cells[0]:
        return cells[1:] == counts[:-2] or pattern.has_row_names()
    if is_text(cells[0]):
        return names_a_role(cells[0]) and all(cells[0] != other[0] for other in pattern.rows)
    if cells != counts[:-1] and (cells != counts[1:] or len(cells) < 4):
        return False
    if (len(cells) > 2) == pattern.is_fractional():
        return len(cells) > 2
    raise InputError(
        f"Line {line}, {quoted(','.join(cells))}, may be column numbers or data. "
        f"Use {option('header', line)} or {option('header', False)}."
    )


def _uncommented(cells: list[str], width: int) -> list[str]:
    if not is_comment(cells):
        return cells
    first = cells[0].lstrip("#%/@ ")
    # A lone # can also head a column of row numbers.
    return [first, *cells[1:]] if first or len(cells) == width else cells[1:]


def _names(header: Row, pattern: _Pattern) -> list[str]:
    line, cells = header
    names = [unicodedata.normalize("NFC", trim(cell)) for cell in cells]
    names = names[: max(_filled_width(cells), pattern.width)]
    if len(names) == pattern.width - 1 and pattern.has_row_names():
        return ["", *names]  # R gives its row names no heading.
    if not pattern.width <= len(names) <= pattern.cells:
        raise InputError(
            f"The header on line {line} has {len(names)} names, but the rows have "
            f"{pattern.width} cells. Mend it, or use {option('header=...')}, "
            f"{option('header', False)} or {option('delimiter=...')}."
        )
    return names
