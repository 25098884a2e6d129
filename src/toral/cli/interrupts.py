"""Make Ctrl-C, SIGTERM and a closed terminal end the command, and leave no half-written file."""

import os
import signal
import socket
import sys
import threading
import time
from typing import Any

from toral.files.atomic import discard_partial_files

_GRACE_SECONDS = 1.0


def watch_interrupts() -> None:
    """Python handles a signal only between kernels, so a watchdog thread ends a long one."""
    listener, alarm = socket.socketpair()
    alarm.setblocking(False)
    signal.set_wakeup_fd(alarm.detach())
    endings = [signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # by nohup
        endings.append(signal.SIGHUP)
    for ending in endings:
        signal.signal(ending, lambda number, _: sys.exit(128 + number))

    def watch() -> None:
        while (number := listener.recv(1)[0]) not in (signal.SIGINT, *endings):
            pass
        time.sleep(_GRACE_SECONDS)
        discard_partial_files()
        if os.isatty(2) and number != getattr(signal, "SIGHUP", None):
            os.write(2, b"\x1b[?25h\n")  # A progress bar hides the cursor.
        os._exit(128 + number)

    def report(failure: Any) -> None:
        # An interrupt that lands in one of the compiler's callbacks cannot be raised.
        if not isinstance(failure.exc_value, KeyboardInterrupt | SystemExit):
            sys.__unraisablehook__(failure)

    sys.unraisablehook = report
    threading.Thread(target=watch, name="interrupts", daemon=True).start()
