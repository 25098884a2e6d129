"""Features against an angle, and an angle against time, as figures and the report show them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from toral.geometry.euclidean import dense
from toral.inference.tuning import tuning
from toral.model.cycles import cycles_of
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


def whole_turns(
    radians: NDArray, segment_starts: NDArray, seen: NDArray | bool = True
) -> tuple[NDArray, NDArray]:
    """The middle and the length of each turn, in rows. None spans a NaN or two segments."""
    known = np.isfinite(radians)
    starts = segment_starts | ~known | ~np.roll(known, 1)
    cycles = cycles_of(np.nan_to_num(radians) / TURN, known & seen, starts)
    return cycles.starts + cycles.durations / 2, cycles.durations
