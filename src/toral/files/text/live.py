"""A text table whose lines are still arriving. Each is read as it would be in a file."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from io import BufferedIOBase
from typing import Any, TypeVar

import numpy as np

from toral.errors import InputError
from toral.files.text.body import Body
from toral.files.text.encoding import decoded, with_line_feeds
from toral.files.text.head import find_body, first_rows
from toral.files.text.layout import is_blank, is_comment
from toral.recording.cells import is_number, is_text
from toral.recording.limits import MAX_LINE
from toral.recording.missing import USUAL_CODES, GapCodes, without_codes
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.recording.tables.roles import find_roles
from toral.recording.tables.table import Table

Result = TypeVar("Result")

_READ_BYTES = 2**16
_MAX_HEAD_LINES = 200  # above the first row
_RECENT_ROWS = 1024  # by which a code such as -999 is judged


def live_blocks(stream: BufferedIOBase, request: Request, notes: list[str]) -> Iterator[Recording]:
    """The rows that have arrived, as soon as they have. The first settles the columns' roles."""
    roles, recent = None, np.zeros((0, request.fitted_width or 0))
    for table in _tables(_arrivals(stream, request), request, notes):
        roles = roles or find_roles(table, request, notes)
        for block in _up_to_any_fault(roles.recording, table):
            values = block.read()
            recent = np.r_[recent.reshape(-1, block.n_features)[-_RECENT_ROWS:], values]
            if request.missing_value is not None or np.isin(values, USUAL_CODES).any():
                codes = GapCodes.of(Recording.of(recent), request)
                block = without_codes(block, request, notes, codes)
            yield block


def _tables(arrivals: Iterator[list[str]], request: Request, notes: list[str]) -> Iterator[Table]:
    body, waiting, first_line = None, list[str](), 1
    for lines in arrivals:
        waiting += lines
        if body is None:
            if (body := _body_of(waiting, request, notes)) is None:
                continue
            first_line = body.layout.first_line
            del waiting[: first_line - 1]
        if body.layout.width == 1:  # A sender that waits for each answer would wait for ever.
            waiting = [line if line.strip() else '""' for line in waiting]
        numbered, first_line = list(enumerate(waiting, first_line)), first_line + len(waiting)
        waiting = []
        yield from filter(len, _up_to_any_fault(partial(_parsed, body), numbered))


def _parsed(body: Body, numbered: list[tuple[int, str]]) -> Table:
    content = "".join(f"{line}\n" for _, line in numbered).encode()
    return body.parse(content, range(numbered[0][0], numbered[-1][0] + 1), Counter())


def _up_to_any_fault(read: Callable[[Any], Result], rows: Any) -> Iterator[Result]:
    """All the rows at once; or else one by one, so that those before a bad one are answered."""
    try:
        found = read(rows)
    except InputError:
        for k in range(len(rows)):
            yield read(rows.take(slice(k, k + 1)) if isinstance(rows, Table) else rows[k : k + 1])
    else:
        yield found


def _body_of(lines: list[str], request: Request, notes: list[str]) -> Body | None:
    """None until there is a line with a number, or with gaps alone, below any title and header."""
    for count in range(1, min(len(lines), _MAX_HEAD_LINES) + 1):
        rows, delimiter = first_rows(lines[:count], request)
        line, cells = rows[-1] if rows else (0, [])
        if (
            line <= (request.header or 0)
            or is_comment(cells)
            or (len(cells) < 2 and is_blank(cells))
        ):
            continue
        if any(map(is_number, cells)) or not any(map(is_text, cells)):
            return replace(find_body(rows, delimiter, request, notes)[0], encoding=None)
    if len(lines) > _MAX_HEAD_LINES:
        raise InputError(f"None of the first {_MAX_HEAD_LINES} lines is a row of numbers.")
    return None


def _arrivals(stream: BufferedIOBase, request: Request) -> Iterator[list[str]]:
    """The whole lines of each read, which waits only if there is nothing to give."""
    rest, after_return = b"", False
    while content := stream.read1(_READ_BYTES):
        rest += content.removeprefix(b"\n") if after_return else content
        after_return, end = content.endswith(b"\r"), max(map(rest.rfind, b"\r\n")) + 1
        if end:
            yield with_line_feeds(decoded(rest[:end], request.encoding)).split("\n")[:-1]
        if len(rest := rest[end:]) > MAX_LINE:
            raise InputError(f"A line is over the limit of {MAX_LINE:,} characters.")
    if rest:
        yield [with_line_feeds(decoded(rest, request.encoding))]
