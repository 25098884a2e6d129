"""Channels that were sampled together, with their clock."""

import math
from collections.abc import Sequence

import numpy as np

from toral.errors import InputError
from toral.recording.arrays import from_matrix
from toral.recording.epochs import (
    Epochs,
    Intervals,
    complement,
    lie_within,
    wanted_intervals,
    with_intervals,
    with_seconds,
    with_segments,
)
from toral.recording.limits import check_array
from toral.recording.recording import Recording
from toral.recording.request import Request
from toral.runtime.wording import counted


def from_signals(
    values: np.ndarray,
    names: Sequence[str] | None,
    request: Request,
    notes: list[str],
    *,
    rate: float | None,
    times: np.ndarray | None = None,
    units: Sequence[str] = (),
    epochs: Epochs | None = None,
    breaks: Sequence[float] = (),
    invalid: Intervals = (),
) -> Recording:
    """At a `rate` from time 0, or at the given `times`. Rows at `invalid` times are missing."""
    if not len(values):
        raise InputError("The recording has no samples.")
    if times is None:
        if not rate or not 0 < rate < math.inf:
            raise InputError(f"The file gives a sampling rate of {rate}. Mend its header.")
        check_array((len(values),), 24, "The column of times")
        times = np.arange(len(values)) / rate
    stop = np.nextafter(np.nanmax(times), math.inf)
    intervals = wanted_intervals(epochs or {}, np.nanmin(times), stop, request, notes)
    numbers = np.zeros(1, np.intp)
    if request.during is not None:
        numbers = np.searchsorted(intervals[:, 0], times, "right") - 1
        inside = (numbers >= 0) & (times < intervals[numbers, 1])
        values, times, numbers = values[inside], times[inside], numbers[inside]
    if len(invalid):
        values = _without(
            values, ~lie_within(times, np.nextafter(times, np.inf), complement(invalid)), notes
        )
    data = from_matrix(values, names, request, units)
    data = with_seconds(data, "signal", times, rate, epochs or {}, request)
    if len(breaks):
        data = with_segments(data, np.searchsorted(np.sort(breaks), times + 1e-9, "right"))
    return with_intervals(data, numbers, notes)


def _without(values: np.ndarray, is_invalid: np.ndarray, notes: list[str]) -> np.ndarray:
    if not is_invalid.any():
        return values
    notes.append(f"The file marks {counted(is_invalid.sum(), 'row')} as invalid, and so missing.")
    check_array(values.shape, 8)
    values = values.astype(np.result_type(values.dtype, np.float32))
    values[is_invalid] = np.nan
    return values
