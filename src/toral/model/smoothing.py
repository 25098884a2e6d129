"""The smooth path through noisy readings of a phase: a random walk, or the integral of one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve_banded, cholesky_banded

from toral.runtime.kernels import kernel

_STEPS = 10.0 ** np.arange(-5, -0.6, 1 / 3)  # to try, in turns


@dataclass(frozen=True)
class Smoother:
    order: int  # of the differences that are independent
    step: float  # their standard deviation

    def __call__(self, readings: NDArray, precisions: NDArray) -> tuple[NDArray, NDArray]:
        """The posterior mean and variance."""
        factor = self._factor(precisions)
        _inverse_diagonal(factor, variances := np.empty(len(readings)))
        return cho_solve_banded((factor, True), precisions * readings), variances

    def evidence(self, readings: NDArray, precisions: NDArray) -> float:
        factor = self._factor(precisions)
        path = cho_solve_banded((factor, True), precisions * readings)
        misfit = (
            precisions @ (readings - path) ** 2
            + np.square(np.diff(path, self.order)).sum() / self.step**2
        )
        free = max(len(readings) - self.order, 0)
        return float(-misfit / 2 - np.log(factor[0]).sum() - free * np.log(self.step))

    def _factor(self, precisions: NDArray) -> NDArray[np.float64]:
        n, taps = len(precisions), np.diff(np.eye(self.order + 1), self.order)[:, 0] / self.step
        bands = np.zeros((3, n))
        for i, j in zip(*np.triu_indices(len(taps)), strict=True):
            bands[j - i, i : i + max(n - self.order, 0)] += taps[i] * taps[j]
        bands[0] += precisions + 1e-14 * bands[0].max() + 1e-6
        return cholesky_banded(bands, lower=True)


def likeliest_smoother(series: list[tuple[NDArray, NDArray]]) -> Smoother:
    """For several series of readings and their precisions."""
    trials = [Smoother(order, float(step)) for order in (1, 2) for step in _STEPS]
    return max(trials, key=lambda trial: sum(trial.evidence(*pair) for pair in series))


@kernel
def _inverse_diagonal(factor: NDArray, out: NDArray) -> None:
    """Takahashi's recurrence, on a Cholesky factor with two lower bands."""
    near = far = between = 0.0  # of the inverse: the next two diagonal entries, and theirs
    for i in range(len(out) - 1, -1, -1):
        first = factor[1, i] / factor[0, i] if i + 1 < len(out) else 0.0
        second = factor[2, i] / factor[0, i] if i + 2 < len(out) else 0.0
        with_near, with_far = -first * near - second * between, -first * between - second * far
        out[i] = 1 / factor[0, i] ** 2 - first * with_near - second * with_far
        near, far, between = out[i], near, with_near
