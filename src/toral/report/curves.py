"""Features against an angle, and an angle against time, as figures and the report show them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.estimators.tuning import tuning
from toral.geometry.euclidean import dense
from toral.runtime.threads import blocks

_VALUES_AT_ONCE = 2**24
TURN = 2 * np.pi
INTERVAL = 1.645  # standard deviations to each side, which hold nine in ten


@dataclass(frozen=True)
class Sectors:
    """Each feature, in a row, over equal sectors of an angle. An empty sector has NaN."""

    means: NDArray[np.float64]
    spreads: NDArray[np.float64]
    scores: NDArray[np.float64]  # in the feature's own spread, so that an untuned one stays small

    @property
    def by_peak(self) -> NDArray[np.intp]:
        return np.argsort(np.nan_to_num(self.scores).argmax(axis=1), kind="stable")


def by_sector(features: Any, angle: NDArray, bins: int) -> Sectors:
    """A few columns at a time, so that a sparse matrix is never dense as a whole."""
    bands = blocks(features.shape[1], _VALUES_AT_ONCE // len(angle))
    columns = features.tocsc() if issparse(features) else features
    parts = [_by_sector(dense(columns[:, band]), angle, bins) for band in bands]
    return Sectors(*(np.vstack(arrays) for arrays in zip(*parts, strict=True)))


def _by_sector(features: NDArray, angle: NDArray, bins: int) -> tuple[NDArray, NDArray, NDArray]:
    values = np.ma.masked_invalid(np.asarray(features, float))
    sectors = np.floor(angle % TURN * bins / TURN) % bins
    parts = [values[sectors == j] for j in range(bins)]
    blank = np.ma.masked_all(values.shape[1])
    means = np.ma.vstack([part.mean(axis=0) if len(part) else blank for part in parts])
    spreads = np.ma.vstack([part.std(axis=0) if len(part) else blank for part in parts])
    scores = ((means - values.mean(axis=0)) / values.std(axis=0)).filled(0)
    scores[np.ma.getmaskarray(means)] = np.nan
    return means.filled(np.nan).T, spreads.filled(np.nan).T, scores.T


def strongest_features(
    features: NDArray, angle: NDArray, count: int
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The columns that follow the angle best, and the share of their variance that it explains."""
    table = tuning(features, angle).head(count)
    return table["feature"].to_numpy(np.intp), table["explained"].to_numpy()


def whole_turns(angle: NDArray, groups: NDArray | None = None) -> tuple[NDArray, NDArray]:
    """The middle and the length of each turn, in rows. None spans a gap or two groups."""
    known = np.flatnonzero(np.isfinite(angle))
    breaks = np.diff(known) > 1
    if groups is not None:
        breaks |= groups[known[1:]] != groups[known[:-1]]
    middles, lengths = [np.empty(0)], [np.empty(0)]
    for run in np.split(known, np.flatnonzero(breaks) + 1) if len(known) else ():
        turns = np.unwrap(angle[run]) / TURN
        # The farthest yet, so that going back and forth over the seam counts once.
        turns = np.maximum.accumulate(turns if turns[-1] >= turns[0] else -turns)
        ends = np.interp(np.arange(np.ceil(turns[0]), turns[-1]), turns, run)
        middles.append((ends[1:] + ends[:-1]) / 2)
        lengths.append(np.diff(ends))
    return np.concatenate(middles), np.concatenate(lengths)
