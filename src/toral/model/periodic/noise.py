"""Red noise at uneven times: a Gaussian process whose covariance is a sum of exponentials.

Its parts are the measurements' own errors, further white noise, a damped random walk, a slower one
that may be smooth, and an offset for each group. Such a covariance is factorised in linear time
(Foreman-Mackey, Agol, Ambikasaran and Angus 2017). A step of any length only scales its decay.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from toral.runtime.kernels import kernel

OFFSET_VARIANCE = 30.0  # times that of all the other parts, so that an offset is nearly free
MAX_LOG_VARIANCE = 16.0  # of a part over the errors, either way, beyond which digits are lost
MAX_TIME_SCALE = 3.0  # in lengths of the record: a longer one is a plain random walk
SHORT_STEP_QUANTILE = 0.1  # of the steps: noise that forgets much sooner is white
MIN_ROUGHNESS = 0.2  # the log of the slow part's time scale over that of its smoothing
MIN_GAIN = 0.02  # in nats, for a step of the search to be taken
MAX_DEPARTURE = 3.0  # in standard deviations, beyond which a row loses weight as an outlier
WITHIN_ONE_SIGMA = 0.683  # the share of Gaussian noise, which gives a robust variance
_LOG_STEPS, _MAX_SWEEPS = (2.0, 0.7), 6


@dataclass(frozen=True, eq=False)
class Samples:
    """One series, group by group and in order of time."""

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    variances: NDArray[np.float64]  # of the errors, up to a factor
    group_starts: NDArray[np.bool_]
    rows: NDArray[np.intp]  # of the table that it was made from

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def span(self) -> float:
        return float(np.ptp(self.times))

    @cached_property
    def steps(self) -> NDArray[np.float64]:
        """The time since the last row; -1 at the start of a group."""
        return np.where(self.group_starts, -1.0, np.diff(self.times, prepend=0))

    @cached_property
    def freedom(self) -> int:
        """The rows that the groups' offsets leave."""
        return len(self) - int(self.group_starts.sum())


@dataclass(frozen=True)
class RedNoise:
    """Each is a logarithm. Variances are in the unit of `Samples.variances`."""

    white: float
    fast: float
    fast_time: float
    slow: float
    slow_time: float
    roughness: float  # of the slow part: its time scale over the time in which it is smooth

    def factor(self, samples: Samples) -> "Factor":
        white, fast, fast_time, slow, slow_time, ratio = np.exp(list(vars(self).values()))
        # The difference of two exponentials is an overdamped oscillator, which is smooth.
        offset = OFFSET_VARIANCE * (1 + white + fast + slow)
        amplitudes = np.array([fast, slow * ratio / (ratio - 1), -slow / (ratio - 1), offset])
        rates = np.array([1 / fast_time, 1 / slow_time, ratio / slow_time, 0])
        decays, gains = np.empty((2, len(samples), len(rates)))
        variances = np.empty(len(samples))
        _factorize(
            samples.steps, samples.variances + white, amplitudes, rates, np.zeros((4, 4)),
            decays, gains, variances,
        )  # fmt: skip
        log_determinant = np.log(variances[~samples.group_starts]).sum()
        return Factor(amplitudes, decays, gains, variances, float(log_determinant), samples)


@dataclass(frozen=True, eq=False)
class Factor:
    """The Cholesky factor of the covariance. A group's first row only tells its offset."""

    amplitudes: NDArray[np.float64]
    decays: NDArray[np.float64]
    gains: NDArray[np.float64]
    variances: NDArray[np.float64]  # of each row, given the earlier ones
    log_determinant: float
    samples: Samples

    @cached_property
    def typical_variance(self) -> float:
        return float(np.median(self.variances[~self.samples.group_starts]))

    def whitened(self, columns: NDArray[np.float64]) -> NDArray[np.float64]:
        """What the earlier rows do not predict of each row, in standard deviations."""
        out = np.array(columns, order="C").reshape(len(columns), -1)
        memory = np.zeros((len(self.amplitudes), out.shape[1]))
        _innovations(self.amplitudes, self.decays, self.gains, self.variances, memory, out)
        out[self.samples.group_starts] = 0
        return out.reshape(columns.shape)

    def log_likelihood(self, sum_of_squares: NDArray | float) -> NDArray[np.float64]:
        """Of whitened residuals, at the likeliest factor on the whole covariance."""
        freedom = max(self.samples.freedom, 1)
        mean_square = np.maximum(sum_of_squares, 1e-100) / freedom
        return np.asarray(-(freedom * np.log(mean_square) + self.log_determinant) / 2)


def log_likelihood(noise: RedNoise, samples: Samples) -> float:
    white = (factor := noise.factor(samples)).whitened(samples.values)
    return float(factor.log_likelihood(white @ white))


def with_outliers_discounted(samples: Samples, noise: RedNoise, residuals: NDArray) -> Samples:
    """A row that lies too far out gets the error at which it would not."""
    factor = noise.factor(samples)
    squares = np.square(factor.whitened(residuals))
    usual = np.quantile(squares[~samples.group_starts], WITHIN_ONE_SIGMA) + 1e-300
    excess = (squares / (usual * MAX_DEPARTURE**2) - 1).clip(0, 1e12)
    return replace(samples, variances=samples.variances + excess * factor.variances)


def fit_noise(samples: Samples, starts: list[RedNoise] | None = None) -> tuple[RedNoise, float]:
    """The likeliest noise and its log-likelihood, by a compass search from the best start."""
    steps = samples.steps[samples.steps > 0]
    shortest = np.log(np.quantile(steps, SHORT_STEP_QUANTILE)) if len(steps) else 0.0
    longest = np.log(MAX_TIME_SCALE * (samples.span or 1))
    limits = dict.fromkeys(("white", "fast", "slow"), (-MAX_LOG_VARIANCE, MAX_LOG_VARIANCE))
    limits |= dict.fromkeys(("fast_time", "slow_time"), (shortest - 1, longest))
    limits["roughness"] = MIN_ROUGHNESS, longest - shortest + 1
    trials = starts or _first_guesses(shortest, longest)
    best, noise = max(((log_likelihood(n, samples), n) for n in trials), key=lambda pair: pair[0])
    for step in _LOG_STEPS:
        for _ in range(_MAX_SWEEPS):
            before = best
            for name, (low, high) in limits.items():
                for move in (step, -step):
                    value = min(max(getattr(noise, name) + move, low), high)
                    trial = replace(noise, **{name: value})
                    if (score := log_likelihood(trial, samples)) > best + MIN_GAIN:
                        best, noise = score, trial
                        break
            if best == before:
                break
    return noise, best


def _first_guesses(shortest: float, longest: float) -> list[RedNoise]:
    """White noise, and each kind of red noise, loud or quiet, on a ladder of time scales."""
    ladder, rough = np.linspace(shortest, longest, 6)[1:-1].tolist(), longest - shortest
    guesses = [RedNoise(white, -3, ladder[0], -3, ladder[-1], rough) for white in (-2, 2)]
    for time, level in product(ladder, (0, 3, 7)):
        guesses.append(RedNoise(-2, level, time, -3, ladder[-1], rough))
        guesses.append(RedNoise(-2, -2, ladder[0], level, time, MIN_ROUGHNESS))
    return guesses


@kernel
def _factorize(
    steps: NDArray, white: NDArray, amplitudes: NDArray, rates: NDArray, explained: NDArray,
    decays: NDArray, gains: NDArray, variances: NDArray,
) -> None:  # fmt: skip
    n_terms = len(rates)
    for t in range(len(steps)):
        decay, gain, variance = decays[t], gains[t], white[t]
        for i in range(n_terms):
            decay[i] = np.exp(-min(rates[i] * steps[t], 100.0)) if steps[t] >= 0 else 0.0
        for i in range(n_terms):
            gain[i] = 1.0
            for j in range(n_terms):
                explained[i, j] *= decay[i] * decay[j]
                gain[i] -= explained[i, j] * amplitudes[j]
            variance += amplitudes[i] * gain[i]
        variances[t] = variance = max(variance, white[t])
        for i in range(n_terms):
            for j in range(n_terms):
                explained[i, j] += gain[i] * gain[j] / variance
        for i in range(n_terms):
            gain[i] /= variance


@kernel
def _innovations(
    amplitudes: NDArray, decays: NDArray, gains: NDArray, variances: NDArray, memory: NDArray,
    rows: NDArray,
) -> None:  # fmt: skip
    """In place."""
    for t in range(len(rows)):
        row, scale = rows[t], 1 / np.sqrt(variances[t])
        for i in range(len(amplitudes)):
            for column in range(len(row)):
                memory[i, column] *= decays[t, i]
                row[column] -= amplitudes[i] * memory[i, column]
        for i in range(len(amplitudes)):
            for column in range(len(row)):
                memory[i, column] += gains[t, i] * row[column]
        for column in range(len(row)):
            row[column] *= scale
