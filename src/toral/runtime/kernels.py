"""Compile kernels with Numba, once per install."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.runtime import rtsys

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
    compiled: Any = numba.jit(**_OPTIONS)(function)
    config: Any = numba.config
    try:
        # Numba caches beside the source, or under the home folder if that is read-only.
        compiled._cache = _Cache(function)
    except RuntimeError:
        if (folder := _private_folder()) is not None:
            usual, config.CACHE_DIR = config.CACHE_DIR, folder
            with suppress(RuntimeError):
                compiled._cache = _Cache(function)
            config.CACHE_DIR = usual
    return cast(Function, compiled)


class _Cache(FunctionCache):
    """A full disk or a spoilt cache costs a compilation, and never the fit."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba notices a change only in the kernel's own file, and an upgrade may leave that alone.
        return super()._index_key(sig, codegen), _dependencies(self._py_func)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError, EOFError, UnpicklingError):
            # Numba's own method first loads all that it would need to compile, which takes long.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, UnpicklingError):
            # The index is written first, and could now name the code of an older version.
            with suppress(OSError):
                os.remove(self._cache_file._index_path)


def _dependencies(function: Any) -> str:
    """A digest of all that is compiled into a kernel: its constants, and its callees' source."""
    functions, parts = [function], []
    for caller in functions:
        parts.append(_source_digest(caller.__code__.co_filename))
        for name in caller.__code__.co_names:
            value = caller.__globals__.get(name)
            if isinstance(value, Dispatcher | _Intrinsic):
                callee = value.py_func if isinstance(value, Dispatcher) else value._defn
                if callee not in functions:
                    functions.append(callee)
            elif isinstance(value, int | float | tuple | np.ndarray):
                parts.append(repr(value.tolist() if isinstance(value, np.ndarray) else value))
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


@cache
def _source_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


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
