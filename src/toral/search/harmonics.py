"""Which periods and spectral peaks are not worth following, as known rhythms account for them."""

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import fourier_modes
from toral.model.rhythm.waveform import MAX_HARMONICS
from toral.search.candidate import Candidate
from toral.search.evidence.spectral_peak import Peak

SAME_PERIOD = 0.1  # relative: starts this close lead to the same rhythm
PEAK_SPREADS = 2.0  # within which a peak counts as lying at a frequency
MIN_LATTICE_ORDER = 3  # of the harmonics and sidebands that are passed over, among many rhythms
MAX_HARMONIC_REMAINDER = 0.2  # of the residual variance: a subtracted harmonic leaves no more
SPLIT_TOLERANCE = 0.01  # relative: how far a slow change of the waveform moves its low harmonics
MAX_SPLIT_HARMONIC = 4  # higher ones are too weak for their splitting to matter
MAX_SPLIT_SHARE = 1 / 3  # of that rhythm's variance, in one such peak


def same_period(first: float, second: float) -> bool:
    return abs(first / second - 1) < SAME_PERIOD


def are_harmonic(first: float, second: float) -> bool:
    ratio = max(first, second) / min(first, second)
    return abs(ratio - round(ratio)) < SAME_PERIOD


def lies_at(peak: Peak, frequencies: NDArray[np.float64]) -> bool:
    return bool((np.abs(frequencies * peak.period - 1) < PEAK_SPREADS * peak.spread).any())


def is_on_lattice(peak: Peak, known: list[Candidate], residual_variance: float) -> bool:
    """Whether it lies at a harmonic of a known rhythm, or at a sideband of two.

    The harmonics were subtracted, so a peak that dominates what is left may be another rhythm.
    """
    modes = fourier_modes(len(known), MAX_HARMONICS // len(known) ** 2 + MIN_LATTICE_ORDER)
    lattice = np.abs(modes @ [1 / rhythm.period for rhythm in known])
    if lies_at(peak, lattice[np.count_nonzero(modes, axis=1) > 1]):
        return True
    return lies_at(peak, lattice) and peak.excess < MAX_HARMONIC_REMAINDER * residual_variance


def is_beside_a_harmonic(peak: Peak, known: list[Candidate]) -> bool:
    """A slow change of a known rhythm's waveform splits its harmonics, which are weaker."""
    # A phase that is followed takes up such a change of the fundamental, but the calendar's cannot.
    ratios = [
        (c.period / peak.period, 1 if c.cycle else 2)
        for c in known
        if peak.excess < MAX_SPLIT_SHARE * c.variance
    ]
    return any(
        least <= round(m) <= MAX_SPLIT_HARMONIC and abs(m / round(m) - 1) < SPLIT_TOLERANCE
        for m, least in ratios
    )
