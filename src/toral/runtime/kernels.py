"""Compile kernels with Numba, once per install."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered into vector instructions; infinities keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "nnan"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}

_PACKAGE = Path(__file__).parents[1]
_CACHE_BYTES = 2**22  # Numba fails if it cannot save, so a folder must have room for so much.

# For arguments of kernels: a literal or a narrower integer would compile the callee once more.
int64 = cast(Callable[[Any], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile on first use, release the interpreter lock, and cache the code on disk.

    Kernels allocate nothing, so reference counting is off: it would dominate their inner loops.
    """
    return _compiled(function, fastmath=_FAST_MATH)


def kernel_for_nan(function: Function) -> Function:
    """As `kernel`, for one that compares values which may be NaN."""
    return _compiled(function)


def _compiled(function: Function, **options: Any) -> Function:
    config: Any = numba.config
    usual, folder = config.CACHE_DIR, _cache_folder()
    config.CACHE_DIR = str(folder or usual)
    try:
        return cast(Function, numba.jit(cache=folder is not None, **_OPTIONS, **options)(function))
    finally:
        config.CACHE_DIR = usual


def kernel_sources() -> dict[Path, bytes]:
    """The files that are compiled into kernels. A test checks that no other file is."""
    sources = {path: path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py"))}
    return {path: text for path, text in sources.items() if b"@kernel" in text or b"numba" in text}


@cache
def _cache_folder() -> Path | None:
    """One for each state of the kernels' source.

    Numba notices a change only in a kernel's own file, and not in a constant or a callee that it
    takes from another. An upgrade may change just those.
    """
    name = f"kernels-{hashlib.sha256(b''.join(kernel_sources().values())).hexdigest()[:16]}"
    for parent in _cache_parents():
        with suppress(OSError):
            (folder := parent / name).mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as probe:  # Only this shows a full quota.
                probe.write(bytes(_CACHE_BYTES))
            if parent.is_relative_to(_PACKAGE):  # Other installs may share the other parents.
                for older in {*parent.glob("kernels-*")} - {folder}:
                    shutil.rmtree(older, ignore_errors=True)
            return folder
    return None


def _cache_parents() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE / "__pycache__"
    with suppress(RuntimeError):  # There may be no home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "toral")
    if (folder := _private_folder()) is not None:
        yield folder


def _private_folder() -> Path | None:
    """A temporary folder that no other user can write to, since its contents get executed."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"toral-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def read_only(array: np.ndarray) -> np.ndarray:
    """A view for a kernel's input that may or may not be writable: Numba compiles each apart."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if a kernel that is not in the cache starts to compile."""
    pending = [announce]

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            while pending:
                pending.pop()()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
