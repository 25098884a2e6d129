"""Check where results will go, before any long work."""

import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from toral.errors import InputError
from toral.files.atomic import is_stream
from toral.files.catalogue import recognise
from toral.files.opened import Opened, parquet_files
from toral.runtime.wording import option

Location = str | os.PathLike[str]


def check_destinations(
    outputs: Iterable[tuple[str, Location | None]], inputs: Sequence[Location]
) -> None:
    """Raise ValueError unless each output, given with its option, can be written and harms nothing.

    "-" stands for standard input or output. Files are compared by identity, so links count.
    """
    sources: set[object] = set()
    stores = []
    for source in inputs:
        if source == "-":
            sources.add(_stream_identity(sys.stdin))
        elif os.path.isdir(source) or os.path.isfile(source):
            sources.add(_identity(source))
            # What cannot be opened is the reader's to explain.
            with suppress(Exception), Opened(source) as opened:
                found = recognise(opened)
                if opened.is_folder and found.module in ("zarr", "h5ad", "parquet"):
                    stores.append(opened.path.resolve())
                    sources.update(map(_identity, parquet_files(opened.path)))
                elif hasattr(found.code, "companions"):
                    sources.update(map(_identity, found.code.companions(opened.path)))
    taken: dict[object, str] = {}
    for name, path in outputs:
        if path is None:
            continue
        shown = "Standard output" if path == "-" else option(name, os.fspath(path))
        identity = _stream_identity(sys.stdout) if path == "-" else _identity(path)
        if identity is not None and identity in sources:
            raise InputError(f"{shown} is an input, and is never overwritten. Choose another name.")
        if path != "-" and is_stream(path):
            continue
        if path != "-" and any(map(Path(os.path.realpath(path)).is_relative_to, stores)):
            raise InputError(f"{shown} is inside the input's folder. Choose another place.")
        place = identity or (path if path == "-" else os.path.normcase(os.path.realpath(path)))
        if place in taken:
            raise InputError(f"{taken[place]} and {shown} are the same file. Give each its own.")
        taken[place] = shown
        if path != "-":
            _check_writable(path, shown)


def _identity(path: Location) -> tuple[int, int] | None:
    if not os.path.isfile(path):
        return None
    status = os.stat(path)
    return status.st_dev, status.st_ino


def _stream_identity(stream: TextIO) -> tuple[int, int] | None:
    """The file that a standard stream is redirected to, if it is one."""
    with suppress(OSError, ValueError, AttributeError):
        if os.path.isfile(stream.fileno()):
            status = os.fstat(stream.fileno())
            return status.st_dev, status.st_ino
    return None


def _check_writable(path: Location, shown: str) -> None:
    target = Path(os.path.realpath(path))
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise InputError(f"{shown} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"{shown} is in a folder that does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK | os.X_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise InputError(f"{shown} is read-only, or its folder is. Choose another place.")
