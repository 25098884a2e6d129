"""Separate jobs on worker processes. Many small fits would hold up each other's threads."""

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, contextmanager
from multiprocessing import resource_tracker
from typing import Any

from joblib import Parallel, delayed

DIED = "The process that fitted it died, as happens when memory runs out."


def on_processes(
    function: Callable[[Any], Any], items: Sequence[Any], count: int
) -> Iterator[tuple[int, Any]]:
    """Each item's position and result, as they come; or an error, if it kills its worker."""
    pending = dict(enumerate(items))
    while pending:
        try:
            for position, result in _unordered(function, dict(pending), count):
                del pending[position]
                yield position, result
        except BrokenExecutor:  # It was one of those that had been handed out. Each runs alone.
            for position in list(pending)[: 2 * count]:
                try:
                    yield from _unordered(function, {position: pending.pop(position)}, count)
                except BrokenExecutor:
                    yield position, ChildProcessError(DIED)


def _unordered(
    function: Callable[[Any], Any], items: dict[int, Any], count: int
) -> Iterator[tuple[int, Any]]:
    pool = Parallel(count, "loky", "generator_unordered", batch_size=1, max_nbytes=None)
    with sigint_blocked():
        results = pool(delayed(_numbered)(function, *item) for item in items.items())
    with closing(results):
        yield from results


def _numbered(function: Callable[[Any], Any], position: int, item: Any) -> tuple[int, Any]:
    return position, function(item)


@contextmanager
def sigint_blocked() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal, and each worker would print a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Started later, the tracker would undo the mask. It need not remark on what it tidies up.
    filters = os.environ.get("PYTHONWARNINGS", "")
    os.environ["PYTHONWARNINGS"] = f"{filters},ignore:resource_tracker".lstrip(",")
    resource_tracker.ensure_running()
    os.environ["PYTHONWARNINGS"] = filters
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
