"""From the bytes of a text table to its lines, a chunk at a time: encoding and line ends."""

import codecs
import io
import re
from collections import deque
from typing import BinaryIO

from toral.files.data import Request
from toral.files.limits import MAX_EMPTY_LINES, MAX_LINE
from toral.runtime.memory import check_memory

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
SMALL_CHUNK = 2**16


class Lines:
    """The lines from `offset` on, which has `number` lines before it."""

    def __init__(
        self,
        file: BinaryIO,
        encoding: str,
        request: Request,
        notes: list[str],
        offset: int = 0,
        number: int = 0,
    ) -> None:
        self.file, self.encoding, self.offset, self.number = file, encoding, offset, number
        self.waiting: deque[str] = deque()  # read from the file, and not yet handed out
        self._request, self._notes, self._empty, self._assumed = request, notes, 0, False

    def peek(self, size: int) -> bytes:
        """The whole lines among the next `size` bytes, or one that is longer."""
        if size > SMALL_CHUNK:  # Finding the end first spares a copy.
            self.file.seek(self.offset + size - SMALL_CHUNK)
            if end := self.file.read(SMALL_CHUNK).rfind(b"\n") + 1:
                self.file.seek(self.offset)
                return self.file.read(size - SMALL_CHUNK + end)
        while True:
            self.file.seek(self.offset)
            chunk = self.file.read(size)
            if len(chunk) < size or size > 4 * MAX_LINE:
                return chunk
            if end := chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1:
                return chunk[:end]
            size *= 4

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> str:
        if not self.waiting:
            if not (chunk := self.peek(SMALL_CHUNK)):
                raise StopIteration
            self.offset += len(chunk)
            text = chunk.decode(self.encoding, "surrogateescape")
            self.waiting.extend(io.StringIO(text, newline=None))
        line = self.waiting.popleft()
        self.number += 1
        if len(line) > MAX_LINE:
            raise ValueError(f"Line {self.number:,} is over the limit of {MAX_LINE:,} characters.")
        self._empty += line == "\n"
        if self._empty > MAX_EMPTY_LINES:
            raise ValueError(f"There are more than {MAX_EMPTY_LINES:,} empty lines.")
        return (line if line.isascii() else self._mended(line.lstrip("\ufeff"))).rstrip("\x1a")

    def _mended(self, line: str) -> str:
        if not re.search("[\udc80-\udcff]", line):
            return line
        remedy = f"Name the file's encoding with {self._request.spell('encoding')}."
        if self._request.encoding:
            raise ValueError(f"Line {self.number:,} is not {self.encoding} text. {remedy}")
        # Digits are the same in every code page, so only names and labels can suffer.
        note = (
            f"Line {self.number:,} is not UTF-8, so Windows-1252 is assumed. "
            f"Do names or labels look wrong? {remedy}"
        )
        if not self._assumed and note not in self._notes:
            self._notes.append(note)
        self._assumed = True
        return line.translate(_WINDOWS)


def in_bytes(file: BinaryIO, request: Request) -> tuple[BinaryIO, str]:
    """The file and its encoding, or a copy in UTF-8 if its line ends are not single bytes."""
    file.seek(0)
    encoding = _encoding(file.read(4096), request)
    if b"\n0,1\n".decode(encoding, "replace") == "\n0,1\n":
        return file, encoding
    check_memory(3.0 * file.seek(0, 2), f"Text in {encoding}", "Save it as UTF-8.")
    file.seek(0)
    try:
        return io.BytesIO(file.read().decode(encoding).encode()), "utf-8"
    except UnicodeError as error:
        before = getattr(error, "object", b"")[: getattr(error, "start", 0)]
        number = before.decode(encoding, "replace").count("\n")
        raise ValueError(
            f"The file is cut short or is not {encoding} text, after line {number:,}. Name the "
            f"file's encoding with {request.spell('encoding')}."
        ) from None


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
            "This is not text, nor a format that Toral knows. Save it as CSV, Parquet, .npy, "
            "HDF5 or another of the formats in the manual."
        )
    return "utf-8"
