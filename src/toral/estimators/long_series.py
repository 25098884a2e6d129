"""A recording of any length, a bounded piece at a time: excerpts to fit, and blocks to smooth."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.model.known.series import DecodedSeries
from toral.model.temporal import TemporalModel
from toral.recording.missing import read_series, series_rows
from toral.runtime.threads import blocks, parallel_map
from toral.search.excerpt import Excerpt
from toral.streaming.passes import on_open_threads
from toral.streaming.rows import Rows, Span

# The most in an excerpt or a block, unless slow rhythms need more.
_MAX_ROWS, _MAX_VALUES = 2**17, 2**24
_EXCERPT_PARTS = 4  # from all over the recording
# Blocks overlap by the longer of these, beyond which a row's weight in the smoother is negligible.
_MARGIN_ROWS, _MARGIN_TURNS = 1024, 16

Smoother = Callable[[NDArray, NDArray[np.bool_]], NDArray]


def most_fitted_rows(n_features: int) -> int:
    """Of a longer series, a fit reads only so many."""
    return int(np.clip(_MAX_VALUES // n_features, 2**10, _MAX_ROWS))


def excerpts_to_fit(X: Rows, segment_starts: NDArray[np.bool_]) -> tuple[Excerpt, Excerpt | None]:
    """The whole recording; or else some stretches of it, and a downsampled overview of all."""
    n, width = len(segment_starts), X.shape[1]
    if n <= (most := most_fitted_rows(width)):
        return Excerpt(read_series(X, slice(0, n)), segment_starts), None
    length, stride = most // _EXCERPT_PARTS, -(-n // most)
    parts = [
        slice(start, start + length)
        for start in np.linspace(0, n - length, _EXCERPT_PARTS).astype(int).tolist()
    ]
    starts = np.concatenate([segment_starts[part] for part in parts])
    starts[::length] = True

    def means(rows: slice) -> NDArray[np.float64]:
        block = read_series(X, rows)
        block = block[: len(block) // stride * stride].reshape(-1, stride, width)
        if not np.isnan(plain := block.mean(axis=1, dtype=np.float64)).any():
            return np.asarray(plain)
        counts = (~np.isnan(block)).sum(axis=1)
        return np.asarray(
            np.nansum(block, axis=1, dtype=np.float64) / np.where(counts, counts, np.nan)
        )

    coarse = np.vstack(parallel_map(means, blocks(n, max(length // stride, 1) * stride)))
    boundaries = np.logical_or.reduceat(segment_starts, np.arange(len(coarse)) * stride)
    excerpt = Excerpt(np.vstack([read_series(X, part) for part in parts]), starts)
    return excerpt, Excerpt(coarse, boundaries, stride)


def map_overlapping_blocks(
    smooth: Smoother,
    model: TemporalModel | DecodedSeries,
    X: Rows,
    segment_starts: NDArray[np.bool_],
    n_columns: int,
) -> Any:
    """The blocks depend only on the model and the segments, so all kinds of array agree."""
    width = X.shape[1]
    margin = max(_MARGIN_ROWS, int(_MARGIN_TURNS * model.longest))
    size = max(min(_MAX_VALUES // max(width, model.n_states), _MAX_ROWS), 4 * margin)
    spans = list(_overlapping_blocks(segment_starts, size, margin))
    smooth_span = partial(_smoothed, smooth, segment_starts)
    return X.fill(smooth_span, spans, (n_columns,), float, on_open_threads)


def _smoothed(
    smooth: Smoother, segment_starts: NDArray[np.bool_], rows: Any, span: Span
) -> NDArray:
    """Without the margins."""
    first = span.read.start
    found = smooth(series_rows(rows, first), segment_starts[span.read])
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
