"""Laps: the rows circulate in a plane, at any pace and however full its middle."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from toral.model.crossings import crossings_of
from toral.search import vetoes
from toral.search.candidate import Candidate
from toral.search.evidence import circulation
from toral.search.evidence.table import CIRCULATION, AlphaShare
from toral.search.greedy import Detector
from toral.search.proposers.planes import turns_of
from toral.search.proposers.rotation import Rotation, rotations


@dataclass(frozen=True, eq=False)
class LapResiduals:
    """Rows in time. They can go round only one course, so nothing is sought in what it leaves."""

    values: NDArray
    segment_starts: NDArray[np.bool_]
    are_counts: bool
    variance: float = 1.0

    def without(self, circles: list[Candidate]) -> None:
        return None

    def guess(self, tested: list[Candidate], known: list[Candidate]) -> None:
        return None


class Laps(Detector[LapResiduals, Rotation]):
    tests = (CIRCULATION,)

    def propose(self, residuals: LapResiduals) -> list[Rotation]:
        """At each time scale, first that at which the rows sweep the most area."""
        scales = rotations(residuals.values, residuals.segment_starts, residuals.are_counts)
        return sorted(scales, key=lambda rotation: -rotation.area)

    def test(
        self, proposal: Rotation, residuals: LapResiduals, known: list[Candidate], share: AlphaShare
    ) -> Candidate | None:
        if (evidence := share.weigh(CIRCULATION, circulation.p_value(proposal))).p_value == 1:
            return None
        plane, starts = proposal.plane(len(residuals.values)), residuals.segment_starts
        # Trials that each take the same curved course sweep area too, and go round once at most.
        if crossings_of(turns_of(plane), starts.cumsum()).passes.min() <= starts.sum():
            evidence = replace(evidence, veto=vetoes.ONE_PASS)
        return Candidate(turns_of(plane), "rotation", evidence, plane=plane)
