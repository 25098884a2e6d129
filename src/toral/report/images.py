"""Frames of any number type as pictures."""

import base64
import io
from math import ceil, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.runtime.extras import require

_THUMBNAIL = 80  # pixels along the longer side


def is_image(shape: tuple[int, ...]) -> bool:
    """Whether an array of this shape is a picture, grey or with channels last."""
    return (len(shape) == 2 or (len(shape) == 3 and shape[2] <= 4)) and min(shape[:2]) > 1


def as_rgb(frames: NDArray) -> NDArray[np.uint8]:
    """A stack of pictures as (n, height, width, 3), all on one scale of brightness."""
    frames = frames.reshape(*frames.shape[:3], -1)
    if frames.shape[3] >= 3 and frames.dtype == np.uint8:
        return frames[..., :3]
    values = frames[..., : 3 if frames.shape[3] >= 3 else 1].astype(np.float64)
    finite = np.isfinite(values)
    low = values.min(where=finite, initial=np.inf) if finite.any() else 0.0
    values[~finite] = low
    values -= low
    values *= 255 / (values.max() or 1)
    return np.broadcast_to(values.round().astype(np.uint8), (*frames.shape[:3], 3))


def mosaic(tiles: NDArray, columns: int) -> NDArray:
    """Pictures (n, height, width, channels) side by side, row by row."""
    rows, (height, width, depth) = ceil(len(tiles) / columns), tiles.shape[1:]
    padded = np.zeros((rows * columns, height, width, depth), tiles.dtype)
    padded[: len(tiles)] = tiles
    grid = padded.reshape(rows, columns, height, width, depth).swapaxes(1, 2)
    return grid.reshape(rows * height, columns * width, depth)


def shrunk(frame: NDArray, side: int = _THUMBNAIL) -> NDArray:
    """A picture averaged over blocks, so that neither side is longer than `side`."""
    factor = ceil(max(frame.shape[:2]) / side)
    if factor == 1:
        return frame
    down, across = (min(factor, length) for length in frame.shape[:2])
    height, width = frame.shape[0] // down, frame.shape[1] // across
    blocks = frame[: height * down, : width * across].reshape(height, down, width, across, -1)
    means = blocks.mean(axis=(1, 3), dtype=np.float64)
    return means.round().astype(np.uint8) if frame.dtype == np.uint8 else means


def sprite_sheet(thumbnails: NDArray) -> dict[str, Any]:
    """All thumbnails as one JPEG, which is far smaller than a file for each."""
    image = require("PIL.Image", "plot", "Showing frames")
    columns, file = ceil(sqrt(len(thumbnails))), io.BytesIO()
    sheet = image.fromarray(mosaic(as_rgb(thumbnails), columns))
    sheet.save(file, "JPEG", quality=80, subsampling=0, optimize=False)
    return {
        "source": "data:image/jpeg;base64," + base64.b64encode(file.getvalue()).decode(),
        "columns": columns,
        "height": thumbnails.shape[1],
        "width": thumbnails.shape[2],
    }
