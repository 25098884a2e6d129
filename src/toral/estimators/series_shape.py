"""The point cloud in which the shape of a series shows."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from toral.model.known.series import DecodedSeries
from toral.model.segments import Segments
from toral.model.space import principal_space
from toral.model.temporal import TemporalModel
from toral.search.proposers.planes import whitened
from toral.search.sample import MAX_TESTED_ROWS
from toral.search.smoothing import normalized_counts, smoothed


def shape_of(
    model: TemporalModel | DecodedSeries, rows: NDArray, width: float, periods: NDArray[np.float64]
) -> NDArray:
    """A point for each row, in which a shape may show. It owes the angles only their periods."""
    rows = model.channels.filled(rows)[0]
    values, times, parts = model.channels(rows), np.arange(len(rows)), []
    periods = np.where(model.has_waveform, periods, np.nan)  # Laps need no window.
    if rank := int(np.isnan(periods).sum()):
        poisson = model.takes_counts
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
    band = Segments.whole(components[:, :2]).faster_than(period).values
    band = gaussian_filter1d(band, min(period / 8, 100), axis=0)
    # The window spans the beat with any other rhythm, in steps that no period divides.
    apart = np.abs(1 / periods - 1 / period)
    span = max(2 * period, 1 / apart[apart > 0].min(initial=np.inf))
    lags = np.rint(span * (np.arange(24) * (5**0.5 - 1) / 2 % 1 - 0.5)).astype(np.intp)
    window = np.hstack([band[np.clip(times + lag, 0, len(band) - 1)] for lag in lags])
    return np.asarray(window / (np.sqrt(window.var(axis=0).sum()) + 1e-300))
