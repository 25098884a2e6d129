"""The table of whole turns, in the recording's own time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.inference.sampling import Sampling
from toral.inference.series import at_own_times, on_grid, timed_rows_of
from toral.model.cycles import cycles_of
from toral.model.interface import Posterior
from toral.model.series import SeriesModel
from toral.recording.recording import Recording
from toral.recording.time.clock import SECONDS

if TYPE_CHECKING:
    import pandas as pd


class _Turns(NamedTuple):
    """Those of one angle."""

    rows: NDArray  # one that lies near the start of each
    starts: NDArray  # in steps of the clock
    durations: NDArray  # likewise
    gains: NDArray  # of the waveform


def cycle_table(
    series: SeriesModel, recording: Recording, sampling: Sampling, speeds: NDArray, scales: Any
) -> "pd.DataFrame":
    """`speeds` are signed, in turns a step. `scales` are the units of the features."""
    import pandas as pd

    if series.follows_time:
        found = list(_measured_turns(series, recording, sampling, speeds))
    else:
        found = list(_followed_turns(series, recording, sampling))
    angles = np.repeat(np.arange(len(found)), [len(turns.rows) for turns in found])
    rows, starts, durations, gains = np.hstack([np.empty((len(_Turns._fields), 0)), *found])
    rows = rows.astype(np.intp)
    table = {
        "component": pd.Series([f"angle_{j + 1}" for j in angles], dtype=str),
        "start": _start_times(recording, rows, starts, *sampling[:2]),
        "duration": durations / sampling.rate,
        "amplitude": (np.array(series.sizes(scales))[angles] * gains).clip(0),
    }
    if recording.groups is not None:
        table["group"] = np.array(recording.groups.levels, object)[recording.groups.codes[rows]]
    return pd.DataFrame(table)


def _followed_turns(
    series: SeriesModel, recording: Recording, sampling: Sampling
) -> Iterator[_Turns]:
    """From one arrival at 0 to the next."""
    clock, k = recording.clock, series.model.rank
    assert clock is not None
    columns = np.asarray(on_grid(series, recording, sampling, _turns_and_gains, 4 * k)).T
    for turns, present, weighted_gains, weights in (columns[j::k] for j in range(k)):
        cycles = cycles_of(turns, present > 0, clock.segment_starts)
        totals, steps = cycles.sums(weights), cycles.starts.astype(np.intp)
        rows = steps if clock.steps is None else clock.previous_rows()[steps]
        yield _Turns(
            rows, *cycles, cycles.sums(weighted_gains) / np.where(totals > 0, totals, np.nan)
        )


def _turns_and_gains(posterior: Posterior) -> NDArray[np.float64]:
    _, present, gains, weights = posterior.reliability
    return np.hstack([posterior.mean, present, gains * weights * present, weights * present])


def _measured_turns(
    series: SeriesModel, recording: Recording, sampling: Sampling, speeds: NDArray
) -> Iterator[_Turns]:
    """Those in which a row was measured. At a constant frequency they are all alike."""
    clock, (seen, rows) = recording.clock, timed_rows_of(recording, sampling, len(recording))
    assert clock is not None
    phases = at_own_times(series, recording, sampling, lambda found: found.mean, len(speeds))[rows]
    steps = clock.at_rows(np.arange(len(clock.segment_starts)))
    steps = (steps if clock.offsets is None else steps + clock.offsets)[rows]
    for phase, speed in zip(phases.T, speeds, strict=True):
        if np.isnan(speed) or not speed:
            yield _Turns(*np.empty((len(_Turns._fields), 0)))
            continue
        whole, part = np.divmod(phase * np.sign(speed), 1)
        first = np.unique(np.c_[seen.groups, whole], axis=0, return_index=True)[1]
        ones = np.ones(len(first))
        yield _Turns(rows[first], (steps - part / abs(speed))[first], ones / abs(speed), ones)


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
