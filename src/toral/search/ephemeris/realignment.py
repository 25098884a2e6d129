"""Check an ephemeris against new rows, whose times may count from another origin."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from toral.geometry.circle import wrap
from toral.model.ephemeris.model import Ephemeris
from toral.model.ephemeris.noise import Samples, fit_noise
from toral.model.fourier import FourierSeries, waves
from toral.search.ephemeris.pooling import Observations

MIN_ODDS_TO_SHIFT = 1000.0  # the Bayes factor of any phase against the fitted one
MIN_PHASE_SPREAD = 0.03  # in turns, by which a real rhythm may stray from its ephemeris
_SHIFTS = np.arange(720) / 720


def realigned(model: Ephemeris, observations: Observations) -> Ephemeris:
    """The same object, unless the rows plainly put an angle at another phase."""
    own = replace(model, frame=None)
    turns, middle = own.phases_at(observations.times), observations.times.mean(keepdims=True)
    waveforms = [model.waveform(j) for j in range(model.rank)]
    phases, covariances, left = model.phases.copy(), model.covariances.copy(), observations
    for j, waveform in enumerate(waveforms):
        if not len(waveform.modes) or (samples := left.along(waveform)) is None:
            continue
        pooled = waveform.coefficients / left.scales @ left.axis_of(waveform)
        logs = _log_likelihoods(
            samples, turns[samples.rows, j], FourierSeries(waveform.modes, pooled[:, None])
        )
        spread = np.hypot(own.deviations_at(middle)[0, j] / (2 * np.pi), MIN_PHASE_SPREAD)
        prior = -np.square(wrap(_SHIFTS) / spread) / 2
        odds = logsumexp(logs) - np.log(len(logs)) - logsumexp(logs + prior) + logsumexp(prior)
        shift = _SHIFTS[logs.argmax()] if odds > np.log(MIN_ODDS_TO_SHIFT) else 0.0
        if shift:
            variance = np.exp(logs - logsumexp(logs)) @ wrap(_SHIFTS - shift) ** 2 + _SHIFTS[1] ** 2
            lever = np.array([model.epoch - middle[0], 1])
            phases[j] += shift
            covariances[j] = covariances[j, 1, 1] * np.outer(lever, lever) + np.diag([variance, 0])
        left = replace(left, values=left.values - waveform(turns[:, j, None] + shift))
    if np.array_equal(phases, model.phases):
        return model
    return replace(model, phases=phases, covariances=covariances)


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
