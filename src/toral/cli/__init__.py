"""The `toral` command. Whatever is slow to import is imported by the command that needs it."""

import gc
import sys

from toral.cli.exits import INTERRUPTED


def main() -> None:
    """Run the command line, and exit with its code."""
    # Imports make many objects that live to the end, and arrays are not freed by the collector.
    gc.set_threshold(200_000)
    try:
        from toral.cli.interrupts import watch_interrupts

        watch_interrupts()
        from toral.cli.app import run

        code = run(sys.argv[1:])
    except KeyboardInterrupt:
        code = INTERRUPTED
    gc.freeze()  # The last collection would walk them all once more.
    sys.exit(code)
