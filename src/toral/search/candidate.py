"""A candidate circle, ring or rhythm alike, and the record of what became of it."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from toral.search.evidence.table import Evidence

if TYPE_CHECKING:  # A fit of points need not load the model of a rhythm.
    from toral.model.rhythm.fitting import RhythmFit


@dataclass(frozen=True, eq=False)
class Candidate:
    turns: NDArray[np.float64]  # its angle at each row that was searched
    proposer: str  # as in `found_by_`
    evidence: Evidence = field(default_factory=Evidence)
    view: str = "plane"
    plane: NDArray[np.float64] | None = None  # the same rows, in a plane that shows it
    harmonic_share: float = 0.0  # of its Dirichlet energy: the part that no smoothing removes
    period: float = np.nan  # in rows, if it is a rhythm
    fit: "RhythmFit | None" = None  # once a rhythm has been followed
    # Why selection passed it over, although chance does not explain it: a verdict and a reason.
    passed_over: tuple[str, str] | None = None

    @property
    def p_value(self) -> float:
        return self.evidence.p_value

    @property
    def is_steady(self) -> bool:
        """Whether its frequency is constant."""
        return self.fit is not None and self.fit.is_constant

    @property
    def fitted(self) -> "RhythmFit":
        assert self.fit is not None
        return self.fit

    def is_significant(self, alpha: float) -> bool:
        return self.p_value <= alpha

    def passed_over_as(self, verdict: str, reason: str) -> "Candidate":
        return replace(self, passed_over=(verdict, reason))


def angles_of(candidates: list[Candidate]) -> NDArray[np.float64]:
    return np.column_stack([candidate.turns for candidate in candidates])


def best_evidence(candidates: list[Candidate]) -> Evidence:
    """Of the most significant; or else of the one that came nearest."""
    evidence = (candidate.evidence for candidate in candidates)
    return min(evidence, key=lambda e: (e.p_value, e.raw_p_value), default=Evidence())
