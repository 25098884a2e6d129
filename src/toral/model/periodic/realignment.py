"""Check a fitted phase against new rows, whose times may count from another origin."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from toral.geometry.circle import wrap
from toral.model.fourier import FourierSeries, waves
from toral.model.periodic.noise import Samples, fit_noise
from toral.model.periodic.pooling import TimedRows

MIN_ODDS_TO_SHIFT = 1000.0  # the Bayes factor of any phase against the fitted one
MIN_PHASE_SPREAD = 0.03  # in turns, by which a real rhythm may stray from a constant frequency
_SHIFTS = np.arange(720) / 720


def phase_shift(
    rows: TimedRows, waveform: FourierSeries, turns: NDArray[np.float64], sd: float
) -> tuple[float, float]:
    """And its variance, in turns. It is 0 unless the rows plainly put the angle elsewhere."""
    if not len(waveform.modes) or (samples := rows.along(waveform)) is None:
        return 0, 0
    pooled = waveform.coefficients / rows.scales @ rows.axis_of(waveform)
    logs = _log_likelihoods(
        samples, turns[samples.rows], FourierSeries(waveform.modes, pooled[:, None])
    )
    prior = -np.square(wrap(_SHIFTS) / np.hypot(sd / (2 * np.pi), MIN_PHASE_SPREAD)) / 2
    odds = logsumexp(logs) - np.log(len(logs)) - logsumexp(logs + prior) + logsumexp(prior)
    shift = _SHIFTS[logs.argmax()] if odds > np.log(MIN_ODDS_TO_SHIFT) else 0.0
    return shift, np.exp(logs - logsumexp(logs)) @ wrap(_SHIFTS - shift) ** 2 + _SHIFTS[1] ** 2


def _log_likelihoods(samples: Samples, turns: NDArray, waveform: FourierSeries) -> NDArray:
    """Of each shift of the phase, with any positive gain, in the noise that the best one leaves."""
    columns = waves(turns[:, None], waveform.modes)[:, 1:]
    shifted = np.column_stack([waveform.shifted(shift).coefficients[1:, 0] for shift in _SHIFTS])

    def explained(values: NDArray, design: NDArray) -> tuple[NDArray, NDArray]:
        products = (values @ design @ shifted).clip(0)
        gains = products / (np.vecdot(shifted.T, shifted.T @ (design.T @ design)) + 1e-300)
        return gains, gains * products

    gains, squares = explained(samples.values, columns - columns.mean(axis=0))
    best = gains[squares.argmax()] * columns @ shifted[:, squares.argmax()]
    factor = fit_noise(replace(samples, values=samples.values - best))[0].factor(samples)
    white = factor.whitened(samples.values)
    return factor.log_likelihood(white @ white - explained(white, factor.whitened(columns))[1])
