"""The grid of time of a series that is fitted or transformed, and the periods that it can hold."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import MIN_POINTS
from toral.recording.recording import Recording
from toral.recording.time.clock import SECONDS, describe_step
from toral.recording.time.grid import MAX_FILLING_RATIO, clock_from_times
from toral.recording.time.times import Times
from toral.runtime.wording import option
from toral.streaming.rows import Rows

MIN_FILLED_SHARE = 0.8  # of an even grid's steps, from which the grid alone is searched


class Sampling(NamedTuple):
    rate: float  # steps of the grid in a unit of time
    unit: str | None
    from_times: bool  # whether the recording's times bear that rate out
    utc_offset: float | None = None  # in seconds, if the fitted dates had a zone


@dataclass(frozen=True)
class FittedTimes:
    """What new times must be like, for a model that was fitted on uneven ones."""

    are_dates: bool


def with_clock_to_fit(recording: Recording, rate: float | None) -> Recording:
    """A `rate` says that the rows are even, whatever their own times are."""
    if recording.times_are_given and rate is not None and recording.clock is None:
        raise ValueError(f"Give times=... or rate={rate:g}, not both. The times set the rate.")
    return recording.with_clock(may_be_uneven=rate is None)


def with_clock_of_model(
    recording: Recording, sampling: Sampling, uneven: FittedTimes | None
) -> Recording:
    """On the model's grid. Even times at another rate are refused, unless the fit's were uneven."""
    if not (sampling.from_times or recording.times_are_given):
        return recording.with_clock(may_be_uneven=False)
    clock = recording.clock
    if clock is not None and clock.rate is not None and clock.has_rate(*sampling[:2]):
        return recording
    times = recording.times
    if uneven is not None and times is None and recording.rate is None:
        raise ValueError(
            "The model was fitted at uneven times, so it needs times=... for the rows."
        )
    if uneven is not None and times is not None and times.from_dates != uneven.are_dates:
        fitted, given = ("dates", "numbers") if uneven.are_dates else ("numbers", "dates")
        raise ValueError(f"The model's times were {fitted}, but these are {given}. Give {fitted}.")
    if uneven is not None and times is not None:
        return recording.at_rate(*sampling[:2])
    with_own = recording.with_clock()
    assert with_own.clock is not None
    if with_own.clock.rate is None or with_own.clock.has_rate(*sampling[:2]):
        return with_own
    if recording.times_are_given or not with_own.clock.is_even or with_own.clock.steps is not None:
        return recording.at_rate(*sampling[:2])
    raise ValueError(
        f"The input has {describe_step(with_own.clock.rate, with_own.clock.unit)}, but the model "
        f"was fitted on {describe_step(*sampling[:2])}. Resample it, or fit a model to it."
    )


def sampling_of(recording: Recording, rate: float | None) -> Sampling:
    """With neither a rate nor times, the unit is a row."""
    clock = recording.clock
    assert clock is not None
    if clock.rate is None or not (rate is None or math.isclose(rate, clock.rate)):
        return Sampling(float(rate or 1), None, False)
    offset = None if recording.times is None else recording.times.utc_offset
    return Sampling(float(rate or clock.rate), clock.unit, bool(clock.column), offset)


def fitted_times(
    recording: Recording, sampling: Sampling, follows_time: bool
) -> FittedTimes | None:
    """None if new rows need no times, since the fitted ones followed each other on a grid."""
    times, clock = recording.times, recording.clock
    assert clock is not None
    needs_times = (
        not clock.is_even or clock.shares_steps or (follows_time and clock.steps is not None)
    )
    if times is None or not (sampling.from_times and needs_times):
        return None
    return FittedTimes(times.from_dates)


def is_patchy(recording: Recording) -> bool:
    """Whether its times are uneven, or its gaps many."""
    assert recording.clock is not None
    return not recording.clock.is_even or filled_steps(recording).mean() < MIN_FILLED_SHARE


def without_empty_rows(recording: Recording, sampling: Sampling) -> tuple[Recording, Sampling]:
    """On the grid that the other rows would have had alone, if that is a coarser one."""
    clock = recording.clock
    assert clock is not None
    if not recording.values.in_memory or not isinstance(values := recording.read(), np.ndarray):
        return recording, sampling
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    if not MIN_POINTS <= len(rows) < len(recording):
        return recording, sampling
    segments = clock.at_rows(clock.segment_starts.cumsum())
    elapsed = recording.elapsed(*sampling[:2])
    rows = rows[np.lexsort((elapsed[rows], segments[rows]))]
    times, unit = Times("time", elapsed[rows], from_dates=False), None
    if recording.times is not None and dates_of(recording, sampling) is not None:
        times, unit = recording.times.take(rows), sampling.unit
    own = clock_from_times(times, None, segments[rows], unit)
    if own.rate is None or sampling.rate < MAX_FILLING_RATIO * own.rate:
        return recording, sampling
    filled = replace(recording.take(rows), clock=own, parsed_times=times, time_unit=None)
    return filled, sampling._replace(rate=own.rate)


def gridded(recording: Recording) -> tuple[Rows, NDArray[np.bool_]]:
    """A row for each step of the clock, and which of them start a segment."""
    regular = recording.on_grid()
    assert regular.clock is not None
    return regular.values, regular.clock.segment_starts


def dates_of(recording: Recording, sampling: Sampling) -> NDArray[np.float64] | None:
    """Each row's, if the recording and the model both count time by dates."""
    is_dated = sampling.from_times and sampling.unit in SECONDS
    return recording.dates(sampling.utc_offset) if is_dated else None


def dates_on_grid(recording: Recording, sampling: Sampling) -> NDArray[np.float64] | None:
    assert recording.clock is not None
    dates = dates_of(recording, sampling)
    return None if dates is None else recording.clock.dates_of_steps(dates)


def filled_steps(recording: Recording) -> NDArray[np.bool_]:
    """Those that have a row; with a value in it, as far as that shows without a pass."""
    clock = recording.clock
    assert clock is not None
    if recording.values.in_memory and isinstance(values := recording.on_grid().read(), np.ndarray):
        return np.asarray(~np.isnan(values).all(axis=1))
    is_filled = np.zeros(len(clock.segment_starts), bool)
    is_filled[slice(None) if clock.steps is None else clock.steps] = True
    return is_filled


def checked_period_range(given: Any) -> tuple[float, float]:
    """An end that is None is open."""
    if given is None:
        return 0, math.inf
    with suppress(TypeError, ValueError):
        low, high = given
        shortest, longest = (
            float(0 if low is None else low),
            float(math.inf if high is None else high),
        )
        if 0 <= shortest < longest and not isinstance(given, str):
            return shortest, longest
    raise ValueError(
        f"period_range is {given!r}. Give the shortest and the longest period, such as (0.2, 5)."
    )


def periods_in_rows(
    period: Any, count: int | None, rate: float, limits: tuple[float, float]
) -> list[float]:
    """Those that the user pinned, which must lie within `limits`."""
    given: list[Any] = [] if period is None else np.ravel(period).tolist()
    if count is not None and len(given) > count:
        raise ValueError(
            f"{option('n_components')} is {count}, but {option('period')} lists {len(given)}. "
            "Leave one out."
        )
    for period in given:
        if isinstance(period, str) or not limits[0] < period * rate <= limits[1]:
            least = f"over two rows ({limits[0] / rate:g})" if limits[0] else "over 0"
            raise ValueError(
                f"{option('period')} is {period!r}. Use a number in the unit of time, {least} and "
                f"within the recording's length ({limits[1] / rate:g})."
            )
    return [period * rate for period in given]
