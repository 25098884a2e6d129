"""A streamed file as a series. Its angles are held in memory, and its values are not."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.files.streamed import StreamedData
from toral.recording.clock import (
    SECONDS,
    Clock,
    UnevenTimesError,
    clock_from_order,
    clock_from_times,
)
from toral.recording.recording import Recording
from toral.streaming.passes import Runner
from toral.streaming.rows import ArrayRows
from toral.workflow.estimates import Block, Estimates

MIN_ROWS_FOR_RATE = 100  # rounded times in fewer rows do not give a block's rate to the tolerance


@dataclass(frozen=True)
class _Values:
    """The file's features, as an array that can be sliced."""

    data: StreamedData
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    def __getitem__(self, rows: slice) -> NDArray:
        return np.asarray(self.data.read(slice(*rows.indices(len(self.data))[:2])).points)


def as_series(data: StreamedData, *, strict: bool) -> Recording:
    """With its clock, for which any column of times is read through. See `with_clock`."""
    clock = clock_from_order(len(data), None, None)
    try:
        if (first := _clock_of_first_block(data)) is not None:
            clock = replace(first, segment_starts=clock.segment_starts)
    except UnevenTimesError as error:
        error.raise_or_warn(strict)
    head = data.head._as_recording()
    return Recording(ArrayRows(_Values(data)), head.feature_names, head.sample_shape, clock=clock)


def _clock_of_first_block(data: StreamedData) -> Clock | None:
    """Checked against every later block, each of which overlaps the one before."""
    first = None
    for rows in data.blocks() if data.head.time_columns else ():
        start = max(rows.start - 2, 0)
        block = data.read(slice(start, rows.stop))._as_recording()
        if block.times is None:
            continue
        clock = clock_from_times(block.times, None, None, block.time_unit, start)
        first = first or clock
        assert first.rate is not None
        if clock.steps is not None:
            row = start + int(np.argmax(np.diff(clock.steps) != 1))
            fault, remedy = "skips steps or runs backwards", "Use stream=False, which allows that"
            raise UnevenTimesError(block.times.name, fault, row, remedy)
        if len(block) > MIN_ROWS_FOR_RATE and not clock.has_rate(first.rate, first.unit):
            raise UnevenTimesError(block.times.name, "changes its rate", start, "Resample it")
    return first


def in_file_time(cycles: Any, data: StreamedData, series: Recording) -> Any:
    """The table of turns, whose starts count from the first row, with the file's own times."""
    import pandas as pd

    first_rows = data.read(slice(0, min(MIN_ROWS_FOR_RATE, len(data))))
    times, clock = first_rows._as_recording().times, series.clock
    if times is None or clock is None or clock.column is None:
        return cycles
    if times.origin is None:
        return cycles.assign(start=times.values[0] + cycles.start)
    seconds = times.values[0] + cycles.start * SECONDS[clock.unit or "s"]
    return cycles.assign(start=times.origin + pd.to_timedelta(seconds, unit="s"))


def series_estimates(data: StreamedData, inferred: NDArray, n_components: int) -> Estimates:
    """The file is read again for its carried columns."""

    def blocks(_: Runner) -> Generator[Block, None, None]:
        for rows in data.blocks():
            carried = data.read(rows).carried if data.head.carried else {}
            yield Block.of(inferred[rows], n_components, carried)

    return Estimates(data.head._as_recording(), len(data), blocks, streamed=True)
