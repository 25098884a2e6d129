"""Compile kernels with Numba, once per install."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered into vector instructions; infinities keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "nnan"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "_nrt": False,
}

# For arguments of kernels: a literal or a narrower integer would compile the callee once more.
int64 = cast(Callable[[Any], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile on first use, release the interpreter lock, and cache the code on disk.

    Kernels allocate nothing, so reference counting is off: it would dominate their inner loops.
    """
    try:
        # Numba caches beside the source, or under the home folder if that is read-only.
        return cast(Function, numba.jit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        folder = _private_folder()
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, folder or ""
    try:
        return cast(Function, numba.jit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = usual


def read_only(array: np.ndarray) -> np.ndarray:
    """A view for a kernel's input that may or may not be writable: Numba compiles each apart."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _private_folder() -> str | None:
    """A temporary folder that no other user can write to, since its contents get executed."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"toral-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def on_first_compilation(announce: Callable[[], None]) -> None:
    """Call `announce` once, when a kernel that is not in the cache starts to compile."""
    pending = [announce]

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            while pending:
                pending.pop()()

        def on_end(self, _: event.Event) -> None:
            pass

    event.register("numba:compile", Listener())
