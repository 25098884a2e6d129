"""Files that appear complete or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_partial_files: set[Path] = set()


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a device or a pipe, which can be written to but not replaced."""
    if os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty file to fill, which takes the place of `path` when the block ends well.

    After any exception, Ctrl-C included, `path` is as it was. The file's name ends in ".partial",
    so open it yourself for a library that goes by the suffix. Symbolic links are followed.
    """
    if is_stream(path):
        yield Path(path)
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.partial")
    try:
        _partial_files.add(partial)
        partial.touch(exist_ok=False)
        if target.is_file():
            shutil.copymode(target, partial)
        yield partial
        with naming(partial), partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        if error.errno and error.filename in (partial, str(partial)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        if os.path.lexists(partial):
            partial.unlink()
        _partial_files.discard(partial)


@contextmanager
def naming(path: str | os.PathLike[str], detail: str = "") -> Iterator[None]:
    """Round the writing of one file, since a failed write does not say which it was."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename is None:
            raise OSError(error.errno, f"{error.strerror}{detail}", os.fspath(path)) from error
        raise


def discard_partial_files() -> None:
    """Remove what is being written, for a process that must end without unwinding."""
    for partial in list(_partial_files):
        with suppress(OSError):
            partial.unlink()
