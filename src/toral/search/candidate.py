"""A candidate circle, ring or rhythm alike, and the record of what became of it."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from toral.search.evidence.table import Evidence

if TYPE_CHECKING:  # A fit of points need not load the model of a rhythm.
    from toral.model.rhythm.fitting import RhythmFit

# The verdicts. The first two are those of the model's angles.
ACCEPTED, GUESS = "accepted", "guess"
MINOR, DUPLICATE, SURPLUS, REJECTED = "minor", "duplicate", "surplus", "rejected"
ALIAS = "alias"


@dataclass(frozen=True, eq=False)
class Candidate:
    turns: NDArray[np.float64]  # its angle at each row that was searched
    proposer: str  # as in `found_by_`
    evidence: Evidence = field(default_factory=Evidence)
    view: str = "plane"
    plane: NDArray[np.float64] | None = None  # the same rows, in a plane that shows it
    period: float = np.nan  # in rows, if it is a rhythm
    cycle: str = ""  # its name in `model.calendar.CYCLES`, if its angle is the calendar's
    fit: "RhythmFit | None" = None  # once a rhythm has been followed
    merit: float = 0.0  # of two that are the same circle, that with more gives the better angle
    variance: float = 0.0  # the share that it explains, once it is fitted
    signal_to_noise: float = np.inf  # that over the residuals', in its own clearest direction
    rivals: tuple["Candidate", ...] = ()  # the other proposals that were weighed with it
    starts: tuple["Candidate", ...] = ()  # the significant periods from which a rhythm is fitted
    # Why the search passed it over, although chance does not explain it: a verdict and a reason.
    passed_over: tuple[str, str] | None = None

    @property
    def p_value(self) -> float:
        return self.evidence.p_value

    @property
    def is_steady(self) -> bool:
        """Whether its frequency is constant."""
        return self.fit is not None and self.fit.is_constant

    @property
    def is_new(self) -> bool:
        """Whether, once fitted, it is a circle of its own, if only a minor one."""
        return not self.evidence.veto and (self.passed_over is None or self.is_minor)

    @property
    def is_minor(self) -> bool:
        return self.passed_over is not None and self.passed_over[0] == MINOR

    @property
    def signal(self) -> NDArray[np.float64]:
        """At each row: a followed rhythm's waveform, and else the cosine and sine of its angle."""
        if self.fit is not None:
            return np.asarray(self.fit.segments.values - self.fit.residuals.values)
        return np.c_[np.cos(2 * np.pi * self.turns), np.sin(2 * np.pi * self.turns)]

    @property
    def n_turns(self) -> float:
        """Of a rhythm, in all the rows."""
        return len(self.turns) / self.period

    @property
    def gain(self) -> NDArray[np.float64]:
        """How strongly it shows in each row."""
        return np.ones(len(self.turns)) if self.fit is None else self.fit.track.gain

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
