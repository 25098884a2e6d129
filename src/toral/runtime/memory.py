"""Refuse work that cannot fit in memory before starting it."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

from toral.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**26


def available_bytes() -> int:
    """What this process can still allocate, under the machine's, container's and shell's caps."""
    room = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            room.append(cap - used.vms)
        for path in _CONTAINER_LIMITS:
            with suppress(OSError, ValueError):
                room.append(int(Path(path).read_text()) - (used.rss - used.shared))
    return max(int(min(room)), 0)


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse, with the estimate, unless `needed` bytes are free."""
    if needed > _ALWAYS_FITS and needed > (room := available_bytes()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and "
            f"{room / 1e9:,.1f} GB is free. {remedy}"
        )
