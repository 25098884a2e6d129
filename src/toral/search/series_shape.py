"""The shape of a series, and the point cloud in which it shows."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.constants import golden_ratio
from scipy.ndimage import gaussian_filter1d

from toral.geometry.circle import to_radians
from toral.inference.masking import ArtefactMask
from toral.inference.sampling import Sampling, dates_on_grid, gridded
from toral.inference.topology import Topology, infer_topology
from toral.model.observations import Observations
from toral.model.series import SeriesModel
from toral.model.space import principal_space
from toral.recording.missing import read_series
from toral.recording.recording import Recording
from toral.search.proposers.planes import whitened
from toral.search.sample import MAX_TESTED_ROWS
from toral.search.smoothing import normalized_counts, smoothed

# How much of a long recording's start is looked at.
_MAX_VALUES, _MIN_ROWS, _MAX_ROWS = 2**22, 2**14, 2**17


def topology_of(
    series: SeriesModel,
    recording: Recording,
    sampling: Sampling,
    width: float,
    periods: NDArray,
    angles: NDArray | None,
) -> Topology:
    """The `width` of the smoothing and the `periods` are in steps. `angles` are each row's."""
    if series.follows_time:
        raise ValueError(
            "The angles have constant periods, and the rows are too sparse in time to show a "
            "shape of their own. Use a series with several rows in each turn."
        )
    clock, (values, starts) = recording.clock, gridded(recording)
    assert clock is not None
    most = int(np.clip(_MAX_VALUES // recording.n_features, _MIN_ROWS, _MAX_ROWS))
    steps = slice(0, min(most, len(starts)))
    rows = np.arange(steps.stop) if clock.steps is None else clock.previous_rows()[steps]
    masked = ArtefactMask(series.masks_artefacts)(read_series(values, steps), starts[steps])
    dates = None if (dates := dates_on_grid(recording, sampling)) is None else dates[steps]
    excerpt = replace(
        Observations.of(masked, starts[steps], dates), absent=recording.absent_features
    )
    angles = to_radians(series.posterior(excerpt).mean) if angles is None else angles[rows]
    angles[1:][np.diff(rows) == 0] = np.nan  # A skipped step is no point of the shape.
    found = infer_topology(_points_of(series, excerpt, width, periods), angles, "euclidean")
    return replace(found, loops=[rows[loop] for loop in found.loops])


def _points_of(
    model: SeriesModel, excerpt: Observations, width: float, periods: NDArray
) -> NDArray:
    """One for each row. Of the angles, only their periods are used."""
    rows = model.channels.filled(excerpt).values
    values, times, parts = model.channels.projected(rows), np.arange(len(rows)), []
    periods = np.where(model.has_waveform, periods, np.nan)  # Laps need no window.
    if rank := int(np.isnan(periods).sum()):
        poisson = model.channels.are_counts
        points = smoothed(rows if poisson else values, width, times)
        points = normalized_counts(points) if poisson else points
        white = whitened(
            principal_space(points[:: len(points) // MAX_TESTED_ROWS + 1])(points)[:, : 3 * rank]
        )
        lengths = np.linalg.norm(white, axis=1, keepdims=True) + 1e-9
        parts.append(
            white / lengths * np.sqrt(rank) if poisson and rank > 1 else white / lengths.mean()
        )
    for period in periods[~np.isnan(periods)].tolist():
        parts.append(delay_window(values, period, periods, times))
    return np.hstack(parts or [values])


def delay_window(
    components: NDArray, period: float, periods: NDArray[np.float64], times: NDArray[np.intp]
) -> NDArray:
    """A delay embedding at those times, of unit spread, of the band round one of the `periods`."""
    band = Observations.of(components[:, :2]).faster_than(period).values
    band = gaussian_filter1d(band, min(period / 8, 100), axis=0)
    # The window spans the beat with any other rhythm, in steps that no period divides.
    apart = np.abs(1 / periods - 1 / period)
    span = max(2 * period, 1 / apart[apart > 0].min(initial=np.inf))
    lags = np.rint(span * (np.arange(24) * golden_ratio % 1 - 1 / 2)).astype(np.intp)
    window = np.hstack([band[np.clip(times + lag, 0, len(band) - 1)] for lag in lags])
    return np.asarray(window / (np.sqrt(window.var(axis=0).sum()) + 1e-300))
