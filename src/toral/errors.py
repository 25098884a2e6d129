"""The warnings that Toral gives. Bad input raises ValueError."""


class ToralWarning(UserWarning):
    """The result is usable, with the caveat that the message states."""


class NoCircleWarning(ToralWarning):
    """The data shows no circle, or fewer circles than were asked for."""
