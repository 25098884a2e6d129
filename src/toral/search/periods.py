"""The proposer of periods: the lag at which a sliding window comes back to itself."""

import numpy as np
from numpy.typing import NDArray

from toral.model import thresholds
from toral.model.windows import Stretch
from toral.search.peaks import Peak

_RUNG = 2**0.25
_CYCLES = 2.5  # the fewest that show a period


def autocorrelation(stretches: list[Stretch], period: float) -> tuple[NDArray, NDArray]:
    """Lags up to a little over the period, and that of whatever is not much slower."""
    factor = max(int(period // (2 * thresholds.HARMONICS)), 1)
    finer = int(np.ceil(16 * factor / period))  # a short period lies between lags
    lags = np.arange(int(1.5 * period * finer / factor) + 1) / finer
    products, powers = np.zeros(len(lags)), np.full(len(lags), 1e-300)
    for stretch in stretches:
        if len(stretch) >= max(1.5 * period, 3 * factor):
            values = stretch.coarser(factor).faster_than(period / factor).values[: 2**15]
            size = 2 ** int(np.log2(len(values) + lags[-1]) + 1)
            spectrum = np.square(np.abs(np.fft.rfft(values, size, axis=0))).sum(axis=1)
            products += np.fft.irfft(spectrum, size * finer)[: len(lags)] * finer
            powers += np.square(values).sum() * (1 - lags / len(values)).clip(0.25)
    return lags * factor, products / powers


def repetition(stretches: list[Stretch], period: float, spread: float) -> tuple[float, float]:
    """The best lag near the period, and the autocorrelation there; 0 if that is no local peak."""
    lags, values = autocorrelation(stretches, period)
    tops = np.r_[False, (values[1:-1] >= values[:-2]) & (values[1:-1] > values[2:]), False]
    tops &= np.abs(lags - period) <= (spread + thresholds.ROUGH / 2) * period + lags[1]
    if not tops.any():
        return period, 0.0
    best = np.flatnonzero(tops)[values[tops].argmax()]
    before, top, after = values[best - 1 : best + 2]
    between = (after - before) / (4 * top - 2 * before - 2 * after)  # the vertex of a parabola
    return float(lags[best] + between * lags[1]), float(top)


def _shortest(trials: list[tuple[float, float]]) -> tuple[float, float]:
    best = max(value for _, value in trials)
    return min(trial for trial in trials if trial[1] >= min(thresholds.REPEATS * best, best))


def fundamental(stretches: list[Stretch], peaks: list[Peak]) -> tuple[float, float]:
    """The period of which the first peak is a harmonic, and the autocorrelation there."""
    loud = peaks[0]
    trials = [(loud.period, repetition(stretches, loud.period, 2 * loud.spread)[1])]
    for peak in peaks[1 : thresholds.HARMONICS]:
        ratio = peak.period / loud.period
        if ratio < 1.5 or abs(ratio / round(ratio) - 1) > 2 * (peak.spread + loud.spread):
            continue
        lags, values = autocorrelation(stretches, peak.period)
        own = repetition(stretches, peak.period, 2 * peak.spread)[1]
        between = np.interp(loud.period * np.arange(1, round(ratio)), lags, values).mean()
        # A fast rhythm that keeps up all through the slow one is a cycle of its own.
        if round(ratio) < thresholds.LOCKED or between < thresholds.PREDICTED * own:
            trials.append((peak.period, own))
    return _shortest(trials)


def likeliest_period(stretches: list[Stretch]) -> tuple[float, float]:
    """Where no peak stands out: the best of a ladder of periods, and its autocorrelation."""
    longest = max(map(len, stretches)) / _CYCLES
    ladder = 5 * _RUNG ** np.arange(max(np.log(longest / 5) / np.log(_RUNG), 1))
    return _shortest([repetition(stretches, period, _RUNG - 1) for period in ladder.tolist()])
