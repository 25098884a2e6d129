"""An exact period or a free one: the free one only if it predicts held-out turns better.

Holidays and the weather pull a fitted period a little off a value that is known in advance. So
both are fitted to every other turn and scored on the rest, and the free one must clearly win.
"""

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import fit_series, fourier_modes, supported_order
from toral.model.periodic.pooling import TimedRows
from toral.model.runs import compared_rows
from toral.search.candidate import Candidate
from toral.search.detrending import without_moving_mean

# In turns over the whole record. Daylight saving or the season moves a daily peak by nearly this.
MAX_SAME_DRIFT = 1 / 12
MIN_GAIN = 0.05  # on what the exact period predicts
MIN_STANDARD_ERRORS = 2.0  # of the mean gain in blocks of half a turn
MIN_BLOCK_ROWS = 4
MAX_ORDER = 12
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
    if drift(rows, exact.period, harmonic * period) < MAX_SAME_DRIFT:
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
    is_clear = gains.mean() * np.sqrt(len(gains) - 1) > MIN_STANDARD_ERRORS * gains.std()
    return bool(is_clear and (of_exact - of_free).sum() > MIN_GAIN * predicted)


def _held_out_errors(values: NDArray, turns: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of each row, from a Fourier series that is fitted to the odd turns or to the even ones."""
    is_odd, errors = np.floor(turns - turns[0]) % 2 == 1, values.copy()
    modes = fourier_modes(1, supported_order(len(values) / 2, 1, MAX_ORDER))
    for held_out in (is_odd, ~is_odd) if is_odd.any() else ():
        series = fit_series(values[~held_out], turns[~held_out, None], modes)
        errors[held_out] -= series(turns[held_out, None])
    return np.asarray(np.vecdot(errors, errors))
