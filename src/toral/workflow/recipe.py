"""How a report names its source, and says to repeat the run. Neither names a folder."""

import os
import shlex
from collections.abc import Mapping
from typing import Any

from toral.recording.known import MIN_LABELS
from toral.runtime.wording import is_command, option
from toral.workflow.options import FILES
from toral.workflow.sources import path_of


def title_of(source: Any) -> str:
    if (path := path_of(source)) is None or os.path.isdir(path):
        return "Toral report"
    return "Standard input" if path == "-" else os.path.basename(path)


def recipe_for(source: Any, flags: Mapping[str, Any]) -> str:
    """As a command line or as Python, whichever ran it."""
    path = path_of(source)
    name = path and ("FOLDER" if os.path.isdir(path) else os.path.basename(path))
    flags = {
        k: os.path.basename(v) if k in (*FILES, "topology") and v else v for k, v in flags.items()
    }
    if not is_command():
        words = [
            repr(name) if name else "source",
            *(f"{k}={_code(k, v)}" for k, v in flags.items()),
        ]
        return f"import toral\n\nresult = toral.fit({', '.join(words)})"
    words = ["toral", "fit", name or "-"]
    for flag, given in flags.items():
        for value in given if isinstance(given, list | tuple) else [given]:
            words += (
                [option(flag, value)] if isinstance(value, bool) else [option(flag), str(value)]
            )
    return shlex.join(words)


def _code(name: str, value: Any) -> str:
    """Data stands there by its name."""
    is_short = isinstance(value, str) or (
        isinstance(value, list | tuple) and len(value) < MIN_LABELS
    )
    if name in ("groups", "known", "align") and hasattr(value, "__len__") and not is_short:
        return name
    value = value.tolist() if hasattr(value, "tolist") else value
    return str(getattr(value, "__name__", repr(value)))
