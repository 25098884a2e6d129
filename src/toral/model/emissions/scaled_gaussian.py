"""Gaussian noise about a tuning curve whose size changes, as a bump of activity waxes and wanes.

The rows then fill a cone: x = apex + g (f(θ) - apex) + noise. Each row's gain g is Gaussian about
1, cut off at 0, and is integrated out.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from toral.model.emissions.gaussian import Gaussian, whitening_of
from toral.model.emissions.interface import MIN_GAIN_VARIANCE, Emissions, Responsibilities
from toral.model.fourier import FourierSeries, least_squares, waves
from toral.model.misfit import Standardized

FIRST_GAIN_VARIANCE = 0.25  # generous, since EM lowers it sooner than it raises it


@dataclass(frozen=True)
class ScaledGaussian(Emissions):
    tag: ClassVar[str] = "scaled_gaussian"
    variant_of: ClassVar[str] = Gaussian.tag

    whitening: NDArray[np.float64]
    apex: NDArray[np.float64]  # the mean row at a gain of 0
    gain_variance: float

    @classmethod
    def initial(cls, values: NDArray, given: Responsibilities, modes: NDArray[np.int64]) -> Self:
        plain = Gaussian.initial(values, given, modes)
        return cls(plain.series, plain.whitening, plain.series.coefficients[0], FIRST_GAIN_VARIANCE)

    def m_step(self, values: NDArray, given: Responsibilities) -> Emissions:
        """The regression of the rows on a constant, and on the gain times the waves."""
        modes = self.series.modes
        if self.gain_variance <= MIN_GAIN_VARIANCE:
            return Gaussian.initial(values, given, modes)
        products, variances = self._products(values, self.at(given.nodes))
        gains, design = products * variances.astype("f4"), waves(given.nodes, modes)
        scaled, count = given.weights * gains, given.of_rows.sum()
        first = scaled.sum(axis=0, dtype=float)
        second = (scaled * gains).sum(axis=0, dtype=float) + given.of_nodes * variances
        cross = first @ design
        gram = np.block([[count, cross], [cross[:, None], (design.T * second) @ design]])
        totals = np.vstack([given.of_rows @ values, design.T @ (scaled.T @ values)])
        solution = least_squares(gram + 1e-9 * count * np.eye(len(gram)), totals, modes)
        scatter = (values.T * given.of_rows) @ values - solution.T @ totals
        mean_gain = first.sum() / count
        coefficients = solution[1:] * mean_gain
        coefficients[0] += solution[0]
        return type(self)(
            FourierSeries(modes, coefficients), whitening_of(scatter / count, count), solution[0],
            float(second.sum() / count / mean_gain**2 - 1),
        )  # fmt: skip

    def at(self, nodes: NDArray[np.float64]) -> NDArray[np.float64]:
        """The whitened rays from the apex."""
        return np.asarray((self.series(nodes) - self.apex) @ self.whitening)

    def log_likelihoods(self, values: NDArray, at_nodes: NDArray) -> NDArray[np.float32]:
        logs, variances = self._products(values, at_nodes)
        logs *= logs
        logs *= (variances / 2).astype("f4")
        logs += (np.log(variances) / 2).astype("f4")
        return logs

    def standardized(self, values: NDArray, turns: NDArray[np.float64]) -> Standardized:
        rows, rays = (values - self.apex) @ self.whitening, self.at(turns)
        precision, middle = 1 / self.gain_variance, self.series.coefficients[0] - self.apex
        products = (np.vecdot(rows, rays) + precision).clip(0)
        gains = (products / (np.vecdot(rays, rays) + precision))[:, None]  # the likeliest
        return Standardized(rows - gains * rays, gains * (rays - middle @ self.whitening))

    def _products(self, values: NDArray, rays: NDArray) -> tuple[NDArray[np.float32], NDArray]:
        """For each row and ray, the likeliest gain over its variance; and that variance."""
        table = self.whitening @ rays.T
        products = values.astype("f4", copy=False) @ table.astype("f4")
        products += (1 / self.gain_variance - self.apex @ table).astype("f4")
        return products.clip(0, out=products), 1 / (np.vecdot(rays, rays) + 1 / self.gain_variance)
