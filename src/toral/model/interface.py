"""What every fitted model can do, and what it gives.

Each is a model x_t = f(θ_t) + noise, for rows x_t of d features and k angles θ_t in turns. They
differ in how θ moves from row to row.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toral.model.observations import Observations

MAX_PRESENT_SD = 1.5  # in radians: with more, a row's angle is too uncertain to count turns by


class Reliability(NamedTuple):
    """What the rows say of the angles besides their means. Each is (n, k)."""

    sd: NDArray[np.float64]  # as in `Posterior`
    present: NDArray[np.bool_]
    # The least-squares factor on a rhythm's waveform u in each row x: u·x / u·u, and u·u.
    gain: NDArray[np.float64]
    gain_weight: NDArray[np.float64]  # 0 for an angle that has no waveform

    @classmethod
    def of(
        cls, sd: NDArray, in_gap: ArrayLike = False, gain: ArrayLike = 1.0, weight: ArrayLike = 0.0
    ) -> "Reliability":
        present = (sd <= MAX_PRESENT_SD) & ~np.asarray(in_gap)
        return cls(sd, present, np.broadcast_to(gain, sd.shape), np.broadcast_to(weight, sd.shape))


class Posterior:
    """The law of the angles θ_t at each of n rows, given the rows.

    Attributes
    ----------
    mean : (n, k)
        arg E exp 2πiθ_t, in turns.
    sd : (n, k)
        The circular standard deviation √(-2 log R) in radians, where R is the mean cosine of the
        error. It includes the check of misfit. The most is π: no idea.
    present : (n, k)
        Whether the angle is seen well enough for its turns to be counted.
    states
        Whatever else the model inferred, and needs for its `residuals`.

    All but the mean is worked out on first use, since most callers want only that.
    """

    def __init__(
        self, mean: NDArray[np.float64], assess: Callable[[], Reliability], states: Any = None
    ) -> None:
        self.mean, self._assess, self.states = mean, assess, states

    def __getstate__(self) -> dict[str, Any]:
        """A live tracker holds its last posterior, and can be pickled."""
        return {"mean": self.mean, "reliability": self.reliability, "states": None}

    @cached_property
    def reliability(self) -> Reliability:
        return self._assess()

    @property
    def sd(self) -> NDArray[np.float64]:
        return self.reliability.sd

    @property
    def present(self) -> NDArray[np.bool_]:
        return self.reliability.present


class OnlineFilter(Protocol):
    """Its state has a fixed size, and its results do not depend on where the rows are cut."""

    def update(self, rows: Observations) -> Posterior:
        """Of each of the next rows, given it and the earlier ones."""


class AngleModel(Protocol):
    @property
    def rank(self) -> int:
        """The number of angles, k."""

    @property
    def context_rows(self) -> int:
        """Beyond so many rows to either side, a row has no say in another's angles."""
        return 0

    @property
    def n_states(self) -> int:
        """How many numbers `posterior` holds for each row."""
        return 1

    def posterior(self, rows: Observations) -> Posterior:
        """Given all the rows of the same run."""

    def predict(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        """f(θ), from (n, k) to (n, d)."""

    def residuals(self, rows: Observations, posterior: Posterior) -> NDArray[np.float64]:
        """x_t - f(θ_t), in which further angles are sought."""
        return np.asarray(rows.values - self.predict(posterior.mean))

    def online(self, delay: float = 0) -> OnlineFilter:
        """For rows as they arrive. Each tells of the moment `delay` rows before it."""


def circular_sd(resultant: NDArray) -> NDArray[np.float64]:
    """√(-2 log R) for the mean cosine R of an error, and at most π."""
    return np.sqrt(2 * np.abs(np.log(np.clip(resultant, np.exp(-(np.pi**2) / 2), 1))))
