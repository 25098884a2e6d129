"""First guesses at the phase of some steps, from which EM can learn a waveform."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from toral.model.observations import Observations
from toral.model.rhythm.waveform import MIN_ROWS_PER_HARMONIC

N_COMPARED_HARMONICS = 8  # in which turns are compared; higher ones slip out of step too soon
MIN_EVENTS = 3  # for one of them to be typical
_MAX_EVENTS = 256


class Guess(NamedTuple):
    steps: NDArray[np.intp]
    phases: NDArray[np.float64]  # in turns


def first_guesses(signal: Observations, period: float) -> list[Guess]:
    """A run of turns suits a changing speed, and typical events suit irregular beats."""
    runs = _coherent_runs(signal.values * signal.weights[:, None], period)
    guesses = [Guess(np.arange(*run), np.arange(*run) / period) for run in runs]
    return guesses + _typical_events(signal.values, period)


def _coherent_runs(signal: NDArray, period: float) -> list[tuple[int, int]]:
    """The run of any length, and that of two turns, whose fold at the period has the most power."""
    n_turns = int(len(signal) / period)
    if n_turns < 2:
        return [(0, len(signal))]
    orders = np.arange(1, np.clip(period // MIN_ROWS_PER_HARMONIC, 1, N_COMPARED_HARMONICS) + 1)
    edges = np.rint(np.arange(n_turns + 1) * period).astype(np.intp)
    wave, by_turn = np.exp(-2j * np.pi * np.arange(edges[-1])[:, None] / period), []
    demodulated = signal[: edges[-1]] + 0j
    for _ in orders:
        demodulated *= wave
        by_turn.append(np.add.reduceat(demodulated, edges[:-1]))
    sums, best = np.pad(np.hstack(by_turn).cumsum(axis=0), ((1, 0), (0, 0))), {}
    for length in np.unique(np.minimum(2 ** np.arange(1, n_turns.bit_length() + 1), n_turns)):
        folds = sums[length:] - sums[:-length]
        powers = np.vecdot(folds, folds).real / length
        best[edges[powers.argmax()], edges[powers.argmax() + length]] = powers.max()
    return list(dict.fromkeys([max(best, key=best.__getitem__), next(iter(best))]))


def _typical_events(signal: NDArray, period: float) -> list[Guess]:
    """The turns round the loudest steps: the half that are most alike, and all."""
    power, reach = np.vecdot(signal, signal), int(period / 2)
    peaks = np.flatnonzero((power == maximum_filter1d(power, int(period))) & (power > 0))
    peaks = peaks[(peaks >= reach) & (peaks < len(signal) - reach)]
    if len(peaks) < MIN_EVENTS:
        return []
    offsets = np.arange(-reach, reach + 1)
    around = peaks[:: len(peaks) // _MAX_EVENTS + 1, None] + offsets
    events = signal[around].reshape(len(around), -1)
    events /= np.linalg.norm(events, axis=1, keepdims=True)
    likeness = events @ events.T
    kept = np.argsort(-likeness[likeness.sum(axis=1).argmax()])[: max(len(around) // 2, 2)]
    return [Guess(a.ravel(), np.tile(offsets / period, len(a))) for a in (around[kept], around)]
