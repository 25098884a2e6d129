"""The table of whole turns, in the recording's own time."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from toral.model.cycles import cycles_of
from toral.model.temporal import Placement
from toral.recording.recording import Recording
from toral.recording.time.clock import SECONDS

if TYPE_CHECKING:
    import pandas as pd


def cycle_table(
    placed: Placement, sizes: NDArray, recording: Recording, rate: float, unit: str | None
) -> "pd.DataFrame":
    """`placed` has a row for each step of the recording's clock, and `sizes` are the amplitudes."""
    import pandas as pd

    clock, parts = recording.clock, [np.empty((4, 0))]
    assert clock is not None
    for j, size in enumerate(sizes):
        cycles = cycles_of(placed.turns[:, j], ~np.isnan(placed.power[:, j]), clock.segment_starts)
        matched, power = (
            cycles.sums(np.nan_to_num(a[:, j])) for a in (placed.matched, placed.power)
        )
        amplitudes = size * matched / np.where(power > 0, power, np.nan)
        parts.append(np.array([np.full(len(power), j), *cycles, amplitudes.clip(0)]))
    columns, starts, durations, amplitudes = np.hstack(parts)
    steps = starts.astype(np.intp)
    rows = steps if clock.steps is None else clock.previous_rows()[steps]
    table = {
        "component": pd.Series([f"angle_{j + 1:.0f}" for j in columns], dtype=str),
        "start": _start_times(recording, rows, starts, rate, unit),
        "duration": durations / rate,
        "amplitude": amplitudes,
    }
    if recording.groups is not None:
        table["group"] = np.array(recording.groups.levels, object)[recording.groups.codes[rows]]
    return pd.DataFrame(table)


def _start_times(
    recording: Recording, rows: NDArray[np.intp], steps: NDArray, rate: float, unit: str | None
) -> Any:
    """As the recording tells the time, from the row before each; or else from its first row."""
    clock, times = recording.clock, recording.times
    assert clock is not None
    if times is None or clock.rate is None or not clock.has_rate(rate, unit):
        return steps / rate
    since_row = steps - (rows if clock.steps is None else clock.steps[rows])
    since_row -= 0 if clock.offsets is None else clock.offsets[rows]
    if times.origin is not None:
        return times.dates_after(rows, since_row / clock.rate * SECONDS[clock.unit or "s"])
    if clock.column is None:  # The rate was given, and need not be in the unit of the times.
        return (
            np.interp(steps, np.arange(len(times.values)), times.values)
            if clock.steps is None
            else steps / rate
        )
    return times.values[rows] + since_row / clock.rate
