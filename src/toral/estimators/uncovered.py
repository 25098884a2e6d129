"""The warning about points in no ball, given once however many blocks the points come in."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from toral.errors import ToralWarning, warn
from toral.runtime.wording import is_command

_counts: ContextVar[list[int] | None] = ContextVar("uncovered", default=None)


def _explanation() -> str:
    which = "--uncovered nan" if is_command() else "covered(X)"
    return (
        "points are farther than half the scale from every landmark, and got their nearest "
        f"landmark's coordinates. Use more landmarks or a larger scale; {which} tells which they "
        "are."
    )


def report_uncovered(count: int, total: int) -> None:
    if (counts := _counts.get()) is not None:
        counts.append(count)
    elif count:
        warn(f"{count:,} of {total:,} {_explanation()}")


def warn_of_chunk(count: int) -> None:
    """A lazy result has no total. The text is always the same, so Python shows it once."""
    if count:
        warnings.warn(f"Some {_explanation()}", ToralWarning, stacklevel=1)


@contextmanager
def counting_uncovered() -> Iterator[list[int]]:
    """Collect this thread's counts in place of the warnings."""
    counts: list[int] = []
    token = _counts.set(counts)
    try:
        yield counts
    finally:
        _counts.reset(token)
