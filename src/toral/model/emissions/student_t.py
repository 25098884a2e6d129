"""A rhythm's filtered signal: Student's t about f(θ), with a scale for each of the 64 nodes.

    log p(x | θ) = -(ν + c) / 2 × log(1 + |Wᵀx - f(θ)|² / ν s²(θ)) - c log s(θ) + log det W

Heavy tails make an outlier harmless. A scale for each node lets a beat of any shape count as a
beat, since the signal is loud there. A last column of the likelihoods is for the rhythm's absence.
The signal then has no mean, and is either as loud as the rhythm or as quiet as its quietest node.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from toral.model.emissions.gaussian import Gaussian, whitening_of
from toral.model.emissions.interface import Emissions, Responsibilities
from toral.model.fourier import FourierSeries
from toral.model.misfit import Standardized
from toral.model.transitions.turning import N_NODES, NODES
from toral.runtime.kernels import kernel, read_only

DEGREES_OF_FREEDOM = (
    4.0  # ν: the usual choice for robust regression (Lange, Little and Taylor 1989)
)
MIN_NOISE_SHARE = 0.04  # of the signal's variance, since no waveform repeats exactly
SHRINKAGE = 1.5  # a harmonic loses this multiple of the power that chance would give it
PRIOR_VISITS = 5.0  # the weight of the mean scale, against that seen at a node
MAX_NOISE_CORRELATION = 0.9  # from step to step, that a step's weight allows for


@dataclass(frozen=True)
class StudentT(Emissions):
    tag: ClassVar[str] = "student_t"
    variant_of: ClassVar[str] = Gaussian.tag

    whitening: NDArray[np.float64]  # (c, c): W
    variances: NDArray[np.float64]  # (nodes,): s²
    bandwidth: float  # in turns, over which the M step averages them

    @classmethod
    def initial(
        cls, values: NDArray, given: Responsibilities, modes: NDArray[np.int64],
        bandwidth: float = 1 / N_NODES, robust: Responsibilities | None = None,
    ) -> Self:  # fmt: skip
        """`robust` are the same responsibilities, times weights that discount outliers."""
        robust, visits, width = robust or given, given.of_nodes + 1e-9, values.shape[1]
        totals, masses, count = robust.totals(values), robust.of_nodes + 1e-9, visits.sum()
        moment = (values.T * robust.of_rows) @ values / count
        covariance = moment - (totals.T / masses) @ totals / count
        whitening = whitening_of(
            covariance, count, MIN_NOISE_SHARE * moment.trace() / width + 1e-12
        )
        white, totals = values @ whitening, totals @ whitening
        chance = np.trace(whitening.T @ covariance @ whitening) / masses.sum()
        means = (series := _shrunk(robust.regression(totals, modes), chance))(given.nodes)
        powers = np.vecdot(white, white)
        explained = np.vecdot(means, 2 * totals - masses[:, None] * means)
        squares = (robust.totals(powers) - explained).clip(0) / width
        near, seen = gaussian_filter1d([squares, visits], bandwidth * N_NODES, mode="wrap")
        variances = (near + PRIOR_VISITS * squares.sum() / count) / (seen + PRIOR_VISITS)
        variances += MIN_NOISE_SHARE * (given.of_rows @ powers) / count / width + 1e-12
        return cls(series, whitening, variances, bandwidth)

    def m_step(self, values: NDArray, given: Responsibilities) -> Self:
        peak = np.float32(1 + values.shape[1] / DEGREES_OF_FREEDOM)
        weights = given.weights * (peak / self._ratios(values)[:, :N_NODES])
        robust = Responsibilities(given.nodes, weights)
        return self.initial(values, given, self.series.modes, self.bandwidth, robust)

    def log_likelihoods(self, values: NDArray, at_nodes: NDArray) -> NDArray[np.float32]:
        logs = np.log(ratios := self._ratios(values), out=ratios)
        logs *= np.float32(-(DEGREES_OF_FREEDOM + values.shape[1]) / 2)
        logs += self.parameters[3]
        logs[:, N_NODES] = np.logaddexp(logs[:, -2], logs[:, -1]) - np.log(2)
        return logs[:, :-1]

    def mean(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(self.series(turns) @ np.linalg.inv(self.whitening))

    def standardized(self, values: NDArray, turns: NDArray[np.float64]) -> Standardized:
        nearest = np.rint(turns[:, 0] * N_NODES).astype(np.intp) % N_NODES
        means, scales = self.means[nearest], np.sqrt(self.variances)[nearest, None]
        return Standardized((values @ self.whitening - means) / scales, means / scales)

    def independence(self, values: NDArray, given: Responsibilities) -> float:
        """What a step is worth as evidence: one over the autocorrelation time of the residuals.

        That is (1 - ρ) / (1 + ρ), for an autoregression of order 1.
        """
        residuals = values @ self.whitening - given.expected(self.means)
        spreads = DEGREES_OF_FREEDOM * given.expected(self.variances[:, None])[:, 0]
        residuals *= (given.of_rows / np.sqrt(spreads + np.vecdot(residuals, residuals)))[:, None]
        correlation = np.vdot(residuals[1:], residuals[:-1]) / (
            np.vdot(residuals, residuals) + 1e-30
        )
        correlation = np.clip(correlation, 0, MAX_NOISE_CORRELATION)
        return float((1 - correlation) / (1 + correlation))

    @cached_property
    def means(self) -> NDArray[np.float64]:
        """(nodes, c), whitened."""
        return self.series(NODES[:, None])

    @cached_property
    def parameters(self) -> tuple:
        """As the kernels take them, with two more nodes for the rhythm's absence."""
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
        )

    def _ratios(self, values: NDArray) -> NDArray[np.float32]:
        if values.shape[1] != len(self.whitening):  # the kernel checks no index
            raise ValueError(f"the signal {values.shape} does not match the model")
        ratios = np.empty((len(values), N_NODES + 2), np.float32)
        distance_ratios(self.parameters, read_only(values), ratios)
        return ratios


def _shrunk(series: FourierSeries, chance: float) -> FourierSeries:
    """Without the harmonics that noise of that power could give, bar the strongest."""
    terms = series.coefficients[1:]
    powers = np.square(terms).reshape(len(series.modes), -1).sum(axis=1) / 4 + 1e-30
    kept = (1 - SHRINKAGE * chance / powers).clip(0)
    kept[powers.argmax()] = 1
    return FourierSeries(series.modes, series.coefficients * np.r_[1, kept.repeat(2)][:, None])


@kernel
def distance_ratios(parameters: tuple, values: NDArray, ratios: NDArray) -> None:
    """1 + |Wᵀx - f|² / ν s², for each row and node."""
    whitening, means, inverse_scales, _ = parameters
    for t, out in enumerate(ratios):
        for node in range(len(out)):
            out[node] = 0
        for channel in range(len(whitening)):
            white = 0.0
            for other in range(len(whitening)):
                white += whitening[channel, other] * values[t, other]
            for node in range(len(out)):
                out[node] += (np.float32(white) - means[channel, node]) ** 2
        for node in range(len(out)):
            out[node] = 1 + out[node] * inverse_scales[node]
