"""Which rows below the header are data, and which are comments, spacers or a footer."""

import re
from collections import deque
from collections.abc import Iterator

from toral.files.data import Request
from toral.files.tables.cells import is_number, is_text, trim
from toral.files.tables.layout import Layout, Row, is_blank, is_comment
from toral.files.tables.runs import Run
from toral.recording.column_roles import is_date
from toral.runtime.wording import counted, listed

FOOTER_ROWS = 32
_STATISTIC = re.compile(
    r"((grand )?totals?|sum|mean|average|avg|median|sd|sem|std?[. ]*(dev)?|min|max|count)\W*",
    re.IGNORECASE,
)


def data_rows(
    rows: Iterator[Row | Run], layout: Layout, request: Request, notes: list[str]
) -> Iterator[Row | Run]:
    """The rows of data, each of the table's width."""
    width, started = layout.width, False
    empty_lines, pending, headers = 0, 0, 0
    separators: list[int] = []
    below = (row for row in rows if isinstance(row, Run) or row[0] >= layout.first_line)
    for row in _without_footer(below, layout, request, notes):
        if not isinstance(row, Run) and not (row[1] and row[1][0][:1].isdigit()):
            line, cells = row
            if is_blank(cells):
                # Bare separators are how a row of missing values is written.
                if len(cells) >= width and (width > 1 or cells == [""]):
                    separators.append(line)
                else:
                    pending += started
                continue
            if is_comment(cells) and not (
                layout.starts_with_label and len(cells) >= width and any(map(is_number, cells))
            ):
                continue
            if cells == layout.header and any(map(is_text, cells)):
                headers += 1
                continue
        if not isinstance(row, Run) and len(row[1]) != width:
            row = row[0], _trimmed(*row, width)
        if separators:
            yield from ((number, [""] * width) for number in separators)
            separators = []
        yield row
        empty_lines, pending, started = empty_lines + pending, 0, True
    if empty_lines:
        remedy = " Write NaN in those that stand for missing values." * (width == 1)
        notes.append(f"Skipped {counted(empty_lines, 'empty line')} between the rows.{remedy}")
    if separators:
        notes.append(f"Skipped {counted(len(separators), 'empty row')} below the data.")
    if headers:
        notes.append(f"Skipped {counted(headers, 'repeat')} of the header, as in joined files.")


def _trimmed(line: int, cells: list[str], width: int) -> list[str]:
    """A row without the empty cells or the comment at its end."""
    if len(cells) < width or not (is_blank(cells[width:]) or cells[width].startswith("#")):
        raise ValueError(
            f"Line {line:,} has {counted(len(cells), 'cell')}, but the table has "
            f"{counted(width, 'column')}. Mend that line, or start it with # to skip it."
        )
    return cells[:width]


def _without_footer(
    rows: Iterator[Row | Run], layout: Layout, request: Request, notes: list[str]
) -> Iterator[Row | Run]:
    last: deque[Row] = deque()
    for row in rows:
        if isinstance(row, Run):  # It never holds the last lines.
            yield from last
            yield row
            last.clear()
            continue
        last.append(row)
        if len(last) > FOOTER_ROWS:
            yield last.popleft()
    footer: list[int] = []
    for line, cells in reversed(last):
        if _is_remark(cells, layout) or (_is_statistic(cells) and not request.transpose):
            footer.insert(0, line)
        elif not (is_blank(cells) or is_comment(cells)):
            break
    else:
        footer = []
    # Where such words label the data too, they prove nothing.
    if any(_is_statistic(cells) for line, cells in last if line not in footer):
        footer = []
    if footer:
        lines = listed([str(line) for line in footer])
        notes.append(f"Below the data, these lines are totals or remarks, and skipped: {lines}.")
    yield from (row for row in last if row[0] not in footer)


def _is_statistic(cells: list[str]) -> bool:
    return any(_STATISTIC.fullmatch(trim(cell)) for cell in cells[:8])


def _is_remark(cells: list[str], layout: Layout) -> bool:
    """Words that cannot be a row's time or label."""
    first = trim(cells[0]) if cells else ""
    if not first[:1].isalpha() or not is_text(first) or is_date(first):
        return False
    if layout.starts_with_label:
        return len(cells) < layout.width and " " in first and is_blank(cells[1:])
    return layout.width > 1 and not any(map(is_number, cells))
