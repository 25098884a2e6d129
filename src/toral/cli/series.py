"""A file as a series: its rate, and its rows on even steps of time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from toral.cli.console import Console
from toral.cli.reading import Input
from toral.cli.results import Block, Result
from toral.estimators.prepared import PreparedModel
from toral.files.clock import SECONDS, Clock, UnevenError, clock_of, on_steps
from toral.files.data import Data
from toral.files.streamed import StreamedData
from toral.runtime.wording import quoted
from toral.streaming.rows import ArrayRows

_SAME_RATE = 0.01


def timed(data: Input, console: Console, *, lenient: bool) -> tuple[Input, Clock | None]:
    """The input with a row for each step, and its clock. To be lenient is to warn of a bad one."""
    try:
        clock = clock_of(data) if isinstance(data, Data) else _streamed_clock(data)
    except UnevenError as error:
        if not lenient:
            raise
        console.warn([f"{str(error).partition(' of the data.')[0]}. The rows are taken as even."])
        return data, None
    if isinstance(data, Data) and clock is not None and clock.steps is not None:
        notes: list[str] = []
        data = on_steps(data, clock.steps, notes)
        console.note(*notes)
    elif isinstance(data, Data) and clock is None and data.time_columns:
        name = quoted(data.time_columns[0])
        console.warn([f"The times in {name} cannot be read, so the rows are taken as even."])
    return data, clock


def _streamed_clock(data: StreamedData) -> Clock | None:
    first = None
    for rows in data.blocks() if data.head.time_columns else ():
        start = max(rows.start - 2, 0)
        if (clock := clock_of(data.read(slice(start, rows.stop)), start)) is None:
            continue
        first = first or clock
        if clock.steps is not None or (
            rows.stop - start > 100 and not _agree(clock, first.rate, first.unit)
        ):
            raise UnevenError(
                f"{quoted(clock.name)} skips steps or changes its rate by row {rows.stop:,} of the "
                "data. Use --no-stream to bridge gaps, or --rate to take the rows as evenly spaced."
            )
    return first


def _agree(clock: Clock, rate: float, unit: str | None) -> bool:
    if clock.unit in SECONDS and unit in SECONDS:
        rate *= SECONDS[clock.unit] / SECONDS[unit]
    return abs(clock.rate / rate - 1) < _SAME_RATE


def check_rate(clock: Clock | None, model: Any) -> None:
    """A model knows its cycles in rows, so it takes only the rate that it was fitted at."""
    rate, unit = getattr(model, "file_rate_", None), getattr(model, "time_unit_", None)
    if clock is not None and rate is not None and not _agree(clock, rate, unit):
        raise ValueError(
            f"The input has {describe_step(clock.rate, clock.unit)}, but the model was fitted on "
            f"{describe_step(rate, unit)}. Resample it, or fit a model to it."
        )


def describe_step(rate: float, unit: str | None) -> str:
    step = f"{1 / rate:.6g}" + (f" {unit}" if unit else "")
    return "steps of " + ("1 frame" if step == "1 frames" else step)


@dataclass(frozen=True)
class _Prepared:
    """A streamed file as an array of the estimator's points."""

    model: PreparedModel
    data: StreamedData
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    def __getitem__(self, rows: slice) -> np.ndarray:
        block = self.data.read(slice(*rows.indices(len(self.data))[:2]))
        return np.asarray(self.model.prepare(block.points)[0], float)


def stored_series(model: PreparedModel, data: StreamedData) -> ArrayRows:
    return ArrayRows(_Prepared(model, data))


def streamed_series_result(model: PreparedModel, data: StreamedData, uncertainty: bool) -> Result:
    """The angles of a series are held in memory. The file is read again for its carried columns."""

    def blocks() -> Iterator[Block]:
        points = stored_series(model, data)
        angles = np.asarray(model.estimator_.transform(points))
        sd = np.asarray(model.estimator_.uncertainty(points)) if uncertainty else None
        for rows in data.blocks():
            carried = data.read(rows).carried if data.head.carried else {}
            yield Block(angles[rows], carried, None if sd is None else sd[rows])

    return Result(data.head, model, len(data), blocks())
