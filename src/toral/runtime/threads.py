"""Threads whose number never changes a result.

Work is cut into pieces that do not depend on the thread count, and BLAS runs single-threaded
inside each piece. Numba's own thread pool is not used: it is unsafe under fork and nesting.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from numbers import Integral
from typing import TypeVar

import joblib
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

from toral.runtime.wording import option

Item = TypeVar("Item")
Result = TypeVar("Result")

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
_abandoned: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())
_controller = cache(ThreadpoolController)
_cores = cache(joblib.cpu_count)


class _SerialBlas:
    """BLAS's thread count is global: the first fit to start lowers it, the last restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._restore = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._restore.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._restore.close()


_serial_blas = _SerialBlas()


def thread_count(n_jobs: int | None) -> int:
    """None is every core, or OMP_NUM_THREADS (which joblib sets in its workers); -1 is all."""
    if n_jobs is None:
        limit = os.environ.get("OMP_NUM_THREADS", "")
        return min(int(limit), _cores()) if limit.isdigit() and int(limit) else _cores()
    if not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0:
        raise ValueError(
            f"{option('n_jobs')} is {n_jobs!r}. Use a number of threads, or -1 for every core."
        )
    return int(n_jobs if n_jobs > 0 else max(_cores() + 1 + n_jobs, 1))


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Let `parallel_map` use up to `n_jobs` threads inside the block."""
    count = thread_count(n_jobs)
    left = threading.Event()
    pool = thread_pool(count, left) if count > 1 else None
    token = _pool.set(pool)
    try:
        with _serial_blas:
            yield
    finally:
        _pool.reset(token)
        left.set()
        if pool is not None:
            pool.shutdown(cancel_futures=True)


def thread_pool(count: int, *abandoned: threading.Event) -> ThreadPoolExecutor:
    """Workers that word and gather their messages as the calling thread does."""
    context = copy_context()

    def start() -> None:
        for variable, value in context.items():
            variable.set(value)
        _pool.set(None)
        _abandoned.set((*_abandoned.get(), *abandoned))

    return ThreadPoolExecutor(count, "toral", start)


def stop_if_abandoned() -> None:
    """End a worker's task once Ctrl-C or an error has left its `threads` block."""
    if any(flag.is_set() for flag in _abandoned.get()):
        raise CancelledError


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `function` to each item. Nested calls, and calls outside `threads`, run serially."""
    pool, pieces = _pool.get(), list(items)
    if pool is not None and len(pieces) > 1:
        return list(pool.map(function, pieces))
    results = []
    for piece in pieces:
        stop_if_abandoned()
        results.append(function(piece))
    return results


def blocks(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover range(count)."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
