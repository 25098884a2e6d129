"""A model made of parts that each take their own features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from toral.model.interface import AngleModel, OnlineFilter, Posterior
from toral.model.observations import Observations
from toral.model.parts import OnlineParts, side_by_side


@dataclass(frozen=True)
class FeatureSet:
    columns: NDArray[np.intp]  # among all the features
    units: NDArray[np.float64] | None = None  # by which they are divided, if theirs differ widely

    def values(self, values: NDArray) -> NDArray:
        own = values[:, self.columns]
        return own if self.units is None else own / self.units

    def rows(self, rows: Observations) -> Observations:
        absent = (
            tuple(np.flatnonzero(np.isin(self.columns, rows.absent)).tolist())
            if rows.absent
            else ()
        )
        return replace(rows, values=self.values(rows.values), absent=absent)


@dataclass(frozen=True)
class Ensemble:
    features: FeatureSet
    model: AngleModel


@dataclass(frozen=True)
class Ensembles(AngleModel):
    """The angles are those of each member in turn. A feature of none keeps to its `mean`."""

    members: tuple[Ensemble, ...]
    mean: NDArray[np.float64]

    @property
    def rank(self) -> int:
        return sum(member.model.rank for member in self.members)

    @property
    def context_rows(self) -> int:
        return max(member.model.context_rows for member in self.members)

    @property
    def n_states(self) -> int:
        return max(member.model.n_states for member in self.members)

    def posterior(self, rows: Observations) -> Posterior:
        return self._of_each([member.model.posterior for member in self.members], rows)

    def predict(self, turns: NDArray[np.float64]) -> NDArray[np.float64]:
        means = np.tile(self.mean, (len(turns), 1))
        ends = np.cumsum([member.model.rank for member in self.members])
        for member, own in zip(self.members, np.hsplit(turns, ends[:-1]), strict=True):
            columns, units = member.features.columns, member.features.units
            means[:, columns] = member.model.predict(own) * (1 if units is None else units)
        return means

    def online(self, delay: float = 0) -> OnlineFilter:
        updates = [member.model.online(delay).update for member in self.members]
        return OnlineParts(partial(self._of_each, updates))

    def _of_each(
        self, inferences: Sequence[Callable[[Observations], Posterior]], rows: Observations
    ) -> Posterior:
        found = [
            infer(m.features.rows(rows)) for m, infer in zip(self.members, inferences, strict=True)
        ]
        return side_by_side(found, rows.n_rows)
