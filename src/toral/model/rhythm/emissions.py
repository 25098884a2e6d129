"""The filtered signal at each angle: Student's t, with a mean and a scale for each node.

Heavy tails make an outlier harmless. A scale for each node lets a beat of any shape count as a
beat, since the signal is loud there. Where the rhythm is absent, the signal has no mean, and is
either as loud as the rhythm or as quiet as its quietest node.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from toral.geometry.circle import wrap
from toral.model.dynamics.turning import N_NODES, NODES
from toral.model.emissions import PRIOR_ROWS
from toral.runtime.kernels import kernel

DEGREES_OF_FREEDOM = 4.0  # the usual choice for robust regression (Lange, Little and Taylor 1989)
MIN_NOISE_SHARE = 0.04  # of the signal's variance, since no waveform repeats exactly
SHRINKAGE = 1.5  # a harmonic loses this multiple of the power that chance would give it
PRIOR_VISITS = 5.0  # the weight of the mean scale, against that seen at a node
MAX_NOISE_CORRELATION = 0.9  # from step to step, that a step's weight allows for
_GAP_BANDWIDTH, _GAP_WEIGHT = 3.0, 0.01  # so that a node with no visit gets its neighbours' mean
_UNDERFLOW = -20.0  # of a log-likelihood, so that products stay within single precision


class Likelihoods(NamedTuple):
    relative: NDArray[np.float32]  # (steps, nodes + 1), over each step's largest
    log_scale: float  # the log of the product of those largest
    precisions: NDArray[np.float32]  # (steps, nodes): under 1 for an outlier, as weights of EM


@dataclass(frozen=True)
class StudentT:
    whitening: NDArray[np.float64]  # (channels, channels)
    means: NDArray[np.float64]  # (nodes, channels), once whitened
    variances: NDArray[np.float64]  # (nodes,)
    weight: float  # of a step as evidence, under 1 where the noise lasts for several

    @classmethod
    def m_step(
        cls,
        signal: NDArray[np.float64],
        posterior: NDArray[np.float32],
        weights: NDArray[np.float64],
        precisions: NDArray[np.float32] | float,
        period: float,
        order: int = N_NODES // 2,
    ) -> "StudentT":
        """The `period` is in steps. The means have no harmonic above the `order`."""
        shares = posterior * weights[:, None].astype("f4")
        trusted, width = shares * precisions, signal.shape[1]
        visits, masses = (a.sum(axis=0, dtype=float) + 1e-9 for a in (shares, trusted))
        totals = (trusted.T @ signal.astype("f4")).astype(float)
        moment = (signal.T * trusted.sum(axis=1)) @ signal / visits.sum()
        covariance = moment - (totals.T / masses) @ totals / visits.sum()
        whitening = _whitening(covariance, visits.sum(), moment.trace() / width)
        white, totals = signal @ whitening, totals @ whitening
        means = _shrunk_means(totals, masses, np.trace(whitening.T @ covariance @ whitening), order)
        powers = np.vecdot(white, white)
        explained = np.vecdot(means, 2 * totals - masses[:, None] * means)
        squares = (trusted.T @ powers.astype("f4") - explained).clip(0) / width
        near, count = gaussian_filter1d([squares, visits], node_bandwidth(period), mode="wrap")
        variances = (near + PRIOR_VISITS * squares.sum() / visits.sum()) / (count + PRIOR_VISITS)
        variances += MIN_NOISE_SHARE * (weights @ powers) / visits.sum() / width + 1e-12
        residuals = white - posterior @ means.astype("f4")
        scales = DEGREES_OF_FREEDOM * posterior @ variances.astype("f4")
        spreads = scales + np.vecdot(residuals, residuals)
        weight = _weight(residuals * (weights / np.sqrt(spreads))[:, None])
        return cls(whitening, means, variances, weight)

    @cached_property
    def parameters(self) -> tuple:
        """As the kernel takes them, with two more nodes for the rhythm's absence."""
        width = len(self.whitening)
        if self.means.shape + self.variances.shape != (N_NODES, width, N_NODES):
            raise ValueError("the means do not match the nodes")  # the kernel checks no index
        loud = self.variances.mean() + np.square(self.means).mean()
        variances = np.r_[self.variances, loud, self.variances.min()]
        return (
            np.ascontiguousarray(self.whitening.T),
            np.ascontiguousarray(np.pad(self.means, ((0, 2), (0, 0))).T, "f4"),
            (1 / (DEGREES_OF_FREEDOM * variances)).astype("f4"),
            (np.linalg.slogdet(self.whitening)[1] - width / 2 * np.log(variances)).astype("f4"),
            np.array([DEGREES_OF_FREEDOM, self.weight]),
        )

    def likelihoods(self, signal: NDArray[np.float64], weights: NDArray[np.float64]) -> Likelihoods:
        if signal.shape != (len(weights), len(self.whitening)):  # the kernel checks no index
            raise ValueError(f"the signal {signal.shape} does not match the model")
        relative, ratios = (np.empty((len(signal), N_NODES + n), "f4") for n in (1, 2))
        log_scale = _rows(self.parameters, signal, weights, relative, ratios, new_logs())
        peak = np.float32(1 + signal.shape[1] / DEGREES_OF_FREEDOM)
        return Likelihoods(relative, log_scale, np.asarray(peak / ratios[:, :N_NODES]))


def node_bandwidth(period: float) -> float:
    """Over which what is seen at the nodes is averaged: half a step, and at least one node."""
    return max(N_NODES / period / 2, 1)


def posterior_near(phases: NDArray[np.float64], period: float) -> NDArray[np.float32]:
    """Known phases as a posterior over the nodes, which is a narrow Gaussian round each."""
    table = np.exp(-np.square(wrap(NODES[:, None] - NODES) * N_NODES / node_bandwidth(period)) / 2)
    nearest = np.rint(phases * N_NODES).astype(np.intp) % N_NODES
    return np.asarray((table / table.sum(axis=1)).astype("f4")[nearest])


def new_logs() -> NDArray[np.float32]:
    return np.empty(N_NODES + 2, np.float32)


def _whitening(covariance: NDArray, n_rows: float, signal_variance: float) -> NDArray[np.float64]:
    variances, axes = np.linalg.eigh(covariance)
    variances, share = variances.clip(0), PRIOR_ROWS / (n_rows + PRIOR_ROWS)
    floor = share * variances.mean() + MIN_NOISE_SHARE * signal_variance + 1e-12
    return np.asarray(axes / np.sqrt((1 - share) * variances + floor))


def _shrunk_means(
    totals: NDArray, masses: NDArray, noise: float, order: int
) -> NDArray[np.float64]:
    """The mean at each node, without the harmonics that chance could give, bar the strongest."""
    sums = np.c_[totals, masses]
    sums += _GAP_WEIGHT * gaussian_filter1d(sums, _GAP_BANDWIDTH, axis=0, mode="wrap")
    harmonics = np.fft.rfft(sums[:, :-1] / sums[:, -1:], axis=0, norm="forward")
    powers = np.vecdot(harmonics, harmonics).real + 1e-30
    kept = (1 - SHRINKAGE * noise / masses.sum() / powers).clip(0)
    kept[[0, 1 + powers[1 : order + 1].argmax()]], kept[order + 1 :] = 1, 0
    return np.fft.irfft(harmonics * kept[:, None], N_NODES, axis=0, norm="forward")


def _weight(residuals: NDArray) -> float:
    """One over the autocorrelation time of an autoregression of order 1."""
    correlation = np.vdot(residuals[1:], residuals[:-1]) / (np.vdot(residuals, residuals) + 1e-30)
    correlation = np.clip(correlation, 0, MAX_NOISE_CORRELATION)
    return float((1 - correlation) / (1 + correlation))


@kernel
def likelihoods_of_row(
    parameters: tuple,
    row: NDArray,
    weight: float,
    relative: NDArray,
    ratios: NDArray,
    logs: NDArray,
) -> float:
    """Gives the log of the largest. `ratios` become 1 + the squared distance over ν."""
    whitening, means, inverse_scales, log_normalisers, numbers = parameters
    for node in range(len(logs)):
        ratios[node] = 0
    for channel in range(len(row)):
        white = 0.0
        for other in range(len(row)):
            white += whitening[channel, other] * row[other]
        for node in range(len(logs)):
            ratios[node] += (np.float32(white) - means[channel, node]) ** 2
    exponent, power = np.float32((numbers[0] + len(row)) / 2), np.float32(weight * numbers[1])
    for node in range(len(logs)):
        ratios[node] = 1 + ratios[node] * inverse_scales[node]
        logs[node] = log_normalisers[node] - exponent * np.log(ratios[node])
    logs[N_NODES] = np.logaddexp(logs[N_NODES], logs[N_NODES + 1]) - np.log(2)
    largest = logs[0]
    for node in range(len(relative)):
        largest = logs[node] if logs[node] > largest else largest
    for node in range(len(relative)):
        relative[node] = np.exp(max(power * (logs[node] - largest), np.float32(_UNDERFLOW)))
    return float(power * largest)


@kernel
def _rows(
    parameters: tuple, signal: NDArray, weights: NDArray, relative: NDArray, ratios: NDArray,
    logs: NDArray,
) -> float:  # fmt: skip
    log_scale = 0.0
    for t in range(len(signal)):
        log_scale += likelihoods_of_row(
            parameters, signal[t], weights[t], relative[t], ratios[t], logs
        )
    return log_scale
