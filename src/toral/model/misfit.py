"""The one check of misfit: rows that a model does not explain get a wide uncertainty.

A posterior is only as good as its model. So each row is split, in units of the model's noise, into
the tuning u = f(θ) - mean f that its angles predict, and the residual r. Over a window of rows:

    depth  g = 1 + Σ r·u / Σ u·u        how much of the predicted tuning is there
    noise  F = Σ r·r / its limit        how much louder the noise is than in the fit
    bias   B = Σ r_t·r_{t-1} / Σ u·u    the residual that lasts, and so is not averaged away

    variance = (F × the posterior's variance - 2 log(1 - 2B)) / g²

F / g² is the sandwich correction (White 1982). The other term supposes that a residual which lasts
has a like part along the curve, where it moves the angle unseen. With half the power of the tuning,
it could move it anywhere. Each of the three counts only beyond what chance gives, so the posterior
of rows that fit is left as it is. Rows that have no order are each a window of their own.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toral.model.interface import circular_sd
from toral.model.observations import Observations
from toral.runtime.kernels import kernel
from toral.runtime.threads import blocks

CHANCE_DEVIATIONS = 2.5  # standard errors of a statistic that are put down to chance
MAX_FREE_GAIN = 2.0  # either way: a smaller change of depth is no sign that the angle is wrong
LASTING_SLACK = 2.0  # times what lasted of the fitted residuals, which varies in any recording
MIN_CORRELATION = 0.25  # that is allowed for, since no new recording is quite like the fitted one
_VALUES_AT_ONCE = 2**17

# The sums over a window. The last is that which the model expects of the first.
_RESIDUAL, _LAGGED, _MATCHED, _TUNING, _FREEDOM = range(N_SUMS := 5)


class Standardized(NamedTuple):
    """Rows at their angles, in units in which the model's noise is white. Each is (n, c)."""

    residuals: NDArray[np.float64]
    tuning: NDArray[np.float64]
    variances: NDArray[np.float64] | float = 1.0  # that the model expects of the residuals


@dataclass(frozen=True)
class MisfitCheck:
    window: float = 1  # in rows; 1 if they have no order
    dispersion: float = 1.0  # of the fitted rows: their squared residuals, over those expected
    correlation: float = 0.0  # and that of each residual with the last

    @classmethod
    def fitted(cls, window: float, parts: Iterable[tuple[Standardized, NDArray]]) -> "MisfitCheck":
        """To some rows that the model should explain, and their weights."""
        sums = np.vstack([RunningSums(0)(*part) for part in parts]).sum(axis=0) + 1e-300
        return cls(
            window,
            sums[_RESIDUAL] / sums[_FREEDOM] + 1e-12,
            max(sums[_LAGGED] / sums[_RESIDUAL], 0),
        )

    def widened(
        self, sd: NDArray, rows: Observations, standardize: Callable[[slice], Standardized]
    ) -> NDArray[np.float64]:
        """The posterior's `sd` (n, k), given the rows round about. They are read in blocks."""
        terms, size = RunningSums(0), _VALUES_AT_ONCE // rows.values.shape[1]
        sums = np.vstack([terms(standardize(r), rows.weights[r]) for r in blocks(len(sd), size)])
        if (width := min(round(self.window), 2 * rows.longest) | 1) > 1:
            sums = width * rows.runs.moving_means(sums, width, "constant")
        return self.from_sums(sd, sums)

    def from_sums(self, sd: NDArray, sums: NDArray) -> NDArray[np.float64]:
        """`sums` are (n, 5)."""
        squares, lagged, matched, tuning, freedom = sums.T[..., None]
        tuning, freedom = tuning.clip(1e-12), freedom.clip(1e-12)
        # The quantile of χ², by Wilson and Hilferty's approximation.
        cube_root = 1 + CHANCE_DEVIATIONS * np.sqrt(2 / 9 / freedom)
        limit = self.dispersion * freedom * cube_root**3
        depth = 1 + matched / tuning
        if self.window <= 1:
            lagged, lasting = squares, limit
        else:
            change = depth.clip(1 / MAX_FREE_GAIN, MAX_FREE_GAIN) - 1
            of_gain = change * (2 * matched - change * tuning)
            squares, lagged = squares - of_gain, lagged - of_gain
            by_chance = CHANCE_DEVIATIONS * squares.clip(0) / np.sqrt(freedom)
            lasting = LASTING_SLACK * max(self.correlation, MIN_CORRELATION) * limit + by_chance
        depth = (depth + CHANCE_DEVIATIONS * np.sqrt(self.dispersion / tuning)).clip(1e-6, 1)
        bias = np.maximum(
            (lagged - lasting) / (tuning + lasting), (1 / MAX_FREE_GAIN - depth).clip(0) ** 2
        )
        variances = np.maximum(squares / limit, 1) * sd**2 + circular_sd(1 - 2 * bias) ** 2
        return np.asarray(np.minimum(np.sqrt(variances) / depth, np.pi))

    @property
    def memory(self) -> float:
        """The share of a running sum that each row keeps, for it to be worth the window."""
        return 1 - 2 / (self.window + 1)


class RunningSums:
    """From the past alone, over successive blocks of rows. With no `memory`, each row's own."""

    def __init__(self, memory: float) -> None:
        self._memory, self._sums = float(memory), np.zeros(N_SUMS)
        self._last: NDArray | None = None

    def __call__(self, rows: Standardized, weights: NDArray) -> NDArray[np.float64]:
        """(n, 5)."""
        residuals, tuning, variances = rows
        before = 0 * residuals[:1] if self._last is None else self._last
        terms = np.empty((len(weights), N_SUMS))
        terms[:, _RESIDUAL] = np.vecdot(residuals, residuals)
        terms[:, _LAGGED] = np.vecdot(residuals, np.concatenate([before, residuals[:-1]]))
        terms[:, _MATCHED] = np.vecdot(residuals, tuning)
        terms[:, _TUNING] = np.vecdot(tuning, tuning)
        terms[:, _FREEDOM] = np.broadcast_to(variances, residuals.shape).sum(axis=1)
        terms *= weights[:, None]
        self._last = residuals[-1:]
        if self._memory:
            _accumulate(terms, self._memory, self._sums)
        return terms


def correlation_for(weight: float) -> float:
    """Of noise of which each row has that weight as evidence, if it is an autoregression."""
    return (1 - weight) / (1 + weight)


@kernel
def add_row(
    residual: NDArray, tuning: NDArray, expected: float, weight: float, memory: float,
    last: NDArray, sums: NDArray,
) -> None:  # fmt: skip
    """`RunningSums` for a kernel. `last` is the residual of the row before, and is updated."""
    for j in range(N_SUMS):
        sums[j] *= memory
    sums[_FREEDOM] += weight * expected
    for j in range(len(residual)):
        sums[_RESIDUAL] += weight * residual[j] * residual[j]
        sums[_LAGGED] += weight * residual[j] * last[j]
        sums[_MATCHED] += weight * residual[j] * tuning[j]
        sums[_TUNING] += weight * tuning[j] * tuning[j]
        last[j] = residual[j]


@kernel
def _accumulate(terms: NDArray, memory: float, sums: NDArray) -> None:
    for row in terms:
        for j in range(N_SUMS):
            row[j] = sums[j] = memory * sums[j] + row[j]
