"""A Fourier series of one frequency in red noise, and its marginal likelihood.

The coefficients have a Gaussian prior that falls with the harmonic's number, as those of a
continuous waveform do. They are integrated out, and so are the series' order and its size. A
multiple of the period therefore wins only if its further harmonics pay for themselves.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import FourierSeries, fourier_modes, waves
from toral.model.periodic.noise import Factor
from toral.runtime.kernels import kernel
from toral.runtime.threads import blocks

ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24)  # the last resolves an eclipse of a twentieth of a turn
PRIOR_SLOPE = 2.0  # the power of its number by which a harmonic's variance falls
# The first harmonic's variance, over that of a typical row given the earlier ones.
PRIOR_SIZES = 10.0 ** np.arange(-2, 7)
MIN_ROWS_PER_HARMONIC = 5  # so that its two coefficients cannot fit the rows exactly
N_NEWTON_STEPS = 4
MAX_NEWTON_STEP = 0.15  # in turns over the whole record, so that it stays on its peak
_PRIORS = np.outer(PRIOR_SIZES, np.arange(1, ORDERS[-1] + 1).repeat(2) ** -PRIOR_SLOPE)
_ROWS_AT_ONCE = 2**14


@dataclass(frozen=True, eq=False)
class HarmonicFit:
    frequency: float
    series: FourierSeries  # at the likeliest order and size, in the angle frequency × time
    log_likelihood: float  # marginal, given the frequency
    noise_factor: float  # by which the noise's covariance is too small

    @property
    def order(self) -> int:
        return len(self.series.modes)

    @property
    def loudest_harmonic(self) -> int:
        return int(np.square(self.series.coefficients[1:]).reshape(-1, 2).sum(axis=1).argmax()) + 1

    def __call__(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.series((self.frequency * times)[:, None])[:, 0]


class _Marginals(NamedTuple):
    """The regressions at some frequencies, for each size of the prior and each order."""

    orders: NDArray[np.intp]
    priors: NDArray[np.float64]  # (sizes, terms): the coefficients' variances
    grams: NDArray[np.float64]  # (frequencies, 1 + terms, 1 + terms): the values come first
    squares: NDArray[np.float64]  # (frequencies, sizes, orders): of the whitened residuals
    logs: NDArray[np.float64]  # the log-likelihoods, in the same shape
    log_likelihoods: NDArray[np.float64]  # (frequencies,): their mean over sizes and orders


def _marginals(
    factor: Factor, frequencies: NDArray[np.float64], max_order: int, only_odd: bool = False
) -> _Marginals:
    samples, count = factor.samples, len(frequencies)
    supported = [h for h in ORDERS if h <= max(samples.freedom / MIN_ROWS_PER_HARMONIC, 1)]
    orders = np.array([h for h in supported if h <= max_order])
    turns = (samples.times[:, None] * frequencies).reshape(-1, 1)
    columns = waves(turns, fourier_modes(1, int(orders[-1]))).reshape(len(samples), count, -1)
    columns[..., 0] = samples.values[:, None]
    if only_odd:
        columns[..., 3::4] = columns[..., 4::4] = 0
    white = factor.whitened(columns).transpose(1, 0, 2)
    grams = white.mT @ white
    priors = _PRIORS[:, : 2 * orders[-1]] * factor.typical_variance
    explained, log_volumes = np.empty((2, count, *priors.shape))
    _nested_fits(grams, priors, np.empty(grams.shape[1:]), explained, log_volumes)
    total = grams[0, 0, 0]
    squares = np.maximum(total - explained[..., 2 * orders - 1], 1e-13 * total)
    logs = factor.log_likelihood(squares) - log_volumes[..., 2 * orders - 1]
    tops = logs.max(axis=(1, 2))
    sums = np.exp(logs - tops[:, None, None]).sum(axis=(1, 2))
    means = tops + np.log(sums / (len(PRIOR_SIZES) * len(supported)))
    return _Marginals(orders, priors, grams, squares, logs, means)


def log_likelihoods(factor: Factor, frequencies: NDArray, max_order: int) -> NDArray[np.float64]:
    """Those of `fit_harmonics`, at many frequencies."""
    parts = blocks(len(frequencies), _ROWS_AT_ONCE // len(factor.samples))
    found = (_marginals(factor, frequencies[part], max_order).log_likelihoods for part in parts)
    return np.concatenate([np.empty(0), *found])


def fit_harmonics(
    factor: Factor, frequency: float, max_order: int = ORDERS[-1], only_odd: bool = False
) -> HarmonicFit:
    found = _marginals(factor, np.array([frequency]), max_order, only_odd)
    size, place = divmod(int(found.logs.argmax()), len(found.orders))
    order, gram = int(found.orders[place]), found.grams[0]
    terms, coefficients = slice(1, 2 * order + 1), np.zeros((2 * order + 1, 1))
    precision = gram[terms, terms] + np.diag(1 / found.priors[size, : 2 * order])
    coefficients[1:] = np.linalg.solve(precision, gram[terms, :1])
    return HarmonicFit(
        frequency,
        FourierSeries(fourier_modes(1, order), coefficients),
        float(found.log_likelihoods[0]),
        float(found.squares[0, size, place] / max(factor.samples.freedom, 1)),
    )


def refined(factor: Factor, frequency: float, max_order: int = ORDERS[-1]) -> HarmonicFit:
    """At the top of the frequency's peak, by Gauss-Newton steps."""
    fit, reach = fit_harmonics(factor, frequency, max_order), MAX_NEWTON_STEP / factor.samples.span
    for _ in range(N_NEWTON_STEPS):
        information, score = _phase_equations(factor, fit)
        covariance = np.linalg.inv(information)
        step = float(np.clip((covariance @ score)[1], -reach, reach))
        if step**2 < covariance[1, 1] / 100 or fit.frequency + step <= 0:
            break
        trial = fit_harmonics(factor, fit.frequency + step, max_order)
        if trial.log_likelihood < fit.log_likelihood:
            break
        fit = trial
    return fit


def phase_covariance(factor: Factor, fit: HarmonicFit) -> NDArray[np.float64]:
    """Of the phase at time 0, in turns, and of the frequency."""
    return np.asarray(np.linalg.inv(_phase_equations(factor, fit)[0]), float)


def _phase_equations(factor: Factor, fit: HarmonicFit) -> tuple[NDArray, NDArray]:
    """The information on the phase and the frequency, and the log-likelihood's gradient in them."""
    samples = factor.samples
    slopes = fit.series.slopes((fit.frequency * samples.times)[:, None])[0, :, 0]
    columns = np.column_stack([slopes, slopes * samples.times, samples.values - fit(samples.times)])
    white = factor.whitened(columns)
    products = white[:, :2].T @ white / (fit.noise_factor + 1e-300)
    # With no signal at all, each is still known to within a turn.
    return products[:, :2] + np.diag([1, samples.span**2]), products[:, 2]


@kernel
def _nested_fits(
    grams: NDArray, priors: NDArray, lower: NDArray, explained: NDArray, log_volumes: NDArray
) -> None:
    """For each prior and each leading set of terms: the sum of squares explained, and the log of
    Occam's factor. One Cholesky factorisation gives all the sets. The values are column 0."""
    for case in range(len(grams) * len(priors)):
        which, size = divmod(case, len(priors))
        gram, total, volume = grams[which], 0.0, 0.0
        for i in range(1, len(gram)):
            for j in range(1, i + 1):
                entry = gram[i, j]
                for k in range(1, j):
                    entry -= lower[i, k] * lower[j, k]
                if j < i:
                    lower[i, j] = entry / lower[j, j]
                else:
                    lower[i, i] = np.sqrt(max(entry, 0.0) + 1 / priors[size, i - 1])
            projection = gram[i, 0]
            for k in range(1, i):
                projection -= lower[i, k] * lower[k, 0]
            lower[i, 0] = projection / lower[i, i]
            total += lower[i, 0] ** 2
            volume += np.log(lower[i, i] * np.sqrt(priors[size, i - 1]))
            explained[which, size, i - 1], log_volumes[which, size, i - 1] = total, volume
