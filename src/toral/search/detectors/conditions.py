"""A few tight clusters round a circle, as the conditions of an experiment are."""

from toral.search import vetoes
from toral.search.candidate import Candidate
from toral.search.detectors.rings import RingDetector
from toral.search.evidence import cluster_ring
from toral.search.evidence.table import CLUSTER_RING, AlphaShare
from toral.search.proposers.cluster_centres import ClusterCentres, cluster_centres
from toral.search.ring_residuals import RingResiduals


class Conditions(RingDetector[ClusterCentres]):
    tests = (CLUSTER_RING,)

    def propose(self, residuals: RingResiduals) -> list[ClusterCentres]:
        found = None if residuals.is_isotropic else cluster_centres(residuals.shown)
        return [] if found is None else [found]

    def test(
        self,
        proposal: ClusterCentres,
        residuals: RingResiduals,
        known: list[Candidate],
        share: AlphaShare,
    ) -> Candidate:
        ring = Candidate(proposal.turns, "clusters", plane=proposal.plane)
        p_value, veto = cluster_ring.p_value(proposal.centres), vetoes.inspect_clusters(proposal)
        return self.weighed(ring, p_value, residuals, share, veto)
