"""A Fourier series of one frequency in red noise, and its marginal likelihood.

The coefficients have a Gaussian prior that falls with the harmonic's number, as those of a
continuous waveform do. They are integrated out, and so are the series' order and its size. A
multiple of the period therefore wins only if its further harmonics pay for themselves.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toral.model.fourier import FourierSeries, fourier_modes, waves
from toral.model.periodic.noise import Factor
from toral.runtime.kernels import kernel

ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24)  # the last resolves an eclipse of a twentieth of a turn
PRIOR_SLOPE = 2.0  # the power of its number by which a harmonic's variance falls
# The first harmonic's variance, over that of a typical row given the earlier ones.
PRIOR_SIZES = 10.0 ** np.arange(-2, 7)
MIN_ROWS_PER_HARMONIC = 5  # so that its two coefficients cannot fit the rows exactly
N_NEWTON_STEPS = 4
MAX_NEWTON_STEP = 0.15  # in turns over the whole record, so that it stays on its peak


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


def fit_harmonics(
    factor: Factor, frequency: float, max_order: int = ORDERS[-1], only_odd: bool = False
) -> HarmonicFit:
    samples = factor.samples
    supported = [h for h in ORDERS if h <= max(samples.freedom / MIN_ROWS_PER_HARMONIC, 1)]
    orders = np.array([h for h in supported if h <= max_order])
    columns = waves((frequency * samples.times)[:, None], fourier_modes(1, int(orders[-1])))
    columns[:, 0] = samples.values
    if only_odd:
        columns[:, 3::4] = columns[:, 4::4] = 0
    white = factor.whitened(columns)
    gram = white.T @ white
    shape = np.arange(1, orders[-1] + 1).repeat(2) ** -PRIOR_SLOPE
    priors = np.outer(PRIOR_SIZES * factor.typical_variance, shape)
    explained, log_volumes = np.empty((2, *priors.shape))
    _nested_fits(gram, priors, np.empty(gram.shape), explained, log_volumes)
    squares = (gram[0, 0] - explained[:, 2 * orders - 1]).clip(1e-13 * gram[0, 0])
    logs = factor.log_likelihood(squares) - log_volumes[:, 2 * orders - 1]
    size, place = np.unravel_index(logs.argmax(), logs.shape)
    terms = slice(1, 2 * orders[place] + 1)
    precision = gram[terms, terms] + np.diag(1 / priors[size, : 2 * orders[place]])
    coefficients = np.r_[0, np.linalg.solve(precision, gram[terms, 0])][:, None]
    mean_ratio = np.exp(logs - logs.max()).sum() / (len(PRIOR_SIZES) * len(supported))
    return HarmonicFit(
        frequency,
        FourierSeries(fourier_modes(1, int(orders[place])), coefficients),
        float(logs.max() + np.log(mean_ratio)),
        float(squares[size, place] / max(samples.freedom, 1)),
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
    columns = np.c_[slopes, slopes * samples.times, samples.values - fit(samples.times)]
    white = factor.whitened(columns)
    products = white[:, :2].T @ white / (fit.noise_factor + 1e-300)
    # With no signal at all, each is still known to within a turn.
    return products[:, :2] + np.diag([1, samples.span**2]), products[:, 2]


@kernel
def _nested_fits(
    gram: NDArray, priors: NDArray, lower: NDArray, explained: NDArray, log_volumes: NDArray
) -> None:
    """For each prior and each leading set of terms: the sum of squares explained, and the log of
    Occam's factor. One Cholesky factorisation gives all the sets. The values are column 0."""
    for size in range(len(priors)):
        total = volume = 0.0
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
            explained[size, i - 1], log_volumes[size, i - 1] = total, volume
