"""An input, unpacked, with the clues by which its format is recognised."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from toral.files.text.encoding import decoded, with_line_feeds
from toral.recording.limits import check_expansion
from toral.runtime.extras import require
from toral.runtime.memory import check_memory

TIFF_SUFFIXES = {".tif", ".tiff"}
_IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".pgm", ".ppm", ".pbm", ".pnm"}
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_HDF5 = rb"(?s:|.{512}|.{1024}|.{2048})\x89HDF\r\n"
_BUILT_ON_HDF5 = (
    (".nwb", b"nwb_version", "nwb", "NWB"),
    (".h5ad", b"encoding-version", "h5ad", "AnnData"),
    (".loom", b"col_attrs", "loom", "Loom"),
)


class Opened(ExitStack):
    """A file, a folder or standard input. What it opens is closed when its block ends."""

    file: BinaryIO

    def __init__(self, name: str | os.PathLike[str]) -> None:
        super().__init__()
        self.path = Path(os.path.abspath(name))
        self.is_folder = name != "-" and self.path.is_dir()
        self.is_plain = name != "-" and self.path.is_file()  # whether `file` is what `path` holds
        self.suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", self.path.name.lower())).suffix
        self.start, self.size = b"", 0
        if not self.is_folder:
            self.file = sys.stdin.buffer if name == "-" else self.enter_context(open(name, "rb"))  # noqa: SIM115
        if self.is_plain:
            self._look()

    @property
    def is_packed(self) -> bool:
        return any(map(self.begins, _COMPRESSED))

    def unpack(self) -> None:
        """Read a pipe or a compressed file into memory."""
        if not (self.is_plain or self.is_folder):
            self.file = _in_memory(self.file)
            self._look()
        for signature, open_compressed in _COMPRESSED.items():
            if self.begins(signature):
                with open_compressed(self.file) as stream:
                    self.file, self.is_plain = _in_memory(stream, self.size), False
                return self._look()

    def _look(self) -> None:
        self.start, self.size = self.file.read(4096), self.file.seek(0, 2)
        self.file.seek(0)

    def begins(self, signature: bytes) -> bool:
        return re.match(signature, self.start) is not None

    @cached_property
    def text(self) -> bytes:
        """The start, as plain UTF-8, however an editor saved it."""
        return _plain_text(self.start)

    def holds(self, *names: str) -> bool:
        """Whether this is a folder with one of these files."""
        return self.is_folder and any((self.path / name).is_file() for name in names)

    @cached_property
    def members(self) -> list[str]:
        """Of a zip archive."""
        if not self.begins(rb"PK(\x03\x04|\x05\x06)"):
            return []
        with zipfile.ZipFile(self.file) as archive:
            return archive.namelist()

    @cached_property
    def hdf5(self) -> Any:
        """The root group, or None if this is not HDF5."""
        if not self.begins(_HDF5):
            return None
        try:
            import h5py
        except ImportError:
            h5py = require("h5py", *self._extra_for_hdf5())
        return self.enter_context(h5py.File(self.file, "r"))

    def _extra_for_hdf5(self) -> tuple[str, str]:
        """With no library to look inside, the name and the first bytes tell what will be needed."""
        self.file.seek(0)
        start = self.file.read(2**20)
        for suffix, mark, extra, name in _BUILT_ON_HDF5:
            if self.suffix == suffix or mark in start:
                return extra, f"Reading {name}"
        return "hdf5", "Reading HDF5"

    def on_disk(self, *, text: bool = False, suffix: str = "") -> Path:
        """For a library that takes only paths: as `text` only plain UTF-8, or only one `suffix`."""
        recode = text and self.text[:2048] != self.start.replace(b"\r\n", b"\n")[:2048]
        if self.is_plain and not recode and self.path.name.endswith(suffix):
            return self.path
        copy = self.scratch_file(suffix)
        self.file.seek(0)
        copy.write_bytes(_plain_text(self.file.read()) if recode else self.file.read())
        return copy

    def scratch_file(self, suffix: str = "") -> Path:
        """A name for a file that is deleted when the block ends."""
        return Path(self.enter_context(tempfile.TemporaryDirectory()), f"input{suffix}")


def _plain_text(content: bytes) -> bytes:
    return with_line_feeds(decoded(content, None)).encode()


def _in_memory(stream: BinaryIO, packed: int | None = None) -> BinaryIO:
    copy = io.BytesIO()
    while chunk := stream.read(2**24):
        copy.write(chunk)
        if packed is not None:
            check_expansion(packed, copy.tell())
        check_memory(copy.tell(), "The input", "Save it as a file without compression.")
    copy.seek(0)
    return copy


def image_files(folder: Path) -> list[Path]:
    return _files_in(folder, _IMAGE_SUFFIXES | TIFF_SUFFIXES)


def parquet_files(folder: Path) -> list[Path]:
    partitions = natural_order(path for path in folder.glob("*=*") if path.is_dir())
    inner = [path for partition in partitions for path in parquet_files(partition)]
    return _files_in(folder, {".parquet", ".pq"}) + inner


def _files_in(folder: Path, suffixes: set[str]) -> list[Path]:
    paths = (path for path in folder.iterdir() if not path.name.startswith("."))
    return natural_order(p for p in paths if p.suffix.lower() in suffixes and not p.is_dir())


def natural_order(paths: Iterable[Path]) -> list[Path]:
    """With img2 before img10."""

    def key(path: Path) -> tuple[list[Any], str]:
        parts = re.split(r"(\d+)", path.stem.casefold())
        return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name

    return sorted(paths, key=key)
