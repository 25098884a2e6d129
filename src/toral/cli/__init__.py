"""The `toral` command. Whatever is slow to import is imported by the command that needs it."""

import sys
from collections.abc import Sequence

from toral.cli.exits import INTERRUPTED


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its code."""
    try:
        from toral.cli.app import run

        code = run(sys.argv[1:] if arguments is None else list(arguments))
    except KeyboardInterrupt:
        code = INTERRUPTED
    sys.exit(code)
