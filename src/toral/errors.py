"""The warnings that Toral gives. Bad input raises ValueError."""

import sys

from toral.runtime.warning_scopes import issue_warning

_INTERNAL = ("toral", "sklearn", "contextlib")


class ToralWarning(UserWarning):
    """The result is usable, with the caveat that the message states."""


class NoCircleWarning(ToralWarning):
    """The data shows no circle, or fewer circles than were asked for."""


def warn(message: str, category: type[Warning] = ToralWarning) -> None:
    """Warn at the user's own line, however deep in Toral or scikit-learn the cause was seen."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _INTERNAL:
        frame, level = frame.f_back, level + 1
    issue_warning(message, category, stacklevel=level)
