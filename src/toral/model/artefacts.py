"""Values that a recorder wrote in place of a measurement: an invalid code, or a dropout."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from toral.model.runs import stretches

N_BLOCKS = 32  # whose median extremes are those of the signal, however brief its beats
MIN_BLOCK_ROWS = 8
# How far outside the signal's range an artefact lies, in lengths of that range.
MIN_SPIKE_EXCESS = 5.0  # for any value; an ectopic beat is under 2
MIN_STUCK_EXCESS = 0.25  # for one that stays exactly the same
MIN_STUCK_ROWS = 4
# Jumps that recur are the signal, as clicks or a switch are: from this many, if they are regular.
MIN_RECURRENCES = 3
MAX_REGULAR_VARIATION = 0.2  # the coefficient of variation of the time between them
MAX_ARTEFACT_SHARE = 0.3  # of the rows: with more, the usual range cannot be told
_MAX_CHANNELS = 150  # among more, one channel's artefact weighs little


def artefacts_in(rows: NDArray, segment_starts: NDArray[np.bool_]) -> NDArray[np.bool_] | None:
    """Which values jump far out of their channel's range, at no regular times; None if none do.

    A long segment may have a gain and an offset of its own, so they must leave its range too.
    """
    if (found := _out_of_range(rows)) is None:
        return None
    edges = np.union1d(np.flatnonzero(segment_starts), [0, len(rows)]).tolist()
    for start, stop in pairwise(edges):
        if N_BLOCKS * MIN_BLOCK_ROWS <= stop - start < len(rows) and found[start:stop].any():
            own = _out_of_range(rows[start:stop])
            found[start:stop] &= False if own is None else own
    return found if found.any() else None


def _out_of_range(rows: NDArray) -> NDArray[np.bool_] | None:
    length = max(len(rows) // N_BLOCKS, MIN_BLOCK_ROWS)
    if len(rows) < MIN_RECURRENCES * length or rows.shape[1] > _MAX_CHANNELS:
        return None
    starts, found = np.arange(0, len(rows), length), None
    lows, highs = (
        np.nan_to_num(extreme.reduceat(rows, starts).astype(float), nan=np.inf)
        for extreme in (np.fmin, np.fmax)
    )
    for channel, (low, high) in enumerate(zip(lows.T, highs.T, strict=True)):
        low, high = low[low < np.inf], high[high < np.inf]
        span = np.median(high - low) if len(low) else 0
        if (
            span > 0
            and max(np.median(low) - low.min(), high.max() - np.median(high))
            > MIN_STUCK_EXCESS * span
        ):
            there = ~np.isnan(rows[:, channel])  # A value between gaps still has neighbours.
            values = rows[there, channel].astype(float)
            excess = np.fmax(np.median(low) - values, values - np.median(high)) / span
            if (wrong := _jumps_out(values, excess)).any():
                found = np.zeros(rows.shape, bool) if found is None else found
                found[there, channel] = wrong
    return found


def _jumps_out(values: NDArray, excess: NDArray) -> NDArray[np.bool_]:
    """Runs of stuck or wild values that start in one step, which a drift or a swell does not."""
    same = np.diff(values, prepend=np.nan) == 0
    run = np.cumsum(~same)
    stuck = (np.bincount(run)[run] >= MIN_STUCK_ROWS) & (excess > MIN_STUCK_EXCESS)
    wild = excess > MIN_SPIKE_EXCESS
    edges = stretches(stuck | wild)
    around = np.pad(excess, 1, constant_values=-1)
    # Both neighbours lie in the range. A wild run is also brief, unlike a step to a new level.
    is_jump = (np.fmax(around[edges[:, 0]], around[edges[:, 1] + 1]) < MIN_STUCK_EXCESS) & (
        stuck[edges[:, 0]] | (edges[:, 1] - edges[:, 0] < MIN_STUCK_ROWS)
    )
    edges, wrong = edges[is_jump], np.zeros(len(values), bool)
    waits = np.diff(edges[:, 0])
    if len(edges) >= MIN_RECURRENCES and waits.std() < MAX_REGULAR_VARIATION * waits.mean():
        return wrong
    for start, stop in edges.tolist():
        wrong[start:stop] = True
    return wrong & (wrong.mean() < MAX_ARTEFACT_SHARE)
