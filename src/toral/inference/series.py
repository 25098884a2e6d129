"""A series' model on a recording: on the grid of its clock, or at the rows' own times."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.errors import gathering, warn
from toral.geometry.circle import to_radians
from toral.inference.long_series import map_overlapping_blocks
from toral.inference.masking import ArtefactMask
from toral.inference.sampling import Sampling, dates_of, dates_on_grid, gridded
from toral.model.interface import Posterior
from toral.model.observations import Observations
from toral.model.periodic.pooling import TimedRows
from toral.model.runs import Runs
from toral.model.series import SeriesModel
from toral.recording.missing import series_rows
from toral.recording.recording import Recording
from toral.runtime.threads import blocks

_MAX_TIMED_VALUES = 2**22

Summary = Callable[[Posterior], NDArray[np.float64]]  # gives a row for each row


def angles_and_sd(n_columns: int, posterior: Posterior) -> NDArray[np.float64]:
    """In radians. The standard deviations follow, if there are more columns than angles."""
    angles = to_radians(posterior.mean)
    return angles if n_columns == angles.shape[1] else np.hstack([angles, posterior.sd])


def infer_series(
    series: SeriesModel, recording: Recording, sampling: Sampling, with_sd: bool
) -> Any:
    """The angles of each row in radians, and perhaps their standard deviations as more columns."""
    k, clock = series.model.rank, recording.clock
    summarize = partial(angles_and_sd, n_columns := k * (1 + with_sd))
    if series.follows_time:
        return at_own_times(series, recording, sampling, summarize, n_columns)
    result = on_grid(series, recording, sampling, summarize, n_columns)
    assert clock is not None
    if clock.is_even:
        return clock.at_rows(result)
    return np.hstack([clock.angles_at_rows(result[:, :k]), clock.at_rows(result[:, k:])])


def on_grid(
    series: SeriesModel,
    recording: Recording,
    sampling: Sampling,
    summarize: Summary,
    n_columns: int,
) -> Any:
    """A row of results for each step of the recording's clock."""
    mask = ArtefactMask(series.masks_artefacts)
    smooth = partial(_of_block, series, mask, recording.absent_features, summarize)
    dates = dates_on_grid(recording, sampling)
    result = map_overlapping_blocks(smooth, series, *gridded(recording), dates, n_columns)
    mask.report(recording.describe_feature)
    return result


def _of_block(
    series: SeriesModel, mask: ArtefactMask, absent: tuple[int, ...], summarize: Summary,
    rows: NDArray, segment_starts: NDArray[np.bool_], dates: NDArray | None,
) -> NDArray[np.float64]:  # fmt: skip
    observations = Observations.of(mask(rows, segment_starts), segment_starts, dates)
    return summarize(series.posterior(replace(observations, absent=absent)))


def at_own_times(
    series: SeriesModel,
    recording: Recording,
    sampling: Sampling,
    summarize: Summary,
    n_columns: int,
) -> NDArray[np.float64]:
    """A row of results for each row."""
    times, groups = recording.elapsed(*sampling[:2]), _group_codes(recording)
    result, dates = np.empty((len(times), n_columns)), dates_of(recording, sampling)
    with gathering() as diagnostics:
        for block in blocks(len(times), _MAX_TIMED_VALUES // recording.n_features):
            order = np.lexsort((times[block], groups[block]))
            rows, values = block.start + order, series_rows(recording.read(block), block.start)
            observations = Observations(
                values[order], np.ones(len(rows)), Runs.of_labels(groups[rows]), times=times[rows],
                errors=None if recording.errors is None else recording.errors[rows],
                dates=None if dates is None else dates[rows],
            )  # fmt: skip
            result[rows] = summarize(series.model.posterior(observations))
    if (
        sampling.from_times
    ):  # Else any recording starts at 0, and so is bound to have another phase.
        for diagnostic in dict.fromkeys(diagnostics):
            warn(*diagnostic)
    return result


def timed_rows_of(
    recording: Recording, sampling: Sampling, most: int
) -> tuple[TimedRows, NDArray[np.intp]]:
    """At most so many of the rows that have a value, and which rows they are."""
    times, groups = recording.elapsed(*sampling[:2]), _group_codes(recording)
    rows = np.lexsort((times, groups))
    if recording.values.in_memory:
        has_value = ~np.isnan(series_rows(recording.read(), 0)).all(axis=1)
        rows = rows[has_value[rows]] if has_value.any() else rows
    rows = rows[np.sort(np.random.default_rng(0).permutation(len(rows))[:most])]
    values = series_rows(recording.read(rows), 0).astype(float)
    if (has_value := ~np.isnan(values).all(axis=1)).any():
        rows, values = rows[has_value], values[has_value]
    errors = None if recording.errors is None else recording.errors[rows]
    dates = None if (dates := dates_of(recording, sampling)) is None else dates[rows]
    return TimedRows(times[rows], values, errors, groups[rows], dates), rows


def _group_codes(recording: Recording) -> NDArray[np.intp]:
    return np.zeros(len(recording), np.intp) if recording.groups is None else recording.groups.codes
