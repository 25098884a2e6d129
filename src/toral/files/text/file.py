"""A text table in a file, read whole or a range of rows at a time."""

import io
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from toral.errors import InputError
from toral.files.text.body import EMPTY_LINE, Body, record_pattern, too_many_empty_lines
from toral.files.text.dialect import split
from toral.files.text.encoding import decoded, with_line_feeds
from toral.files.text.footer import FOOTER_ROWS, count_footer
from toral.files.text.head import find_body, first_rows
from toral.files.text.layout import Layout, is_blank, is_comment
from toral.recording.limits import MAX_EMPTY_LINES, MAX_LINE
from toral.recording.request import Request
from toral.recording.tables.table import Table
from toral.runtime.memory import check_memory
from toral.runtime.threads import blocks, thread_count, thread_pool
from toral.runtime.wording import counted, listed, option, quoted
from toral.streaming.passes import ahead
from toral.streaming.rows import block_rows

# In bytes. The parser pays for each column of each chunk, so wide tables get larger ones.
CHUNK, _CHUNK_PER_COLUMN = 2**22, 2**14
_HEAD_BYTES, _HEAD_LINES, _FEWEST_HEAD_LINES = 2**19, 2000, 12
_MOST_THREADS = 4  # which bounds the text that is held at once


class Chunk(NamedTuple):
    offset: int
    size: int
    lines: range


class TextFile:
    """`head` is its first lines."""

    def __init__(self, file: BinaryIO, request: Request) -> None:
        file.seek(0)
        if b"\0" in file.read(2**12):  # In UTF-16 and UTF-32, a line end is no single byte.
            check_memory(4.0 * file.seek(0, 2), "The text", "Save it as UTF-8.")
            file.seek(0)
            file = io.BytesIO(decoded(file.read(), request.encoding).encode())
            request = replace(request, encoding=None)
        self.file, self._request, self._size = file, request, file.seek(0, 2)
        self._head = self._first_lines()
        text = with_line_feeds(decoded(b"".join(self._head), request.encoding))
        self.head = text.removesuffix("\n").split("\n")

    def _first_lines(self) -> list[bytes]:
        size, lines = _HEAD_BYTES, list[bytes]()
        while len(lines) < _FEWEST_HEAD_LINES and size < 8 * MAX_LINE:
            self.file.seek(0)
            lines, size = self.file.read(size).splitlines(keepends=True), 4 * size
            for number in [n for n, line in enumerate(lines, 1) if len(line) > MAX_LINE][:1]:
                raise _too_long(number)
            if self.file.tell() == self._size:
                return lines[:_HEAD_LINES]
            lines.pop()
        return lines[:_HEAD_LINES]

    def all_lines(self) -> list[str]:
        check_memory(4.0 * self._size, "The text", "Save it as .npy.")
        self.file.seek(0)
        return with_line_feeds(decoded(self.file.read(), self._request.encoding)).split("\n")

    def whole(self, notes: list[str], layout: Layout | None = None) -> Table:
        """A format with a header of its own gives the `layout`."""
        parts, n_rows = [], 0
        for _, part in self._parsed(self._body(notes, layout), notes):
            parts.append(part)
            n_rows += len(part)
            # Joining the parts, and then picking the features, takes two more copies.
            size = 16.0 * n_rows * len(part.columns)
            check_memory(size, f"A table of over {n_rows:,} rows", "Split it, or stream it.")
        return Table.joined(parts)

    def indexed(self, path: Path, notes: list[str]) -> "IndexedText":
        """One pass checks every line, counts the rows, and notes where they are."""
        body = self._body(notes, None)
        chunks, counts = zip(
            *((c, len(part)) for c, part in self._parsed(body, notes)), strict=True
        )
        return IndexedText(path, body, chunks, np.cumsum([0, *counts]))

    def _body(self, notes: list[str], layout: Layout | None) -> Body:
        rows, delimiter = first_rows(self.head, self._request)
        body, self._first_cells = find_body(rows, delimiter, self._request, notes, layout)
        head = b"".join(self._head)
        if self._request.encoding is None and head != head.decode(errors="ignore").encode():
            notes.append(
                "The text is not UTF-8, so Windows-1252 is assumed. If names or labels look wrong, "
                f"name the file's encoding with {option('encoding=...')}."
            )
        return body

    def _parsed(self, body: Body, notes: list[str]) -> Iterator[tuple[Chunk, Table]]:
        """The chunks that hold rows. Several are parsed at once."""
        start = sum(map(len, self._head[: body.layout.first_line - 1]))
        stop, skipped, found = self._end_of_data(body, start, notes), Counter[str](), False

        def parse(chunk: Chunk, content: bytes) -> tuple[Chunk, Table, Counter[str]]:
            return chunk, body.parse(content, chunk.lines, own := Counter[str]()), own

        count = min(thread_count(None), _MOST_THREADS)
        with thread_pool(count) as pool:
            jobs = (pool.submit(parse, *pair) for pair in self._chunks(body, start, stop))
            for job in ahead(jobs, count):
                chunk, part, own = job.result()
                skipped += own
                if skipped[EMPTY_LINE] > MAX_EMPTY_LINES:
                    raise too_many_empty_lines()
                if len(part):
                    found = True
                    yield chunk, part
        if not found:
            raise InputError("There is a header but no row of data below it.")
        for kind, count in sorted(skipped.items()):
            is_lost = kind == EMPTY_LINE and body.layout.width == 1
            remedy = " Write NaN in those that stand for missing values." * is_lost
            notes += [f"Skipped {counted(count, kind)} among the rows.{remedy}"] * (
                kind != "comment"
            )

    def _chunks(self, body: Body, offset: int, stop: int) -> Iterator[tuple[Chunk, bytes]]:
        """Whole rows, and their bytes."""
        usual = min(max(CHUNK, _CHUNK_PER_COLUMN * body.layout.width), MAX_LINE)
        line, size = body.layout.first_line, usual
        while offset < stop:
            self.file.seek(offset + size)  # A read that ends with a line need not be cut.
            end = min(offset + size + len(self.file.readline(2**16)), stop)
            self.file.seek(offset)
            content = self.file.read(end - offset)
            if end < stop and not (content := _whole_rows(content, body.delimiter)):
                if size > MAX_LINE:
                    raise _too_long(line)
                size = min(4 * size, MAX_LINE + 2)
                continue
            lines = range(line, line + _count_lines(content))
            yield Chunk(offset, len(content), lines), content
            offset, line, size = offset + len(content), lines.stop, usual

    def _end_of_data(self, body: Body, start: int, notes: list[str]) -> int:
        """The offset after the last row, from which there is only a footer."""
        stop, blank = self._size, f' \t\r\n\0\x1a"{body.delimiter}'.encode()
        size = 2**16
        while True:
            self.file.seek(first := max(stop - size, start))
            tail = self.file.read(max(stop - first, 0))
            lines = tail[: len(tail.rstrip(blank))].splitlines(keepends=True)
            if len(lines) > FOOTER_ROWS or first == start or size > MAX_LINE:
                break
            if not lines and tail.count(b"\n") > MAX_EMPTY_LINES:
                raise too_many_empty_lines()
            size *= 4
        last = tail.splitlines(keepends=True)[: len(lines)]
        stop, last = first + sum(map(len, last)), last[first > start :][-FOOTER_ROWS:]
        rows = [self._cells_in(line, body) for line in last]
        totals = not self._request.transpose
        count = count_footer(rows, self._first_cells, body.layout, body.decimal, totals=totals)
        footer = rows[len(rows) - count :]
        if shown := [
            quoted(" ".join(r).strip()) for r in footer if not (is_blank(r) or is_comment(r))
        ]:
            notes.append(f"Below the data, these totals or remarks are skipped: {listed(shown)}.")
        return stop - sum(map(len, last[len(last) - count :]))

    def _cells_in(self, line: bytes, body: Body) -> list[str]:
        """Of a line that may end a quotation, and is then no footer."""
        text = with_line_feeds(decoded(line, body.encoding)).rstrip("\n")
        with suppress(InputError):
            if text.count('"') % 2 == 0:
                return next(split([text], body.delimiter), (0, []))[1]
        return ["0"]


@dataclass(frozen=True)
class IndexedText:
    path: Path
    body: Body
    chunks: tuple[Chunk, ...]
    edges: np.ndarray  # each chunk's first row, and then the number of rows

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.edges[-1]), self.body.layout.width

    def blocks(self) -> list[slice]:
        """Of whole chunks."""
        size = block_rows(self.shape[1])
        starts = self.edges[np.flatnonzero(np.diff(self.edges[:-1] // size, prepend=-1))].tolist()
        return [slice(*ends) for ends in zip(starts, [*starts[1:], self.shape[0]], strict=True)]

    def expansion(self) -> tuple[int, int]:
        return 1, 1

    def read(self, rows: slice) -> Table:
        first, last = np.searchsorted(self.edges, [rows.start, rows.stop - 1], "right") - 1
        parts = []
        with self.path.open("rb") as file:
            for chunk in self.chunks[first : last + 1]:
                file.seek(chunk.offset)
                parts.append(self.body.parse(file.read(chunk.size), chunk.lines, Counter()))
        before = self.edges[first]
        return Table.joined(parts).take(slice(rows.start - before, rows.stop - before))


def _whole_rows(content: bytes, delimiter: str) -> bytes:
    """Up to the last line end that is not inside quotation marks."""
    content = content[: content.rfind(b"\n") + 1 or content.rfind(b"\r", 0, -1) + 1]
    if b'"' not in content or content.count(b'"') % 2 == 0:
        return content
    # With a character for each byte.
    text = content.decode("latin-1").replace("\r\n", " \n").replace("\r", "\n")
    pattern, end = record_pattern(delimiter), 0
    while found := pattern.match(text, end):
        end = found.end()
    return content[:end]


def _count_lines(content: bytes) -> int:
    codes = np.frombuffer(content, np.uint8)
    pieces = blocks(len(codes), 2**18)  # that stay in the processor's cache
    count = sum(int(np.count_nonzero(codes[piece] == ord("\n"))) for piece in pieces)
    count += content[-1:] not in b"\r\n"
    if b"\r" in content:
        following = np.flatnonzero(codes == ord("\r")) + 1
        count += int(np.count_nonzero(codes.take(following, mode="clip") != ord("\n")))
    return count


def _too_long(line: int) -> InputError:
    return InputError(
        f"Line {line:,} is over the limit of {MAX_LINE:,} characters, or opens a quotation mark "
        "that is never closed."
    )
