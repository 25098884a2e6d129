"""A recording as an ephemeris takes it, and the ephemeris's angles and turns for it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from toral.errors import warn
from toral.estimators.series_timing import Sampling
from toral.geometry.circle import to_radians
from toral.model.ephemeris.model import Ephemeris
from toral.recording.missing import series_rows
from toral.recording.recording import Recording
from toral.recording.time.clock import SECONDS
from toral.search.ephemeris.pooling import Observations
from toral.search.ephemeris.realignment import realigned

if TYPE_CHECKING:
    import pandas as pd

MAX_CHECKED_ROWS = 4000  # against which an ephemeris's phases are checked


def observations_of(
    recording: Recording, sampling: Sampling, most: int
) -> tuple[Observations, NDArray[np.intp]]:
    """At most so many of the rows that have a value, and which rows they are."""
    times, rng = recording.elapsed(*sampling[:2]), np.random.default_rng(0)
    groups = np.zeros(len(times), np.intp) if recording.groups is None else recording.groups.codes
    rows = np.lexsort((times, groups))
    if recording.values.in_memory:
        has_value = ~np.isnan(series_rows(recording.read(), 0)).all(axis=1)
        rows = rows[has_value[rows]] if has_value.any() else rows
    rows = rows[np.sort(rng.permutation(len(rows))[:most])]
    values = series_rows(recording.read(rows), 0).astype(float)
    if (has_value := ~np.isnan(values).all(axis=1)).any():
        rows, values = rows[has_value], values[has_value]
    errors = None if recording.errors is None else recording.errors[rows]
    return Observations(times[rows], values, errors, groups[rows]), rows


def ephemeris_for(model: Ephemeris, recording: Recording, sampling: Sampling) -> Ephemeris:
    """The model; or if the rows plainly do not keep its phases, one that has theirs."""
    checked = realigned(model, observations_of(recording, sampling, MAX_CHECKED_ROWS)[0])
    if checked is not model and sampling.from_times:
        warn(
            "These rows do not keep the fitted phase, so it is taken from the rows themselves. "
            "Their times may count from another origin, or the period may have changed."
        )
    return checked


def ephemeris_angles(
    model: Ephemeris, recording: Recording, sampling: Sampling
) -> NDArray[np.float64]:
    """In radians, and then their standard deviations."""
    model, times = ephemeris_for(model, recording, sampling), recording.elapsed(*sampling[:2])
    return np.hstack([to_radians(model.phases_at(times)), model.deviations_at(times)])


def ephemeris_cycles(
    model: Ephemeris, recording: Recording, sampling: Sampling, scales: NDArray | float
) -> "pd.DataFrame":
    """The turns in which a row was measured. All those of an angle are alike."""
    import pandas as pd

    model = ephemeris_for(model, recording, sampling)
    seen, rows = observations_of(recording, sampling, len(recording))
    at_epoch, later = model.phases_at(model.epoch + np.array([0.0, sampling.rate**-1]))
    speeds, phases, parts = (later - at_epoch) * sampling.rate, model.phases_at(seen.times), []
    for j in np.flatnonzero(speeds).tolist():
        whole = np.floor(phases[:, j]) if speeds[j] > 0 else np.ceil(phases[:, j])
        first = np.unique(
            np.c_[seen.groups, whole * np.sign(speeds[j])], axis=0, return_index=True
        )[1]
        before = (phases[first, j] - whole[first]) / speeds[j]
        part = {
            "component": pd.Series([f"angle_{j + 1}"] * len(first), dtype=str),
            "start": _times_before(recording, sampling, rows[first], before),
            "duration": 1 / abs(speeds[j]),
            "amplitude": model.amplitudes(scales)[j],
        }
        if recording.groups is not None:
            part["group"] = np.array(recording.groups.levels, object)[seen.groups[first]]
        parts.append(pd.DataFrame(part))
    if not parts:
        return pd.DataFrame(columns=["component", "start", "duration", "amplitude"])
    return pd.concat(parts, ignore_index=True)


def _times_before(
    recording: Recording, sampling: Sampling, rows: NDArray[np.intp], before: NDArray[np.float64]
) -> object:
    """As the recording tells the time."""
    times = recording.times
    if times is None or times.origin is None or not sampling.from_times:
        return recording.elapsed(*sampling[:2])[rows] - before
    return times.dates_after(rows, -before * SECONDS[sampling.unit or "s"])
