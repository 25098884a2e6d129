"""Smooth a recording of any length, in overlapping blocks."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.model.series import SeriesModel
from toral.recording.missing import series_rows
from toral.streaming.passes import on_open_threads
from toral.streaming.rows import Rows, Span

# The most in a block, unless slow rhythms need more.
_MAX_ROWS, _MAX_VALUES = 2**17, 2**24

Smoother = Callable[[NDArray, NDArray[np.bool_], NDArray | None], NDArray]  # rows, starts, dates


def map_overlapping_blocks(
    smooth: Smoother,
    series: SeriesModel,
    X: Rows,
    segment_starts: NDArray[np.bool_],
    dates: NDArray[np.float64] | None,
    n_columns: int,
) -> Any:
    """The blocks depend only on the model and the segments, so all kinds of array agree."""
    width, model = X.shape[1], series.model
    margin = round(model.context_rows * series.stride)
    size = max(min(_MAX_VALUES // max(width, model.n_states), _MAX_ROWS), 4 * margin)
    spans = list(_overlapping_blocks(segment_starts, size, margin))
    smooth_span = partial(_smoothed, smooth, segment_starts, dates)
    return X.fill(smooth_span, spans, (n_columns,), float, on_open_threads)


def _smoothed(
    smooth: Smoother,
    segment_starts: NDArray[np.bool_],
    dates: NDArray | None,
    rows: Any,
    span: Span,
) -> NDArray:
    """Without the margins."""
    first, dates = span.read.start, None if dates is None else dates[span.read]
    found = smooth(series_rows(rows, first), segment_starts[span.read], dates)
    return found[span.start - first : span.stop - first]


def _overlapping_blocks(
    segment_starts: NDArray[np.bool_], size: int, margin: int
) -> Iterator[Span]:
    """A block ends with a segment if it can, since no margin is needed there."""
    n_rows, start = len(segment_starts), 0
    boundaries = np.append(np.flatnonzero(segment_starts), n_rows)
    while start < n_rows:
        positions = np.searchsorted(boundaries, [start, start + size + margin], "right") - 1
        own_boundary, last_boundary = boundaries[positions].tolist()
        if last_boundary > start:
            stop = read_stop = last_boundary
        else:
            stop, read_stop = start + size, start + size + margin
        yield Span(start, stop, slice(max(start - margin, own_boundary), read_stop))
        start = stop
