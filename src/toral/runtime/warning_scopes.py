"""Redirect, ignore or catch the warnings of one thread, and leave those of the others alone.

Python's `warnings.catch_warnings` swaps the filters of the whole process. While one thread is
inside it, the others' warnings are lost too, and two that overlap can leave the filters swapped.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Listener = Callable[[str, type[Warning]], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_showwarning_lock = threading.RLock()


class _PerThread(type):
    """The metaclass of a warning category whose subclasses are thread-local.

    Python matches a warning to a filter with `issubclass`. So a filter on such a category applies
    to the `categories` that the calling thread has set, and can stay installed for all threads.
    """

    categories: ContextVar[tuple[type[Warning], ...]]

    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, cls.categories.get(()))


class IgnoredInThisThread(Warning, metaclass=_PerThread):
    categories: ContextVar[tuple[type[Warning], ...]] = ContextVar("ignored")


class CaughtInThisThread(Warning, metaclass=_PerThread):
    categories: ContextVar[tuple[type[Warning], ...]] = ContextVar("caught")


def issue_warning(message: str, category: type[Warning], stacklevel: int) -> None:
    """As `warnings.warn`, unless this thread ignores or redirects the warning."""
    if issubclass(category, IgnoredInThisThread):
        return
    if (listener := _listener.get()) is not None:
        listener(message, category)
    else:
        warnings.warn(message, category, stacklevel=stacklevel + 1)


@contextmanager
def redirecting_warnings(listener: Listener | None) -> Iterator[None]:
    """Hand this thread's warnings from Toral to `listener`, or with None, to Python."""
    with _setting(_listener, listener):
        yield


@contextmanager
def ignoring_warnings(category: type[Warning] = Warning) -> Iterator[None]:
    """Drop this thread's warnings of a category, from Toral or from any library."""
    warnings.simplefilter("ignore", IgnoredInThisThread)
    ignored = IgnoredInThisThread.categories
    with _setting(ignored, (*ignored.get(()), category)):
        yield


@contextmanager
def catching_library_warnings() -> Iterator[list[Warning]]:
    """Collect this thread's warnings, for a library that reports a damaged file by a warning.

    Python has one `showwarning` for the whole process, so threads take turns.
    """
    caught: list[Warning] = []

    def show(message: Any, category: type[Warning], *place: Any) -> None:
        if issubclass(category, CaughtInThisThread):
            caught.append(message)
        else:
            usual(message, category, *place)

    with _showwarning_lock, _setting(CaughtInThisThread.categories, (Warning,)):
        warnings.simplefilter("always", CaughtInThisThread)
        usual, warnings.showwarning = warnings.showwarning, show  # type: ignore[assignment]
        try:
            yield caught
        finally:
            warnings.showwarning = usual


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
