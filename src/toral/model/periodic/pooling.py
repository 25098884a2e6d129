"""Single series in which the channels' common period may show."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import FourierSeries
from toral.model.groups import without_group_means
from toral.model.observations import Observations
from toral.model.periodic.noise import Samples

MIN_ROWS = 8  # beyond one for each group: the fewest that are searched
MIN_SHARED_ROWS = 10  # of two channels, for their correlation to be measured
MIN_COMPLETE_SHARE = 0.5  # of the values: with fewer, further series are channels and not mixtures
N_FURTHER_SERIES = 3
MIN_RELATIVE_ERROR = 0.3  # of the median, so that a few optimistic errors do not rule the fit
MAX_STRAY_SHARE = 0.05  # of the rows, at either end
MAX_VARIANCE = 1e12  # of a value's error, over the median's: with more, it says nothing
POOLED_SHARE = 0.7  # of alpha, if there are further series
_MAX_CORRELATED_CHANNELS = 256


@dataclass(frozen=True, eq=False)
class TimedRows:
    """Rows at any times, group by group and in order of time. NaN is a value that is not there."""

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    errors: NDArray[np.float64] | None
    groups: NDArray[np.intp]
    dates: NDArray[np.float64] | None = None  # as in `model.calendar`

    @classmethod
    def of(cls, rows: Observations, some: NDArray[np.intp]) -> "TimedRows":
        assert rows.times is not None
        every = cls(rows.times, rows.values, rows.errors, rows.runs.labels, rows.dates).take(some)
        return replace(every, values=every.values.astype(float))

    def take(self, rows: NDArray) -> "TimedRows":
        errors, dates = (None if a is None else a[rows] for a in (self.errors, self.dates))
        return TimedRows(self.times[rows], self.values[rows], errors, self.groups[rows], dates)

    @cached_property
    def scales(self) -> NDArray[np.float64]:
        """Each channel's spread within the groups; infinite if it has none."""
        extent = np.abs(self._centred).max(axis=0) + 1e-300
        squares = np.square(self._centred / extent).sum(axis=0)
        spreads = extent * np.sqrt(squares / self.is_there.sum(axis=0).clip(1))
        largest = np.abs(np.nan_to_num(self.values)).max(axis=0)
        return np.where(spreads > 1e-13 * largest, spreads, np.inf)

    @cached_property
    def is_there(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.values)

    @cached_property
    def _centred(self) -> NDArray[np.float64]:
        return np.nan_to_num(without_group_means(self.values, self.groups))

    @cached_property
    def standardized(self) -> NDArray[np.float64]:
        """With 0 for what is not there."""
        return self._centred / self.scales

    @cached_property
    def variances(self) -> NDArray[np.float64]:
        """Of the standardised values' errors, up to a factor; infinite where there is no value."""
        usable = self.is_there & np.isfinite(self.scales)
        if self.errors is None or not usable.any():
            return np.where(usable, 1.0, np.inf)
        errors = self.errors / self.scales
        errors = errors / (np.median(errors[usable]) or 1)
        return np.where(usable, np.square(errors.clip(MIN_RELATIVE_ERROR, 1e100)), np.inf)

    def mixture(self, loadings: NDArray[np.float64]) -> Samples | None:
        """The factor with those loadings, by weighted least squares in each row."""
        # A channel also departs from the factor in its own way, which its errors leave out.
        weights = loadings / (self.variances + 1)
        information = weights @ loadings
        rows = np.flatnonzero(information > 1 / MAX_VARIANCE)
        weights = weights[rows] / information[rows, None]
        variances = np.vecdot(weights**2, np.nan_to_num(self.variances[rows], posinf=0))
        return self._samples(rows, np.vecdot(weights, self.standardized[rows]), variances)

    def along(self, waveforms: FourierSeries) -> Samples | None:
        """The mixture in which those waveforms are largest."""
        return self.mixture(self.axis_of(waveforms))

    def axis_of(self, waveforms: FourierSeries) -> NDArray[np.float64]:
        axis = np.linalg.svd(waveforms.coefficients / self.scales, full_matrices=False)[2][0]
        return np.asarray(axis * np.sign(axis.sum() + 1e-9))

    def channel(self, j: int) -> Samples | None:
        rows = np.flatnonzero(self.variances[:, j] < MAX_VARIANCE)
        return self._samples(rows, self.standardized[rows, j], self.variances[rows, j])

    def without_strays(self) -> "TimedRows":
        """Without the few rows that lie farther from the others than those are long.

        Such a time is most likely wrong, and would set the resolution of a periodogram.
        """
        ordered, trimmed = np.sort(self.times), int(MAX_STRAY_SHARE * len(self.times)) + 1
        if len(ordered) < MIN_ROWS + 2 * trimmed or ordered[trimmed] == ordered[-1 - trimmed]:
            return self
        first, last = ordered[trimmed], ordered[-1 - trimmed]
        return self.take((2 * first - last <= self.times) & (self.times <= 2 * last - first))

    def _samples(self, rows: NDArray, values: NDArray, variances: NDArray) -> Samples | None:
        starts = np.diff(self.groups[rows], prepend=-1) != 0
        if len(rows) - starts.sum() < MIN_ROWS or not np.ptp(self.times[rows]):
            return None
        return Samples(self.times[rows], values, variances / np.median(variances), starts, rows)


def pooled_series(observations: TimedRows) -> list[tuple[Samples, float]]:
    """Each with its share of alpha: the channels' main factor, and then a few that it may miss."""
    there, n_channels = observations.is_there, observations.values.shape[1]
    components = components_of(observations)
    if there.mean() > MIN_COMPLETE_SHARE:
        further = [observations.mixture(axis) for axis in components[1 : 1 + N_FURTHER_SERIES]]
    else:
        fullest = np.argsort(-there.sum(axis=0), kind="stable")[:N_FURTHER_SERIES]
        further = [observations.channel(j) for j in fullest.tolist() if n_channels > 1]
    if (pooled := observations.mixture(components[0])) is None:
        return []
    others = [samples for samples in further if samples is not None]
    shares = [(1 - POOLED_SHARE) / len(others) for _ in others]
    return [(pooled, 1 - sum(shares)), *zip(others, shares, strict=True)]


def components_of(observations: TimedRows) -> NDArray[np.float64]:
    """The principal axes. Channels that share no rows are taken to rise and fall together."""
    values, there = observations.standardized, observations.is_there.astype(float)
    if values.shape[1] > _MAX_CORRELATED_CHANNELS:
        from sklearn.utils.extmath import randomized_svd

        return np.asarray(randomized_svd(values, 1 + N_FURTHER_SERIES, random_state=0)[2])
    shared = there.T @ there
    correlations = np.where(shared >= MIN_SHARED_ROWS, values.T @ values / shared.clip(1), 1)
    varies = np.isfinite(observations.scales)
    variances, axes = np.linalg.eigh(correlations * np.outer(varies, varies))
    axes = axes.T[::-1][: max(np.count_nonzero(variances > 1e-9), 1)]
    return np.asarray(axes * np.sign(axes.sum(axis=1, keepdims=True) + 1e-9))
