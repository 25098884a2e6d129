"""The points that a model makes of a streamed file, and the preparation fitted in one pass."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.estimators.prepared import ALL_MISSING, PreparedModel, moments
from toral.files.data import Data
from toral.files.streamed import StreamedData
from toral.runtime.threads import blocks
from toral.streaming.passes import Runner
from toral.streaming.rows import Rows, block_rows, window_blocks

_PROJECTED_SAMPLE = 4096


class WindowRows(Rows):
    """The rows of the output: each reaches over `span` rows of the file and has `width` values."""

    def __init__(self, data: StreamedData, span: int, width: int) -> None:
        if len(data) < span:
            raise ValueError(
                f"A window spans {span:,} rows, but there are only {len(data):,}. Use a shorter "
                "window or a longer series."
            )
        self.data, self.overlap, self.shape = data, span - 1, (len(data) - span + 1, width)

    def blocks(self) -> list[slice]:
        return window_blocks(self.data.blocks(), len(self))

    def read(self, rows: slice) -> Data:
        return self.data.read(slice(rows.start, rows.stop + self.overlap))

    def split(self, block: Data) -> Iterator[tuple[int, Data]]:
        """Overlapping runs of a block's rows whose windows are small, and where each starts."""
        for part in blocks(len(block) - self.overlap, block_rows(self.shape[1])):
            run = slice(part.start, part.stop + self.overlap)
            points, missing = block.points[run], block.missing[run]
            yield part.start, replace(block, points=points, missing=missing, carried={})


class PreparedRows(WindowRows):
    """As the estimator sees them. Those with a missing value are passed over."""

    def __init__(self, model: PreparedModel, data: StreamedData) -> None:
        super().__init__(data, model.span, model.point_width)
        self.model = deepcopy(model)
        self.model.estimator.set_params(n_jobs=1)

    def pieces(self, rows: slice) -> Iterator[tuple[NDArray[np.intp], NDArray]]:
        for start, run in self.split(self.read(rows)):
            points, complete = self.model.prepare(run)
            yield rows.start + start + np.flatnonzero(complete), points


@dataclass(frozen=True)
class _Moments:
    count: int
    mean: np.ndarray
    variance: np.ndarray

    def __add__(self, other: "_Moments") -> "_Moments":
        """Chan, Golub and LeVeque's update, in which a constant column keeps variance 0."""
        count, step = self.count + other.count, other.mean - self.mean
        share = other.count / count
        variance = (1 - share) * (self.variance + share * step**2) + share * other.variance
        return _Moments(count, self.mean + share * step, variance)


def prepared_rows(model: PreparedModel, data: StreamedData, run: Runner) -> PreparedRows:
    """Fit the model's preparation. Standardising and projecting take one pass together."""
    model.note_columns(data.head)
    if model.needs_moments(len(data)):
        size = 0 if model.projected_width(len(data)) is None else min(_PROJECTED_SAMPLE, len(data))
        wanted = np.sort(np.random.default_rng(0).choice(len(data), size, replace=False))
        total, sample = None, []
        for found, frames in run(partial(_measure, data, wanted), data):
            if found is not None:
                total = found if total is None else total + found
                sample.append(frames)
        if total is None:
            raise ValueError(ALL_MISSING)
        frames = np.concatenate(sample)
        model.fit_moments(len(data), total.mean, total.variance, frames, np.arange(len(frames)))
    return PreparedRows(model, data)


def _measure(data: StreamedData, wanted: NDArray, rows: slice) -> tuple[_Moments | None, NDArray]:
    block = data.read(rows)
    complete = np.flatnonzero(~block.missing)
    found = _Moments(len(complete), *moments(block.points, complete)) if len(complete) else None
    # As many frames as were drawn here, but from the complete ones.
    share = np.diff(np.searchsorted(wanted, [rows.start, rows.stop]))[0]
    taken = (
        np.random.default_rng(rows.start).permutation(complete)[:share] if share else complete[:0]
    )
    return found, block.points[np.sort(taken)]
