"""The periods of the sampling itself, as when gaps come every night."""

import numpy as np

from toral.model.observations import Observations

MIN_WINDOW_AMPLITUDE = 0.2  # as for gaps of a sixth of each turn
MIN_WINDOW_TURNS = 4  # in the longest segment: a few long gaps have no period
MAX_WINDOW_MULTIPLE = 3  # of that period, at which the gaps also make the rows repeat
WINDOW_TOLERANCE = 0.06  # relative: so near, a rhythm takes several turns to pass through the gaps
_OVERSAMPLING = 4


def sampling_period(segments: Observations) -> float | None:
    """In rows, of the strongest line of the spectral window; None if the gaps are not regular."""
    weights = segments.only(int(segments.runs.lengths.argmax())).weights
    if weights.all() or not weights.any():
        return None
    size = _OVERSAMPLING * len(weights)
    window = np.abs(np.fft.rfft(weights - weights.mean(), size)) / weights.sum()
    window[: _OVERSAMPLING * MIN_WINDOW_TURNS] = 0
    # Gaps at random reach about this, in the largest of so many bins.
    by_chance = np.sqrt(2 * np.log(len(weights)) * weights.var() * len(weights)) / weights.sum()
    return (
        size / int(window.argmax()) if window.max() > max(MIN_WINDOW_AMPLITUDE, by_chance) else None
    )


def is_locked_to(period: float, sampling: float | None) -> bool:
    if sampling is None:
        return False
    ratios = np.arange(1, MAX_WINDOW_MULTIPLE + 1)
    locked = np.r_[sampling * ratios, sampling / ratios]
    return bool(np.abs(period / locked - 1).min() < WINDOW_TOLERANCE)
