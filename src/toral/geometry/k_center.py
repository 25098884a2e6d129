"""An approximate solution of the k-centre problem, at a fraction of the cost of maxmin."""

import numpy as np
from numpy.typing import NDArray

from toral.geometry.euclidean import MAX_NARROW_FEATURES, CoordinateFrame
from toral.geometry.landmarks import maxmin
from toral.geometry.metrics import Metric
from toral.runtime.threads import blocks

_PILOT_ROWS_PER_CENTER = 16
_CENTERS_TRIED_FIRST = 64
_ROWS_AT_ONCE = 2048


def k_centers(points: NDArray, count: int, metric: Metric) -> NDArray[np.intp]:
    """Up to 2 count + 1 ascending rows, row 0 among them, within 2r of every row.

    Here r is the least radius at which `count` balls cover the points. A pilot is chosen by maxmin
    from a few rows. Its count + 1 points are some distance d apart and two must share a ball, so
    d ≤ 2r. Only the rows that are farther than d from it go through maxmin, which leaves them
    within 2r too (Gonzalez 1985).
    """
    if len(points) <= count:
        return np.arange(len(points))
    stride = len(points) // (_PILOT_ROWS_PER_CENTER * count)
    if stride < 2:
        return np.sort(maxmin(points, count, metric))
    pilot = stride * maxmin(np.ascontiguousarray(points[::stride]), count + 1, metric)
    centres = points[pilot]
    radius = float(metric(centres[-1:], centres[:-1]).min()) if len(pilot) > count else 0.0
    if metric.frame is not None and points.shape[1] <= MAX_NARROW_FEATURES:
        near = _surely_within(points, centres, radius, metric.frame)
    else:
        parts = blocks(len(points), _ROWS_AT_ONCE)
        near = np.concatenate([metric(points[p], centres).min(axis=1) <= radius for p in parts])
    far = np.flatnonzero(~near)
    return np.union1d(pilot, far[maxmin(points[far], count, metric)] if len(far) else far)


def _surely_within(
    points: NDArray, centres: NDArray, radius: float, frame: CoordinateFrame
) -> NDArray:
    """By a float32 product, with |c|² - 2 x·c + |x|² raised by its rounding error."""
    width = points.shape[1]
    rounding = 1 + 4 * (width + 4) * float(np.finfo(np.float32).eps)
    near = np.empty(len(points), bool)
    with np.errstate(all="ignore"):  # a row too far for float32 is not near
        scaled = frame(centres)
        table = np.c_[-2 * scaled, rounding * np.vecdot(scaled, scaled)].astype(np.float32)
        table = table[np.isfinite(table).all(axis=1)]
        limit = np.square(radius / frame.unit) - width * float(np.finfo(np.float32).tiny)
        for rows in blocks(len(points), _ROWS_AT_ONCE):
            augmented = np.ones((rows.stop - rows.start, width + 1), np.float32)
            augmented[:, :width] = frame(points[rows])
            margin = limit - rounding * np.einsum(
                "ij,ij->i", augmented[:, :width], augmented[:, :width]
            )
            # Maxmin's first picks are spread out already, and settle most rows.
            found = (table[:_CENTERS_TRIED_FIRST] @ augmented.T).min(
                axis=0, initial=np.inf
            ) < margin
            rest = np.flatnonzero(~found)
            products = table[_CENTERS_TRIED_FIRST:] @ augmented[rest].T
            found[rest] = products.min(axis=0, initial=np.inf) < margin[rest]
            near[rows] = found
    return near
