"""A series at uneven times as its readers expect it: folded at each period, and its periodogram."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.inference.sampling import checked_period_range
from toral.inference.series import timed_rows_of
from toral.model.periodic.pooling import pooled_series
from toral.model.tuning_curves import marginal_curve
from toral.recording.recording import Recording
from toral.search.periodic.peaks import FrequencyRange

_MOST_ROWS, _N_BANDS = 50_000, 2000
_CURVE_POINTS = 181


class Fold(NamedTuple):
    values: NDArray[np.float64]  # of the rows, less the other angles' waveforms
    curve: NDArray[np.float64]  # at even angles round the whole turn


def folded(estimator: Any, values: NDArray, angles: NDArray[np.float64], j: int) -> Fold:
    """The fitted waveform of one angle is the mean row there, over all values of the others."""
    around = np.linspace(0, 2 * np.pi, _CURVE_POINTS)
    curve = marginal_curve(
        lambda turns: estimator.inverse_transform(2 * np.pi * turns),
        angles.shape[1], j, around / (2 * np.pi),
    )  # fmt: skip
    if angles.shape[1] == 1:
        return Fold(values, curve)
    own = np.column_stack([np.interp(angles[:, j], around, column) for column in curve.T])
    return Fold(values - estimator.inverse_transform(angles) + own, curve)


def periodogram(estimator: Any, recording: Recording) -> tuple[NDArray, NDArray] | None:
    """Periods, and about the share of the pooled channels' variance that a sine explains at each.

    Each is the highest in a narrow band, so that no peak falls between them.
    """
    observations = timed_rows_of(recording, estimator._sampling, _MOST_ROWS)[0]
    if not (series := pooled_series(observations)):
        return None
    samples = series[0][0]
    times = samples.times - samples.times.mean()
    grid = FrequencyRange.of(times, checked_period_range(estimator.period_range)).grid
    weights = 1 / (samples.variances + 1)
    weighted = weights * (centred := samples.values - np.average(samples.values, weights=weights))
    power = 2 * grid.power(times, weighted) / (weights.sum() * (weighted @ centred) + 1e-300)
    edges = np.unique(np.geomspace(grid.first, grid.stop, _N_BANDS).astype(np.intp)) - grid.first
    tops = [
        band.argmax() + start
        for start, band in zip(edges, np.split(power, edges[1:]), strict=True)
        if len(band)
    ]
    return 1 / grid.frequencies[tops], power[tops]
