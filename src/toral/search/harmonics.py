"""Whether a period, a peak or a rhythm belongs to the lattice that the known rhythms generate."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.model.fourier import fourier_modes
from toral.model.rhythm.waveform import MAX_HARMONICS
from toral.search.agreement import MIN_COSINE_RELATED
from toral.search.candidate import Candidate
from toral.search.evidence.spectral_peak import Peak
from toral.search.period_choice import without_sums

SAME_PERIOD = 0.1  # relative: starts this close lead to the same rhythm
PEAK_SPREADS = 2.0  # within which a peak counts as lying at a frequency
MIN_LATTICE_ORDER = 3  # of the harmonics and sidebands that are passed over, among many rhythms
MAX_HARMONIC_REMAINDER = 0.2  # of the residual variance: a subtracted harmonic leaves no more
SPLIT_TOLERANCE = 0.01  # relative: how far a slow change of the waveform moves its low harmonics
MAX_SPLIT_HARMONIC = 4  # higher ones are too weak for their splitting to matter
MAX_SPLIT_SHARE = 1 / 3  # of that rhythm's variance, in one such peak
MIN_OWN_VARIANCE = 0.5  # of a rhythm's, that the sums of known ones must leave
MIN_SHARE_OF_SUMS = 0.75  # in a line that is the only one; mixing gives each of two a half
LOCKING_TURNS = 16  # of a known rhythm, over which one of its harmonics keeps in phase with it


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
    stronger = (c for c in known if peak.excess < MAX_SPLIT_SHARE * c.fitted.variance)
    return any(
        2 <= round(m) <= MAX_SPLIT_HARMONIC and abs(m / round(m) - 1) < SPLIT_TOLERANCE
        for m in (rhythm.period / peak.period for rhythm in stronger)
    )


def locking_ratio(slow: Candidate, fast: Candidate) -> int | None:
    """How many turns of one rhythm are locked to each of another, if any are."""
    times = round(slow.period / fast.period)
    if not 0 < times <= MAX_HARMONICS:
        return None
    coherence = abs(np.exp(2j * np.pi * (fast.turns - times * slow.turns)).mean())
    return times if coherence > MIN_COSINE_RELATED else None


def lies_in_span(rhythm: Candidate, known: list[Candidate]) -> bool:
    """Whether it is a harmonic of a known rhythm, or its waveform is made of their sums.

    Mixing makes a sum and a difference alike. So a spectral line that is the only one of them has a
    source of its own, as the constituents of a tide do.
    """
    if any(_is_harmonic_of(other, rhythm) for other in known):
        return True
    if len(known) < 2:
        return False
    fit, (first, *others) = rhythm.fitted, (other.turns for other in known)
    left = without_sums(fit.segments, first, others)
    of_sums = fit.segments.variance() - left.variance()
    if rhythm.is_steady and fit.variance > MIN_SHARE_OF_SUMS * of_sums:
        return False
    return replace(fit, segments=left).variance < MIN_OWN_VARIANCE * fit.variance


def _is_harmonic_of(known: Candidate, rhythm: Candidate) -> bool:
    """Whether it is a harmonic of the known rhythm; of an unsteady one, any harmonic at a time."""
    if locking_ratio(known, rhythm):
        return True
    if known.is_steady:
        return False
    windows = (np.arange(len(known.turns)) // (LOCKING_TURNS * known.period)).astype(np.intp)
    weights, sizes = np.square(rhythm.fitted.track.gain), np.bincount(windows)
    own_turns, known_turns = (
        np.bincount(windows, wrap(np.diff(c.turns, append=c.turns[-1]))) for c in (rhythm, known)
    )
    times = np.rint(own_turns / (known_turns + 1e-300)).clip(1).repeat(sizes)
    phasors = weights * np.exp(2j * np.pi * (rhythm.turns - times * known.turns))
    locked = np.abs(np.add.reduceat(phasors, sizes.cumsum() - sizes)).sum()
    return bool(locked > MIN_COSINE_RELATED * weights.sum())
