"""A model made of parts whose effects add up: f(θ) = Σ f_i(θ_i)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.model.interface import AngleModel, OnlineFilter, Posterior, Reliability
from toral.model.observations import Observations


@dataclass(frozen=True)
class Parts(AngleModel):
    """Each is fitted to the residuals of those before it.

    Or else each is fitted to the rows themselves, and so includes their `shared_mean`.
    """

    parts: tuple[AngleModel, ...]
    shared_mean: NDArray[np.float64] | None = None

    @staticmethod
    def of(parts: Sequence[AngleModel], shared_mean: NDArray | None = None) -> AngleModel:
        return parts[0] if len(parts) == 1 else Parts(tuple(parts), shared_mean)

    @property
    def rank(self) -> int:
        return sum(part.rank for part in self.parts)

    @property
    def context_rows(self) -> int:
        return max((part.context_rows for part in self.parts), default=0)

    @property
    def n_states(self) -> int:
        return max((part.n_states for part in self.parts), default=1)

    def posterior(self, rows: Observations) -> Posterior:
        return self.in_turn([part.posterior for part in self.parts], rows)

    def in_turn(
        self, inferences: Sequence[Callable[[Observations], Posterior]], rows: Observations
    ) -> Posterior:
        """From a function for each part. Its `states` are the rows and the posterior of each."""
        found: list[tuple[Observations, Posterior]] = []
        for j, infer in enumerate(inferences):
            if j and self.shared_mean is None:
                rows = rows.with_values(self.parts[j - 1].residuals(*found[-1]))
            found.append((rows, infer(rows)))
        return side_by_side([posterior for _, posterior in found], rows.n_rows, found)

    def predict(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        columns = np.hsplit(turns, np.cumsum([part.rank for part in self.parts[:-1]], dtype=int))
        total = sum(part.predict(own) for part, own in zip(self.parts, columns, strict=True))
        repeated = 0 if self.shared_mean is None else (len(self.parts) - 1) * self.shared_mean
        return np.asarray(total - repeated)

    def residuals(self, rows: Observations, posterior: Posterior) -> NDArray[np.float64]:
        if self.shared_mean is None and self.parts:
            return self.parts[-1].residuals(*posterior.states[-1])
        return np.asarray((rows.values - self.predict(posterior.mean)) * rows.present)

    def online(self, delay: float = 0) -> OnlineFilter:
        updates = [part.online(delay).update for part in self.parts]
        return OnlineParts(partial(self.in_turn, updates))


def side_by_side(posteriors: Sequence[Posterior], n_rows: int, states: object = None) -> Posterior:
    none = np.zeros((n_rows, 0))

    def assess() -> Reliability:
        columns = zip(Reliability.of(none), *(p.reliability for p in posteriors), strict=True)
        return Reliability(*map(np.hstack, columns))

    return Posterior(np.hstack([none, *(p.mean for p in posteriors)]), assess, states)


@dataclass(frozen=True)
class OnlineParts:
    infer: Callable[[Observations], Posterior]

    def update(self, rows: Observations) -> Posterior:
        return self.infer(rows)
