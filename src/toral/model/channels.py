"""The channels of a recording, on a common scale and with their gaps filled in."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from toral.model.gaps import bridged
from toral.model.groups import group_means
from toral.model.runs import Runs
from toral.model.segments import Segments
from toral.model.space import MAX_MODEL_DIMENSIONS, principal_space
from toral.runtime.threads import blocks

N_RHYTHM_COMPONENTS = 8  # principal components in which rhythms are tested and tracked
MAX_MIXED_UNIT_CHANNELS = 150  # more than this are taken to share a unit, as pixels do
# Channels that share a unit are not scaled up beyond this quantile of their spreads.
QUIET_PIXEL_QUANTILE = 0.8  # most of a picture is still background, which is only noise
QUIET_CELL_QUANTILE = 0.5
# The most by which the variance of counts may differ from their mean.
MAX_SPARSE_DISPERSION = 4.0  # sparse counts may come in bursts
MAX_DENSE_DISPERSION = 1.26  # large numbers must follow Poisson's law closely, unlike pixels
MIN_SPARSE_ZEROS = 0.05  # the share of zeros from which counts are sparse
_MAX_AXES_ROWS = 6000


@dataclass(frozen=True)
class Channels:
    origin: NDArray[np.float64]
    spread: NDArray[np.float64]
    axes: NDArray[np.float64]  # to principal components, of unit spread in all
    # If given, their speed takes their place: in this unit, and averaged over so many rows.
    envelope: tuple[float, int] | None = None

    def __call__(self, values: NDArray) -> NDArray[np.float64]:
        pieces = blocks(len(values), 2**20 // values.shape[1])
        points = np.vstack([(values[r] - self.origin) / self.spread @ self.axes for r in pieces])
        if self.envelope is None:
            return points
        steps = np.diff(points, axis=0, prepend=points[:1])
        speeds = np.linalg.norm(steps, axis=1, keepdims=True) / self.envelope[0]
        return np.asarray(uniform_filter1d(speeds, self.envelope[1], axis=0))

    def enveloped(self, rows: NDArray, width: int) -> "Channels":
        speeds = replace(self, envelope=(1.0, width))(self.filled(rows)[0])
        return replace(self, envelope=(float(speeds.std()) or 1.0, width))

    def filled(self, rows: NDArray) -> tuple[NDArray, NDArray[np.float64]]:
        """With the local level in gaps; and the share of each row that was there."""
        if rows.dtype.kind != "f" or not (missing := np.isnan(rows)).any():
            return rows, np.ones(len(rows))
        rows = rows.copy()
        for column in np.flatnonzero(missing.any(axis=0)):
            there = ~missing[:, column]
            rows[:, column] = (
                bridged(rows[:, column], there, Runs.of_lengths([len(rows)]))
                if there.any()
                else self.origin[column]
            )
        counted = np.isfinite(self.spread).astype(float)
        return rows, 1 - missing @ counted / max(counted.sum(), 1)


def channels_of(rows: NDArray, segment_starts: NDArray[np.bool_], counts: bool) -> Channels:
    """Scales and axes ignore the segments' offsets, which would otherwise crowd out the rest."""
    step = max(rows.size // 2**22, 1) | 1
    some, segments = rows[::step].astype(float), segment_starts.cumsum()[::step]
    there = ~np.isnan(some)
    some[~there] = 0
    extent = np.abs(some).max(axis=0) + 1e-300  # so that squares neither overflow nor vanish
    some /= extent
    origin = some.sum(axis=0) / there.sum(axis=0).clip(1)
    offsets = group_means(some, segments) / group_means(there.astype(float), segments).clip(1e-300)
    some = np.where(there, some - offsets[segments], 0)
    spread = np.sqrt(np.square(some).sum(axis=0) / there.sum(axis=0).clip(1))
    spread = np.where(spread > 1e-13, spread, np.inf) * extent
    if (varies := np.isfinite(spread)).any() and (counts or varies.sum() > MAX_MIXED_UNIT_CHANNELS):
        quiet = QUIET_CELL_QUANTILE if counts else QUIET_PIXEL_QUANTILE
        spread = np.maximum(spread, np.quantile(spread[varies], quiet))
    some *= extent / spread
    space = principal_space(some[np.random.default_rng(0).permutation(len(some))[:_MAX_AXES_ROWS]])
    axes = space.axes[:, :MAX_MODEL_DIMENSIONS] / space.frame.unit
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
    return Channels(origin * extent, spread, axes)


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


def segments_of(values: NDArray, weights: NDArray, segment_starts: NDArray[np.bool_]) -> Segments:
    """The leading components, cut wherever time starts afresh."""
    values = np.ascontiguousarray(values[:, :N_RHYTHM_COMPONENTS])
    return Segments(values, weights, Runs.starting_at(segment_starts))
