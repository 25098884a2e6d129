"""Features against an angle, and an angle against time, as figures and the report show them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, issparse

from toral.geometry.euclidean import dense
from toral.inference.tuning import tuning
from toral.model.channels import looks_like_counts
from toral.model.cycles import cycles_of
from toral.recording.recording import Recording
from toral.runtime.threads import blocks

_VALUES_AT_ONCE, _JUDGED_ROWS = 2**24, 4096
TURN = 2 * np.pi
INTERVAL = 1.645  # standard deviations to each side, which hold nine in ten


@dataclass(frozen=True)
class Sectors:
    """Each feature, in a row, over equal sectors of an angle. An empty sector has NaN."""

    means: NDArray[np.float64]
    spreads: NDArray[np.float64]
    scores: NDArray[np.float64]  # in the feature's own spread, so that an untuned one stays small
    counts: NDArray[np.float64]  # of the rows that have a value

    @property
    def by_peak(self) -> NDArray[np.intp]:
        return np.argsort(np.nan_to_num(self.scores).argmax(axis=1), kind="stable")


def by_sector(features: Any, angles: NDArray, bins: int) -> Sectors:
    """Of two angles, the sectors are the cells of a grid, row by row of the second.

    A few columns at a time, so that a sparse matrix is never dense as a whole.
    """
    places = np.floor(angles.reshape(len(angles), -1) % TURN * bins / TURN) % bins
    sectors, count = places @ bins ** np.arange(places.shape[1]), bins ** places.shape[1]
    rows = np.flatnonzero(~np.isnan(sectors))
    members = csr_array(
        (np.ones(len(rows)), (sectors[rows].astype(int), rows)), (count, len(places))
    )
    bands = blocks(features.shape[1], _VALUES_AT_ONCE // len(angles))
    columns = features.tocsc() if issparse(features) else features
    parts = [_by_sector(dense(columns[:, band]), members) for band in bands]
    return Sectors(*(np.vstack(arrays) for arrays in zip(*parts, strict=True)))


def _by_sector(features: NDArray, members: csr_array) -> tuple[NDArray, ...]:
    values = np.ma.masked_invalid(np.asarray(features, float))
    middle, spread = values.mean(axis=0).filled(0), values.std(axis=0).filled(0)
    centred, counts = (values - middle).filled(0), members @ (1.0 - np.ma.getmaskarray(values))
    means, squares = (members @ v / np.where(counts, counts, np.nan) for v in (centred, centred**2))
    spreads, scores = (
        np.sqrt((squares - means**2).clip(0)),
        means / np.where(spread, spread, np.inf),
    )
    return (means + middle).T, spreads.T, scores.T, counts.T


def bins_per_second(recording: Recording, rate: float | None = None) -> float | None:
    """If the features are counts of spikes, which are then shown in Hz. `rate` is the model's."""
    unit = "s" if recording.times and recording.times.from_dates else recording.time_unit
    if rate is None and recording.times is not None and len(recording) > 1:
        step = np.median(np.abs(np.diff(recording.times.values)))
        rate = recording.rate or (1 / step if step > 0 else None)
    if recording.kind == "spikes":
        return rate
    if recording.units or rate is None or rate <= 1 or unit not in ("s", None):
        return None
    return rate if looks_like_counts(dense(recording.read(slice(_JUDGED_ROWS)))) else None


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
