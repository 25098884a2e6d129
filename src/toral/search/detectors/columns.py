"""Angles that are given as they are, each as two columns that hold its cosine and its sine."""

import numpy as np
from numpy.typing import NDArray

from toral.search.candidate import Candidate
from toral.search.detectors.rings import RingDetector
from toral.search.evidence import hollow_plane
from toral.search.evidence.table import HOLLOW_PLANE, AlphaShare
from toral.search.proposers.planes import turns_of
from toral.search.ring_residuals import RingResiduals
from toral.search.vetoes import GAP, has_gap


class Columns(RingDetector[NDArray[np.float64]]):
    """Nothing is searched, so all the rows test whether one goes all round."""

    tests = (HOLLOW_PLANE,)

    def propose(self, residuals: RingResiduals) -> list[NDArray[np.float64]]:
        """Their planes, first those in which the angle varies most."""
        planes = [] if residuals.subtracted else residuals.sample.unit_planes
        return sorted(planes, key=lambda plane: -plane.var(axis=0).sum())

    def test(
        self,
        proposal: NDArray[np.float64],
        residuals: RingResiduals,
        known: list[Candidate],
        share: AlphaShare,
    ) -> Candidate:
        ring = Candidate(turns_of(proposal), "columns", plane=proposal)
        p_value = hollow_plane.sphere_p_value(proposal, np.linalg.norm(proposal, axis=1).max())
        return self.weighed(ring, p_value, residuals, share, GAP if has_gap(ring.turns) else "")
