"""Sliding windows two turns long, in which a cycle is a fixed vector of harmonics."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toral.model.observations import Observations
from toral.model.rhythm.track import ascending, speeds
from toral.model.runs import Runs
from toral.runtime.kernels import int64, kernel

HOPS = 4  # windows in a turn
_HANN = np.hanning(2 * HOPS + 1)[1:-1] / HOPS
OVERLAP = 1 / float(_HANN @ _HANN)  # windows that are worth one independent window
_ROWS_AT_ONCE = 4


@dataclass(frozen=True)
class Windows:
    harmonics: NDArray[np.complex128]  # (windows, order, channels): x ≈ Re Σ z exp 2πihθ
    masses: NDArray[np.float64]  # the share of each window that has rows
    times: NDArray[np.float64]  # of their centres, in rows
    phases: NDArray[np.float64]  # there, in turns
    runs: Runs  # A segment's first and last windows are centred on its first and last rows.

    def at_rows(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.interp(np.arange(self.times[-1] + 1), self.times, values)

    def of_rows(self, values: NDArray) -> NDArray[np.float64]:
        """Interpolated at the centres."""
        return np.interp(self.times, np.arange(len(values)), values)


def windows_of(segments: Observations, phase: NDArray[np.float64], order: int) -> Windows:
    """At even steps of an increasing phase. The Hann taper passes no other harmonic."""
    rows, width, margin = segments.runs, segments.values.shape[1], len(_HANN) // 2
    n_hops = np.ceil(HOPS * rows.rises(phase)).clip(1).astype(np.intp)
    runs, hops = Runs.of_lengths(n_hops + 1), rows.rises(phase) / n_hops
    # Empty hops lie between the segments, so that no window reaches from one into the next.
    firsts = runs.firsts + margin * np.arange(len(runs))
    places = (phase - rows.spread(phase[rows.firsts])) / rows.spread(hops)
    places = places.clip(0, rows.spread(n_hops - 1e-6)) + rows.spread(firsts + margin)
    sums = np.zeros((runs.n_rows + margin * (len(runs) + 1), width, 2 * order))
    masses, harmonics = np.zeros(len(sums)), np.empty((runs.n_rows, order, width), complex)
    _demodulate(
        np.ascontiguousarray(segments.values), phase, places,
        segments.weights * speeds(phase, rows) * HOPS, sums, masses,
        np.empty((_ROWS_AT_ONCE, 2 * order)),
    )  # fmt: skip
    starts = runs.spread(firsts) + runs.positions
    masses = np.convolve(masses, _HANN, "valid")[starts]
    _taper(sums, starts, _HANN, 2 / np.maximum(masses, 1e-9), harmonics)
    rising, travel = ascending(phase, rows), runs.spread(hops) * runs.positions
    times = np.interp(runs.spread(rising[rows.firsts]) + travel, rising, np.arange(len(phase)))
    times[runs.lasts] = rows.lasts
    return Windows(harmonics, masses, times, runs.spread(phase[rows.firsts]) + travel, runs)


def vertex(before: Any, top: Any, after: Any) -> Any:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle one."""
    return (after - before) / (4 * top - 2 * before - 2 * after + 1e-300)


@kernel
def _demodulate(
    values: NDArray, phase: NDArray, places: NDArray, weights: NDArray, sums: NDArray,
    masses: NDArray, waves: NDArray,
) -> None:  # fmt: skip
    """Share each row between the two nearest hops. Four rows at a time keep the processor busy."""
    t = int64(0)
    while t < len(values):
        hop, n = int(places[t]), int64(1)
        while n < _ROWS_AT_ONCE and t + n < len(values) and int(places[t + n]) == hop:
            n += 1
        rows = t, t + min(1, n - 1), t + min(2, n - 1), t + n - 1
        _powers(phase, rows, n, waves)
        w0, w1, w2, w3 = (
            weights[t], weights[rows[1]] * (n > 1), weights[rows[2]] * (n > 2),
            weights[rows[3]] * (n > 3),
        )  # fmt: skip
        for side in range(2):
            other = hop + 1 - side
            a, b = w0 * abs(places[t] - other), w1 * abs(places[rows[1]] - other)
            c, d = w2 * abs(places[rows[2]] - other), w3 * abs(places[rows[3]] - other)
            masses[hop + side] += a + b + c + d
            for channel in range(values.shape[1]):
                x, out = values[:, channel], sums[hop + side, channel]
                p, q, r, s = a * x[t], b * x[rows[1]], c * x[rows[2]], d * x[rows[3]]
                for j in range(len(out)):
                    out[j] += p * waves[0, j] + q * waves[1, j] + r * waves[2, j] + s * waves[3, j]
        t += n


@kernel
def _powers(phase: NDArray, rows: tuple, count: int, out: NDArray) -> None:
    """The real and imaginary parts of exp -2πihθ, for the first `count` of four rows."""
    first = _unit(phase[rows[0]])
    second = _unit(phase[rows[1]]) if count > 1 else first
    third = _unit(phase[rows[2]]) if count > 2 else first
    fourth = _unit(phase[rows[3]]) if count > 3 else first
    a, b, c, d = first, second, third, fourth
    for h in range(out.shape[1] // 2):
        for row, power in enumerate((a, b, c, d)):
            out[row, 2 * h], out[row, 2 * h + 1] = power.real, power.imag
        a, b, c, d = a * first, b * second, c * third, d * fourth


@kernel
def _unit(turns: float) -> complex:
    angle = 2 * np.pi * (turns - np.rint(turns))
    return complex(np.cos(angle), -np.sin(angle))


@kernel
def _taper(sums: NDArray, starts: NDArray, taps: NDArray, scales: NDArray, out: NDArray) -> None:
    """It overwrites the `sums` of each hop with those of the window that starts there."""
    for window, start in enumerate(starts):
        for channel in range(sums.shape[1]):
            total = sums[start, channel]
            for j in range(len(total)):
                total[j] *= taps[0] * scales[window]
            for hop in range(1, len(taps)):
                later, tap = sums[start + hop, channel], taps[hop] * scales[window]
                for j in range(len(total)):
                    total[j] += tap * later[j]
            for h in range(out.shape[1]):
                out[window, h, channel] = complex(total[2 * h], total[2 * h + 1])
