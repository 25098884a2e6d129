"""A rhythm's mean period, and its standard error.

A constant frequency is the slope of a line through the phases, and only noise makes it uncertain.
Otherwise the turns are a sample of those that a longer recording would have.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.model.cycles import cycles_of
from toral.model.long_run import long_run_variance, standard_error
from toral.model.rhythm.fitting import RhythmFit


class MeanPeriod(NamedTuple):
    value: float
    error: float


def mean_period(fit: RhythmFit, durations: NDArray[np.float64] | None = None) -> MeanPeriod:
    """In the fit's rows. The `durations` of the whole turns are by default its own."""
    if durations is None:
        durations = cycles_of(
            fit.turns, fit.segments.weights > 0, fit.segments.runs.starts
        ).durations
    line = _from_lines(fit)
    period = line.value if fit.is_constant or len(durations) < 2 else float(durations.mean())
    return MeanPeriod(period, float(np.fmax(line.error, standard_error(durations))))


def _from_lines(fit: RhythmFit) -> MeanPeriod:
    """After one Gauss-Newton step on each segment's frequency, with its sandwich variance.

    A row's phase has the score g f'(θ)·residual, and the information |g f'(θ)|².
    """
    runs, weights, period = fit.segments.runs, fit.segments.weights, fit.waveform.period
    slopes = fit.waveform.slope.values(fit.track.phase, fit.track.gain)
    scores = weights * np.vecdot(slopes, fit.residuals.faster_than(period).values)
    information = weights * np.vecdot(slopes, slopes) + 1e-100
    totals = runs.sums(information)
    levers = runs.positions - runs.spread(runs.sums(information * runs.positions) / totals)
    leverages = runs.sums(information * levers**2) + 1e-100
    steps, shares = runs.sums(scores * levers) / leverages, totals / totals.sum()
    scores -= information * (runs.spread(runs.sums(scores) / totals) + runs.spread(steps) * levers)
    longest = runs.labels == runs.lengths.argmax()
    noise = long_run_variance(scores[longest], n_fitted=2) / information[longest].mean()
    period = 1 / (1 / period + shares @ steps)
    return MeanPeriod(
        float(period), float(period**2 * np.sqrt(noise * shares**2 @ (1 / leverages)))
    )
