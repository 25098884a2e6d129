"""What a run has to say: progress, notes and warnings."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from toral.errors import Diagnostic, gathering, warn

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def print_error(text: str) -> None:
    """Print on standard error. Text from a file cannot steer the terminal."""
    escaped = _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)
    print(escaped, file=sys.stderr, flush=True)


@dataclass
class Messages:
    """Keeps a run's notes and warnings. Unless it is quiet, it prints notes as they come."""

    quiet: bool = True
    notes: list[str] = field(default_factory=list)
    _gathered: list[Diagnostic] = field(default_factory=list)

    @property
    def shows_progress(self) -> bool:
        return not self.quiet and sys.stderr.isatty()

    @property
    def warnings(self) -> dict[str, type[Warning]]:
        """Toral's own so far, each once."""
        return dict(self._gathered)

    def tell(self, text: str) -> None:
        """A line on the run's progress, which is not kept."""
        self.catch_up()
        if not self.quiet:
            print_error(text)

    def note(self, *notes: str) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                self.tell(f"Note: {note}")

    def catch_up(self) -> None:
        """The command prints the warnings that have come since. Python's wait for the end."""

    @contextmanager
    def working(self, task: str) -> Iterator[None]:
        """A spinner, on a terminal only."""
        self.catch_up()
        if not self.shows_progress:
            yield
            return
        from rich.console import Console

        with Console(stderr=True).status(task):
            yield

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Gather the warnings of a run, and announce the compilation of kernels."""
        from toral.runtime.kernels import announcing_compilation

        def announce() -> None:
            self.tell("Compiling kernels. This happens once for each install.")

        try:
            with gathering() as self._gathered, announcing_compilation(announce):
                yield
        finally:
            self.finish()

    def finish(self) -> None:
        for message, category in self.warnings.items():
            warn(message, category)
