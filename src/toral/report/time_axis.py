"""The recording's own clock, as the report's axis of time."""

import re
from typing import Any, NamedTuple

import numpy as np

from toral.recording.recording import Recording
from toral.recording.time.clock import SECONDS, unit_named_in

_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|[+-]\d\d:?\d\d)$")


class TimeAxis(NamedTuple):
    """Time runs evenly within each segment. Dates are in milliseconds since 1970."""

    title: str
    are_dates: bool
    first_steps: list[int]
    first_times: list[float]
    step: float  # the time from one step of the grid to the next
    scale: float  # its units in one of the model's


def time_axis(estimator: Any, recording: Recording) -> TimeAxis | None:
    """None if the rows have no times, or if those start again with each trial."""
    times, clock = recording.times, recording.clock
    rate, unit = estimator.rate_, estimator.time_unit_
    if times is None or clock is None or clock.column is None or not clock.has_rate(rate, unit):
        return None
    are_dates = times.is_calendar and unit in SECONDS
    scale = 1000 * SECONDS[unit] if are_dates else 1.0
    first_steps = np.flatnonzero(clock.segment_starts)
    rows = first_steps if clock.steps is None else clock.previous_rows()[first_steps]
    first_times = recording.times_in(unit)[rows] * scale
    if (np.diff(first_times) < (np.diff(first_steps) - 1.5) * scale / rate).any():
        return None
    if are_dates:
        first_cell = str(recording.carried[recording.time_columns[0]][0])
        title = times.name + (" (UTC)" if _ZONE.search(first_cell) else "")
    else:
        is_named = not unit or unit_named_in(times.name) == unit
        title = times.name if is_named else f"{times.name} ({unit})"
    return TimeAxis(
        title, are_dates, first_steps.tolist(), first_times.tolist(), scale / rate, scale
    )
