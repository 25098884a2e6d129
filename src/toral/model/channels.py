"""The channels of a series as a model takes them: with no gap or baseline, and on one scale."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from toral.model.baseline import RunningBaseline, without_dominant_baseline
from toral.model.delayed_copies import delayed_copies
from toral.model.gaps import bridged
from toral.model.groups import without_group_means
from toral.model.observations import Observations
from toral.model.space import MAX_MODEL_DIMENSIONS, principal_space
from toral.runtime.threads import blocks

N_RHYTHM_COMPONENTS = 8  # principal components in which rhythms are tested and tracked
MIN_NOISE_SHARE = 0.1  # of a channel's variance, so that a smooth drift cannot rule the others
# The most by which the variance of counts may differ from their mean.
MAX_SPARSE_DISPERSION = 4.0  # sparse counts may come in bursts
MAX_DENSE_DISPERSION = 1.26  # large numbers must follow Poisson's law closely, unlike pixels
MIN_SPARSE_ZEROS = 0.05  # the share of zeros from which counts are sparse
# A cell is absent if it is silent for this share of the rows, and so many times its longest pause.
MAX_ABSENT_SHARE, MAX_SILENCE_RATIO = 0.1, 2.0
MIN_SILENCES = 20  # between its spikes, which tell how long those are
_MAX_AXES_ROWS = 6000


@dataclass(frozen=True)
class Channels:
    """Each step but the filling of gaps is optional. They come in the order of the fields."""

    origin: NDArray[np.float64]  # (d,): each feature's mean, after any root
    spread: NDArray[np.float64]  # (d,): its unit; infinite if it is constant, or is left out
    are_counts: bool = False
    takes_roots: bool = False  # of counts, whose noise is then about even
    knot_rows: float | None = None  # apart, of a baseline; infinite for an offset of each segment
    axes: NDArray[np.float64] | None = None  # (d, c): components = (x - origin) / spread @ axes
    # The speed of those takes their place: in this unit, and averaged over so many rows.
    envelope: tuple[float, int] | None = None

    def __call__(self, rows: Observations) -> Observations:
        rows = self.filled(rows.with_values(self.rooted(rows.values)))
        return rows.with_values(self.projected(self.levelled(rows)))

    def rooted(self, values: NDArray) -> NDArray:
        if self.are_counts:
            check_counts(values)
        return self.rooted_unchecked(values)

    def rooted_unchecked(self, values: NDArray) -> NDArray:
        """A cell that is left out is silent."""
        if self.are_counts and not self.units.all():
            values = values * (self.units > 0)
        return np.sqrt(values, dtype=float) if self.takes_roots else values

    def filled(self, rows: Observations) -> Observations:
        """With the local level in gaps, and each row weighted by the share that was there."""
        if rows.values.dtype.kind != "f" or not (missing := np.isnan(rows.values)).any():
            return rows
        values = rows.values.copy()
        patterns = np.unique(np.packbits(missing.T, axis=1), axis=0, return_inverse=True)[1].ravel()
        for pattern in range(patterns.max() + 1):
            columns = np.flatnonzero(patterns == pattern)
            if (there := ~missing[:, columns[0]]).any() and not there.all():
                values[:, columns] = bridged(values[:, columns], there, rows.runs)
        values = np.where(np.isnan(values), self.origin.astype(values.dtype), values)
        weights = rows.weights * self.shares_there(missing, rows.present)
        return replace(rows, values=values, weights=weights)

    def shares_there(self, missing: NDArray[np.bool_], present: NDArray | bool = True) -> NDArray:
        counted = 1.0 * (np.isfinite(self.spread) & present)
        return np.asarray(1 - missing @ counted / max(counted.sum(), 1))

    def levelled(self, rows: Observations) -> NDArray:
        if self.knot_rows is None:
            return rows.values
        return without_dominant_baseline(
            rows.values, self.origin, rows.runs, self.knot_rows, self.has_factors
        )

    @property
    def n_components(self) -> int:
        return len(self.origin) if self.axes is None else self.axes.shape[1]

    @property
    def has_factors(self) -> bool:
        """Whether a baseline multiplies the values, as it does a rate."""
        return self.are_counts and not self.takes_roots

    def projected(self, values: NDArray) -> NDArray:
        if self.axes is None:
            return values
        pieces = blocks(len(values), 2**20 // values.shape[1])
        points = np.vstack([(values[r] - self.origin) / self.spread @ self.axes for r in pieces])
        if self.envelope is None:
            return points
        steps = np.diff(points, axis=0, prepend=points[:1])
        speeds = np.linalg.norm(steps, axis=1, keepdims=True) / self.envelope[0]
        return np.asarray(uniform_filter1d(speeds, self.envelope[1], axis=0))

    def unprojected(self, values: NDArray) -> NDArray[np.float64]:
        """From the leading components back to the features."""
        if self.axes is None:
            return values
        return np.asarray(self.origin + self.standardized(values) * self.units)

    def standardized(self, components: NDArray) -> NDArray[np.float64]:
        """The features over their spreads, from the leading components."""
        assert self.axes is not None
        return np.asarray(components @ np.linalg.pinv(self.axes)[: components.shape[1]])

    @cached_property
    def units(self) -> NDArray[np.float64]:
        return np.where(np.isfinite(self.spread), self.spread, 0)

    def for_rhythms(self) -> "Channels":
        """Only the leading components, of any residuals too."""
        assert self.axes is not None
        axes = np.ascontiguousarray(self.axes[:, :N_RHYTHM_COMPONENTS])
        return Channels(
            self.origin,
            self.spread,
            axes=axes if self.envelope is None else self.axes,
            envelope=self.envelope,
        )

    def enveloped(self, rows: Observations, width: int) -> "Channels":
        speeds = replace(self, envelope=(1.0, width))(rows).values
        return replace(self, envelope=(float(speeds.std()) or 1.0, width))


class OnlineChannels:
    """The same from the past alone. A gap holds the last value."""

    def __init__(self, channels: Channels) -> None:
        self._channels, self._last_row = channels, channels.origin
        self._origin = channels.origin[None]
        self._axes = None if channels.axes is None else channels.axes / channels.spread[:, None]
        width = 1 if channels.envelope is None else channels.envelope[1]
        self.delay = (width - 1) // 2  # in rows, of the envelope
        self._last_point: NDArray | None = None
        self._last_speeds, self._baseline = np.zeros(width - 1), None
        if channels.knot_rows is not None:
            self._baseline = RunningBaseline(
                channels.origin, channels.knot_rows, channels.has_factors
            )

    def update(self, rows: Observations) -> tuple[Observations, NDArray[np.float64] | None]:
        """With how far any baseline has settled at each row, from 0 to 1."""
        channels, weights, settled = self._channels, rows.weights, None
        values = channels.rooted_unchecked(rows.values)
        if math.isnan(np.vdot(values, values)):  # the quickest test, on one row
            missing, extended = np.isnan(values), np.vstack([self._last_row, values])
            sources = np.maximum.accumulate(~missing * np.arange(1, len(values) + 1)[:, None])
            values = np.take_along_axis(extended, sources, axis=0)
            weights = weights * channels.shares_there(missing)
        self._last_row = values[-1].copy()
        if self._baseline is not None:
            values, settled = self._baseline.levelled(values)
        if self._axes is not None:
            values = (values - self._origin).dot(self._axes)
        if channels.envelope is not None:
            values = self._speeds(values, *channels.envelope)
        return Observations(values, weights, rows.runs, (), rows.times, None, rows.dates), settled

    def _speeds(self, points: NDArray, unit: float, width: int) -> NDArray[np.float64]:
        before = points[:1] if self._last_point is None else self._last_point
        speeds = np.linalg.norm(np.diff(points, axis=0, prepend=before), axis=1) / unit
        speeds = np.r_[self._last_speeds, speeds]
        self._last_point, self._last_speeds = points[-1:].copy(), speeds[len(points) :].copy()
        return np.convolve(speeds, np.ones(width) / width, "valid")[:, None]


def channels_of(rows: Observations, counts: bool) -> Channels:
    """The principal components of the channels, each in the unit of its own noise.

    So no channel's unit matters, and those that are only noise count for least. Scales and axes
    ignore the segments' offsets, which would otherwise crowd out the rest.
    """
    step = max(rows.values.size // 2**22, 1) | 1
    some, segments = rows.values[::step].astype(float), rows.runs.labels[::step]
    there, is_firing = ~np.isnan(some), some > 0
    some[~there] = 0
    extent = np.abs(some).max(axis=0) + 1e-300  # so that squares neither overflow nor vanish
    some /= extent
    origin = some.sum(axis=0) / there.sum(axis=0).clip(1)
    some = np.nan_to_num(without_group_means(np.where(there, some, np.nan), segments), copy=False)
    spread = np.sqrt(np.square(some).sum(axis=0) / there.sum(axis=0).clip(1))
    spread = np.where(spread > 1e-13, spread, np.inf) * extent
    spread[delayed_copies(rows.values)] = np.inf
    if (varies := np.isfinite(spread)).any() and counts:
        spread = np.maximum(spread, np.median(spread[varies]))  # A few spikes are not scaled up.
        spread[_come_or_go(is_firing)] = np.inf
    elif varies.sum() > N_RHYTHM_COMPONENTS:  # Of fewer, all is kept, and the model weighs them.
        shares = _noise_shares(rows, spread, step)
        spread = spread * np.sqrt(shares * np.mean(1 / shares[varies]))
    some *= extent / spread
    space = principal_space(some[np.random.default_rng(0).permutation(len(some))[:_MAX_AXES_ROWS]])
    axes = space.axes[:, :MAX_MODEL_DIMENSIONS] / space.frame.unit
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
    return Channels(origin * extent, spread, counts, axes=axes)


def _come_or_go(is_firing: NDArray[np.bool_]) -> list[int]:
    """The cells that are silent at one end for far longer than ever after, as when a probe drifts.

    A model would take their presence for an angle. If most cells do so, it is no fault of theirs.
    """
    cells, n = [], len(is_firing)
    at_ends = np.maximum(is_firing.argmax(axis=0), is_firing[::-1].argmax(axis=0))
    for cell in np.flatnonzero(at_ends > MAX_ABSENT_SHARE * n).tolist():
        silences = np.diff(np.flatnonzero(is_firing[:, cell]))
        if len(silences) >= MIN_SILENCES and at_ends[cell] > MAX_SILENCE_RATIO * silences.max():
            cells.append(cell)
    return cells if 2 * len(cells) < is_firing.shape[1] else []


def _noise_shares(rows: Observations, spread: NDArray, step: int) -> NDArray[np.float64]:
    """Of each channel's variance: half its mean squared change from one row to the next."""
    later = np.flatnonzero(~rows.runs.starts)[::step]
    squares = np.square(
        np.subtract(rows.values[later], rows.values[later - 1], dtype=float) / spread
    )
    counts = (~np.isnan(squares)).sum(axis=0)
    return np.asarray(
        ((np.nansum(squares, axis=0) / 2 + 1) / (counts + 1)).clip(MIN_NOISE_SHARE, 1)
    )


def check_counts(values: NDArray) -> None:
    if (values < 0).any():
        raise ValueError(
            f"The model is of counts, but a value is {np.nanmin(values):g}. Give counts."
        )


def looks_like_counts(rows: NDArray) -> bool:
    """Whole numbers from 0 up, which vary from row to row about as much as Poisson's law says."""
    some = rows[: 2**20 // rows.shape[1] + 100].astype(float)
    some = some[~np.isnan(some).any(axis=1)]
    if len(some) < 2 or some.min() < 0 or (some % 1).any() or not some.any():
        return False
    active = some[:, some.any(axis=0)]
    dispersion = np.square(np.diff(active, axis=0)).mean(axis=0) / 2 / active.mean(axis=0)
    is_sparse = np.mean(active == 0) > MIN_SPARSE_ZEROS
    allowed = MAX_SPARSE_DISPERSION if is_sparse else MAX_DENSE_DISPERSION
    return bool(1 / allowed < np.median(dispersion) < allowed)
