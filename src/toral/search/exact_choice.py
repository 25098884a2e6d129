"""An exact period or a free one: the free one only if it predicts held-out turns better.

Holidays and the weather pull a fitted period a little off a value that is known in advance. So
both are fitted to every other turn and scored on the rest, and the free one must clearly win.
"""

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import fourier_modes, least_squares, supported_order, waves
from toral.model.periodic.pooling import TimedRows
from toral.model.rhythm.waveform import MAX_HARMONICS
from toral.model.runs import compared_rows
from toral.search.candidate import Candidate
from toral.search.detrending import without_moving_mean

# In turns, by which a free period must part from an exact one over the record. The peak of a real
# cycle moves with daylight saving, the seasons and the decades: about as a random walk does.
MIN_DRIFT, MAX_DRIFT, DRIFT_PER_ROOT_TURN = 1 / 12, 1 / 4, 1 / 48
MIN_GAIN = 0.05  # on what the exact period predicts
MIN_STANDARD_ERRORS = 2.0  # of the mean gain in blocks of half a turn
MIN_BLOCK_ROWS = 4
MAX_SHARE_OF_FRACTION = 0.9  # of a waveform's variance, in the part that repeats within a turn
ORDERS = (1, 2, 3, 6, 11, 20, MAX_HARMONICS)
REFINED_RANGE = 0.05  # relative: how far a proposed period may be off
_MAX_ROWS, _MAX_TURNS = 6000, 2**15


def refined_period(rows: TimedRows, period: float) -> float:
    """The top of the nearest peak of the periodogram of the whole record."""
    turns = (rows.times - rows.times.min()) / period
    if turns.max() > _MAX_TURNS:
        return period
    phasors = (
        without_moving_mean(turns, rows.values, rows.groups) * np.exp(-2j * np.pi * turns)[:, None]
    )
    sums = np.zeros((int(turns.max()) + 1, phasors.shape[1]), complex)
    np.add.at(sums, turns.astype(np.intp), phasors)
    offsets = np.fft.fftfreq(size := 2 ** int(np.log2(len(sums)) + 6))
    powers = np.square(np.abs(np.fft.fft(sums, size, axis=0))).sum(axis=1)
    return float(period / (1 + offsets[(powers * (np.abs(offsets) <= REFINED_RANGE)).argmax()]))


def drift(rows: TimedRows, exact: float, free: float) -> float:
    """In turns of the exact period, by which the two part over the record."""
    return float(abs(exact / free - 1) * np.ptp(rows.times) / exact)


def free_predicts_better(rows: TimedRows, exact: Candidate, period: float) -> bool:
    """The `exact` candidate has its angle at each of the rows."""
    harmonic = max(round(exact.period / period), 1)
    usual = np.clip(DRIFT_PER_ROOT_TURN * np.sqrt(np.ptp(exact.turns)), MIN_DRIFT, MAX_DRIFT)
    is_harmonic = drift(rows, exact.period, harmonic * period) < (
        usual if harmonic == 1 else MIN_DRIFT
    )
    if is_harmonic and harmonic == 1:
        return False
    fast = without_moving_mean(rows.times / max(exact.period, period), rows.values, rows.groups)
    some = compared_rows(len(fast), _MAX_ROWS)
    some = some[np.argsort(rows.times[some], kind="stable")]
    fast, times = fast[some], rows.times[some]
    half_turns = np.floor(2 * times / min(exact.period, period))
    starts = np.unique(half_turns, return_index=True)[1]
    starts = starts[:: -(-MIN_BLOCK_ROWS * len(starts) // len(times))]
    of_exact, of_free = (
        np.add.reduceat(_held_out_errors(fast, turns), starts)
        for turns in (exact.turns[some], times / period)
    )
    gains = (of_exact - of_free) / (of_exact + of_free + 1e-300)
    predicted = np.square(fast).sum() - of_exact.sum()
    if is_harmonic:  # The shorter period need only do as well.
        return bool((of_free - of_exact).sum() < (1 - MAX_SHARE_OF_FRACTION) * predicted)
    is_clear = gains.mean() * np.sqrt(len(gains) - 1) > MIN_STANDARD_ERRORS * gains.std()
    return bool(is_clear and (of_exact - of_free).sum() > MIN_GAIN * predicted)


def _held_out_errors(values: NDArray, turns: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of each row, from a Fourier series of the odd turns or the even ones, at its best order."""
    modes = fourier_modes(1, supported_order(len(values) / 2, 1, ORDERS[-1]))
    design, is_odd = waves(turns[:, None], modes), np.floor(turns - turns[0]) % 2 == 1
    orders = np.unique(np.minimum(ORDERS, len(modes)))
    errors = np.tile(np.vecdot(values, values), (len(orders), 1))
    for held_out in (is_odd, ~is_odd) if is_odd.any() else ():
        fitted, scored = design[~held_out], design[held_out]
        gram, products = fitted.T @ fitted, fitted.T @ values[~held_out]
        for own, order in zip(errors, orders.tolist(), strict=True):
            terms = slice(2 * order + 1)
            series = least_squares(gram[terms, terms], products[terms], modes[:order])
            own[held_out] = np.square(values[held_out] - scored[:, terms] @ series).sum(axis=1)
    return np.asarray(errors[errors.sum(axis=1).argmin()])
