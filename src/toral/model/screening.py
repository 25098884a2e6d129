"""Keep wild values from an online filter, whose running means would remember them for long.

A row is wild if it lies far from the running level of the rows before it. It is then a gap. If
wild rows go on, the level has truly changed, and the filter should start afresh. It should too once
a spell that was far louder than the fitted rows has ended.
"""

import numpy as np
from numpy.typing import NDArray

from toral.model.channels import Channels
from toral.runtime.kernels import kernel_for_nan

MAX_DEPARTURE = 30.0  # in running spreads, or in the fitted one if that is more: a beat has 10
MAX_VALUE = 1e9  # in fitted spreads, beyond which single precision could overflow
MEMORY_OVER_PATIENCE = 4

_POWER, _PEAK_POWER, _N_WILD, _PATIENCE = range(4)


class Screen:
    def __init__(self, channels: Channels, patience: int) -> None:
        """After `patience` wild rows in a row, they are the new level."""
        scales = np.where(channels.units > 0, channels.units, np.inf) ** -1.0
        reach = np.minimum(MAX_VALUE * channels.spread, np.finfo(float).max / 2)
        least = np.zeros(len(reach)) if channels.are_counts else channels.origin - reach
        # The last two lines are the running level and the last row, in fitted spreads.
        limits = [least, channels.origin + reach, channels.origin, scales, 0 * scales, 0 * scales]
        self._features, self._running = np.array(limits), np.array([1.0, 1.0, 0.0, patience])

    def __call__(self, values: NDArray[np.float64]) -> tuple[int, bool, bool]:
        """Make NaN of what is wild or invalid, in place, up to any restart of the filter.

        Returns how many rows come before that, whether any was bad, and whether there is one.
        """
        if values.shape[1] != self._features.shape[1]:  # the kernel checks no index
            raise ValueError(f"the rows {values.shape} do not match the channels")
        return _screen(values, self._features, self._running)


@kernel_for_nan
def _screen(values: NDArray, features: NDArray, running: NDArray) -> tuple[int, bool, bool]:
    least, most, origin, scales = features[0], features[1], features[2], features[3]
    level, last, any_bad = features[4], features[5], False
    rate = 1 / (MEMORY_OVER_PATIENCE * running[_PATIENCE])
    for t, row in enumerate(values):
        count, departure, change = 0, 0.0, 0.0
        for j in range(len(row)):
            if row[j] < least[j] or row[j] > most[j]:
                row[j], any_bad = np.nan, True
            if scales[j] > 0 and not np.isnan(row[j]):
                value = (row[j] - origin[j]) * scales[j]
                count, departure = count + 1, departure + (value - level[j]) ** 2
                change, last[j] = change + (value - last[j]) ** 2, value
        if not count:
            continue
        if departure / count > MAX_DEPARTURE**2 * running[_POWER]:
            running[_N_WILD], any_bad = running[_N_WILD] + 1, True
            row.fill(np.nan)
        else:
            running[_POWER] = max(running[_POWER] + rate * (departure / count - running[_POWER]), 1)
            running[_PEAK_POWER], running[_N_WILD] = max(running[_PEAK_POWER], running[_POWER]), 0
            for j in range(len(row)):
                level[j] += rate * (last[j] - level[j])
        has_calmed = running[_PEAK_POWER] > MAX_DEPARTURE**2 * running[_POWER]
        if running[_N_WILD] >= running[_PATIENCE] or has_calmed:
            running[_POWER] = running[_PEAK_POWER] = max(change / count, 1)
            running[_N_WILD] = 0
            for j in range(len(row)):
                level[j] = last[j]
            return t + 1, any_bad, True
    return len(values), any_bad, False
