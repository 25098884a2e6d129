"""How large an input may be. Sizes that a file declares are checked before anything is read."""

import math
from collections.abc import Sequence

from toral.runtime.memory import check_memory

MAX_VALUES = 10**11
MAX_COLUMNS = 10**6
MAX_LINE = 2**25  # characters
MAX_EMPTY_LINES = 10**6
MAX_FRAME_PIXELS = 2**26
# Past this many bytes, a compressed file may not grow more than MAX_EXPANSION times.
FREE_EXPANSION, MAX_EXPANSION = 2**27, 500


def check_array(
    shape: Sequence[int],
    itemsize: float,
    what: str = "The array",
    remedy: str = "Save a part of it.",
) -> None:
    """Refuse an array that is over the limit or cannot fit in memory."""
    values = math.prod(max(int(length), 1) for length in shape)
    size = " × ".join(f"{length:,}" for length in shape)
    if values > MAX_VALUES:
        raise ValueError(
            f"{what} declares {size} values, and the limit is {MAX_VALUES:.0e}. "
            "If the file is not damaged, save a part of it."
        )
    check_memory(values * itemsize, f"{what}, of {size} values,", remedy)


def check_expansion(packed: int, unpacked: int) -> None:
    """Refuse compressed data that would swamp the machine."""
    if unpacked > max(FREE_EXPANSION, MAX_EXPANSION * packed):
        raise ValueError(
            f"The file unpacks to over {MAX_EXPANSION} times its size, which is the limit. "
            "If it is not damaged, save it without compression."
        )


def check_frame(height: int, width: int) -> None:
    if height * width > MAX_FRAME_PIXELS:
        raise ValueError(
            f"A frame declares {width:,} × {height:,} pixels, and the limit is "
            f"{MAX_FRAME_PIXELS:,}. Scale the images down."
        )
