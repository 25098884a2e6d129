"""What a run has to say: progress, notes and warnings."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from toral.errors import warn
from toral.runtime.warning_scopes import redirecting_warnings

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def print_error(text: str) -> None:
    """Print on standard error. Text from a file cannot steer the terminal."""
    escaped = _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)
    print(escaped, file=sys.stderr, flush=True)


@dataclass
class Messages:
    """Keeps a run's notes and warnings, and unless it is quiet, prints them as they come.

    Messages name options as keywords. The command's subclass rewords them as flags.
    """

    quiet: bool = True
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def shows_progress(self) -> bool:
        return not self.quiet and sys.stderr.isatty()

    def reword(self, text: str) -> str:
        return text.replace("=....", "=...")  # where a keyword ends a sentence

    def tell(self, text: str) -> None:
        """A line on the run's progress, which is not kept."""
        if not self.quiet:
            print_error(self.reword(text))

    def note(self, *notes: str) -> None:
        for note in notes:
            if (text := self.reword(note)) not in self.notes:
                self.notes.append(text)
                self.tell(f"Note: {note}")

    @contextmanager
    def working(self, task: str) -> Iterator[None]:
        """A spinner, on a terminal only."""
        if not self.shows_progress:
            yield
            return
        from rich.console import Console

        with Console(stderr=True).status(task):
            yield

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Keep each warning and show it once, and announce the compilation of kernels."""
        from toral.runtime.kernels import announcing_compilation

        def announce() -> None:
            self.tell("Compiling kernels. This happens once for each install.")

        with redirecting_warnings(self.keep_warning), announcing_compilation(announce):
            yield

    def keep_warning(self, message: str, category: type[Warning]) -> None:
        message = " ".join(message.split())
        if (text := self.reword(message)) not in self.warnings:
            self.warnings.append(text)
            self.show_warning(message, category)

    def show_warning(self, message: str, category: type[Warning]) -> None:
        """As Python's own, and subject to the user's filters."""
        with redirecting_warnings(None):
            warn(message, category)
