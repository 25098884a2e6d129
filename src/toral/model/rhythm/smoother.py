"""The smooth path through noisy readings of a phase: a random walk, or the integral of one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.model.runs import Runs
from toral.runtime.kernels import kernel

DRIFT_SPREAD = 0.005  # in turns a window, which is 2% of the speed
BREAK_STEP = 0.1  # in turns: how far the size of a halt or a skip may be corrected
_STEPS = 10.0 ** np.arange(-5, -0.6, 1 / 3)  # to try, in turns
_N_NEAR_STEPS = 2
_TAPS = {1: (-1.0, 1.0, 0.0), 2: (1.0, -2.0, 1.0)}  # of a difference of each order


class Readings(NamedTuple):
    """Of how far a path is off."""

    path: NDArray[np.float64]
    shifts: NDArray[np.float64]
    precisions: NDArray[np.float64]
    breaks: NDArray[np.bool_]  # between each and the last: there the path may take any step
    runs: Runs

    def take(self, rows: NDArray[np.intp]) -> "Readings":
        return Readings(
            self.path[rows], self.shifts[rows], self.precisions[rows], self.breaks[rows],
            self.runs.take(rows),
        )  # fmt: skip


class _Solution(NamedTuple):
    shifts: NDArray[np.float64]
    factor: NDArray[np.float64]  # D and the two bands of L, where LDLᵀ is their precision
    by_drift: NDArray[np.float64]  # their derivative with respect to it
    drift_precisions: NDArray[np.float64]  # of each run
    log_likelihood: float


@dataclass(frozen=True)
class Smoother:
    order: int  # of the differences that are independent
    step: float  # their standard deviation

    def __call__(self, readings: Readings) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The posterior mean and variance of the path's shifts."""
        solution = self._solve(readings)
        _inverse_diagonal(solution.factor, variances := np.empty(len(readings.path)))
        return solution.shifts, variances + solution.by_drift**2 / readings.runs.spread(
            solution.drift_precisions
        )

    def log_likelihood(self, readings: Readings) -> float:
        return self._solve(readings).log_likelihood

    def _solve(self, readings: Readings) -> _Solution:
        """A random walk's drift, the error of the mean speed, is solved for and integrated out."""
        n, runs, order = len(readings.path), readings.runs, self.order
        breaks = readings.breaks[order:] | readings.breaks[1 : n + 1 - order]
        stiffness = np.where(breaks, BREAK_STEP**-2.0, self.step**-2.0)
        stiffness *= runs.positions[order:] >= order
        # Those of the path, less the breaks that it is known to have.
        differences = np.diff(readings.path, order) * ~breaks
        factor, solved = np.zeros((3, n + 2)), np.zeros((2, n + 2))
        drifts, drift_precisions = float(order == 1), np.empty(len(runs))
        log_likelihood = _posterior_mode(
            readings.shifts, readings.precisions, differences, stiffness, runs.edges, _TAPS[order],
            drifts, factor, solved, drift_precisions,
        )  # fmt: skip
        return _Solution(solved[0, :n], factor, solved[1, :n], drift_precisions, log_likelihood)


def likeliest_smoother(readings: Readings, last: Smoother | None = None) -> Smoother:
    """Among all the steps of either order; or, to save time, among those near the `last` one."""
    trials = [Smoother(order, float(step)) for order in (1, 2) for step in _STEPS]
    if last is not None:
        place = trials.index(last)
        trials = trials[max(place - _N_NEAR_STEPS, 0) : place + _N_NEAR_STEPS + 1]
    return max(trials, key=lambda trial: trial.log_likelihood(readings))


@kernel
def _posterior_mode(
    shifts: NDArray, precisions: NDArray, differences: NDArray, stiffness: NDArray, edges: NDArray,
    taps: tuple, drifts: float, bands: NDArray, solved: NDArray, drift_precisions: NDArray,
) -> float:  # fmt: skip
    """Gives the log-likelihood. `solved` gets the mode, and `by_drift`."""
    n, mode, by_drift = len(shifts), solved[0], solved[1]
    for t in range(len(stiffness)):
        for i in range(3):
            mode[t + i] -= taps[i] * stiffness[t] * differences[t]
            by_drift[t + i] += taps[i] * stiffness[t] * drifts
            for j in range(i, 3):
                bands[j - i, t + i] += taps[i] * taps[j] * stiffness[t]
    ridge = 1e-6
    for t in range(n):
        ridge = max(ridge, 1e-6 + 1e-14 * bands[0, t])
    for t in range(n):
        bands[0, t] += precisions[t] + ridge
        mode[t] += precisions[t] * shifts[t]
    _solve_banded(bands, solved)
    deviance = 0.0
    for run in range(len(drift_precisions)):
        first, stop, freedom, pull = edges[run], edges[run + 1], 0.0, 0.0
        for t in range(first, min(stop, len(stiffness))):
            freedom += stiffness[t] * drifts * (drifts - _difference(by_drift, t, taps))
            pull += stiffness[t] * drifts * (differences[t] + _difference(mode, t, taps))
        drift_precisions[run] = max(freedom, 0) + DRIFT_SPREAD**-2
        drift = pull / drift_precisions[run]
        deviance += (drift / DRIFT_SPREAD) ** 2 + np.log(drift_precisions[run] * DRIFT_SPREAD**2)
        for t in range(first, stop):
            mode[t] += drift * by_drift[t]
            is_tied = t < len(stiffness) and stiffness[t] > 0
            volume = bands[0, t] / stiffness[t] if is_tied else bands[0, t]
            deviance += precisions[t] * (shifts[t] - mode[t]) ** 2 + np.log(volume)
        for t in range(first, min(stop, len(stiffness))):
            step = differences[t] + _difference(mode, t, taps) - drift * drifts
            deviance += stiffness[t] * step**2
    return -deviance / 2


@kernel
def _difference(values: NDArray, t: int, taps: tuple) -> float:
    return float(taps[0] * values[t] + taps[1] * values[t + 1] + taps[2] * values[t + 2])


@kernel
def _solve_banded(bands: NDArray, sides: NDArray) -> None:
    """In place, by LDLᵀ; LAPACK is slower on so few bands. Both end in two columns of zeros."""
    n = bands.shape[1] - 2
    for t in range(n):
        near, far = bands[1, t] / bands[0, t], bands[2, t] / bands[0, t]
        bands[0, t + 1] -= near * bands[1, t]
        bands[1, t + 1] -= near * bands[2, t]
        bands[0, t + 2] -= far * bands[2, t]
        bands[1, t], bands[2, t] = near, far
        for side in sides:
            side[t + 1] -= near * side[t]
            side[t + 2] -= far * side[t]
    for t in range(n - 1, -1, -1):
        for side in sides:
            side[t] = side[t] / bands[0, t] - bands[1, t] * side[t + 1] - bands[2, t] * side[t + 2]


@kernel
def _inverse_diagonal(factor: NDArray, out: NDArray) -> None:
    """Takahashi's recurrence."""
    near = far = between = 0.0  # of the inverse: the next two diagonal entries, and theirs
    for i in range(len(out) - 1, -1, -1):
        first, second = factor[1, i], factor[2, i]
        with_near, with_far = -first * near - second * between, -first * between - second * far
        out[i] = 1 / factor[0, i] - first * with_near - second * with_far
        near, far, between = out[i], near, with_near
