"""The `toral` command. Whatever is slow to import is imported by the command that needs it."""

import sys

from toral.cli.exits import INTERRUPTED


def main() -> None:
    """Run the command line, and exit with its code."""
    try:
        from toral.cli.interrupts import watch_interrupts

        watch_interrupts()
        from toral.cli.app import run

        code = run(sys.argv[1:])
    except KeyboardInterrupt:
        code = INTERRUPTED
    sys.exit(code)
