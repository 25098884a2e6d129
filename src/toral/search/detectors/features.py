"""A ring among the features, as of cells that are each tuned to a direction of their own."""

import numpy as np

from toral.search import vetoes
from toral.search.candidate import Candidate
from toral.search.detectors.rings import RingDetector
from toral.search.evidence import feature_ring
from toral.search.evidence.table import FEATURE_RING, AlphaShare
from toral.search.proposers import features
from toral.search.proposers.planes import turns_of
from toral.search.ring_residuals import RingResiduals


class Features(RingDetector[features.FeatureRing]):
    tests = (FEATURE_RING,)

    def propose(self, residuals: RingResiduals) -> list[features.FeatureRing]:
        if (values := residuals.sample.features) is None or residuals.subtracted:
            return []
        found = features.feature_ring(values[residuals.order])
        return [] if found is None else [found]

    def test(
        self,
        proposal: features.FeatureRing,
        residuals: RingResiduals,
        known: list[Candidate],
        share: AlphaShare,
    ) -> Candidate:
        plane = proposal.plane[np.argsort(residuals.order)]
        ring = Candidate(turns_of(plane), "features", plane=plane)
        p_value, veto = feature_ring.p_value(proposal), vetoes.inspect_features(proposal)
        return self.weighed(ring, p_value, residuals, share, veto)
