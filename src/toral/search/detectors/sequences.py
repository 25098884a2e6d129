"""A closed sequence of even steps, as the frames of an object on a turntable are."""

from toral.search import vetoes
from toral.search.candidate import Candidate
from toral.search.detectors.rings import RingDetector
from toral.search.evidence import even_steps
from toral.search.evidence.table import EVEN_STEPS, AlphaShare
from toral.search.graph import NeighborGraph
from toral.search.proposers.sequence import loop_through
from toral.search.ring_residuals import RingResiduals


class Sequences(RingDetector[NeighborGraph]):
    """The steps are tested first, since that is far quicker than finding their loop."""

    tests = (EVEN_STEPS,)

    def propose(self, residuals: RingResiduals) -> list[NeighborGraph]:
        if residuals.subtracted or residuals.options.view == "plane":
            return []
        return [residuals.graph] if even_steps.applies(residuals.graph) else []

    def test(
        self,
        proposal: NeighborGraph,
        residuals: RingResiduals,
        known: list[Candidate],
        share: AlphaShare,
    ) -> Candidate | None:
        p_value = even_steps.p_value(proposal)
        if p_value >= share.share or (loop := loop_through(proposal.points)) is None:
            return None
        ring = Candidate(loop[1].turns, "steps", view="local")
        veto = vetoes.ONE_PATH if vetoes.is_one_path(ring.turns, proposal, residuals.order) else ""
        return self.weighed(ring, p_value, residuals, share, veto)
