"""The causal filter through which the hidden Markov model sees a rhythm.

It takes out a running baseline, whitens the noise in time by a short autoregression, and divides by
a running gain. So an offset, a drift and a change of gain do not reach the model.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_toeplitz

from toral.model.emissions.interface import Responsibilities
from toral.model.observations import Observations
from toral.runtime.kernels import kernel, read_only

# Time constants, in turns.
BASELINE_TURNS = 0.5  # short, so that a halt soon looks like silence; it keeps 95% of a sine
BEAT_GAIN_TURNS = 2.0  # so that the gain does not follow a single beat, or the wait for one
WAVE_GAIN_TURNS = 0.6  # so that a wave that fades is not taken to have halted
USUAL_POWER_TURNS = 50.0
MIN_POWER_SHARE = 0.01  # of the usual power: a quieter stretch is not amplified further
MAX_DEPARTURE = 15.0  # from the baseline, in running spreads: a beat's spike is under 10

FREE_LAGS = 2  # a longer filter would ring, and so tie the waveform to one speed
MIN_STEPS_PER_LAG = 6  # in a turn, for the same reason
WHITE_FLOOR = 0.02  # of the variance, added to the noise, so that whitening is bounded
FIRST_MEMORY_TURNS = 0.06  # of the noise, before there are residuals to measure it in


@dataclass(frozen=True)
class CausalFilter:
    period: float  # in steps
    autoregression: NDArray[np.float64]  # the weight of each lag
    gain_turns: float = BEAT_GAIN_TURNS

    @classmethod
    def before_fitting(cls, period: float) -> "CausalFilter":
        return cls(period, np.array([np.exp(-1 / (FIRST_MEMORY_TURNS * period))]))

    @classmethod
    def whitening(
        cls,
        steps: Observations,
        period: float,
        given: Responsibilities,
        n_lags: int | None = None,
    ) -> "CausalFilter":
        """By the Yule-Walker equations, for the residuals about the mean at each node."""
        plain, count = cls(period, np.zeros(0)), steps.n_rows
        n_lags = min(n_lags or FREE_LAGS, int(period / MIN_STEPS_PER_LAG), count - 1)
        if not n_lags:
            return plain
        signal = plain(steps).values
        means = given.expected(given.totals(signal) / (given.of_nodes[:, None] + 1e-9))
        residuals = (signal - means) * given.of_rows[:, None] / (signal.std() + 1e-300)
        products = [np.vdot(residuals[lag:], residuals[: count - lag]) for lag in range(n_lags + 1)]
        covariances = np.array(products) / residuals.size
        covariances[0] += WHITE_FLOOR
        return cls(period, solve_toeplitz(covariances[:-1], covariances[1:]))

    @cached_property
    def coefficients(self) -> tuple:
        """As the kernel takes them."""
        turns = np.array([BASELINE_TURNS, self.gain_turns, USUAL_POWER_TURNS])
        rates = -np.expm1(-1 / (turns * self.period))
        return self.autoregression, rates, np.array([MIN_POWER_SHARE, MAX_DEPARTURE])

    def new_state(self, width: int) -> tuple:
        """The baseline and the lagged rows; and the count of rows, and three running powers."""
        return np.zeros((1 + len(self.autoregression), width)), np.zeros(4)

    def __call__(self, steps: Observations) -> Observations:
        """A copy of a segment's first turn goes before it, to settle the running means."""
        width, out = steps.values.shape[1], np.empty(steps.values.shape)
        _filter_segments(
            self.coefficients, self.new_state(width), read_only(steps.values),
            read_only(steps.weights), steps.runs.edges, round(self.period), np.empty((2, width)),
            out,
        )  # fmt: skip
        return steps.with_values(out)


@kernel
def filter_row(
    coefficients: tuple, state: tuple, row: NDArray, weight: float, out: NDArray
) -> None:
    """Each running mean is a plain mean until it has as many rows as its time constant."""
    (autoregression, rates, limits), (memory, means) = coefficients, state
    means[0] += weight
    least_rate, baseline = 1 / max(means[0], 1e-9), memory[0]
    departure = 0.0
    for channel in range(len(row)):
        baseline[channel] = baseline[channel] if means[0] > weight else row[channel]
        departure += (row[channel] - baseline[channel]) ** 2
    most = limits[1] ** 2 * means[1] if least_rate < rates[0] and means[1] > 0 else np.inf
    clipping, power = np.sqrt(most / departure) if departure > most else 1.0, 0.0
    for channel in range(len(row)):
        level = out[channel] = clipping * (row[channel] - baseline[channel])
        baseline[channel] += max(rates[0], weight * least_rate) * level
        for lag in range(len(autoregression), 0, -1):
            out[channel] -= autoregression[lag - 1] * memory[lag, channel]
            memory[lag, channel] = memory[lag - 1, channel] if lag > 1 else level
        power += out[channel] ** 2
    means[1] += weight * max(rates[1], least_rate) * (clipping**2 * departure - means[1])
    means[2] += weight * max(rates[1], least_rate) * (power - means[2])
    means[3] += weight * max(rates[2], least_rate) * (power - means[3])
    gain = np.sqrt(means[2] + limits[0] * means[3]) + 1e-300
    for channel in range(len(row)):
        out[channel] = out[channel] / gain if weight > 0 else 0.0


@kernel
def _filter_segments(
    coefficients: tuple, state: tuple, values: NDArray, weights: NDArray, edges: NDArray, turn: int,
    scratch: NDArray, out: NDArray,
) -> None:  # fmt: skip
    drift, row = scratch[0], scratch[1]  # The drift is that of one turn.
    for run in range(len(edges) - 1):
        first, n = edges[run], edges[run + 1] - edges[run]
        state[0].fill(0), state[1].fill(0), drift.fill(0)
        n_copied, n_pairs = min(n, turn), min(n - turn, turn)
        for t in range(first, first + n_pairs):
            for channel in range(len(row)):
                drift[channel] += (values[t + turn, channel] - values[t, channel]) / n_pairs
        for place in range(-n_copied, n):
            t = first + (place if place >= 0 else place + n_copied)
            for channel in range(len(row)):
                row[channel] = values[t, channel] - (drift[channel] if place < 0 else 0.0)
            filter_row(coefficients, state, row, weights[t], out[t])
