"""Another model's angles in other coordinates: chosen, turned, reflected and recombined."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from toral.model.interface import AngleModel, OnlineFilter, Posterior, Reliability
from toral.model.observations import Observations


@dataclass(frozen=True)
class Framed(AngleModel):
    """Its angles are `matrix` @ those of the `model` + `origin`, in turns."""

    model: AngleModel
    matrix: NDArray[np.int64]  # of determinant ±1, or else some rows of the identity
    origin: NDArray[np.float64]

    @classmethod
    def of(cls, model: AngleModel, matrix: NDArray[np.int64], origin: NDArray) -> "Framed":
        """A frame of a frame is one frame."""
        if isinstance(model, Framed):
            return cls(model.model, matrix @ model.matrix, matrix @ model.origin + origin)
        return cls(model, matrix, origin)

    @property
    def rank(self) -> int:
        return len(self.matrix)

    @property
    def context_rows(self) -> int:
        return self.model.context_rows

    @property
    def n_states(self) -> int:
        return self.model.n_states

    def posterior(self, rows: Observations) -> Posterior:
        return self.moved(self.model.posterior(rows))

    def moved(self, old: Posterior) -> Posterior:
        """Its `states` are the model's own posterior."""
        return Posterior(
            old.mean.dot(self._mixing) + self.origin[None], partial(self._assess, old), old
        )

    def predict(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.model.predict((turns - self.origin) @ np.rint(np.linalg.pinv(self._mixing)))

    def residuals(self, rows: Observations, posterior: Posterior) -> NDArray[np.float64]:
        return self.model.residuals(rows, posterior.states)

    def online(self, delay: float = 0) -> OnlineFilter:
        return _OnlineFrame(self, self.model.online(delay))

    def _assess(self, old: Posterior) -> Reliability:
        """The old angles' errors are taken to be independent. A sum of angles has no waveform."""
        (sd, present, gain, weight), parts = old.reliability, self._mixing != 0
        alone = parts * ~is_mixed(self.matrix)
        sd = np.minimum(np.sqrt(sd**2 @ self._mixing**2), np.pi)
        return Reliability(sd, ~(~present @ parts), gain @ alone, weight @ alone)

    @cached_property
    def _mixing(self) -> NDArray[np.float64]:
        return np.ascontiguousarray(self.matrix.T, float)


def is_mixed(matrix: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Whether each new angle is made of several old ones."""
    return np.asarray(np.count_nonzero(matrix, axis=1) > 1)


@dataclass(frozen=True)
class _OnlineFrame:
    frame: Framed
    inner: OnlineFilter

    def update(self, rows: Observations) -> Posterior:
        return self.frame.moved(self.inner.update(rows))
