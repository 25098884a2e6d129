"""Toral's warnings, and its refusals of input. Both are of Python's usual kinds."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_INTERNAL = ("toral", "sklearn", "contextlib")


class ToralWarning(UserWarning):
    """The result is usable, with the caveat that the message states."""


class NoCircleWarning(ToralWarning):
    """The data shows no circle, or fewer circles than were asked for."""


class InputError(ValueError):
    """Toral's own refusal, whose message has the cause. A library's error may mean anything."""


class InapplicableOptionError(InputError):
    """An option of reading that this kind of source does not take."""


Diagnostic = tuple[str, type[Warning]]

_gathered: ContextVar[list[Diagnostic] | None] = ContextVar("gathered", default=None)


def warn(message: str, category: type[Warning] = ToralWarning) -> None:
    """Warn at the user's own line, however deep in Toral or scikit-learn the cause was seen."""
    if (gathered := _gathered.get()) is not None:
        gathered.append((message, category))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _INTERNAL:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def gathering() -> Iterator[list[Diagnostic]]:
    """Collect what `warn` is given, for the caller to pass on or to drop.

    Python's filters belong to the whole process, and are left alone, so other threads lose nothing.
    """
    gathered: list[Diagnostic] = []
    token = _gathered.set(gathered)
    try:
        yield gathered
    finally:
        _gathered.reset(token)
