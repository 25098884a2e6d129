"""Everything that the command says on standard error."""

import logging
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from toral.errors import ToralWarning

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_SETTING = re.compile(
    r"\b(n_components|n_jobs|scale_fraction|inner_product|landmarks|classes|scale|view|alpha"
    r"|metric|partition|uncovered|period|rate)=['\"]?([\w.-]*\w)['\"]?"
)
_PHRASES = {
    "metric='precomputed'": "--distances",
    "random_state": "--seed",
    "refine=False": "--no-refine",
    "covered(X)": "--uncovered nan",
    "apply SlidingWindow": "add --window N",
    "use TemporalCoordinates": "add --series",
    "groups=": "--groups ",
}


def say(text: str) -> None:
    """Print on standard error. Text from a file cannot steer the terminal."""
    print(_CONTROL.sub(lambda match: repr(match[0])[1:-1], text), file=sys.stderr, flush=True)


def as_flags(message: str) -> str:
    """A message of the library, with settings such as n_components=2 spelled as flags."""
    for phrase, flag in _PHRASES.items():
        message = message.replace(phrase, flag)
    message = _SETTING.sub(lambda m: f"{_flag(m[1])} {m[2]}", message)
    return re.sub(
        r"\b(n_components|n_jobs|scale_fraction|inner_product)\b", lambda m: _flag(m[1]), message
    )


def _flag(parameter: str) -> str:
    return "--" + parameter.removeprefix("n_").replace("_", "-")


@dataclass
class Console:
    """Prints notes and warnings as they come, and keeps them for the JSON summary."""

    quiet: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def shows_progress(self) -> bool:
        return not self.quiet and sys.stderr.isatty()

    def tell(self, text: str) -> None:
        if not self.quiet:
            say(text)

    def note(self, *notes: str) -> None:
        for note in notes:
            self.notes.append(note)
            self.tell(f"Note: {note}")

    def warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                say(f"Warning: {message}")

    @contextmanager
    def working(self, task: str) -> Iterator[None]:
        """A spinner, on a terminal only."""
        if not self.shows_progress:
            yield
            return
        from rich.console import Console as Terminal

        with Terminal(stderr=True).status(task):
            yield

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Turn Python's warnings into plain lines, and announce the compilation of kernels."""
        from toral.runtime.kernels import on_first_compilation

        active = True

        def announce() -> None:
            if active:
                self.tell("Compiling kernels. This happens once for each install.")

        on_first_compilation(announce)
        logging.getLogger("tifffile").setLevel(logging.CRITICAL)
        with warnings.catch_warnings():
            warnings.simplefilter("always", ToralWarning)
            warnings.showwarning = lambda message, *_, **__: self.warn(
                [as_flags(" ".join(str(message).split()))]
            )
            try:
                yield
            finally:
                active = False
