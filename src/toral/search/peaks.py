"""The test of a rhythm: a band of the periodogram holds more power than both its flanks.

The null is any noise whose spectrum has no peak, however steep. Two F tests compare the band with
its flanks, and a weighted Bonferroni rule gives every octave the same share of alpha.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.special import fdtrc

from toral.model.windows import Stretch

_FLANK = 16  # bins, where there is room; a wider band has flanks as wide as itself
_TAPER = 10  # each end's share of a stretch is one in so many


@dataclass(frozen=True)
class Peak:
    period: float  # in rows
    spread: float  # of its frequency, relative
    excess: float  # the variance that stands above the flanks
    p_value: float


@dataclass(frozen=True)
class Bands:
    """Those that are worth a look, of all that were tested."""

    edges: NDArray[np.intp]  # (bands, 4): of the lower flank, the band and the upper flank
    channels: NDArray[np.intp]
    p_values: NDArray[np.float64]
    excess: NDArray[np.float64]

    def peaks(self, stretches: list[Stretch], alpha: float) -> list[Peak]:
        """Those that still stand in what is left of the data, strongest first."""
        power, n = np.abs(_transform(stretches)) ** 2, sum(map(len, stretches))
        excess = _excess(_means(power, self.edges, self.channels), self.edges)
        standing = np.flatnonzero((self.p_values <= alpha) & (excess > self.excess / 2))
        peaks, taken = [], np.zeros(len(power), bool)
        # Of bands that hold much the same power, the narrowest.
        sizes = excess / (self.edges[:, 2] - self.edges[:, 1]) ** 0.1
        for band in standing[np.argsort(-sizes[standing], kind="stable")].tolist():
            _, low, high, _ = self.edges[band]
            if not taken[low:high].any():
                taken[low:high] = True
                shares = power[low:high, self.channels[band]].cumsum()
                first, middle, third = low + np.searchsorted(
                    shares, shares[-1] * np.array([0.25, 0.5, 0.75])
                )
                spread = (min(middle - first, third - middle) + 0.5) / middle
                chance = self.p_value(n / middle, n)
                peaks.append(Peak(n / middle, spread, float(excess[band]), chance))
        return peaks

    def p_value(self, period: float, n: int) -> float:
        """Of the best band that holds the period, in n rows."""
        holding = (self.edges[:, 1] - 0.5 <= n / period) & (n / period < self.edges[:, 2] - 0.5)
        return float(self.p_values[holding].min(initial=1))


def bands_of(stretches: list[Stretch], tests: int) -> Bands:
    """This family is one of so many `tests` that share alpha."""
    transform, n = _transform(stretches), sum(map(len, stretches))
    power = np.abs(transform) ** 2
    # Taking out each stretch's mean empties the bins that are slower than a stretch.
    lowest = int(np.ceil(n**2 / sum(len(stretch) ** 2 for stretch in stretches)))
    edges, weights = _ladder(lowest, len(power) - 1)
    widths, octaves = np.diff(edges, axis=1), np.log2(edges[:, 1] + 1e-9).astype(int)
    found = []
    for channel in range(power.shape[1]):
        channels = np.full(len(edges), channel)
        means = _means(power, edges, channels)
        ratios = means[:, 1:2] / (means[:, ::2] + 1e-300)
        rows = np.flatnonzero((ratios.min(axis=1) - 1) * np.sqrt(widths[:, 1]) > 2)
        duty = np.array(
            [_duty(transform[:, channel], octave) for octave in range(octaves.max(initial=0) + 1)]
        )
        freedom = 2 * np.maximum(widths[rows] * duty[octaves[rows], None], 1)
        chances = fdtrc(freedom[:, 1:2], freedom[:, ::2], ratios[rows]).max(axis=1)
        chances *= tests * weights.sum() * power.shape[1] / weights[rows]
        rows, chances = rows[chances < 1], chances[chances < 1]
        found.append((edges[rows], channels[rows], chances, _excess(means[rows], edges[rows])))
    return Bands(*(np.concatenate(parts) for parts in zip(*found, strict=True)))


def _transform(stretches: list[Stretch]) -> NDArray[np.complex128]:
    """Scaled so that the squares sum to the variance."""
    parts = []
    for stretch in stretches:
        inwards = np.minimum(np.arange(len(stretch)), np.arange(len(stretch))[::-1]) + 0.5
        taper = np.sin(np.pi / 2 * np.minimum(_TAPER * inwards / len(stretch), 1)) ** 2
        parts.append(taper[:, None] * (stretch.values - taper @ stretch.values / taper.sum()))
    values = np.concatenate(parts)
    return np.fft.rfft(values, axis=0) * np.sqrt(2) / len(values)


def _ladder(lowest: int, end: int) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Overlapping bands of every width, and the share of an octave for which each stands."""
    edges, weights, width = [np.zeros((0, 4), np.intp)], [np.zeros(0)], 1
    while 2 * width < end:
        step = max(width // 3, 1)
        low = np.arange(max(width, lowest + 2 * lowest), end - width - 1, step)
        flank = np.maximum(np.minimum(_FLANK, low // 2), max(width, 2))
        below = np.maximum(low - np.minimum(flank, np.maximum(low // 2, 2)), lowest)
        edges.append(np.c_[below, low, low + width, np.minimum(low + width + flank, end)])
        weights.append(step / low)
        width *= 2
    return np.concatenate(edges), np.concatenate(weights)


def _means(power: NDArray, edges: NDArray[np.intp], channels: NDArray[np.intp]) -> NDArray:
    # Summed from the top, so that a steep spectrum's tail keeps its digits.
    above = np.pad(power[::-1].cumsum(axis=0)[::-1], ((0, 1), (0, 0)))
    return -np.diff(above[edges, channels[:, None]], axis=1) / np.diff(edges, axis=1) + 1e-28


def _excess(means: NDArray[np.float64], edges: NDArray[np.intp]) -> NDArray[np.float64]:
    return (means[:, 1] - means[:, ::2].max(axis=1)) * (edges[:, 2] - edges[:, 1])


def _duty(transform: NDArray[np.complex128], octave: int) -> float:
    """The share of the time that holds the power near an octave.

    A burst or a step is short, so its neighbouring bins are not independent.
    """
    some = transform[2**octave // 2 : 2 ** (octave + 2)]
    if len(some) < 4:
        return 1.0
    evened = some / np.sqrt(uniform_filter1d(np.abs(some) ** 2, len(some) // 2 + 1).clip(1e-300))
    power = uniform_filter1d(np.abs(np.fft.ifft(evened)) ** 2, min(8, len(some) // 2), mode="wrap")
    return float(power.mean() ** 2 / (np.square(power).mean() + 1e-300))
