"""Sliding windows (delay embeddings), which turn a time series into a point cloud."""

import math
from collections.abc import Iterator
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toral.geometry.validation import check_finite
from toral.runtime.memory import check_memory
from toral.runtime.threads import blocks
from toral.streaming.mapping import map_runs
from toral.streaming.rows import (
    ArrayRows,
    block_rows,
    window_blocks,
)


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


class StoredWindows(ArrayRows):
    """The windows of a stored series, made when rows are asked for. NumPy can convert it."""

    ndim = 2

    def __init__(self, frames: ArrayRows, length: int, delay: int, center: bool) -> None:
        self.frames, self.overlap = frames, window_span(length, delay) - 1
        self.build = partial(sliding_windows, length=length, delay=delay, center=center)
        self.shape = window_count(len(frames), length, delay), length * frames.shape[1]
        self.dtype = _window_type(frames.dtype)

    def blocks(self) -> list[slice]:
        return window_blocks(self.frames.blocks(), len(self))

    def read(self, rows: slice) -> np.ndarray:
        return self.build(self._frames(rows))

    def pieces(self, rows: slice) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        frames = self._frames(rows)
        for part in blocks(rows.stop - rows.start, block_rows(self.shape[1])):
            windows = self.build(frames[part.start : part.stop + self.overlap])
            yield rows.start + np.arange(part.start, part.stop), windows

    def _frames(self, rows: slice) -> np.ndarray:
        frames = self.frames.read(slice(rows.start, rows.stop + self.overlap))
        check_finite(frames, rows.start)
        return frames

    def __getitem__(self, key: Any) -> np.ndarray:
        rows, *columns = key if isinstance(key, tuple) else (key,)
        if isinstance(rows, slice) and (chosen := range(len(self))[rows]) and chosen.step == 1:
            return self.read(slice(chosen.start, chosen.stop))[:, *columns]
        if isinstance(rows, slice):
            rows = np.arange(*rows.indices(len(self)))
        if (numbers := np.asarray(rows)).dtype == bool:
            numbers = np.flatnonzero(numbers)
        out = np.empty((numbers.size, self.shape[1]), self.dtype)
        for position, number in enumerate(numbers.flat):
            row = range(len(self))[number]
            out[position] = self.read(slice(row, row + 1))[0]
        return out.reshape(*numbers.shape, self.shape[1])[..., *columns]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        return f"<{len(self):,} windows of {self.shape[1]:,} values, made on demand>"


def lazy_windows(X: Any, length: int, delay: int, center: bool) -> Any:
    window_count(len(X), length, delay)
    build, width = partial(_checked_windows, length, delay, center), length * math.prod(X.shape[1:])
    return map_runs(build, X, window_span(length, delay), width, _window_type(X.dtype), None)


def _checked_windows(
    length: int, delay: int, center: bool, frames: np.ndarray, first_row: int
) -> np.ndarray:
    check_finite(frames, first_row)
    return sliding_windows(frames, length, delay, center)
