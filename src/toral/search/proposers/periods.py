"""Periods to start from: lags at which the recording comes back to itself."""

import numpy as np
from numpy.typing import NDArray

from toral.model.observations import Observations
from toral.model.rhythm.demodulation import vertex
from toral.model.rhythm.waveform import MAX_HARMONICS
from toral.model.runs import stacked

LAG_TOLERANCE = 1 / 16  # relative: how far a maximum of the autocorrelation may lie from a period
MIN_SHARE_OF_BEST = 0.85  # of the best autocorrelation, with which a shorter lag is preferred
MIN_OVERLAP = 0.25  # of a segment, under which the autocorrelation is no longer scaled up
LAG_RANGE = 1.5  # in periods; a shorter segment is left out
# The ladder of periods among which one is guessed.
MIN_GUESSED_PERIOD = 5.0  # in rows
MIN_GUESSED_TURNS = 2.5
_RUNG = 2**0.25
_LAGS_PER_TURN, _MAX_ROWS = 16, 2**15


def autocorrelation(segments: Observations, period: float) -> tuple[NDArray, NDArray]:
    """Lags up to a little over the period, and that of whatever is not much slower."""
    factor = max(int(period // (2 * MAX_HARMONICS)), 1)
    finer = int(np.ceil(_LAGS_PER_TURN * factor / period))  # a short period lies between lags
    lags = np.arange(int(LAG_RANGE * period * finer / factor) + 1) / finer
    products, powers = np.zeros(len(lags)), np.full(len(lags), 1e-300)
    is_long = segments.runs.lengths >= max(LAG_RANGE * period, 3 * factor)
    if not is_long.any():
        return lags * factor, products
    fast = segments.coarser(factor).faster_than(period / factor)
    for members, rows, length in fast.runs.batches():
        values = stacked(fast.values, rows, length)[is_long[members], :_MAX_ROWS]
        size = 2 ** int(np.log2(values.shape[1] + lags[-1]) + 1)
        spectrum = np.square(np.abs(np.fft.rfft(values, size, axis=1))).sum(axis=(0, 2))
        products += np.fft.irfft(spectrum, size * finer)[: len(lags)] * finer
        powers += np.square(values).sum() * (1 - lags / values.shape[1]).clip(MIN_OVERLAP)
    return lags * factor, products / powers


def best_lag(segments: Observations, period: float, spread: float = 0) -> tuple[float, float]:
    """The best lag near the period, and the autocorrelation there; 0 if it has no maximum there."""
    lags, values = autocorrelation(segments, period)
    tops = np.r_[False, (values[1:-1] >= values[:-2]) & (values[1:-1] > values[2:]), False]
    tops &= np.abs(lags - period) <= (spread + LAG_TOLERANCE) * period + lags[1]
    if not tops.any():
        return period, 0.0
    best = np.flatnonzero(tops)[values[tops].argmax()]
    return float(lags[best] + vertex(*values[best - 1 : best + 2]) * lags[1]), float(values[best])


def shortest_that_repeats(trials: list[tuple[float, float]]) -> tuple[float, float]:
    """Of pairs of a lag and its autocorrelation, the shortest that is nearly the best."""
    best = max(value for _, value in trials)
    return min(trial for trial in trials if trial[1] >= min(MIN_SHARE_OF_BEST * best, best))


def likeliest_period(
    segments: Observations, shortest: float = 0, longest: float = np.inf
) -> tuple[float, float]:
    """Where no test offers one: the best of a ladder of periods, and its autocorrelation."""
    top = min(segments.longest / MIN_GUESSED_TURNS, longest)
    bottom = max(min(MIN_GUESSED_PERIOD, longest), shortest)
    ladder = (bottom * _RUNG ** np.arange(max(np.log(top / bottom) / np.log(_RUNG), 1))).tolist()
    period, value = shortest_that_repeats([best_lag(segments, p, _RUNG - 1) for p in ladder])
    return min(max(period, shortest), longest), value
