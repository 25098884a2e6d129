"""Frequencies to start from at uneven times: the peaks of a periodogram, by a non-uniform FFT."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.runtime.wording import option

OVERSAMPLING = 6  # frequencies across a peak, so that its second harmonic still has three
MAX_FREQUENCIES = 300_000  # unless a range is given: 50,000 turns within the record
MAX_GIVEN_FREQUENCIES = 2**24
MIN_LATTICE_COHERENCE = 0.999  # of the times' phasors, at the frequency of a grid that they lie on
N_STRONGEST_PEAKS = 40
N_PEAKS_IN_OCTAVE = 3  # besides those, since red noise makes the octaves unequal
_TOLERANCE, _UPSAMPLING = 1e-5, 1.25  # FINUFFT's smaller grid is the quicker for few rows
_BAND_FREQUENCIES = 2**15  # at a time, so that the FFT stays in the cache and its plan is quick


@dataclass(frozen=True)
class FrequencyGrid:
    step: float
    first: int  # the frequencies are so many steps, and onwards
    stop: int
    ends_at_nyquist: bool

    @classmethod
    def for_times(
        cls, times: NDArray[np.float64], lowest: float, highest: float
    ) -> "FrequencyGrid":
        """Without a `highest`, up to Nyquist's if the times lie on a grid, and within a budget."""
        step = 1 / (OVERSAMPLING * float(np.ptp(times)))
        first = max(int(lowest / step), 1)
        stop = first + MAX_FREQUENCIES if np.isinf(highest) else int(highest / step) + 2
        if stop - first > MAX_GIVEN_FREQUENCIES:
            raise ValueError(
                f"Periods from {1 / highest:g} up need {stop - first:,} frequencies, since the "
                f"record is {np.ptp(times):g} long. Give a narrower {option('period_range=...')}"
            )
        nyquist = _nyquist(times, step, 2 * stop) if np.isinf(highest) else 0
        if ends_at_nyquist := first < nyquist <= stop:
            stop = nyquist
        return cls(step, first, max(stop, first + 3), ends_at_nyquist)

    @property
    def frequencies(self) -> NDArray[np.float64]:
        return np.asarray(self.step * np.arange(self.first, self.stop))

    @property
    def highest(self) -> float:
        return self.step * self.stop

    def power(self, times: NDArray, weighted: NDArray, harmonic: int = 1) -> NDArray[np.float64]:
        """The classical periodogram at that multiple of each frequency."""
        sums = fourier_sums(times * harmonic, weighted, self.step, self.first, self.stop)
        return np.asarray(sums.real**2 + sums.imag**2)


def fourier_sums(
    times: NDArray, weights: NDArray, step: float, first: int, stop: int
) -> NDArray[np.complex128]:
    """Σ weight exp 2πi k step time, for each whole k from `first` to before `stop`."""
    import finufft

    size, turns = min(stop - first, _BAND_FREQUENCIES), step * times
    middles = np.arange(first, stop, size) + size // 2
    places = 2 * np.pi * (turns - np.rint(turns))
    plan = finufft.Plan(1, (size,), eps=_TOLERANCE, nthreads=1, upsampfac=_UPSAMPLING)
    plan.setpts(places)
    sums = np.empty((len(middles), size), complex)
    for middle, band in zip(middles, sums, strict=True):
        plan.execute(weights * np.exp(2j * np.pi * (turns * middle % 1)), out=band)
    return sums.ravel()[: stop - first]


def peak_frequencies(grid: FrequencyGrid, times: NDArray, weighted: NDArray) -> NDArray[np.float64]:
    """Of the periodogram, and of its sum with that at twice the frequency."""
    first = grid.power(times, weighted)
    peaks = [_best_peaks(p, grid) for p in (first, first + grid.power(times, weighted, 2))]
    return np.asarray(grid.step * (grid.first + np.union1d(*peaks)))


def _best_peaks(power: NDArray[np.float64], grid: FrequencyGrid) -> NDArray[np.intp]:
    padded = np.r_[0, power, 0]
    tops = np.flatnonzero((power >= padded[:-2]) & (power > padded[2:]))
    octaves = np.split(
        tops, np.searchsorted(tops + grid.first, 2 ** np.arange(grid.stop.bit_length()))
    )

    def strongest(some: NDArray[np.intp], count: int) -> NDArray[np.intp]:
        return some[np.argpartition(-power[some], count)[:count]] if len(some) > count else some

    chosen = [strongest(octave, N_PEAKS_IN_OCTAVE) for octave in octaves]
    return np.concatenate([strongest(tops, N_STRONGEST_PEAKS), *chosen])


def _nyquist(times: NDArray[np.float64], step: float, stop: int) -> int:
    """In steps: half the first frequency at which all the times are in phase; or else 0."""
    distinct = np.unique(times - times.min())
    window = np.abs(fourier_sums(distinct, np.ones(len(distinct)), step, 0, stop)) / len(distinct)
    # Such a peak repeats the one at 0, and is at most half a step from a frequency of the grid.
    for top in (
        np.flatnonzero(window[OVERSAMPLING:] >= window[1])[: 4 * OVERSAMPLING] + OVERSAMPLING
    ):
        frequency = np.rint(top * step * distinct[-1]) / distinct[-1]
        if abs(np.exp(2j * np.pi * frequency * distinct).mean()) > MIN_LATTICE_COHERENCE:
            return int(frequency / step / 2)
    return 0
