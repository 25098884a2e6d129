"""The library's messages as the command prints them: plain lines that name flags."""

import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from toral.workflow.messages import Messages, print_error
from toral.workflow.options import ALIASES, FIT_FLAGS

_PHRASES = {
    "metric='precomputed'": "--distances",
    "give `toral.fit` ": "add ",
    "covered(X)": "--uncovered nan",
    "apply SlidingWindow": "add --window N",
    "use TemporalCoordinates": "add --series",
}
_KEYWORD = "|".join(sorted({*FIT_FLAGS, *ALIASES}, key=len, reverse=True))
_VALUE = r"""\.\.\.|'[^']*'|"[^"]*"|[\w.+-]*\w"""
_SETTING = rf"""(?P<phrase>{"|".join(map(re.escape, _PHRASES))})
    | (?<![\w=])(?:'[^']*'|"[^"]*")  # Quoted text is the user's own.
    | (?<![\w/.-])(?P<keyword>{_KEYWORD})=(?P<value>{_VALUE})
    | ^(?P<subject>{_KEYWORD})(?=\ is\ )
    | \b(?P<bare>n_components|n_jobs|random_state|scale_fraction|inner_product)\b"""


def as_flags(message: str, arguments: Sequence[str] = ()) -> str:
    """With keywords such as n_components=2 spelled as flags. The user's `arguments` stay."""
    verbatim = [re.escape(word) for word in arguments if "=" in word or "_" in word]
    return re.sub("|".join([*verbatim, _SETTING]), _as_flag, message, flags=re.VERBOSE)


def _as_flag(match: re.Match[str]) -> str:
    if match["phrase"]:
        return _PHRASES[match["phrase"]]
    if not (keyword := match["keyword"] or match["subject"] or match["bare"]):
        return match[0]
    name, value = ALIASES.get(keyword, keyword).replace("_", "-"), match["value"]
    if value == "False":
        return f"--no-{name}"
    if value in (None, "True", "..."):
        return f"--{name}"
    return f"--{name} " + re.sub(r"^'(\w+)'$", r"\1", value)


@dataclass
class Console(Messages):
    quiet: bool = False
    arguments: Sequence[str] = ()  # of the command line

    def reword(self, text: str) -> str:
        return as_flags(text, self.arguments)

    def show_warning(self, message: str, category: type[Warning]) -> None:
        print_error(f"Warning: {self.reword(message)}")

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Also print other libraries' warnings. The command may replace the global hook."""

        def keep(message: Warning | str, category: type[Warning], *_: Any) -> None:
            self.keep_warning(str(message), category)

        logging.getLogger("tifffile").setLevel(logging.CRITICAL)
        with super().listening(), warnings.catch_warnings():  # noqa: TID251
            warnings.showwarning = keep  # type: ignore[assignment]
            yield
