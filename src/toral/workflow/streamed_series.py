"""A streamed file as a series. Its angles are held in memory, and its values are not."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.errors import warn
from toral.files.streamed import StreamedData
from toral.recording.clock import SECONDS, Clock, clock_from_order
from toral.recording.grid import clock_from_times
from toral.recording.recording import Recording
from toral.recording.times import MIN_TIMED_ROWS
from toral.runtime.warning_scopes import ignoring_warnings
from toral.runtime.wording import quoted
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
    """With its clock, for which any column of times is read through.

    Uneven times are refused; or unless `strict`, ignored with a warning.
    """
    clock, (first, fault) = clock_from_order(len(data), None, None), _clock_of_first_block(data)
    if fault and strict:
        raise ValueError(
            f"{fault} of the data. Use stream=False, which allows that, or give rate=HZ to take "
            "the rows as evenly spaced."
        )
    if fault:
        warn(f"{fault}. The rows are taken as even.")
    elif first is not None:
        clock = replace(first, segment_starts=clock.segment_starts, offsets=None)
    head = data.head._as_recording()
    return Recording(ArrayRows(_Values(data)), head.feature_names, head.sample_shape, clock=clock)


def _clock_of_first_block(data: StreamedData) -> tuple[Clock | None, str]:
    """With how any later block, each of which overlaps the one before, departs from it."""
    first = None
    for rows in data.blocks() if data.head.time_columns else ():
        start = max(rows.start - 2, 0)
        block = data.read(slice(start, rows.stop))._as_recording()
        if (times := block.times) is None or len(block) < MIN_TIMED_ROWS:
            continue
        with ignoring_warnings():
            clock = clock_from_times(times, None, None, block.time_unit, may_drift=True)
        first, name = first or clock, quoted(times.name)
        steps = clock.at_rows(np.arange(len(clock.segment_starts)))
        breaks = (np.diff(steps) != 1) | clock.segment_starts[steps[1:]]
        if breaks.any() or clock.rate is None:
            row = start + breaks.argmax() + 1
            return None, f"{name} is uneven, skips steps or runs backwards after row {row:,}"
        assert first.rate is not None
        if len(block) > MIN_ROWS_FOR_RATE and not clock.has_rate(first.rate, first.unit):
            return None, f"{name} changes its rate after row {start + 1:,}"
    return first, ""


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
