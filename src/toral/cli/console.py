"""A run's messages as the command prints them: plain lines, as they come."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from toral.workflow.messages import Messages, print_error


@dataclass
class Console(Messages):
    quiet: bool = False
    _shown: set[str] = field(default_factory=set)

    def catch_up(self) -> None:
        for message in self.warnings:
            self._show(message)

    def finish(self) -> None:
        self.catch_up()

    def _show(self, message: Warning | str, *_: Any) -> None:
        if (text := " ".join(str(message).split())) not in self._shown:
            self._shown.add(text)
            print_error(f"Warning: {text}")

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Also print other libraries' warnings. The command may replace the process's hook."""
        logging.getLogger("tifffile").setLevel(logging.CRITICAL)
        with super().listening(), warnings.catch_warnings():  # noqa: TID251
            warnings.showwarning = self._show  # type: ignore[assignment]
            warnings.simplefilter("ignore", FutureWarning)  # They are addressed to programmers.
            yield
