"""Sliding windows (delay embeddings), which turn a time series into a point cloud."""

from functools import partial
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from toral.geometry.validation import check_finite
from toral.runtime.memory import check_memory
from toral.runtime.threads import blocks
from toral.streaming.rows import MappedRows, Rows


def window_span(length: int, delay: int) -> int:
    """The number of consecutive frames that one window reaches over."""
    for name, value in (("length", length), ("delay", delay)):
        if not isinstance(value, Integral) or isinstance(value, bool) or value < 1:
            raise ValueError(f"The window's {name} is {value!r}. Use a positive number of frames.")
    return (int(length) - 1) * int(delay) + 1


def window_count(n_frames: int, length: int, delay: int) -> int:
    if n_frames < (span := window_span(length, delay)):
        raise ValueError(
            f"A window spans {span:,} frames, but the series has only {n_frames:,} "
            f"(n_samples={n_frames}). Use a shorter window, and put time on the first axis."
        )
    return n_frames - span + 1


def windows_touching(marked: np.ndarray, length: int, delay: int) -> np.ndarray:
    """Which windows hold one of the marked frames."""
    count = window_count(len(marked), length, delay)
    if not marked.any():
        return np.zeros(count, bool)
    windows = np.lib.stride_tricks.sliding_window_view(marked, window_span(length, delay))
    return np.asarray(windows[:, ::delay].any(axis=1))


def _window_type(frames: np.dtype) -> np.dtype:
    return np.dtype(np.float32 if frames == np.float32 else np.float64)


def sliding_windows(
    frames: ArrayLike, length: int, delay: int = 1, center: bool = False
) -> np.ndarray:
    """Row t is [F(t), F(t + delay), ...], for frames (T,) or (T, ...), which are flattened.

    The result is float32 for float32 frames and otherwise float64. A row depends, to the last bit,
    only on its own frames, so a long series may be cut into overlapping pieces. NaN passes through.
    """
    series, span = _flattened(np.asarray(frames)), window_span(length, delay)
    if series.dtype.kind not in "iufb":
        raise ValueError(f"The series has type {series.dtype}. Pass real numbers.")
    count, channels, length = window_count(len(series), length, delay), series.shape[1], int(length)
    dtype = _window_type(series.dtype)
    check_memory(
        float(count) * length * channels * dtype.itemsize,
        f"{count:,} windows of {length * channels:,} values",
        "Use fewer frames a window with a longer delay, or fewer channels.",
    )
    view = np.lib.stride_tricks.sliding_window_view(series, span, axis=0)[:, :, ::delay]
    windows = np.empty((count, length, channels), dtype)
    for rows in blocks(count, 2**18 // (length * channels)):
        block = view[rows].transpose(0, 2, 1)
        if center:
            # Differences stay exact far from the origin; a running sum has one order of addition.
            block = np.subtract(block, block[:, :1], dtype=np.float64)
            block -= np.cumsum(block, axis=1)[:, -1:] / length
        windows[rows] = block
    return windows.reshape(count, length * channels)


def _flattened(frames: np.ndarray) -> np.ndarray:
    if frames.ndim == 0 or frames.size == 0:
        raise ValueError(
            f"The series has shape {frames.shape}. Pass an array with time on the first axis and "
            "at least one value a frame."
        )
    return frames.reshape(len(frames), -1)


def windows_of(frames: Rows, length: int, delay: int, center: bool) -> MappedRows:
    """The windows of a series that is not in memory, made when they are read."""
    window_count(len(frames), length, delay)
    return frames.map_blocks(
        partial(_checked_windows, length, delay, center),
        (length * frames.shape[1],),
        overlap=window_span(length, delay) - 1,
        dtype=_window_type(frames.dtype),
    )


def _checked_windows(
    length: int, delay: int, center: bool, frames: np.ndarray, first_row: int
) -> np.ndarray:
    check_finite(frames, first_row)
    return sliding_windows(frames, length, delay, center)
