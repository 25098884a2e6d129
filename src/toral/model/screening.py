"""Keep wild values from an online filter, whose running means would remember them for long.

A row is wild if it lies far from the running level of the rows before it. It is then a gap. If
wild rows go on, the level has truly changed, and the filter should start afresh. It should too once
a spell that was far louder than the fitted rows has ended.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.model.channels import Channels
from toral.runtime.kernels import kernel

MAX_DEPARTURE = 30.0  # in running spreads, or in the fitted one if that is more: a beat has 10
MAX_VALUE = 1e9  # in fitted spreads, beyond which single precision could overflow
MEMORY_OVER_PATIENCE = 4

_POWER, _PEAK_POWER, _N_WILD = range(3)


class Screened(NamedTuple):
    values: NDArray[np.float64]  # the first rows, with NaN for what is wild or invalid
    has_bad_values: bool
    restarts: bool  # whether the filter should start afresh after them


class Screen:
    def __init__(self, channels: Channels, patience: int) -> None:
        """After `patience` wild rows in a row, they are the new level."""
        self._origin, self._are_counts = channels.origin, channels.are_counts
        self._scales = np.where(channels.units > 0, channels.units, np.inf) ** -1.0
        self._largest = MAX_VALUE * channels.spread
        self._safe_square = min(self._largest.min(), 1e100) ** 2
        self._all_there = np.ones((1, len(self._origin)), bool)
        # The running level, and the last row; the running numbers; and the constants.
        self._state = np.zeros((2, len(self._origin))), np.array([1.0, 1.0, 0.0]), float(patience)

    def __call__(self, values: NDArray[np.float64]) -> Screened:
        centred, is_there, has_invalid = values - self._origin, self._all_there, False
        is_plain = math.isfinite(square := np.vdot(centred, centred)) and square < self._safe_square
        if not is_plain or (self._are_counts and values.min() < 0):
            is_there = np.abs(centred) < self._largest
            is_there &= (values >= 0) | (not self._are_counts)
            has_invalid = bool((~is_there & ~np.isnan(values)).any())
            values, centred = np.where(is_there, values, np.nan), np.where(is_there, centred, 0)
        is_wild = np.zeros(len(values), bool)
        n_rows, n_wild, restarts = _screen(centred, is_there, self._scales, *self._state, is_wild)
        if n_wild:
            values = np.where(is_wild[:, None], np.nan, values)
        return Screened(values[:n_rows], has_invalid or n_wild > 0, restarts)


@kernel
def _screen(
    centred: NDArray, is_there: NDArray, scales: NDArray, rows: NDArray, running: NDArray,
    patience: float, is_wild: NDArray,
) -> tuple[int, int, bool]:  # fmt: skip
    """Up to any restart: how many rows there are, how many were wild, and whether there is one."""
    level, last, rate, n_wild = rows[0], rows[1], 1 / (MEMORY_OVER_PATIENCE * patience), 0
    for t in range(len(centred)):
        there, count, departure, change = is_there[t % len(is_there)], 0, 0.0, 0.0
        for j in range(len(scales)):
            if there[j] and scales[j] > 0:
                value = centred[t, j] * scales[j]
                count, departure = count + 1, departure + (value - level[j]) ** 2
                change, last[j] = change + (value - last[j]) ** 2, value
        if not count:
            continue
        is_wild[t] = departure / count > MAX_DEPARTURE**2 * running[_POWER]
        n_wild, running[_N_WILD] = n_wild + is_wild[t], (running[_N_WILD] + 1) * is_wild[t]
        if not is_wild[t]:
            running[_POWER] = max(running[_POWER] + rate * (departure / count - running[_POWER]), 1)
            running[_PEAK_POWER] = max(running[_PEAK_POWER], running[_POWER])
            for j in range(len(scales)):
                level[j] += rate * (last[j] - level[j])
        has_calmed = running[_PEAK_POWER] > MAX_DEPARTURE**2 * running[_POWER]
        if running[_N_WILD] >= patience or has_calmed:
            running[_POWER] = running[_PEAK_POWER] = max(change / count, 1)
            running[_N_WILD] = 0
            for j in range(len(scales)):
                level[j] = last[j]
            return t + 1, n_wild, True
    return len(centred), n_wild, False
