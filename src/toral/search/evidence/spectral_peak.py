"""Does a band of the periodogram hold more power than the frequencies round it?

The null is noise whose spectrum has no peak, however steep it is, and such noise after smoothing.
A smoothing window has side lobes, but each is weaker than the lower frequencies are on average. So
three F tests compare the band with its two flanks and with the octaves below it, and the p-value is
the largest of theirs. Segments pool their periodograms, as in Bartlett's method (1948). A weighted
Bonferroni rule gives every octave the same share of alpha.

The sum or difference of a channel and its delayed copy is a comb filter, which puts peaks into any
noise. The power that one such mixture gains, another loses. So components that are coherent with a
delay (the imaginary coherence of Nolte et al. 2004) must have the peak in their summed power too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.special import fdtrc

from toral.model.observations import Observations
from toral.model.runs import stacked
from toral.runtime.threads import blocks

FLANK_BINS = 16  # where there is room; a wider band has flanks as wide as itself
OCTAVES_BELOW = 2.0  # these hold the lobe before any side lobe of a moving average
MIN_PEAK_RATIO = 1.5  # of a band's power to its flanks': a lower hump keeps no phase for a turn
MIN_TURNS_IN_SEGMENT = 3  # a slower band has no room for a flank below it
TAPER_SHARE = 0.1  # of a segment, at each end
WIDTH_PENALTY = 0.1  # the power of its width by which a band must hold more than a narrower one
BURST_SAMPLES = 8  # of an octave's envelope, over which its power is averaged to show bursts
COHERENCE_BINS = 8  # over which a cross-spectrum is averaged: few, since a delay turns its phase
MIN_COHERENCE_BLOCKS = 5  # in a band and its flanks, for their mean coherence to be reliable
MIN_COHERENCE = 0.3  # squared and imaginary; chance gives 1 / (2 COHERENCE_BINS)
_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Peak:
    period: float  # in rows
    spread: float  # of its frequency, relative
    excess: float  # the variance that stands above the flanks
    p_value: float  # allowing for every band and channel
    channel: int


@dataclass(frozen=True)
class Periodogram:
    """With those of its bands that stand out at all."""

    power: NDArray[np.float64]  # (bins, channels), which sums to the variance
    length: int  # bin j has a period of length / j rows
    edges: NDArray[np.intp]  # (bands, 2)
    channels: NDArray[np.intp]
    p_values: NDArray[np.float64]
    excess: NDArray[np.float64]

    def peaks(self, level: float) -> list[Peak]:
        """Those that are significant, strongest first."""
        widths, significant = np.diff(self.edges)[:, 0], np.flatnonzero(self.p_values <= level)
        sizes = (self.excess / widths**WIDTH_PENALTY)[significant]
        peaks, taken = [], np.zeros(len(self.power), bool)
        for band in significant[np.argsort(-sizes, kind="stable")].tolist():
            low, high = self.edges[band]
            if not taken[low:high].any():
                taken[low:high] = True
                channel, excess = int(self.channels[band]), float(self.excess[band])
                shares = self.power[low:high, channel].cumsum()
                first, median, third = low + np.searchsorted(shares, shares[-1] * np.r_[1:4] / 4)
                spread = (min(median - first, third - median) + 1 / 2) / median
                period = self.length / median
                peaks.append(Peak(period, spread, excess, self.p_value(period), channel))
        return peaks

    def p_value(self, period: float) -> float:
        """Of the best band that holds the period."""
        nearest_bin = round(self.length / period)
        holding = (self.edges[:, 0] <= nearest_bin) & (nearest_bin < self.edges[:, 1])
        return float(self.p_values[holding].min(initial=1))


def periodogram(
    segments: Observations, shortest: float = 0, longest: float = np.inf
) -> Periodogram:
    """Only the bands whose middle has a period in that range are tested."""
    runs, tapered = segments.runs, segments.runs.each(_tapered, segments.values)
    lengths, n_rows, length = runs.lengths, segments.n_rows, segments.longest
    power = np.zeros((length // 2 + 1, tapered.shape[1]))
    for _, rows, own_length in runs.batches():
        stack = stacked(tapered, rows, own_length)
        for some in blocks(len(stack), _VALUES_AT_ONCE // power.size):
            spectra = np.abs(np.fft.rfft(stack[some], length, axis=1)) ** 2
            power += spectra.sum(axis=0) * 2 / length / n_rows
    # Taking out each segment's mean empties the bins that are slower than a typical segment.
    edges, weights = _ladder(round(length * n_rows / int(lengths @ lengths)), len(power) - 1)
    middles = (edges[:, 2] + edges[:, 3] - 1) / 2
    tested = (length / longest - 1 / 2 <= middles) & (middles <= length / max(shortest, 1) + 1 / 2)
    edges, weights = edges[tested], weights[tested]
    octaves = np.log2(edges[:, 2] * n_rows / length).astype(int)
    joined = np.fft.rfft(tapered, axis=0)
    found = []
    for channel in range(power.shape[1]):
        bands, p_values, excess = _f_tests(
            power[:, channel], edges, _duty_cycles(joined[:, channel])[octaves] * n_rows / length
        )
        p_values *= power.shape[1] * weights.sum() / weights[bands]
        kept = p_values < 1
        lagged = _lagged_with(joined, channel, edges[bands[kept], 1::3] * n_rows // length)
        kept[kept] = _sum_has_peak(power, channel, lagged, edges[bands[kept]])
        channels = np.full(kept.sum(), channel)
        found.append((edges[bands[kept], 2:4], channels, p_values[kept], excess[kept]))
    return Periodogram(power, length, *(np.concatenate(part) for part in zip(*found, strict=True)))


def _f_tests(
    power: NDArray[np.float64], edges: NDArray[np.intp], samples_per_bin: NDArray[np.float64]
) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.float64]]:
    """The bands that stand above all three references, with their p-values and excess power."""
    starts, stops = edges[:, [2, 0, 1, 3]], edges[:, [3, 2, 2, 4]]  # the band comes first
    # Summed from the top, so that a steep spectrum's tail keeps its digits.
    above = np.append(power[::-1].cumsum()[::-1], 0)
    means = (above[starts] - above[stops]) / (stops - starts) + 1e-28
    ratios = means[:, :1] / means[:, 1:]
    bands = np.flatnonzero((ratios[:, 0] > 1) & (ratios[:, 1:].min(axis=1) > MIN_PEAK_RATIO))
    widths, means = (stops - starts)[bands], means[bands]
    freedom = 2 * np.maximum(widths * samples_per_bin[bands, None], 1)
    p_values = fdtrc(freedom[:, :1], freedom[:, 1:], ratios[bands]).max(axis=1)
    return bands, p_values, (means[:, 0] - means[:, 2:].max(axis=1)) * widths[:, 0]


def _lagged_with(
    transform: NDArray[np.complex128], channel: int, bands: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """For each range of bins, the components that lead or lag this one. A narrow one has none."""
    n_blocks, n_channels = len(transform) // COHERENCE_BINS, transform.shape[1]
    first, stop = np.minimum(bands // COHERENCE_BINS, n_blocks).T
    if not (is_wide := stop - first >= MIN_COHERENCE_BLOCKS).any():
        return np.zeros((len(bands), n_channels), bool)
    blocks = transform[: n_blocks * COHERENCE_BINS].reshape(n_blocks, COHERENCE_BINS, n_channels)
    cross = np.einsum("bf,bfc->bc", blocks[:, :, channel].conj(), blocks)
    powers = np.square(np.abs(blocks)).sum(axis=1)
    coherence = cross.imag**2 / (powers * powers[:, channel, None] + 1e-300)
    sums = np.pad(coherence.cumsum(axis=0), ((1, 0), (0, 0)))
    return is_wide[:, None] & (sums[stop] - sums[first] > MIN_COHERENCE * (stop - first)[:, None])


def _sum_has_peak(
    power: NDArray[np.float64], channel: int, others: NDArray[np.bool_], edges: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """For each band, whether it tops both flanks once the power of any `others` is added."""
    if (is_alone := ~others.any(axis=1)).all():
        return np.asarray(is_alone)
    summed = others | (np.arange(power.shape[1]) == channel)
    above = np.pad(power[::-1].cumsum(axis=0)[::-1], ((0, 1), (0, 0)))
    totals = np.vecdot(above[edges[:, 1:]], summed[:, None])
    lower, band, upper = (-np.diff(totals) / np.diff(edges[:, 1:])).T
    return np.asarray(is_alone | (band > MIN_PEAK_RATIO * np.maximum(lower, upper)))


def _tapered(stack: NDArray[np.float64]) -> NDArray[np.float64]:
    """Segments of one length, without their means and under Tukey's taper."""
    rows = np.arange(stack.shape[1])
    inwards = np.minimum(rows, rows[::-1]) + 1 / 2
    taper = np.sin(np.pi / 2 * np.minimum(inwards / len(rows) / TAPER_SHARE, 1)) ** 2
    return np.asarray(taper[:, None] * (stack - (taper @ stack)[:, None] / taper.sum()))


def _ladder(lowest: int, end: int) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Overlapping bands of every width, and the share of an octave for which each stands.

    The edges start the octaves below, the lower flank, the band and the upper flank, and end it.
    """
    edges, weights, width = [np.zeros((0, 5), np.intp)], [np.zeros(0)], 1
    while 2 * width < end:
        step = max(width // 3, 1)
        low = np.arange(max(width, MIN_TURNS_IN_SEGMENT * lowest, 2), end - width - 1, step)
        flank = np.maximum(np.minimum(FLANK_BINS, low // 2), max(width, 2))
        below = np.maximum(low - np.minimum(flank, np.maximum(low // 2, 2)), lowest)
        far_below = np.clip(np.ceil(low / 2**OCTAVES_BELOW).astype(np.intp), lowest, below)
        edges.append(np.c_[far_below, below, low, low + width, (low + width + flank).clip(0, end)])
        weights.append(step / low)
        width *= 2
    return np.concatenate(edges), np.concatenate(weights)


def _duty_cycles(transform: NDArray[np.complex128]) -> NDArray[np.float64]:
    """For each octave, the share of the time that holds the power near it.

    A burst or a step is short, so its neighbouring bins are not independent.
    """
    duties = np.ones(len(transform).bit_length() + 1)
    for octave in range(len(duties)):
        some = transform[2**octave // 2 : 2 ** (octave + 2)]
        if len(some) >= 4:
            level = uniform_filter1d(np.abs(some) ** 2, len(some) // 2 + 1).clip(1e-300)
            envelope = np.abs(np.fft.ifft(some / np.sqrt(level))) ** 2
            power = uniform_filter1d(envelope, min(BURST_SAMPLES, len(some) // 2), mode="wrap")
            duties[octave] = power.mean() ** 2 / (np.square(power).mean() + 1e-300)
    return duties
