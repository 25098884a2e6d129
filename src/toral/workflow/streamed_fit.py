"""The points that a model makes of a streamed file, and its preprocessing fitted in one pass."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.estimators.pipeline import PreprocessingPipeline
from toral.estimators.preprocessing import ALL_MISSING, moments
from toral.files.data import Data
from toral.files.streamed import StreamedData
from toral.geometry.window import window_count
from toral.recording.recording import Recording
from toral.runtime.threads import blocks
from toral.streaming.passes import Runner
from toral.streaming.rows import Rows, block_rows, window_blocks

_PROJECTED_SAMPLE = 4096  # frames from which the principal components are found


class WindowRows(Rows):
    """The rows of the output: each reaches over `span` rows of the file and has `width` values."""

    def __init__(self, data: StreamedData, span: int, width: int) -> None:
        self.data, self.overlap = data, span - 1
        self.shape = window_count(len(data), span, 1), width

    def blocks(self) -> list[slice]:
        return window_blocks(self.data.blocks(), len(self))

    def read(self, rows: slice) -> Data:
        return self.data.read(slice(rows.start, rows.stop + self.overlap))

    def split(self, block: Data) -> Iterator[tuple[int, Recording]]:
        """Overlapping runs of a block's rows whose windows are small, and where each starts."""
        for part in blocks(len(block) - self.overlap, block_rows(self.shape[1])):
            yield part.start, Recording(block.points[part.start : part.stop + self.overlap])


class PreprocessedRows(WindowRows):
    """As the estimator sees them. Those with a missing value are passed over."""

    def __init__(self, model: PreprocessingPipeline, data: StreamedData) -> None:
        super().__init__(data, model.span, model.n_point_features)
        self.model = model.with_params(n_jobs=1)

    def pieces(self, rows: slice) -> Iterator[tuple[NDArray[np.intp], NDArray]]:
        for start, run in self.split(self.read(rows)):
            preprocessed = self.model.preprocess(run)
            numbers = rows.start + start + np.flatnonzero(preprocessed.complete)
            yield numbers, preprocessed.points.values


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


def fit_streamed_preprocessing(
    model: PreprocessingPipeline, data: StreamedData, run: Runner
) -> None:
    """After the model's `start_fit`. Standardising and projecting take one pass together."""
    n_rows = len(data)
    if not model.needs_moments(n_rows):
        return
    size = 0 if model.n_reduced_features(n_rows) is None else min(_PROJECTED_SAMPLE, n_rows)
    wanted = np.sort(np.random.default_rng(0).choice(n_rows, size, replace=False))
    total, sample = None, []
    for found, frames in run(partial(_block_moments, data, wanted), data):
        if found is not None:
            total = found if total is None else total + found
            sample.append(frames)
    if total is None:
        raise ValueError(ALL_MISSING)
    frames = np.concatenate(sample)
    model.fit_moments(n_rows, total.mean, total.variance, frames, np.arange(len(frames)))


def _block_moments(
    data: StreamedData, wanted: NDArray, rows: slice
) -> tuple[_Moments | None, NDArray]:
    block = data.read(rows)
    complete = np.flatnonzero(~block.missing)
    found = _Moments(len(complete), *moments(block.points, complete)) if len(complete) else None
    # As many frames as were drawn here, but from the complete ones.
    share = np.diff(np.searchsorted(wanted, [rows.start, rows.stop]))[0]
    taken = (
        np.random.default_rng(rows.start).permutation(complete)[:share] if share else complete[:0]
    )
    return found, block.points[np.sort(taken)]
