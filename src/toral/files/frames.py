"""What the formats of images share: frames of one size, the right way up."""

from collections.abc import Iterable

import numpy as np

from toral.errors import InputError
from toral.recording.limits import check_array

SHRINK = "Scale the frames down, or keep fewer of them."
ONE_IMAGE = "This is a single image. Give a folder of images, a multi-page TIFF or a video."


def upright(pixels: np.ndarray, orientation: int | None) -> np.ndarray:
    """As a viewer shows an image that has this Exif orientation."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    return pixels[
        :: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1
    ]


def stack_frames(frames: Iterable[tuple[str, np.ndarray]], count: int) -> np.ndarray:
    """Up to `count` named frames in one array, allocated once."""
    stack, first, filled = np.empty(0), "", 0
    for name, frame in frames:
        if not filled:
            check_array((count, *frame.shape), frame.itemsize, "The stack of frames", SHRINK)
            stack, first = np.empty((count, *frame.shape), frame.dtype), name
        if frame.shape != stack.shape[1:] or frame.dtype != stack.dtype:
            raise InputError(
                f"The frames differ: {first} is {stack.shape[1:]} of {stack.dtype}, but {name} is "
                f"{frame.shape} of {frame.dtype}. Give them one size and colour mode."
            )
        stack[filled] = frame
        filled += 1
    return stack[:filled]
