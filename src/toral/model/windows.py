"""Sliding windows two turns long, in which a cycle is a fixed vector of harmonics."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d, uniform_filter1d

from toral.runtime.kernels import kernel

HOPS = 4  # windows in a turn
_HANN = np.hanning(2 * HOPS + 1)[1:-1] / HOPS
OVERLAP = 1 / float(_HANN @ _HANN)  # windows that are worth one independent window


@dataclass(frozen=True)
class Stretch:
    """Consecutive rows, with gaps filled in. A weight is the share of the row that was there."""

    values: NDArray[np.float64]
    weights: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.values)

    def coarser(self, factor: int) -> "Stretch":
        """The mean of every so many rows."""
        starts = np.arange(0, len(self), factor)
        sizes = np.diff(starts, append=len(self))
        values = np.add.reduceat(self.values, starts) / sizes[:, None]
        return Stretch(values, np.add.reduceat(self.weights, starts) / factor)

    def faster_than(self, period: float) -> "Stretch":
        """Without its trend, and whatever else is slower than the period."""
        ramp = np.linspace(-1, 1, len(self))
        values = self.values - np.outer(ramp, ramp @ self.values / (ramp @ ramp))
        slow = np.c_[values * self.weights[:, None], self.weights]
        for _ in range(2):
            slow = uniform_filter1d(slow, max(round(period), 2), axis=0, mode="reflect")
        return replace(self, values=values - slow[:, :-1] / np.maximum(slow[:, -1:], 1e-9))


@dataclass(frozen=True)
class Windows:
    harmonics: NDArray[np.complex128]  # (windows, order, channels): x ≈ Re Σ z exp 2πihθ
    masses: NDArray[np.float64]  # the share of each window that has rows
    times: NDArray[np.float64]  # of their centres, in rows
    phases: NDArray[np.float64]  # there, in turns


def windows_of(stretch: Stretch, phase: NDArray[np.float64], order: int) -> Windows:
    """At even steps of an increasing phase. The Hann taper passes no other harmonic."""
    count = max(int(np.ceil(HOPS * (phase[-1] - phase[0]))), 1) + 1
    phases, rows = np.linspace(phase[0], phase[-1], count), np.arange(len(phase))
    sums, masses = np.zeros((count, order, stretch.values.shape[1]), complex), np.zeros(count)
    places = np.clip((phase - phase[0]) / (phases[1] - phases[0]), 0, count - 1 - 1e-9)
    weights = stretch.weights * np.gradient(phase) * HOPS
    _demodulate(np.ascontiguousarray(stretch.values), phase, places, weights, sums, masses)
    sums, masses = (
        convolve1d(a, _HANN, axis=0, mode="constant") for a in (sums.view(float), masses)
    )
    harmonics = 2 * sums.view(complex) / np.maximum(masses, 1e-9)[:, None, None]
    return Windows(harmonics, masses, np.interp(phases, phase, rows), phases)


def vertex(before: float, top: float, after: float) -> float:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle one."""
    return (after - before) / (4 * top - 2 * before - 2 * after + 1e-300)


@kernel
def _demodulate(
    values: NDArray, phase: NDArray, places: NDArray, weights: NDArray, sums: NDArray,
    masses: NDArray,
) -> None:  # fmt: skip
    for t in range(len(values)):
        window = int(places[t])
        later = (places[t] - window) * weights[t]
        earlier = weights[t] - later
        masses[window] += earlier
        masses[window + 1] += later
        unit = complex(np.cos(2 * np.pi * phase[t]), -np.sin(2 * np.pi * phase[t]))
        wave = unit
        for h in range(sums.shape[1]):
            for channel in range(values.shape[1]):
                term = wave * values[t, channel]
                sums[window, h, channel] += earlier * term
                sums[window + 1, h, channel] += later * term
            wave *= unit
