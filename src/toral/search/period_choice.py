"""Which of several periods is the rhythm's: that at which other turns best predict a held-out one.

A harmonic leaves part of the waveform unpredicted. A multiple predicts no more than the period
itself does, from fewer turns. So a longer period is taken only if it predicts clearly better.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import fit_series, fourier_modes
from toral.model.observations import Observations
from toral.model.rhythm.waveform import MAX_HARMONICS
from toral.model.runs import compared_rows
from toral.runtime.kernels import kernel
from toral.runtime.threads import parallel_map

# A longer period must lower the log of the error, in most of its turns, by the larger of these.
MIN_GAIN = 0.03  # however many turns there are
CHANCE_GAIN = 3.0  # over the number of its turns: about three times what chance gives
# From this ratio, a faster rhythm that predicts this share of what a slower one does is a circle
# of its own, as the day is within the week.
MIN_LOCKED_RATIO = 3.5
MIN_OWN_SHARE = 0.5
MIN_KEPT_SHARE = 0.75  # of what a period predicts, for a fraction of it to do as well
MAX_SUM_ORDER = 6  # of the sums with one known rhythm
MIN_TURNS_PER_SUM = 4  # of the fastest rhythm: with more sums, one would lie at any frequency
LOUD_TURN_QUANTILE = 0.9  # of the turns' sums of squares
QUIET_TURN_SHARE = 0.25  # of that, under which a turn counts for less
MAX_TURNS = 256  # of the longer period that are compared, since a slip spoils a longer fold
OUTLINE_WIDTH = 0.25  # in shorter periods, of a moving average that keeps nine tenths of that one
# Turns of the longer period. Two outlines are too easily alike by chance, and many turns need none.
MIN_OUTLINE_TURNS, MAX_OUTLINE_TURNS = 2.5, 12
_MAX_ROWS_PER_TURN, _MAX_SUM_ROWS = 3 * MAX_HARMONICS, 8192

Phases = NDArray[np.float64]  # in turns and not wrapped, for each row


def longer_predicts_better(
    segments: Observations, shorter: Phases, longer: Phases, known: Sequence[Phases] = ()
) -> bool:
    return _lead_of_longer(segments, shorter, longer, known) > 0


def _lead_of_longer(
    segments: Observations, shorter: Phases, longer: Phases, known: Sequence[Phases]
) -> float:
    """In detail; or in outline, where fast noise cannot hide a faint fundamental.

    Of the shorter one's sums with the `known` phases, only that fundamental counts for the longer.
    """
    n_turns = segments.runs.rises(longer).sum()
    segments = without_sums(segments, shorter, known, 3 / 2 * n_turns)
    lead = _lead(segments, shorter, longer)
    if lead > 0 or not MIN_OUTLINE_TURNS <= n_turns <= MAX_OUTLINE_TURNS:
        return lead
    width = max(round(OUTLINE_WIDTH * _mean_period(shorter, segments)), 1)
    outlines = replace(segments, values=segments.runs.moving_means(segments.values, width))
    return min(_lead(outlines, shorter, longer), MIN_GAIN)


def _lead(segments: Observations, shorter: Phases, longer: Phases) -> float:
    """The median over turns of log(error of the shorter / error of the longer), beyond chance."""
    total, of_shorter, of_longer = _errors(segments, shorter, longer)
    if len(total) < 2:
        return -np.inf
    stands_alone = (total - of_shorter).sum() > MIN_OWN_SHARE * (total - of_longer).sum()
    ratio = _mean_period(longer, segments) / _mean_period(shorter, segments)
    if stands_alone and ratio >= MIN_LOCKED_RATIO:
        return -np.inf
    # A turn that is far quieter than the rest is predicted best by whatever predicts least.
    weights = np.minimum(total, QUIET_TURN_SHARE * np.quantile(total, LOUD_TURN_QUANTILE))
    gain = _weighted_median(np.log(of_shorter / of_longer), weights)
    return gain - max(MIN_GAIN, CHANCE_GAIN / len(total))


def _shorter_is_enough(segments: Observations, shorter: Phases, longer: Phases) -> bool:
    total, of_shorter, of_longer = _errors(segments, shorter, longer).sum(axis=1)
    if not total - of_shorter > max(MIN_KEPT_SHARE * (total - of_longer), 0):
        return False
    return not longer_predicts_better(segments, shorter, longer)


def better_factor(
    segments: Observations, phase: Phases, known: list[Phases], factors: list[float]
) -> float:
    """Of those on a rhythm's period: the least fraction that does as well, or the best multiple.

    Multiples that are about as good as the best give way to the least of them. 1 if none is better.
    """
    fractions = [factor for factor in factors if factor < 1]
    suffice = parallel_map(lambda f: _shorter_is_enough(segments, phase / f, phase), fractions)
    if any(suffice):
        return min(compress(fractions, suffice))
    multiples = [factor for factor in factors if 1 < factor < segments.runs.rises(phase).max()]
    leads = parallel_map(lambda f: _lead_of_longer(segments, phase, phase / f, known), multiples)
    least = max(MIN_KEPT_SHARE * max(leads, default=0), 0)
    return min((f for f, lead in zip(multiples, leads, strict=True) if lead > least), default=1)


def without_sums(
    segments: Observations, phase: Phases, known: Sequence[Phases], least_turns: float = 0
) -> Observations:
    """Less the waves at the sums and differences of a rhythm's phase and the `known` ones.

    Those belong to the torus of them all. But two periods nearly always have a near common
    multiple, at which the sums repeat too, and which would otherwise take the credit for them.
    A sum with under `least_turns` in all the segments is left.
    """
    if not known:
        return segments
    turns, rows = np.column_stack([phase, *known]), compared_rows(segments.n_rows, _MAX_SUM_ROWS)
    modes = fourier_modes(len(known) + 1, max(MAX_SUM_ORDER // len(known), 2))
    modes = modes[(modes[:, 0] != 0) & modes[:, 1:].any(axis=1)]
    rises = segments.runs.rises(turns).sum(axis=0)
    modes, most = modes[np.abs(modes @ rises) > least_turns], rises.max() / MIN_TURNS_PER_SUM
    modes = modes[np.argsort(np.abs(modes).sum(axis=1), kind="stable")[: int(most)]]
    if not len(modes):
        return segments
    sums = fit_series(segments.values[rows], turns[rows], modes, segments.weights[rows] + 1e-9)
    return segments.with_values(segments.values - sums(turns))


def _errors(segments: Observations, shorter: Phases, longer: Phases) -> NDArray[np.float64]:
    """Three rows, with a column for each long turn, as from `_errors_by_turn`."""
    period, long_period = _mean_period(shorter, segments), _mean_period(longer, segments)
    factor, folds = max(int(period // _MAX_ROWS_PER_TURN), 1), list[NDArray[np.float64]]()
    for run in np.flatnonzero(segments.runs.rises(longer) > 1).tolist():
        if len(folds) < MAX_TURNS:
            rows = slice(*segments.runs.edges[run : run + 2])
            phases = [shorter[rows], longer[rows]]
            folds += _errors_by_turn(segments.only(run), phases, factor, long_period)
    errors = np.reshape(folds, (-1, 3)).T
    return np.asarray(errors + 1e-12 * errors.sum() / max(errors.size, 1) + 1e-300)


def _weighted_median(values: NDArray, weights: NDArray) -> float:
    order = np.argsort(values)
    ranks = weights[order].cumsum() - weights[order] / 2
    return float(np.interp(weights.sum() / 2, ranks, values[order]))


def _mean_period(phases: Phases, segments: Observations) -> float:
    return float((segments.runs.lengths - 1).sum() / segments.runs.rises(phases).sum())


def _errors_by_turn(
    segment: Observations, phases: list[Phases], factor: int, long_period: float
) -> list[NDArray[np.float64]]:
    """For each long turn: its sum of squares, and what each of the phases leaves of it."""
    coarse = segment.coarser(factor).faster_than(long_period / factor)
    centres = np.arange(coarse.n_rows) * factor + (factor - 1) / 2
    phases = [np.interp(centres, np.arange(len(phase)), phase - phase[0]) for phase in phases]
    rows = phases[1] < MAX_TURNS
    values, weights, phases = coarse.values[rows], coarse.weights[rows], [p[rows] for p in phases]
    # Both are resampled at the same steps, which would otherwise blur a spike by different amounts.
    step = 1 / (2 * np.ceil(len(values) / max(phases[0][-1], 1)))
    counts = (max(round(phases[0][-1] / max(p[-1], 1e-9) / step), 2) for p in phases)
    pairs = zip(phases, counts, strict=True)
    residuals = [values, *(values - _from_other_turns(values, weights, *pair) for pair in pairs)]
    squares = np.array([np.vecdot(r, r) for r in residuals])
    known = np.isfinite(squares).all(axis=0) & (weights > 0)
    turns = phases[1][known].astype(np.intp)
    sums = np.array([np.bincount(turns, row) for row in squares[:, known] * weights[known]]).T
    return list(sums[np.bincount(turns) > 0])


def _from_other_turns(
    values: NDArray, weights: NDArray, phase: NDArray, per_turn: int
) -> NDArray[np.float64]:
    """Each row's mean over the other turns at the same phase; infinite if there is none."""
    n_turns = int(phase[-1]) + 1
    sums, own = (
        np.zeros((per_turn, values.shape[1] + 1)),
        np.empty((n_turns * per_turn, values.shape[1] + 1)),
    )
    predicted = np.empty(values.shape)
    _fold(np.c_[values, weights], phase, own, sums)
    _unfold(own, sums, phase, predicted)
    return predicted


@kernel
def _fold(rows: NDArray, phase: NDArray, resampled: NDArray, sums: NDArray) -> None:
    """Interpolate at even steps of the phase, and sum over turns. The last column is the weight."""
    t, per_turn, last = 0, len(sums), rows.shape[1] - 1
    for step, out in enumerate(resampled):
        at = step / per_turn
        while t + 2 < len(phase) and phase[t + 1] <= at:
            t += 1
        part = (at - phase[t]) / (phase[t + 1] - phase[t] + 1e-300) if at <= phase[-1] else 0.0
        weight = (rows[t, last] + part * (rows[t + 1, last] - rows[t, last])) * (at <= phase[-1])
        for channel in range(last):
            out[channel] = weight * (
                rows[t, channel] + part * (rows[t + 1, channel] - rows[t, channel])
            )
        out[last] = weight
        total = sums[step % per_turn]
        for channel in range(last + 1):
            total[channel] += out[channel]


@kernel
def _unfold(resampled: NDArray, sums: NDArray, phase: NDArray, out: NDArray) -> None:
    per_turn, last = len(sums), out.shape[1]
    for t in range(len(out)):
        place = min(max(phase[t] * per_turn, 0), len(resampled) - 1)
        step = min(int(place), len(resampled) - 2)
        for channel in range(last):
            out[t, channel] = 0
        for near in (step, step + 1):
            own, total = resampled[near], sums[near % per_turn]
            others = total[last] - own[last]
            share = (1 - abs(place - near)) / others if others > 1e-6 else np.inf
            for channel in range(last):
                out[t, channel] += (
                    share * (total[channel] - own[channel]) if others > 1e-6 else share
                )
