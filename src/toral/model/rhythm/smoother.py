"""The smooth path through noisy readings of a phase: a random walk, or the integral of one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve_banded, cholesky_banded

from toral.runtime.kernels import kernel

DRIFT_SPREAD = 0.005  # in turns a window, which is 2% of the pace
BREAK_STEP = 0.1  # in turns: how far the size of a halt or a skip may be corrected
_STEPS = 10.0 ** np.arange(-5, -0.6, 1 / 3)  # to try, in turns
_N_NEAR_STEPS = 2


class Readings(NamedTuple):
    """Of how far a path is off."""

    path: NDArray[np.float64]
    shifts: NDArray[np.float64]
    precisions: NDArray[np.float64]
    breaks: NDArray[np.bool_]  # between each and the next: there the path may take any step

    def first(self, count: int) -> "Readings":
        return Readings(
            self.path[:count],
            self.shifts[:count],
            self.precisions[:count],
            self.breaks[: count - 1],
        )


class _Solution(NamedTuple):
    shifts: NDArray[np.float64]
    factor: NDArray[np.float64]  # Cholesky's, of their precision given the drift
    by_drift: NDArray[np.float64]  # their derivative with respect to it
    drift_precision: float
    log_likelihood: float


@dataclass(frozen=True)
class Smoother:
    order: int  # of the differences that are independent
    step: float  # their standard deviation
    drifts: bool = True  # whether a random walk may have a mean step

    def __call__(self, readings: Readings) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The posterior mean and variance of the path's shifts."""
        solution = self._solve(readings)
        _inverse_diagonal(solution.factor, variances := np.empty(len(readings.path)))
        return solution.shifts, variances + solution.by_drift**2 / solution.drift_precision

    def log_likelihood(self, readings: Readings) -> float:
        return self._solve(readings).log_likelihood

    def _at_breaks(self, readings: Readings) -> NDArray[np.bool_]:
        breaks = readings.breaks
        return breaks if self.order == 1 else breaks[1:] | breaks[:-1]

    def _differences(self, readings: Readings) -> NDArray[np.float64]:
        """Those of the path, less the breaks that it is known to have."""
        return np.diff(readings.path, self.order) * ~self._at_breaks(readings)

    def _solve(self, readings: Readings) -> _Solution:
        """A random walk's drift, the error of the mean pace, is solved for and integrated out."""
        stiffness = np.where(self._at_breaks(readings), BREAK_STEP, self.step) ** -2.0
        taps, count = np.diff(np.eye(self.order + 1), self.order)[:, 0], len(stiffness)
        bands, pulls = np.zeros((3, len(readings.path))), np.zeros((2, len(readings.path)))
        differences, drifts = (
            self._differences(readings),
            np.full(count, float(self.drifts and self.order == 1)),
        )
        pulls[0], tensions = (
            readings.precisions * readings.shifts,
            stiffness * [-differences, drifts],
        )
        for i, tap in enumerate(taps):
            pulls[:, i : i + count] += tap * tensions
            for j in range(i, len(taps)):
                bands[j - i, i : i + count] += tap * taps[j] * stiffness
        bands[0] += readings.precisions + 1e-14 * bands[0].max() + 1e-6
        factor = cholesky_banded(bands, lower=True, check_finite=False)
        shifts, by_drift = cho_solve_banded((factor, True), pulls.T, check_finite=False).T
        drift_precision = (
            max(tensions[1] @ (drifts - np.diff(by_drift, self.order)), 0) + DRIFT_SPREAD**-2
        )
        drift = tensions[1] @ (differences + np.diff(shifts, self.order)) / drift_precision
        shifts = shifts + drift * by_drift
        misfit = readings.precisions @ (readings.shifts - shifts) ** 2 + (drift / DRIFT_SPREAD) ** 2
        roughness = stiffness @ (differences + np.diff(shifts, self.order) - drift * drifts) ** 2
        volume = (
            np.log(stiffness).sum()
            - 2 * np.log(factor[0]).sum()
            - np.log(drift_precision * DRIFT_SPREAD**2)
        )
        return _Solution(
            shifts, factor, by_drift, drift_precision, float(volume - misfit - roughness) / 2
        )


def likeliest_smoother(series: list[Readings], last: Smoother | None = None) -> Smoother:
    """Among all the steps of either order; or, to save time, among those near the `last` one."""
    trials = [Smoother(order, float(step)) for order in (1, 2) for step in _STEPS]
    if last is not None:
        place = trials.index(last)
        trials = trials[max(place - _N_NEAR_STEPS, 0) : place + _N_NEAR_STEPS + 1]
    return max(trials, key=lambda trial: sum(map(trial.log_likelihood, series)))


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
