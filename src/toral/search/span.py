"""The one test for duplicates: does a circle lie in the span of the known angles?

It does if they predict about half of the variance of its signal. The predictor is a Fourier series
on their torus, which holds their harmonics, sums and differences. What is too sharp for that shows
in a ring among its neighbours, and in a rhythm as the locking of its phase.
"""

import numpy as np
from numpy.typing import NDArray

from toral.geometry.circle import wrap
from toral.geometry.neighbors import nearest
from toral.model.fourier import fit_series, fourier_modes, supported_order, waves
from toral.model.rhythm.waveform import MAX_HARMONICS
from toral.model.runs import compared_rows
from toral.search.agreement import MIN_COSINE_RELATED, N_SECTORS, inverse_density
from toral.search.candidate import Candidate, angles_of

# Of a circle's signal, from which it is a function of other angles. Noise in both keeps a harmonic
# from 1, and coupled angles, such as neighbouring torsions, predict part of each other.
MIN_PREDICTED_VARIANCE = 0.45
N_PREDICTING_NEIGHBORS = 6
MAX_ORDER = 32  # of the Fourier series by which one angle predicts another; several share it
MIN_ORDER = 8
MIN_TURNS_PER_SUM = 4  # of the fastest rhythm: with more sums, one would lie at any frequency
LOCKING_TURNS = 16  # of a known rhythm, over which one of its harmonics keeps in phase with it
SEASON_TURNS = 32  # the same for the calendar's, in which 23.5 hours part from 24 by 240°


def lies_in_span(circle: Candidate, known: list[Candidate]) -> bool:
    if not known:
        return False
    rows = compared_rows(len(circle.turns))
    turns, angles, signal = circle.turns[rows], angles_of(known)[rows], circle.signal[rows]
    order = supported_order(len(rows), len(known), max(MAX_ORDER // len(known) ** 2, MIN_ORDER))
    modes, weights = fourier_modes(len(known), order), inverse_density(turns)
    if is_rhythm := not np.isnan(circle.period):
        modes = _resolved_sums(modes, max(c.n_turns for c in known))
    if _by_series(signal, angles, modes, weights) > MIN_PREDICTED_VARIANCE:
        return True
    if is_rhythm:
        return any(_is_harmonic_of(other, circle) for other in known)
    if _coherence_with_sums(turns, angles, modes, weights) > MIN_COSINE_RELATED:
        return True
    return _by_neighbors(turns, angles, weights) > MIN_PREDICTED_VARIANCE


def locking_ratio(slow: Candidate, fast: Candidate) -> int | None:
    """How many turns of one rhythm are locked to each of another, if any are."""
    times = round(slow.period / fast.period)
    if not 0 < times <= MAX_HARMONICS:
        return None
    coherence = abs(np.exp(2j * np.pi * (fast.turns - times * slow.turns)).mean())
    return times if coherence > MIN_COSINE_RELATED else None


def _is_harmonic_of(known: Candidate, rhythm: Candidate) -> bool:
    """Stretch by stretch, as a slow change of the waveform shifts a harmonic's phase.

    Beside an unsteady rhythm, it may be another harmonic in each stretch.
    """
    if locking_ratio(known, rhythm):
        return True
    n, weights = len(known.turns), np.square(rhythm.gain)
    if known.is_steady:
        # The waveform of a day or a week changes with the seasons.
        count = known.n_turns // SEASON_TURNS * bool(known.cycle)
        stretches = np.arange(n) * int(max(count, 1 + (known.n_turns > LOCKING_TURNS))) // n
        times = np.rint([known.period / rhythm.period] * n).clip(1, MAX_HARMONICS)
    else:
        stretches = (np.arange(n) // (LOCKING_TURNS * known.period)).astype(np.intp)
        own_turns, known_turns = (
            np.bincount(stretches, wrap(np.diff(c.turns, append=c.turns[-1])))
            for c in (rhythm, known)
        )
        times = np.rint(own_turns / (known_turns + 1e-300)).clip(1)[stretches]
    phasors = weights * np.exp(2j * np.pi * (rhythm.turns - times * known.turns))
    sums = np.add.reduceat(phasors, np.unique(stretches, return_index=True)[1])
    return bool(np.abs(sums).sum() > MIN_COSINE_RELATED * weights.sum())


def _resolved_sums(modes: NDArray[np.int64], n_turns: float) -> NDArray[np.int64]:
    """The lowest mixed modes, as many as so many turns can tell apart."""
    modes = modes[np.count_nonzero(modes, axis=1) > 1]
    lowest = np.argsort(np.abs(modes).sum(axis=1), kind="stable")
    return modes[lowest[: int(n_turns / MIN_TURNS_PER_SUM)]]


def _by_series(signal: NDArray, known: NDArray, modes: NDArray, weights: NDArray) -> float:
    """The adjusted R²."""
    signal = signal - weights @ signal / weights.sum()
    residuals = signal - fit_series(signal, known, modes, weights)(known)
    left, total = (weights @ np.vecdot(part, part) for part in (residuals, signal))
    spent = (2 * len(modes) + 1) * (weights @ weights) / weights.sum() ** 2
    return float(1 - left / (total + 1e-300) / max(1 - spent, 1 / 2))


def _coherence_with_sums(turns: NDArray, known: NDArray, modes: NDArray, weights: NDArray) -> float:
    """With the nearest harmonic or sum. Noise adds up in those, and coupling does not make them."""
    columns = waves(known, modes[np.abs(modes).sum(axis=1) > 1])[:, 1:]
    cosines, sines = (weights * np.exp(2j * np.pi * turns) @ columns).reshape(-1, 2).T
    return float(
        np.abs([cosines + 1j * sines, cosines - 1j * sines]).max(initial=0) / weights.sum()
    )


def _by_neighbors(turns: NDArray, known: NDArray, weights: NDArray) -> float:
    """Rows with nearly the same known angles show a function that is too sharp for a series."""
    blurred = known + (np.random.default_rng(0).random(known.shape) - 1 / 2) / N_SECTORS
    placed = waves(blurred, np.eye(known.shape[1], dtype=np.int64))
    around = nearest(placed, placed, 1 + N_PREDICTING_NEIGHBORS)[0][:, 1:]
    pairs = weights[:, None] * weights[around]
    return float((pairs * np.cos(2 * np.pi * (turns[:, None] - turns[around]))).sum() / pairs.sum())
