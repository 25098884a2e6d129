"""Sliding windows two turns long, in which a cycle is a fixed vector of harmonics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d

from toral.model.segment import Segment
from toral.runtime.kernels import kernel

HOPS = 4  # windows in a turn
_HANN = np.hanning(2 * HOPS + 1)[1:-1] / HOPS
OVERLAP = 1 / float(_HANN @ _HANN)  # windows that are worth one independent window


@dataclass(frozen=True)
class Windows:
    harmonics: NDArray[np.complex128]  # (windows, order, channels): x ≈ Re Σ z exp 2πihθ
    masses: NDArray[np.float64]  # the share of each window that has rows
    times: NDArray[np.float64]  # of their centres, in rows
    phases: NDArray[np.float64]  # there, in turns


def windows_of(segment: Segment, phase: NDArray[np.float64], order: int) -> Windows:
    """At even steps of an increasing phase. The Hann taper passes no other harmonic."""
    count = max(int(np.ceil(HOPS * (phase[-1] - phase[0]))), 1) + 1
    phases, rows = np.linspace(phase[0], phase[-1], count), np.arange(len(phase))
    sums, masses = np.zeros((count, segment.values.shape[1], 2 * order)), np.zeros(count)
    places = np.clip((phase - phase[0]) / (phases[1] - phases[0]), 0, count - 1 - 1e-9)
    weights = segment.weights * np.gradient(phase) * HOPS
    _demodulate(
        np.ascontiguousarray(segment.values),
        phase,
        places,
        weights,
        sums,
        masses,
        np.empty(2 * order),
    )
    sums, masses = (convolve1d(a, _HANN, axis=0, mode="constant") for a in (sums, masses))
    harmonics = (
        np.ascontiguousarray(sums.view(complex).mT) * (2 / np.maximum(masses, 1e-9))[:, None, None]
    )
    return Windows(harmonics, masses, np.interp(phases, phase, rows), phases)


def vertex(before: float, top: float, after: float) -> float:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle one."""
    return (after - before) / (4 * top - 2 * before - 2 * after + 1e-300)


@kernel
def _demodulate(
    values: NDArray, phase: NDArray, places: NDArray, weights: NDArray, sums: NDArray,
    masses: NDArray, waves: NDArray,
) -> None:  # fmt: skip
    for t in range(len(values)):
        window = int(places[t])
        later = (places[t] - window) * weights[t]
        earlier = weights[t] - later
        masses[window] += earlier
        masses[window + 1] += later
        unit = complex(np.cos(2 * np.pi * phase[t]), -np.sin(2 * np.pi * phase[t]))
        wave = unit
        for h in range(len(waves) // 2):
            waves[2 * h], waves[2 * h + 1] = wave.real, wave.imag
            wave *= unit
        for channel in range(values.shape[1]):
            first, second = sums[window, channel], sums[window + 1, channel]
            to_first, to_second = earlier * values[t, channel], later * values[t, channel]
            for j in range(len(waves)):
                first[j] += to_first * waves[j]
                second[j] += to_second * waves[j]
