"""How large an input may be. Sizes that a file declares are checked before anything is read."""

import math
from collections.abc import Sequence

from toral.errors import InputError
from toral.runtime.memory import check_memory

MAX_VALUES = 10**11
MAX_COLUMNS = 10**6
MAX_LINE, MAX_CELL = 2**25, 2**17  # characters
MAX_EMPTY_LINES = 10**6
MAX_FRAME_PIXELS = 2**26
# Past this many bytes, a compressed file may not grow more than MAX_EXPANSION times.
FREE_EXPANSION, MAX_EXPANSION = 2**27, 500
_SAVE_LESS = "If the file is not damaged, save a part of it."


def check_array(
    shape: Sequence[int],
    itemsize: float,
    what: str = "The array",
    remedy: str = _SAVE_LESS,
) -> None:
    """Refuse an array that is over the limit or cannot fit in memory."""
    check_memory(
        check_values(shape, what, remedy) * itemsize, f"{what}, of {_size(shape)} values,", remedy
    )


def check_values(shape: Sequence[int], what: str = "The array", remedy: str = _SAVE_LESS) -> int:
    """The number of values, if it is within the limit."""
    values = math.prod(max(int(length), 1) for length in shape)
    if values > MAX_VALUES:
        raise InputError(
            f"{what} declares {_size(shape)} values, and the limit is {MAX_VALUES:.0e}. {remedy}"
        )
    return values


def _size(shape: Sequence[int]) -> str:
    return " × ".join(f"{length:,}" for length in shape)


def expands_too_far(packed: int, unpacked: int) -> bool:
    return unpacked > max(FREE_EXPANSION, MAX_EXPANSION * packed)


def check_expansion(packed: int, unpacked: int) -> None:
    """Refuse compressed data that would swamp the machine."""
    if expands_too_far(packed, unpacked):
        raise InputError(
            f"The file unpacks to over {MAX_EXPANSION} times its size, which is the limit. "
            "If it is not damaged, save it without compression."
        )


def check_frame(height: int, width: int) -> None:
    if height * width > MAX_FRAME_PIXELS:
        raise InputError(
            f"A frame declares {width:,} × {height:,} pixels, and the limit is "
            f"{MAX_FRAME_PIXELS:,}. Scale the images down."
        )
