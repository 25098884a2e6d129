"""Gaussian noise about a tuning curve whose size changes, as a bump of activity waxes and wanes.

The rows then fill a cone: x = apex + g (f(θ) - apex) + noise. Each row's gain g is Gaussian about
1, cut off at 0, and is integrated out.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from toral.model.emissions import Gaussian

FIRST_GAIN_VARIANCE = 0.25  # generous, since EM lowers it sooner than it raises it


@dataclass(frozen=True)
class ScaledGaussian:
    whitening: NDArray[np.float64]
    apex: NDArray[np.float64]  # the mean row at a gain of 0
    gain_variance: float

    def log_likelihoods(self, values: NDArray, means: NDArray[np.float64]) -> NDArray[np.float32]:
        """Of each row under each mean, up to a term of the row's own."""
        logs, variances = self._products(values, means)
        logs *= logs
        logs *= (variances / 2).astype("f4")
        logs += (np.log(variances) / 2).astype("f4")
        return logs

    def gains(self, values: NDArray, means: NDArray[np.float64]) -> NDArray[np.float64]:
        """The likeliest of each row, given its own mean."""
        rays, rows = (means - self.apex) @ self.whitening, (values - self.apex) @ self.whitening
        precision = 1 / self.gain_variance
        return np.asarray(
            (np.vecdot(rows, rays) + precision).clip(0) / (np.vecdot(rays, rays) + precision)
        )

    def m_step(
        self, values: NDArray, posterior: NDArray, means: NDArray[np.float64], design: NDArray
    ) -> tuple[NDArray[np.float64], Self]:
        """The series' coefficients and the noise, from the weighted `posterior` under `means`."""
        products, variances = self._products(values, means)
        gains = products * variances.astype("f4")
        weights, scaled = posterior.sum(axis=1, dtype=float), posterior * gains
        visits, first = posterior.sum(axis=0, dtype=float), scaled.sum(axis=0, dtype=float)
        second = (scaled * gains).sum(axis=0, dtype=float) + visits * variances
        # The regression of the rows on a constant, and on the gain times the waves.
        count, cross = weights.sum(), first @ design
        gram = np.block([[count, cross], [cross[:, None], (design.T * second) @ design]])
        totals = np.vstack([weights @ values, design.T @ (scaled.T @ values)])
        solution = np.linalg.solve(gram + 1e-9 * count * np.eye(len(gram)), totals)
        scatter = (values.T * weights) @ values - solution.T @ totals
        mean_gain = first.sum() / count
        coefficients = solution[1:] * mean_gain
        coefficients[0] += solution[0]
        whitening = Gaussian.with_covariance(scatter / count, count).whitening
        return coefficients, type(self)(
            whitening, solution[0], float(second.sum() / count / mean_gain**2 - 1)
        )

    def _products(self, values: NDArray, means: NDArray) -> tuple[NDArray[np.float32], NDArray]:
        """For each row and mean, the likeliest gain over its variance; and that variance."""
        rays = (means - self.apex) @ self.whitening
        table = self.whitening @ rays.T
        products = values.astype("f4", copy=False) @ table.astype("f4")
        products += (1 / self.gain_variance - self.apex @ table).astype("f4")
        return products.clip(0, out=products), 1 / (np.vecdot(rays, rays) + 1 / self.gain_variance)
